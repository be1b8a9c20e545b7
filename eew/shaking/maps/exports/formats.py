"""Every export by its file name, for the command line and the API alike."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from eew.errors import InputError, UserError
from eew.shaking.maps.exports import geojson, page, picture, tabular
from eew.shaking.maps.exports.netcdf import grid_netcdf
from eew.shaking.maps.exports.overlay import Overlay, intensity_overlay
from eew.shaking.maps.shakemap import ShakeMap


@dataclass(frozen=True, slots=True)
class Format:
    """One kind of file."""

    media_type: str
    render: Callable[[ShakeMap], bytes]


def overlay(shakemap: ShakeMap) -> Overlay:
    """The map as a transparent picture for Leaflet. It bears no words: the page must show ``shakemap.mark``."""
    return intensity_overlay(shakemap.grid, shakemap.layers.mmi)


def _json(build: Callable[[ShakeMap], object]) -> Callable[[ShakeMap], bytes]:
    return lambda shakemap: json.dumps(build(shakemap), allow_nan=False).encode()


def _netcdf(shakemap: ShakeMap) -> bytes:
    layers = shakemap.layers
    variables = {
        "mmi": layers.mmi,
        "pga": layers.pga_g,
        "pgv": layers.pgv_cms,
        "sigma_ln_pga": layers.sigma,
        "sigma_ln_pgv": layers.sigma_pgv,
        "vs30": shakemap.vs30,
    }
    about = {f"event_{name}": value for name, value in shakemap.quake.to_json().items()}
    words = {"title": f"{shakemap.mark} {shakemap.title}".strip(), "comment": shakemap.basis}
    return grid_netcdf(shakemap.grid, variables, {**words, **about})


FORMATS = {
    "shakemap.png": Format("image/png", picture.intensity_png),
    "uncertainty.png": Format("image/png", picture.uncertainty_png),
    "shakemap.html": Format("text/html; charset=utf-8", page.html),
    "shakemap.json": Format("application/json", _json(ShakeMap.to_json)),
    "contours.geojson": Format("application/geo+json", _json(geojson.contours)),
    "features.geojson": Format("application/geo+json", _json(geojson.features)),
    "grid.nc": Format("application/x-netcdf", _netcdf),
    "grid.xml": Format("application/xml", tabular.grid_xml),
    "grid.csv": Format("text/csv; charset=utf-8", tabular.csv),
}


def export(shakemap: ShakeMap, name: str) -> bytes:
    """One of ``FORMATS``."""
    if name not in FORMATS:
        raise UserError(f"there is no export {name!r}; choose from {', '.join(FORMATS)}")
    return FORMATS[name].render(shakemap)


def write_exports(shakemap: ShakeMap, folder: Path, names: Iterable[str] = FORMATS) -> list[Path]:
    """Write exports into a folder, which is made if need be. No reader sees half a file."""
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            data, partial = export(shakemap, name), folder / f".{name}.part"
            partial.write_bytes(data)
            written.append(partial.replace(folder / name))
    except OSError as error:
        raise InputError(folder, f"cannot be written to as a folder ({error.strerror})") from None
    return written

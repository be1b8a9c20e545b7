"""The grid as text, a line to a node from the north-west corner: CSV, and the USGS ShakeMap's grid.xml."""

import re
import time
from collections.abc import Sequence
from xml.etree import ElementTree

import numpy as np

from eew import __version__
from eew.geo import Floats, wrap_longitude
from eew.shaking.maps.shakemap import ShakeMap
from eew.times import iso

_NAMESPACE = "http://earthquake.usgs.gov/eqcenter/shakemap"
_EVENT_TYPES = {"actual": "ACTUAL", "scenario": "SCENARIO", "exercise": "TEST"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _lines(template: str, columns: Sequence[Floats]) -> str:
    values = np.stack([column[::-1].ravel() for column in np.broadcast_arrays(*columns)], axis=1)
    return (template * len(values)) % tuple(values.ravel().tolist())


def csv(shakemap: ShakeMap) -> bytes:
    """Every row carries the map's kind, so that no extract of a scenario passes for a real earthquake."""
    (latitude, longitude), layers = shakemap.grid.nodes(), shakemap.layers
    header = "latitude,longitude,mmi,pga_g,pgv_cms,sigma_ln_pga,sigma_ln_pgv,vs30,kind\n"
    columns = (layers.mmi, layers.pga_g, layers.pgv_cms, layers.sigma, layers.sigma_pgv, shakemap.vs30)
    template = f"%.5f,%.5f,%.2f,%.4g,%.4g,%.3f,%.3f,%.0f,{shakemap.quake.kind}\n"
    return (header + _lines(template, (latitude, wrap_longitude(longitude), *columns))).encode()


def _attributes(**values: object) -> dict[str, str]:
    return {name: _NOT_XML.sub(" ", str(value)) for name, value in values.items()}


def grid_xml(shakemap: ShakeMap) -> bytes:
    """In the form of ShakeMap 3.5, with PGA in percent of g."""
    quake, grid, box, layers, now = shakemap.quake, shakemap.grid, shakemap.grid.box, shakemap.layers, time.time()
    event_id = quake.id or quake.kind
    header = _attributes(
        xmlns=_NAMESPACE,
        event_id=event_id,
        shakemap_id=event_id,
        shakemap_version=1,
        code_version=f"eew {__version__}",
        process_timestamp=_whole_seconds(now),
        shakemap_originator="eew",
        map_status="RELEASED",
        shakemap_event_type=_EVENT_TYPES[quake.kind],
    )
    root = ElementTree.Element("shakemap_grid", header)

    def add(tag: str, **values: object) -> ElementTree.Element:
        return ElementTree.SubElement(root, tag, _attributes(**values))

    add(
        "event",
        event_id=event_id,
        magnitude=f"{quake.magnitude:.1f}",
        depth=f"{quake.depth_km:.1f}",
        lat=f"{quake.latitude:.4f}",
        lon=f"{quake.longitude:.4f}",
        event_timestamp=_whole_seconds(now if quake.origin_time is None else quake.origin_time),
        event_network="eew",
        event_description=". ".join(filter(None, (shakemap.mark, shakemap.title))),
    )
    edges = {"lon_min": box.west, "lat_min": box.south, "lon_max": box.east, "lat_max": box.north}
    edges["nominal_lon_spacing"] = (box.east - box.west) / (grid.size - 1)
    edges["nominal_lat_spacing"] = (box.north - box.south) / (grid.size - 1)
    add("grid_specification", **{name: f"{value:.6f}" for name, value in edges.items()}, nlon=grid.size, nlat=grid.size)
    for name, sigma in (("pga", layers.sigma), ("pgv", layers.sigma_pgv)):
        add("event_specific_uncertainty", name=name, value=f"{sigma.mean():.4f}", numsta=shakemap.field.stations_used)
    latitude, longitude = grid.nodes()
    fields = (
        ("LON", "dd", "%.5f", longitude),
        ("LAT", "dd", "%.5f", latitude),
        ("PGA", "pctg", "%.4g", 100 * layers.pga_g),
        ("PGV", "cms", "%.4g", layers.pgv_cms),
        ("MMI", "intensity", "%.2f", layers.mmi),
        ("STDPGA", "ln(pctg)", "%.3f", layers.sigma),
        ("SVEL", "ms", "%.0f", shakemap.vs30),
    )
    for index, (name, units, _, _) in enumerate(fields, 1):
        add("grid_field", index=index, name=name, units=units)
    ElementTree.indent(root, "")
    data = add("grid_data")
    root[-2].tail = data.tail = "\n"
    data.text = "\n" + _lines(" ".join(field[2] for field in fields) + "\n", [field[3] for field in fields])
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _whole_seconds(moment: float) -> str:
    return f"{iso(moment)[:19]}Z"

"""A map as one HTML page that needs nothing else, to be mailed or kept."""

import base64
from pathlib import Path

import numpy as np
from jinja2 import Environment, StrictUndefined

from eew.atlas.web import CREDIT
from eew.geo import Floats
from eew.shaking.colours import legend
from eew.shaking.maps.exports.picture import MAP_FRAME, intensity_png, subtitle, uncertainty_png
from eew.shaking.maps.shakemap import ShakeMap
from eew.shaking.maps.types import significant

_TEMPLATE = Path(__file__).with_name("page.html")


def _packed(layer: Floats) -> dict[str, object]:
    """A layer as 16-bit steps between its least and greatest value."""
    low, step = float(layer.min()), float(np.ptp(layer)) / 65535 or 1.0
    steps = np.round((layer - low) / step).astype("<u2")
    return {"low": low, "step": step, "data": base64.b64encode(steps.tobytes()).decode()}


def html(shakemap: ShakeMap) -> bytes:
    """The pictures, the shaking in each town and at each station, and a query by click or by coordinates."""
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    environment.filters["short"] = lambda value: "" if value is None else f"{significant(value, 2):g}"
    pictures = [intensity_png, uncertainty_png] if shakemap.field.stations_used else [intensity_png]
    layers, tiny = shakemap.layers, np.finfo(np.float64).tiny
    query = {
        "frame": MAP_FRAME,
        "grid": shakemap.grid.to_json(),
        "epicentre": [shakemap.quake.latitude, shakemap.quake.longitude],
        "levels": legend(),
        "mmi": _packed(layers.mmi),
        "ln_pga": _packed(np.log(layers.pga_g + tiny)),
        "ln_pgv": _packed(np.log(layers.pgv_cms + tiny)),
    }
    page = environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        map=shakemap.to_json(),
        mark=shakemap.mark,
        subtitle=f"{subtitle(shakemap)} · {shakemap.basis}",
        pictures=[base64.b64encode(draw(shakemap)).decode() for draw in pictures],
        query=query,
        credit=CREDIT,
    )
    return page.encode()

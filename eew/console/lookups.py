"""The quick jobs of the worker: the atlas, and the live field."""

import json
from functools import lru_cache

from eew.atlas.box import Box
from eew.atlas.places import find_places, location_json, places_in, spread_out
from eew.atlas.web import basemap
from eew.geo import KM_PER_DEGREE, Floats
from eew.shaking.maps.live import live_field
from eew.shaking.settings import ScaleName

_PIXELS = 5000
_MOST_TOWNS = 500


@lru_cache(32)
def sheet(level: int, column: int, row: int) -> bytes:
    """Land and towns of the three by three cells around one. The world is ``2 ** level`` cells wide."""
    side = 360 / 2**level
    south, west = (row - 1) * side - 90, (column - 1) * side - 180
    box = Box(max(south, -90), west, min(south + 3 * side, 90), west + 3 * side)
    towns = spread_out(places_in(box, limit=6 * _MOST_TOWNS), side * KM_PER_DEGREE / 40, _MOST_TOWNS)
    content = {
        "bounds": [[box.south, box.west], [box.north, box.east]],
        "outlines": basemap(box, _PIXELS),
        "places": [town.to_json() for town in towns],
    }
    return json.dumps(content, separators=(",", ":")).encode()


def search(text: str, near: tuple[float, float]) -> list[dict[str, object]]:
    """Towns by the start of their name."""
    return [place.to_json() for place in find_places(text, 8, near)]


def name_places(positions: list[tuple[float, float]]) -> list[dict[str, object] | None]:
    """Each position by the town that it is near."""
    return [location_json(*position) for position in positions]


def field(
    time: float, latitude: Floats, longitude: Floats, pga_g: Floats, radius_km: float, scale: ScaleName, form: str
) -> tuple[bytes, str]:
    """The live field as ``png``, ``json`` or ``nc``, and its bounds: south, west, north, east."""
    found = live_field(time, latitude, longitude, pga_g, radius_km=radius_km, scale=scale)
    box = found.grid.box
    bounds = f"{box.south:.5f},{box.west:.5f},{box.north:.5f},{box.east:.5f}"
    if form == "png":
        return found.overlay().png, bounds
    return found.netcdf() if form == "nc" else json.dumps(found.to_json(), separators=(",", ":")).encode(), bounds

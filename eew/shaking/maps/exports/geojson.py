"""Contours, and what else a map shows, as GeoJSON.

As the standard asks, longitudes stay within ±180 and lines are cut at the date line. With ``unwrapped`` they follow
the grid instead, which is what Leaflet needs to lay them on the overlay.
"""

from collections.abc import Iterable

import numpy as np
from contourpy import contour_generator

from eew.geo import Floats, wrap_longitude
from eew.shaking.colours import describe
from eew.shaking.maps.shakemap import ShakeMap

_LEVELS = np.arange(1.5, 10, 0.5)


def _cut_at_date_line(line: Floats) -> list[Floats]:
    turns = np.floor((line[:, 0] + 180) / 360)
    pieces, head, start = [], np.empty((0, 2)), 0
    for i in np.flatnonzero(np.diff(turns)).tolist():
        meridian = 360 * max(turns[i], turns[i + 1]) - 180
        crossing = line[i] + (line[i + 1] - line[i]) * (meridian - line[i, 0]) / (line[i + 1, 0] - line[i, 0])
        pieces.append(np.vstack([head, line[start : i + 1], crossing]) - (360 * turns[i], 0))
        head, start = crossing[None], i + 1
    return [*pieces, np.vstack([head, line[start:]]) - (360 * turns[-1], 0)]


def _lines(lines: Iterable[Floats], properties: dict[str, object], unwrapped: bool) -> dict[str, object]:
    pieces = lines if unwrapped else (piece for line in lines for piece in _cut_at_date_line(line))
    geometry = {"type": "MultiLineString", "coordinates": [piece.round(4).tolist() for piece in pieces]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def _collection(shakemap: ShakeMap, features: list[dict[str, object]]) -> dict[str, object]:
    metadata = {**shakemap.quake.to_json(), "title": shakemap.title, "basis": shakemap.basis}
    return {"type": "FeatureCollection", "metadata": metadata, "features": features}


def beside(shakemap: ShakeMap, line: Floats) -> Floats:
    """A line of longitude and latitude, unbroken and on the grid's side of the date line."""
    longitude = np.unwrap(line[:, 0], period=360)
    return np.column_stack([longitude + shakemap.grid.box.unwrap(longitude[0]) - longitude[0], line[:, 1]])


def rupture_line(shakemap: ShakeMap) -> Floats | None:
    """The rupture's trace, as :func:`beside` gives lines."""
    rupture = shakemap.field.rupture
    return None if rupture is None else beside(shakemap, np.column_stack(rupture.trace()[::-1]))


def contours(shakemap: ShakeMap, *, unwrapped: bool = False) -> dict[str, object]:
    """A MultiLineString for every half unit of intensity, with ``value`` and ``units`` as in ShakeMap's contours."""
    generator = contour_generator(shakemap.grid.longitudes, shakemap.grid.latitudes, shakemap.layers.mmi)
    features = []
    for level in _LEVELS.tolist():
        if lines := [np.asarray(line, dtype=np.float64) for line in generator.lines(level)]:
            properties = {"value": level, "units": "mmi", "kind": shakemap.quake.kind, **describe(level)}
            features.append(_lines(lines, properties, unwrapped))
    return _collection(shakemap, features)


def features(shakemap: ShakeMap, *, unwrapped: bool = False) -> dict[str, object]:
    """The epicentre, rupture, faults and stations, told apart by the property ``role``."""

    def point(latitude: float, longitude: float, properties: dict[str, object]) -> dict[str, object]:
        east = float((shakemap.grid.box.unwrap if unwrapped else wrap_longitude)(longitude))
        geometry = {"type": "Point", "coordinates": [round(east, 5), round(latitude, 5)]}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    quake = shakemap.quake
    found = [point(quake.latitude, quake.longitude, {"role": "epicentre", **quake.to_json()})]
    if (trace := rupture_line(shakemap)) is not None:
        found.append(_lines([trace], {"role": "rupture"}, unwrapped))
    for fault in shakemap.faults:
        found.append(_lines([beside(shakemap, fault.line)], {"role": "fault", "name": fault.name}, unwrapped))
    for station in shakemap.field.stations:
        seen = station.observation
        found.append(point(seen.latitude, seen.longitude, {"role": "station", **station.to_json()}))
    return _collection(shakemap, found)

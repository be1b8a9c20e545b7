"""Land, coasts and borders from Natural Earth at 1:10 million. Lines and rings are arrays of longitude, latitude."""

import difflib
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from eew.atlas.box import Box
from eew.atlas.countries import DATA, country_code, country_name, country_names
from eew.errors import UserError
from eew.geo import Floats

Polygon = list[Floats]
"""A closed outer ring, anticlockwise, and then its holes, clockwise."""

_SEAM_DEGREES = 0.005


class _Shapes:
    """Lines or rings, with their bounds for a quick first sieve."""

    def __init__(self, shapes: list[Floats]) -> None:
        self.shapes = shapes
        points, starts = np.concatenate(shapes), np.cumsum([0, *map(len, shapes[:-1])])
        self._low, self._high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)

    def touching(self, box: Box) -> Iterator[tuple[int, tuple[float, float]]]:
        """Each shape that may reach into the box, and the whole turns of longitude that bring it there."""
        for turn in (-360.0, 0.0, 360.0):
            near = (self._high >= (box.west - turn, box.south)) & (self._low <= (box.east - turn, box.north))
            for index in np.flatnonzero(near.all(axis=1)):
                yield int(index), (turn, 0.0)


class _World:
    """The stored form is a topology: arcs shared between rings, as scripts/build_atlas.py writes them."""

    def __init__(self) -> None:
        with np.load(DATA / "outlines.npz") as data:
            points = np.cumsum(data["steps"], axis=1).T * data["scale"] + data["origin"]
            self._arcs = [_unwrapped(arc) for arc in np.split(points, data["arc_ends"][:-1])]
            ring_arcs = data["ring_arcs"]
            self._rings = np.split(ring_arcs, data["ring_ends"][:-1])
            self._polygon_rings = np.split(np.arange(len(self._rings)), data["polygon_ends"][:-1])
            self.codes = data["polygon_countries"].tolist()
        uses = np.bincount(np.where(ring_arcs < 0, ~ring_arcs, ring_arcs), minlength=len(self._arcs))
        self.coasts = _Shapes([arc for arc, count in zip(self._arcs, uses, strict=True) if count == 1])
        self.borders = _Shapes([arc for arc, count in zip(self._arcs, uses, strict=True) if count > 1])
        self.polygons = [self._polygon(rings) for rings in self._polygon_rings]
        self.land = _Shapes([polygon[0] for polygon in self.polygons])

    def _polygon(self, indices: Iterable[int]) -> Polygon:
        rings = [self._ring(index) for index in indices]
        # A hole is written on the same side of the date line as the ring around it.
        middle = rings[0][:, 0].mean()
        return [rings[0], *(ring + np.array([360 * round((middle - ring[0, 0]) / 360), 0]) for ring in rings[1:])]

    def _ring(self, index: int) -> Floats:
        arcs = [self._arcs[arc] if arc >= 0 else self._arcs[~arc][::-1] for arc in self._rings[index]]
        ring = arcs[0] if len(arcs) == 1 else _unwrapped(np.concatenate([arcs[0], *(arc[1:] for arc in arcs[1:])]))
        if abs(ring[0, 0] - ring[-1, 0]) > 180:  # Antarctica goes right round, and closes through the pole
            ring = np.vstack([ring, (ring[-1, 0], -90), (ring[0, 0], -90), ring[0]])
        return ring[::-1]


def _unwrapped(line: Floats) -> Floats:
    """Without a jump at the date line."""
    if np.ptp(line[:, 0]) < 180:
        return line
    return np.column_stack([np.unwrap(line[:, 0], period=360), line[:, 1]])


@cache
def _world() -> _World:
    return _World()


def _cut(ring: Floats, axis: int, limit: float, side: int) -> Floats:
    """One step of Sutherland and Hodgman's clipping: the part of a closed ring on one side of a line."""
    inside = side * (ring[:, axis] - limit) >= 0
    if inside.all() or not inside.any():
        return ring[inside]
    edges = np.flatnonzero(inside[:-1] != inside[1:])
    start, step = ring[edges], ring[edges + 1] - ring[edges]
    crossings = start + step * ((limit - start[:, axis]) / step[:, axis])[:, None]
    cut = np.insert(ring, edges + 1, crossings, axis=0)[np.insert(inside, edges + 1, True)]
    return cut if inside[0] else np.vstack([cut, cut[0]])


def _clipped(ring: Floats, box: Box) -> Floats:
    for edge in ((0, box.west, 1), (0, box.east, -1), (1, box.south, 1), (1, box.north, -1)):
        ring = _cut(ring, *edge)
    return ring


def land(box: Box) -> list[Polygon]:
    """The land in a box, cut at its edges and at borders. Longitudes follow the box across the date line."""
    world = _world()
    cut = ([_clipped(ring + turn, box) for ring in world.polygons[i]] for i, turn in world.land.touching(box))
    return [[ring for ring in rings if len(ring) > 3] for rings in cut if len(rings[0]) > 3]


def _lines(shapes: _Shapes, box: Box) -> list[Floats]:
    lines = []
    for index, turn in shapes.touching(box):
        line = shapes.shapes[index] + turn
        low, high = np.minimum(line[:-1], line[1:]), np.maximum(line[:-1], line[1:])
        seen = ((high >= (box.west, box.south)) & (low <= (box.east, box.north))).all(axis=1)
        # Natural Earth splits land at the date line, and the seam is no coast.
        seen &= (np.abs(np.abs(low[:, 0]) - 180) > _SEAM_DEGREES) | (high[:, 0] - low[:, 0] > _SEAM_DEGREES)
        runs = np.flatnonzero(np.diff(seen, prepend=False, append=False)).reshape(-1, 2)
        lines += [line[start : end + 1] for start, end in runs]
    return lines


def coastlines(box: Box) -> list[Floats]:
    """The coasts in a box. A line ends at its first point outside."""
    return _lines(_world().coasts, box)


def borders(box: Box) -> list[Floats]:
    """The land borders in a box, as they are held on the ground; they imply no view on any dispute."""
    return _lines(_world().borders, box)


def country_outline(name: str) -> dict[str, object]:
    """A GeoJSON MultiPolygon for an English name or an ISO code. A ring that crosses the date line runs past ±180."""
    code, world = country_code(name), _world()
    if code is None:
        close = difflib.get_close_matches(name.title(), country_names(), n=1)
        raise UserError(f"no country is called {name!r}" + (f"; did you mean {close[0]}?" if close else ""))
    polygons = [polygon for polygon, owner in zip(world.polygons, world.codes, strict=True) if owner == code]
    if not polygons:
        raise UserError(f"the atlas has no outline of {country_name(code)}")
    return {"type": "MultiPolygon", "coordinates": [[ring.round(4).tolist() for ring in rings] for rings in polygons]}

"""The land on which stations may stand."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eew.atlas.box import Box
from eew.atlas.outlines import country_outline
from eew.errors import UserError
from eew.geo import Floats, wrap_longitude
from eew.planning.geojson import Polygon, polygons_of, read_polygons
from eew.planning.geometry import grid
from eew.planning.types import Sites

_INSET_DEGREES = 0.0005


def _unbroken(ring: Floats) -> Floats:
    """Closed, and without a jump at the date line."""
    closed = np.vstack([ring, ring[:1]])
    longitude = np.unwrap(closed[:, 0], period=360)
    return closed if abs(longitude[-1] - longitude[0]) > 180 else np.column_stack([longitude, closed[:, 1]])


class Boundary:
    """The union of polygons, whose edges are straight in longitude and latitude as in GeoJSON."""

    def __init__(self, polygons: list[Polygon]) -> None:
        polygons = [[_unbroken(ring) for ring in polygon] for polygon in polygons]
        rings = [ring for polygon in polygons for ring in polygon]
        # Meridians along each ring, or a wide rectangle would seem to go round the other side of the world.
        spans = np.concatenate([np.linspace(ring.min(axis=0), ring.max(axis=0), 24) for ring in rings])
        self.box = Box.holding(spans[:, 1], spans[:, 0])
        for ring in rings:
            middle = (ring[:, 0].min() + ring[:, 0].max()) / 2
            ring[:, 0] += 360 * np.round((self.box.unwrap(middle) - middle) / 360)
        self.rings = rings
        self._starts, self._ends = np.vstack([ring[:-1] for ring in rings]), np.vstack([ring[1:] for ring in rings])
        self._south, self._north = np.sort([self._starts[:, 1], self._ends[:, 1]], axis=0)
        edge_counts = [sum(len(ring) - 1 for ring in polygon) for polygon in polygons]
        self._polygon = np.repeat(np.arange(len(polygons)), edge_counts)

    def contains(self, sites: Sites) -> NDArray[np.bool_]:
        """A site is in a polygon if a line due east from it crosses an odd number of that polygon's edges."""
        inside = np.zeros(len(sites), dtype=bool)
        longitude = self.box.unwrap(sites.longitude)
        by_latitude = np.argsort(sites.latitude)
        for first in range(0, len(sites), 64):
            rows = by_latitude[first : first + 64]
            y = sites.latitude[rows]
            near = np.flatnonzero((self._south <= y[-1]) & (self._north > y[0]))
            site, edge = np.nonzero((self._south[near] <= y[:, None]) & (self._north[near] > y[:, None]))
            (x0, y0), (x1, y1) = self._starts[near[edge]].T, self._ends[near[edge]].T
            crossed = longitude[rows[site]] < x0 + (y[site] - y0) * (x1 - x0) / (y1 - y0)
            pairs, crossings = np.unique((self._polygon[near[edge]] * 64 + site)[crossed], return_counts=True)
            inside[rows[pairs[crossings % 2 == 1] % 64]] = True
        return inside

    def grid(self, cells: int) -> Sites:
        """About that many evenly spread sites inside, or fewer if the land fills little of its box."""
        filled = self.contains(grid(self.box, cells)).mean()
        sites = grid(self.box, int(cells / max(filled, 0.05)))
        return sites[self.contains(sites)]

    def rim(self, count: int) -> Sites:
        """Sites just inside the corners and along the edges, where the best site for a source outside often is."""
        lengths = np.hypot(*(self._ends - self._starts).T)
        passed = np.cumsum(lengths)
        along = np.linspace(0, passed[-1], count, endpoint=False)
        edge = np.minimum(np.searchsorted(passed, along, side="right"), len(passed) - 1)
        back = (passed[edge] - along) / np.maximum(lengths[edge], 1e-12)
        between = self._ends[edge] + back[:, None] * (self._starts - self._ends)[edge]
        points = np.vstack([between, self._starts[:: 1 + len(passed) // count]])
        turns = np.radians(np.arange(8) * 45 + 20)
        around = points[:, None] + _INSET_DEGREES * np.column_stack([np.cos(turns), np.sin(turns)])
        sites = Sites.at(around[..., 1], wrap_longitude(around[..., 0]))
        inside = self.contains(sites).reshape(len(points), -1)
        return sites[(np.arange(len(points)) * len(turns) + inside.argmax(axis=1))[inside.any(axis=1)]]


def load_boundary(file_or_country: str) -> Boundary:
    """From a GeoJSON file, or from the atlas by a country's name."""
    path = Path(file_or_country)
    if path.is_file() or path.suffix[1:] or len(path.parts) > 1:
        return Boundary(read_polygons(path))
    try:
        return Boundary(polygons_of(country_outline(file_or_country), path))
    except UserError as error:
        raise UserError(f"--boundary: there is no such file, and {error}") from None

"""The ground: Vs30 anywhere, from measured points laid over a grid laid over one default."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eew.geo import Floats, to_space

CLASS_VS30 = {"bedrock": 3700.0, "A": 2000.0, "B": 1000.0, "C": 500.0, "D": 270.0, "E": 150.0}
"""The Vs30 that stands for each NEHRP class, and for the seismic bedrock of Raghukanth and Iyengar."""

_CLASS_FLOORS = (("A", 1500), ("B", 760), ("C", 360), ("D", 180))
_NEIGHBOURS = 4


def site_class(vs30: float) -> str:
    """The NEHRP class, A to E."""
    return next((name for name, floor in _CLASS_FLOORS if vs30 > floor), "E")


def class_vs30(name: str) -> float:
    """The Vs30 that stands for a class, in either case. Raises ``ValueError``."""
    wanted = name.strip().casefold()
    for known, vs30 in CLASS_VS30.items():
        if known.casefold() == wanted:
            return vs30
    if wanted == "f":
        raise ValueError("class F ground needs a site study: give its measured Vs30")
    raise ValueError(f"the site class {name!r} is not one of A, B, C, D, E or bedrock")


@dataclass(frozen=True, slots=True)
class SitePoint:
    """Vs30 known at one place."""

    latitude: float
    longitude: float
    vs30: float


@dataclass(frozen=True, slots=True)
class SiteGrid:
    """Evenly spaced cells, each of one Vs30."""

    south: float
    west: float
    """With ``south``, the centre of the first cell."""
    latitude_step: float
    longitude_step: float
    vs30: Floats
    """Rows run north and columns east. NaN is unknown."""

    def vs30_at(self, latitude: Floats, longitude: Floats) -> Floats:
        """The value of the cell that holds each place; NaN outside the grid."""
        rows, columns = self.vs30.shape
        row = np.floor((latitude - self.south) / self.latitude_step + 0.5).astype(np.intp)
        column = ((longitude - self.west + self.longitude_step / 2) % 360 / self.longitude_step).astype(np.intp)
        inside = (row >= 0) & (row < rows) & (column < columns)
        return np.where(inside, self.vs30[row.clip(0, rows - 1), column.clip(0, columns - 1)], np.nan)


@dataclass(frozen=True, slots=True)
class Sites:
    """All that is known of the ground."""

    default_vs30: float
    radius_km: float
    grid: SiteGrid | None = None
    points: tuple[SitePoint, ...] = ()

    def with_points(self, points: Iterable[SitePoint]) -> "Sites":
        """The same ground with more measurements."""
        return Sites(self.default_vs30, self.radius_km, self.grid, (*self.points, *points))

    def vs30_at(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Vs30 in m/s."""
        lat, lon = np.broadcast_arrays(np.asarray(latitude, np.float64), np.asarray(longitude, np.float64))
        vs30 = np.full(lat.shape, self.default_vs30, dtype=np.float64)
        if self.grid is not None:
            vs30 = np.nan_to_num(self.grid.vs30_at(lat, lon), nan=self.default_vs30)
        return self._blend_points(lat, lon, vs30) if self.points else vs30

    def _blend_points(self, latitude: Floats, longitude: Floats, background: Floats) -> Floats:
        """Exact at each point, held to half the radius, and faded into the background by the radius."""
        from scipy.spatial import cKDTree  # slow to import, and most networks have no site points

        tree = cKDTree(to_space([p.latitude for p in self.points], [p.longitude for p in self.points]))
        away_km, index = tree.query(to_space(latitude, longitude), _NEIGHBOURS, distance_upper_bound=self.radius_km)
        reach = np.clip(2 - 2 * away_km / self.radius_km, 0, 1)
        weight = reach / np.maximum(away_km, 1e-6) ** 2
        measured = np.log([*(p.vs30 for p in self.points), 1.0])[index]  # the last entry is "no neighbour"
        local = (weight * measured).sum(-1) / np.maximum(weight.sum(-1), 1e-300)
        # Rounded, so that a point on a class boundary does not come back a hair on the other side of it.
        return np.asarray(np.round(background * np.exp(reach[..., 0] * (local - np.log(background))), 3))

"""Where a new station may stand: inside the boundary or on a candidate site, and far enough from the others."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from eew.errors import UserError
from eew.geo import Floats, from_plane, to_space
from eew.planning.boundary import Boundary
from eew.planning.geometry import box_around, grid
from eew.planning.types import Sites, Sources

_DECIMALS = 4
"""Sites are rounded (to 11 m) before they are checked, so the printed plan keeps every constraint."""
_OPEN_MARGIN_KM = 300.0
_PACKING_TRIES = 24
_MOST_IN_POOL = 1200


def _rounded(sites: Sites) -> Sites:
    return Sites(sites.latitude.round(_DECIMALS), sites.longitude.round(_DECIMALS), sites.names)


def _near(sources: Sources, count: int) -> Sites:
    """Epicentres drawn by probability, and sites from 3 to 300 km around them."""
    rng = np.random.default_rng(0)
    chosen = sources.epicentres[rng.choice(len(sources), count, p=sources.weight)]
    reach_km, turn = np.geomspace(3, 300, count), rng.uniform(0, 2 * np.pi, count)
    offsets = zip(chosen.latitude, chosen.longitude, reach_km * np.sin(turn), reach_km * np.cos(turn), strict=True)
    latitude, longitude = np.array([from_plane(*offset) for offset in offsets]).T
    return sources.epicentres[np.argsort(-sources.weight, kind="stable")[: count // 2]] + Sites.at(latitude, longitude)


def _scattered(sites: Sites, count: int) -> Sites:
    """Each next site is the farthest from those taken, so a lone village is kept and a city is thinned."""
    points = to_space(sites.latitude, sites.longitude)
    rows, apart = [], np.full(len(sites), np.inf)
    for _ in range(count):
        rows.append(int(apart.argmax()))
        apart = np.minimum(apart, ((points - points[rows[-1]]) ** 2).sum(axis=1))
    return sites[rows]


class Space:
    """The constraints, and a pool of sites that keep them, between which a search makes its long jumps."""

    def __init__(
        self,
        count: int,
        sources: Sources,
        existing: Sites,
        spacing_km: float,
        boundary: Boundary | None = None,
        candidates: Sites | None = None,
    ) -> None:
        self.count = count
        self._anywhere = candidates is None
        self._existing, self._boundary, self._asked_km = existing, boundary, spacing_km
        self._spacing_km = max(spacing_km, 0.001)  # never two on one spot
        sites = _rounded(self._spread(sources)) if candidates is None else candidates
        if boundary:
            sites = sites[boundary.contains(sites)]
        if not len(sites):
            raise UserError("the boundary encloses no area" if self._anywhere else "no candidate is in the boundary")
        if count > len(sites) and candidates is not None:
            where = " in the boundary" if boundary else ""
            raise UserError(f"cannot place {count} stations on {len(sites)} candidate sites{where}")
        self.pool = self._allowed = sites[self.clear_of(existing, sites)]
        self._nearest = None
        if not self._anywhere and len(self._allowed) > _MOST_IN_POOL:
            self.pool = _scattered(self._allowed, _MOST_IN_POOL)
            self._nearest = KDTree(to_space(self._allowed.latitude, self._allowed.longitude))
        self.can_step = self._anywhere or self._nearest is not None
        """Whether there are allowed sites between those of the pool."""

    def _spread(self, sources: Sources) -> Sites:
        if self._boundary:
            return self._boundary.grid(700) + self._boundary.rim(150) + _near(sources, 400)
        margin_km = _OPEN_MARGIN_KM + self._spacing_km * np.sqrt(self.count)
        return grid(box_around(sources.epicentres, margin_km), 700) + _near(sources, 400)

    def clear_of(self, stations: Sites, sites: Sites) -> NDArray[np.bool_]:
        """Which of the sites are far enough from all those stations."""
        clear = np.ones(len(sites), dtype=bool)
        for first in range(0, len(stations), 256):
            clear &= (sites.distances_km(stations[first : first + 256]) >= self._spacing_km).all(axis=1)
        return clear

    def steps(self, site: Sites, east_km: Floats, north_km: Floats, others: Sites) -> Sites:
        """Those of the steps from one site that keep the constraints; among candidates, the nearest to each."""
        sites = _rounded(Sites.at(*from_plane(site.latitude[0], site.longitude[0], east_km, north_km)))
        if self._nearest is not None:
            sites = self._allowed[np.unique(self._nearest.query(to_space(sites.latitude, sites.longitude))[1])]
        allowed = self.clear_of(others, sites) & self.clear_of(self._existing, sites)
        return sites[allowed & self._boundary.contains(sites) if self._boundary else allowed]

    def fill(self, preference: Floats) -> list[int]:
        """Rows of the pool: the most preferred site that still has room, until there are enough or none has."""
        rows: list[int] = []
        free = np.ones(len(self.pool), dtype=bool)
        while len(rows) < self.count and free.any():
            rows.append(int(np.where(free, preference, -np.inf).argmax()))
            free &= self.clear_of(self.pool[rows[-1:]], self.pool)
        return rows

    def packed(self, rng: np.random.Generator) -> list[int]:
        """A layout for when room is short. Raises ``UserError`` if none is found."""
        most = 0
        for preference in self._packing_orders(rng) if len(self.pool) else ():
            if len(rows := self.fill(preference)) == self.count:
                return rows
            most = max(most, len(rows))
        where = "inside the boundary" if self._anywhere else "among the candidate sites"
        where = "near the sources" if self._anywhere and not self._boundary else where
        others = " and from the existing stations" if len(self._existing) else ""
        raise UserError(
            f"no room for {self.count} new station{'s' * (self.count > 1)} {where}, {self._asked_km:g} km from each "
            f"other{others}: the most found room for is {most}. Lower --min-spacing-km or --add"
        )

    def _packing_orders(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Working inward from the rim, or across from one side, wastes less room than scattering does."""
        points = to_space(self.pool.latitude, self.pool.longitude)
        points -= points.mean(axis=0)
        outward = np.linalg.norm(points, axis=1)
        yield outward
        for _ in range(_PACKING_TRIES):
            across = points @ rng.normal(size=3)
            yield from (across, outward + 0.2 * across, np.abs(across))

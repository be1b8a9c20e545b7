"""Probabilistic location: a coarse grid around the first station, refined wherever the probability lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats, from_plane, to_plane, to_space
from eew.origin import search
from eew.origin.quantiles import median, quantile
from eew.origin.settings import OriginSettings

MAX_DEPTH_KM = 250.0
SAMPLES = 128
AFTERSHOCK_ODDS = 100.0
_DEPTH_ROWS = 48
_COARSE = np.array([22, 24, 6])
"""Cells in distance, azimuth and depth."""
_LEVELS = 4
_NEAR_KM = 10.0
"""Cells are even up to about this distance and depth, and grow in proportion beyond."""
_WATCHED_KM = 100.0
"""Networks are built where the earthquakes are: beyond this distance one is less likely."""
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))


def spreading(distance_km: ArrayLike, depth_km: ArrayLike) -> Floats:
    """How P's amplitude in the picking band falls with distance, by geometry and absorption, up to a factor."""
    reach = np.sqrt(np.square(distance_km) + np.square(depth_km) + 4.0**2)
    return np.asarray(reach**-1.4 * np.exp(-reach / 200))


def _apart(these: Floats, those: Floats) -> Floats:
    """Distances between two lists of points in space. Axis by axis is far quicker than a norm over a short axis."""
    x, y, z = (np.subtract.outer(these[:, axis], those[:, axis]) ** 2 for axis in range(3))
    return np.asarray(np.sqrt(x + y + z))


@dataclass(frozen=True, slots=True)
class Zone:
    """Around a large earthquake of the last minutes, where the next one is far likelier than elsewhere."""

    latitude: float
    longitude: float
    radius_km: float


@dataclass(frozen=True, eq=False)
class Location:
    """The best source, and equally likely samples of where it may be."""

    latitude: float
    longitude: float
    depth_km: float
    origin_time: float
    uncertainty_km: float
    depth_uncertainty_km: float
    misses: float
    """How many silent stations should have picked by now."""
    sample_points: Floats
    sample_depths_km: Floats
    sample_times: Floats

    @classmethod
    def around(cls, latitude: float, longitude: float, depth_km: float, time: float, radius_km: float) -> "Location":
        """A source that was not located from picks, taken to lie anywhere within a radius."""
        turns = np.arange(SAMPLES)
        reach_km, angle = radius_km * np.sqrt(turns / SAMPLES), turns * np.pi * (3 - np.sqrt(5))
        points = to_space(*from_plane(latitude, longitude, reach_km * np.sin(angle), reach_km * np.cos(angle)))
        depths_km, times = np.full(SAMPLES, depth_km), np.full(SAMPLES, time)
        return cls(
            latitude, longitude, depth_km, time, radius_km, min(radius_km, depth_km), 0, points, depths_km, times
        )

    @cached_property
    def point(self) -> Floats:
        """The epicentre as ``to_space`` gives it."""
        return to_space(self.latitude, self.longitude)

    def sample_distances_km(self, points: Floats, every: int = 1) -> Floats:
        """Straight-line distances, a row per point and a column per sample."""
        return _apart(points, self.sample_points[::every])

    def s_lags_s(self, times: TravelTimes, points: Floats) -> Floats:
        """How long after P the S wave comes, a row per point and a column for some of the samples."""
        distances, depths_km = self.sample_distances_km(points, every=4), self.sample_depths_km[::4]
        return times.s(distances, depths_km) - times.p(distances, depths_km)


class _Placed(NamedTuple):
    points: Floats
    """East, north, and depth as a row of the table."""
    radii_km: Floats
    depths_km: Floats
    ln_prior: Floats


def _draw(weights: Floats, count: int) -> NDArray[np.intp]:
    """Systematic sampling: indices in proportion to the weights, with no randomness."""
    running = np.cumsum(weights)
    return np.asarray(np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1]))


class Locator:
    """Finds sources in one velocity model."""

    def __init__(self, times: TravelTimes, settings: OriginSettings) -> None:
        self._settings = settings
        self._spans = np.log1p(np.array([settings.max_distance_km, MAX_DEPTH_KM]) / _NEAR_KM)
        depths = (_NEAR_KM * np.expm1(np.linspace(0, self._spans[1], _DEPTH_ROWS)))[:, None]
        distances = np.arange(0, 2000, search.STEP_KM)
        planes = times.p(distances, depths), times.s(distances, depths), np.log(spreading(distances, depths))
        self._table = np.stack(planes)
        self._cells = (np.array(list(product(*map(range, _COARSE)))) + 0.5) / _COARSE
        self._coarse = self._place(self._cells)
        search.evaluate(self._table, np.zeros((0, 4)), *np.zeros((2, 2, search.COLUMNS)))

    def locate(
        self, place: tuple[float, float], time: float, picks: Floats, silent: Floats, zones: Sequence[Zone] = ()
    ) -> Location:
        """Search around a place. The tables are as ``search`` takes them, relative to that place and ``time``."""
        aperture_km = np.hypot(picks[:, search.EAST], picks[:, search.NORTH]).max()
        cells, size, inherited = self._cells, 1 / _COARSE, np.zeros(len(self._cells))
        for level in range(_LEVELS + 1):
            placed = self._place(cells) if level else self._coarse
            trials = np.column_stack([placed.points, self._blur_s(placed, size * (level < _LEVELS), aperture_km)])
            depths_km, ln_prior = placed.depths_km, placed.ln_prior
            ln_likelihood, origins, misses = search.evaluate(self._table, trials, picks, silent).T
            for zone in zones:
                east, north = to_plane(*place, zone.latitude, zone.longitude)
                outside = np.hypot(trials[:, 0] - east, trials[:, 1] - north) / zone.radius_km
                ln_prior = ln_prior + np.log1p(AFTERSHOCK_ODDS / (1 + outside**4))
            ln_density = ln_likelihood + ln_prior
            weights = np.exp(ln_density + inherited - (ln_density + inherited).max())
            if level < _LEVELS:
                # Each drawn cell is split in eight, which share its weight as their own densities say.
                parents, counts = np.unique(_draw(weights**0.5, 160), return_counts=True)
                size = size / 2
                cells = (cells[parents, None] + _CORNERS * size).reshape(-1, 3)
                inherited = np.repeat(np.log(counts) + inherited[parents] - np.log(weights[parents]) / 2, 8)

        drawn = _draw(weights, SAMPLES)
        samples = np.column_stack([trials[drawn, :2], depths_km[drawn]])
        # The mean of a curved or split cloud may fit nothing, so take the sample nearest to all the others.
        apart = _apart(samples, samples).mean(axis=1)
        likely = ln_likelihood[drawn] >= median(ln_likelihood[drawn])
        best = drawn[np.where(likely, apart, np.inf).argmin()]
        latitudes, longitudes = from_plane(*place, *np.vstack([trials[best, :2], samples[:, :2]]).T)
        return Location(
            latitude=float(latitudes[0]),
            longitude=float(longitudes[0]),
            depth_km=float(depths_km[best]),
            origin_time=time + float(origins[best]),
            uncertainty_km=float(quantile(np.linalg.norm(samples[:, :2] - trials[best, :2], axis=1), 0.9)),
            depth_uncertainty_km=float(quantile(np.abs(samples[:, 2] - depths_km[best]), 0.9)),
            misses=float(misses[drawn].mean()),
            sample_points=to_space(latitudes[1:], longitudes[1:]),
            sample_depths_km=samples[:, 2],
            sample_times=time + origins[drawn],
        )

    def _blur_s(self, placed: _Placed, size: Floats, aperture_km: float) -> Floats:
        """A wide cell is judged leniently: times differ across it, though less so far outside the network."""
        radius = placed.radii_km
        width_km = np.sqrt(((radius + _NEAR_KM) * self._spans[0] * size[0]) ** 2 + (radius * 2 * np.pi * size[1]) ** 2)
        by_width = width_km / 12 * np.minimum(1, (aperture_km + 5) / (radius + 5))
        return np.asarray(by_width + (placed.depths_km + _NEAR_KM) * size[2] / 8)

    def _place(self, cells: Floats) -> _Placed:
        """Where cells of the unit cube lie, and their prior probability."""
        radius, depth = (_NEAR_KM * np.expm1(cells[:, axis] * self._spans[axis // 2]) for axis in (0, 2))
        angle = 2 * np.pi * cells[:, 1]
        points = np.column_stack([radius * np.sin(angle), radius * np.cos(angle), cells[:, 2] * (_DEPTH_ROWS - 1)])
        # To be recorded as strongly, a further earthquake must be larger, and by Gutenberg and Richter is rarer.
        ln_prior = np.log(radius * (radius + _NEAR_KM)) + 1.4 * np.log(spreading(radius, np.sqrt(depth**2 + 10**2)))
        ln_prior -= np.log1p((radius / _WATCHED_KM) ** 2)
        spread = np.log(depth / self._settings.typical_depth_km)
        by_depth = (np.exp(-0.5 * (spread / 0.6) ** 2) + 0.08 * np.exp(-0.5 * (spread / 1.5) ** 2)) / depth
        return _Placed(points, radius, depth, ln_prior + np.log(by_depth * (depth + _NEAR_KM)))

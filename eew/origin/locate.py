"""Probabilistic location: a coarse grid around the first station, refined wherever the probability lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.eta.traveltimes import TravelTimes
from eew.geo import EARTH_RADIUS_KM, Floats, from_plane, to_space
from eew.origin import prior, search
from eew.origin.prior import Seismicity, Zone
from eew.origin.quantiles import quantile
from eew.origin.settings import OriginSettings

MAX_DEPTH_KM = 250.0
SAMPLES = 128
REACHES_KM = np.geomspace(3, 900, 32)
SCATTER_S_KM, MAX_SCATTER_S = 0.002, 0.35
"""Onsets grow less sharp with distance, until Pn comes first. That adds this to the error of a pick. Fitted."""
SHARED_ERROR = 0.03
"""Picks err partly together, through the velocity model, so each one counts this much less for every other. Fitted."""
UNMODELLED_KM = 3.0
"""A crust that differs from side to side moves an epicentre by up to this much, however well the picks fit. Chosen."""
COUNTDOWN_QUANTILE = 0.3
"""A countdown that runs too long does more harm than one that ends early, so it is this quantile of the arrivals."""
ONSET_POWER, ONSET_ABSORPTION_KM, REFERENCE_KM = 1.9, 300.0, 50.0
"""Fitted to the first two seconds of P."""
TELLING_KM, FAR_POWER = 200.0, 0.3
"""Some slabs and shields carry P far better than other crust. So past this distance an amplitude or a pitch tells less
about the source, as if the distance grew only by this power. Chosen."""
_KM_PER_S = 4.0
_DEPTH_ROWS = 48
_COARSE = np.array([24, 24, 6])
"""Cells in distance, azimuth and depth."""
_LEVELS, _SPLITS, _WIDE_SPLITS = 4, 160, 480
_NEAR_KM = 10.0
"""Cells are even up to about this distance and depth, and grow in proportion beyond."""
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_TURNS = np.arange(SAMPLES) * np.pi * (3 - np.sqrt(5))
_DISC = np.sqrt(np.arange(SAMPLES) / SAMPLES)[:, None] * np.column_stack([np.sin(_TURNS), np.cos(_TURNS)])
"""Points spread evenly over a circle of radius 1."""


def spreading(distance_km: ArrayLike, depth_km: ArrayLike) -> Floats:
    """How P's amplitude in the picking band falls with distance, by geometry and absorption, up to a factor."""
    reach = np.sqrt(np.square(distance_km) + np.square(depth_km) + 4.0**2)
    return np.asarray(reach**-1.4 * np.exp(-reach / 200))


def ln_onset_decay(distance_km: ArrayLike, depth_km: ArrayLike) -> Floats:
    """ln amplitude of P's first seconds, over that at ``REFERENCE_KM``.

    It falls faster than ``spreading``: scattering draws the wave out, and further on the weak Pn comes before Pg.
    """
    reach = np.sqrt(np.square(distance_km) + np.square(depth_km) + 4.0**2)
    return np.asarray(-ONSET_POWER * np.log(reach / REFERENCE_KM) - (reach - REFERENCE_KM) / ONSET_ABSORPTION_KM)


def telling_km(distance_km: Floats) -> Floats:
    """The distance as it counts for what amplitudes and pitch say of the source."""
    return np.minimum(distance_km, TELLING_KM * (distance_km / TELLING_KM) ** FAR_POWER)


def scatter_s(distance_km: Floats) -> Floats:
    """What a path of this length adds to the error of every pick."""
    return np.minimum(SCATTER_S_KM * distance_km, MAX_SCATTER_S)


_LN_EXCUSED = ln_onset_decay(REACHES_KM, 0) - ln_onset_decay(telling_km(REACHES_KM), 0)


def _apart(these: Floats, those: Floats) -> Floats:
    """Distances between two lists of points in space, by one product of matrices. They err by under a metre."""
    squares = these @ (-2 * those.T)
    squares += (these**2).sum(axis=1)[:, None]
    squares += (those**2).sum(axis=1)
    return np.asarray(np.sqrt(np.maximum(squares, 0, out=squares), out=squares))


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
        points = to_space(*from_plane(latitude, longitude, *(radius_km * _DISC).T))
        depths_km, times = np.full(SAMPLES, depth_km), np.full(SAMPLES, time)
        return cls(
            latitude, longitude, depth_km, time, radius_km, min(radius_km, depth_km), 0, points, depths_km, times
        )

    @cached_property
    def point(self) -> Floats:
        """The epicentre as ``to_space`` gives it."""
        return to_space(self.latitude, self.longitude)

    def on_plane(self, points: Floats) -> Floats:
        """Points of ``to_space`` within some hundreds of km, as rows of km east and north of the epicentre."""
        latitude, longitude = np.radians([self.latitude, self.longitude])
        east = -np.sin(longitude), np.cos(longitude), 0
        north = -np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)
        return np.asarray(np.array([east, north]) @ points.T)

    def sample_distances_km(self, points: Floats, every: int = 1) -> Floats:
        """Straight-line distances, a row per point and a column per sample."""
        return _apart(points, self.sample_points[::every])

    def countdowns(self, times: TravelTimes, points: Floats) -> Floats:
        """Rows of when to say that P and S will reach these points, then of the earliest and the latest S.

        While the source is uncertain, the first two err early.
        """
        distances, depths_km = _apart(self.sample_points[::3], points), self.sample_depths_km[::3, None]
        distances = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(distances / (2 * EARTH_RADIUS_KM), 1))
        origins = self.sample_times[::3, None]
        p = np.sort(
            (origins[::3] + times.p(distances[::3], depths_km[::3])).T.copy()
        )  # P matters less, so it takes fewer.
        s = np.sort((origins + times.s(distances, depths_km)).T.copy())
        p_said, s_said = (wave[:, round(COUNTDOWN_QUANTILE * (wave.shape[1] - 1))] for wave in (p, s))
        model_s = 0.2 + 0.04 * (s_said - self.origin_time)
        return np.array([np.minimum(p_said, s_said), s_said, s[:, 1] - model_s, s[:, -2] + model_s])

    def s_lags_s(self, times: TravelTimes, points: Floats) -> Floats:
        """How long after P the S wave comes, a row per point and a column for some of the samples."""
        distances, depths_km = self.sample_distances_km(points, every=4), self.sample_depths_km[::4]
        return times.s(distances, depths_km) - times.p(distances, depths_km)


class _Placed(NamedTuple):
    points: Floats
    """East, north, and depth as a row of the table."""
    radii_km: Floats
    depths_km: Floats
    ln_excused: Floats
    """ln of the decay that lies beyond ``telling_km``."""
    density: Floats
    """Prior probability per km³."""
    ln_prior: Floats
    """Of the whole cell."""


def _draw(weights: Floats, count: int) -> NDArray[np.intp]:
    """Systematic sampling: indices in proportion to the weights, with no randomness."""
    running = np.cumsum(weights)
    return np.asarray(np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1]))


class Evidence(NamedTuple):
    """All that is known of one source. The tables are as ``search`` takes them, relative to ``place`` and ``time``."""

    place: tuple[float, float]
    time: float
    picks: Floats
    silent: Floats
    ln_by_reach: Floats
    """ln likelihood at each of ``REACHES_KM`` from the place."""
    calibrated: bool
    """Whether the amplitudes are in m/s², and not only in proportion to one another."""


class Locator:
    """Finds sources in one velocity model."""

    def __init__(self, times: TravelTimes, settings: OriginSettings, seismicity: Seismicity | None = None) -> None:
        self._settings = settings
        self._seismicity = seismicity
        self._spans = np.log1p(np.array([settings.max_distance_km, MAX_DEPTH_KM]) / _NEAR_KM)
        depths = (_NEAR_KM * np.expm1(np.linspace(0, self._spans[1], _DEPTH_ROWS)))[:, None]
        distances = np.arange(0, 2000, search.STEP_KM)
        planes = times.p(distances, depths), times.s(distances, depths), ln_onset_decay(distances, depths)
        self._table = np.stack(planes)
        self._cells = (np.array(list(product(*map(range, _COARSE)))) + 0.5) / _COARSE
        self._coarse = self._place(self._cells)
        search.evaluate(self._table, np.zeros((0, 5)), *np.zeros((2, 2, search.COLUMNS)))

    def locate(self, evidence: Evidence, zones: Sequence[Zone] = (), *, wide: bool = False) -> Location:
        """Search around the evidence's place. A ``wide`` cloud is a long thin ridge, and needs more cells."""
        picks = evidence.picks
        aperture_km = np.hypot(picks[:, search.EAST], picks[:, search.NORTH]).max()
        independent = 1 / (1 + SHARED_ERROR * max(len(picks) - 2, 0))
        cells, size, inherited = self._cells, 1 / _COARSE, np.zeros(len(self._cells))
        for level in range(_LEVELS + 1):
            placed = self._place(cells) if level else self._coarse
            blur_s = self._blur_s(placed, size * (level < _LEVELS), aperture_km)
            trials = np.column_stack([placed.points, blur_s, scatter_s(placed.radii_km)])
            ln_likelihood, origins, misses, strengths = search.evaluate(self._table, trials, picks, evidence.silent).T
            ln_weights = independent * ln_likelihood + self._ln_odds(placed, strengths, evidence, zones) + inherited
            weights = np.exp(ln_weights - ln_weights.max())
            if level < _LEVELS:
                # Each drawn cell is split in eight, which share its weight as their own densities say.
                parents, counts = np.unique(_draw(weights**0.5, _WIDE_SPLITS if wide else _SPLITS), return_counts=True)
                size = size / 2
                cells = (cells[parents, None] + _CORNERS * size).reshape(-1, 3)
                inherited = np.repeat(np.log(counts) + inherited[parents] - np.log(weights[parents]) / 2, 8)
        drawn = _draw(weights, SAMPLES)
        samples = np.column_stack([trials[drawn, :2], placed.depths_km[drawn]])
        return _summarise(evidence, samples, origins[drawn], ln_likelihood[drawn], float(misses[drawn].mean()))

    def _ln_odds(self, placed: _Placed, strengths: Floats, evidence: Evidence, zones: Sequence[Zone]) -> Floats:
        """All that weighs for a cell besides the fit of its times, amplitudes and silences."""
        ln_odds = placed.ln_prior + prior.ln_by_strength(strengths + placed.ln_excused, calibrated=evidence.calibrated)
        ln_odds += np.interp(np.sqrt(placed.radii_km**2 + placed.depths_km**2), REACHES_KM, evidence.ln_by_reach)
        if zones:
            ln_odds += prior.ln_by_zones(zones, evidence.place, placed.points)
        if self._seismicity:
            ln_odds += self._seismicity.ln_odds(evidence.place, placed.points, placed.depths_km, placed.density)
        return np.asarray(ln_odds)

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
        settings = self._settings
        density = prior.by_distance(radius, settings.max_distance_km) * prior.by_depth(depth, settings.typical_depth_km)
        volume = radius * (radius + _NEAR_KM) * (depth + _NEAR_KM)
        ln_excused = np.interp(radius, REACHES_KM, _LN_EXCUSED)
        return _Placed(points, radius, depth, ln_excused, density, np.log(density * volume))


def _summarise(evidence: Evidence, samples: Floats, origins: Floats, ln_likelihood: Floats, misses: float) -> Location:
    """A location from equally likely rows of east, north and depth."""
    # The mean of a curved or split cloud may fit nothing, so take a sample that fits well and is near all the others.
    # Nearness in origin time keeps it from the middle of a ring, which is too close to the stations.
    apart = _apart(samples, samples).mean(axis=1) + _KM_PER_S * np.abs(origins[:, None] - origins).mean(axis=1)
    best = np.where(ln_likelihood >= quantile(ln_likelihood, 0.25), apart, np.inf).argmin()
    epicentres = samples[:, :2] + UNMODELLED_KM * _DISC
    latitudes, longitudes = from_plane(*evidence.place, *np.vstack([samples[best, :2], epicentres]).T)
    return Location(
        latitude=float(latitudes[0]),
        longitude=float(longitudes[0]),
        depth_km=float(samples[best, 2]),
        origin_time=evidence.time + float(origins[best]),
        uncertainty_km=float(quantile(np.linalg.norm(epicentres - samples[best, :2], axis=1), 0.9)),
        depth_uncertainty_km=float(quantile(np.abs(samples[:, 2] - samples[best, 2]), 0.9)),
        misses=misses,
        sample_points=to_space(latitudes[1:], longitudes[1:]),
        sample_depths_km=samples[:, 2],
        sample_times=evidence.time + origins,
    )

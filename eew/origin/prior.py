"""Where a source is likely to be before any wave is considered, and how strong it is likely to be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eew.eta.hypocentres import read_hypocentres
from eew.geo import Floats, from_plane, to_plane, to_space
from eew.origin.settings import OriginSettings

WATCHED_KM = 60.0
"""Networks are built where the earthquakes are. Within this distance of the first station every place is as likely as
any other, and beyond it every doubling of the distance is. Fitted."""
DEPTH_SPREAD, RARE_DEPTH_SPREAD, RARE_DEPTH_SHARE = 0.75, 1.5, 0.22
"""Of ln depth about the usual one. A share of earthquakes, such as those in a slab, lie much further from it."""
STRENGTH_SLOPE = 0.4
"""Stronger sources are rarer: ln probability falls this much for each unit of ln amplitude. Fitted. It is less than
Gutenberg and Richter's law gives, because the earthquakes whose place matters are the large ones."""
SATURATION, SATURATION_WIDTH = -2.1, 0.5
"""ln of P's amplitude at 50 km, in m/s², which the first seconds of even a great earthquake seldom exceed. Fitted."""
AFTERSHOCK_ODDS = 100.0
UNLISTED_SHARE = 0.2
"""Of earthquakes, the share taken to happen away from the known seismicity. Chosen."""
SMOOTHING_KM = (15.0, 50.0)
"""Half of a known source's weight is spread over each of these distances. Chosen."""
_CELL_KM = 8.0


@dataclass(frozen=True, slots=True)
class Zone:
    """Around a large earthquake of the last minutes, where the next one is far likelier than elsewhere."""

    latitude: float
    longitude: float
    radius_km: float


def ln_by_zones(zones: Sequence[Zone], place: tuple[float, float], points: Floats) -> Floats:
    """How much aftershock zones favour points, given in km east and north of a place."""
    ln_odds = np.zeros(len(points))
    for zone in zones:
        east, north = to_plane(*place, zone.latitude, zone.longitude)
        outside = np.hypot(points[:, 0] - east, points[:, 1] - north) / zone.radius_km
        ln_odds += np.log1p(AFTERSHOCK_ODDS / (1 + outside**4))
    return ln_odds


def ln_by_strength(ln_amplitude: Floats, *, calibrated: bool) -> Floats:
    """The prior of a source that gives this P at 50 km. A further source must be stronger to be recorded the same."""
    too_strong = np.log1p(np.exp(np.minimum((ln_amplitude - SATURATION) / SATURATION_WIDTH, 50))) if calibrated else 0
    return -STRENGTH_SLOPE * ln_amplitude - too_strong


def by_distance(radius_km: Floats, max_km: float) -> Floats:
    """Probability per km² at these distances from the first station, where the seismicity is not known."""
    return np.asarray(1 / (np.pi * np.log1p((max_km / WATCHED_KM) ** 2) * (WATCHED_KM**2 + radius_km**2)))


def by_depth(depth_km: Floats, usual_km: Floats | float) -> Floats:
    """Probability per km of depth."""
    off = np.log(depth_km / usual_km) ** 2 / -2
    common = (1 - RARE_DEPTH_SHARE) / DEPTH_SPREAD * np.exp(off / DEPTH_SPREAD**2)
    rare = RARE_DEPTH_SHARE / RARE_DEPTH_SPREAD * np.exp(off / RARE_DEPTH_SPREAD**2)
    return np.asarray((common + rare) / (np.sqrt(2 * np.pi) * depth_km))


class Seismicity:
    """Known sources, smoothed into a map around whichever station picks first."""

    def __init__(self, latitude: Floats, longitude: Floats, depth_km: Floats, weight: Floats, max_km: float) -> None:
        self._points, self._weights = to_space(latitude, longitude), weight
        self._ln_depths = np.log(np.maximum(depth_km, 3))
        self._max_km, self._half = max_km, int(max_km / _CELL_KM) + 1
        apart_km = _CELL_KM * np.subtract.outer(*[np.arange(2 * self._half + 1)] * 2)
        self._kernels = [np.exp(-0.5 * (apart_km / km) ** 2) / (np.sqrt(2 * np.pi) * km) for km in SMOOTHING_KM]
        self._place: tuple[float, float] | None = None
        self._maps = np.zeros(0)

    def ln_odds(self, place: tuple[float, float], points: Floats, depth_km: Floats, otherwise: Floats) -> Floats:
        """How much likelier hypocentres are than ``otherwise``, their probability per km³ without this knowledge."""
        if place != self._place:
            self._place, self._maps = place, self._draw(place)
        density, usual_km = self._maps[:, self._cells(points[:, 0]), self._cells(points[:, 1])]
        known = density * by_depth(depth_km, usual_km)
        return np.asarray(np.log(UNLISTED_SHARE + (1 - UNLISTED_SHARE) * known / otherwise))

    def _cells(self, km: Floats) -> NDArray[np.intp]:
        return np.asarray(np.rint(km / _CELL_KM).astype(np.intp) + self._half)

    def _draw(self, place: tuple[float, float]) -> Floats:
        """Maps of the probability per km² and of the usual depth, from the sources within reach."""
        centre, size = to_space(*place), 2 * self._half + 1
        near = np.flatnonzero(self._points @ centre > centre @ centre - self._max_km**2 / 2)
        ends = to_space(*from_plane(*place, [1, 0, -1, 0], [0, 1, 0, -1]))
        east, north = (ends[:2] - ends[2:]) / 2 @ self._points[near].T
        cells, weights = self._cells(east) * size + self._cells(north), self._weights[near]
        weights = weights / (weights.sum() or 1)
        sums = [np.bincount(cells, w, size**2).reshape(size, size) for w in (weights, weights * self._ln_depths[near])]
        density, ln_depths = np.mean([kernel @ np.array(sums) @ kernel for kernel in self._kernels], axis=0)
        return np.array([density, np.exp(ln_depths / np.maximum(density, 1e-300))])


def read_seismicity(settings: OriginSettings) -> Seismicity | None:
    """The operator's known sources, if the settings name a file. Raises ``InputError``."""
    if settings.seismicity is None:
        return None
    return Seismicity(*read_hypocentres(settings.seismicity, settings.typical_depth_km), settings.max_distance_km)

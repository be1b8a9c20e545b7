"""The PGA that each scenario predicts: in the end, and by now."""

import math
from functools import lru_cache

import numpy as np

from eew.compiled import compiled, inlined
from eew.forecast.scenarios import AHEAD, BEHIND, DEPTH, EAST, MAGNITUDE, NORTH, STRIKE_EAST, STRIKE_NORTH
from eew.geo import Floats
from eew.shaking.predict import Predictor
from eew.shaking.rupture import RUPTURE_KM_S, rupture_length_km
from eew.shaking.settings import ModelName

P_KM_S, S_KM_S = 6.0, 3.5
"""Chosen, as usual for the crust. They only say how soon the waves from the far end of a rupture come."""
SMALL_FALL = 1.0
"""Chosen. Below the magnitudes that a model was made from, and below M4, ln PGA falls faster than the model says, by
this much a unit. A small source's corner frequency rises past what the crust lets through."""
SMALL_MAGNITUDE = 4.0
NEARER_SHARE = 0.3
"""By geometry: averaged over all directions, a distant place is this share of the length nearer to a rupture than to
its epicentre. Beside the rupture, a third of that is taken."""
USUAL_DEPTH_KM = 8.0
"""Chosen: that of the earthquakes behind the crustal models."""

# The table's axes. Depth goes by its logarithm and distance by its square root, so that it is finest near the source.
_DEPTH_STEP, _SHALLOW_KM, _MAGNITUDE_STEP, _DISTANCE_STEP = 0.1, 5.0, 0.25, 0.5
_DEPTHS_KM = _SHALLOW_KM * np.expm1(_DEPTH_STEP * np.arange(50))
_MAGNITUDES = _MAGNITUDE_STEP * np.arange(40)
_DISTANCES_KM = (_DISTANCE_STEP * np.arange(80)) ** 2


class Tables:
    """The ground-motion models as tables of ln PGA on the default ground, by depth, magnitude and distance."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor
        self._tables: dict[tuple[ModelName, ...], Floats] = {}
        self._by_place = lru_cache(maxsize=1024)(self._build)

    def at(self, latitude: float, longitude: float) -> Floats:
        """For sources under this place. Each depth has the model that suits it."""
        return self._by_place(round(latitude, 1), round(longitude, 1))

    def _build(self, latitude: float, longitude: float) -> Floats:
        predictors = [self._predictor.for_source(latitude, longitude, depth_km) for depth_km in _DEPTHS_KM.tolist()]
        names = tuple(predictor.model_name for predictor in predictors)
        if names not in self._tables:
            self._tables[names] = np.array([*map(_layer, predictors, _DEPTHS_KM.tolist())])
        return self._tables[names]


def _layer(predictor: Predictor, depth_km: float) -> Floats:
    magnitudes, model = _MAGNITUDES[:, None], predictor.model
    distances_km = _DISTANCES_KM
    if model.distance == "surface":  # Such a model knows no depth, so what is more than usual is added to the distance.
        distances_km = np.sqrt(distances_km**2 + max(depth_km**2 - USUAL_DEPTH_KM**2, 0))
    elif model.point_source:  # It was regressed on the distance to the hypocentre, which is further than the rupture.
        nearer_km = NEARER_SHARE * rupture_length_km(magnitudes)
        distances_km = distances_km + nearer_km * (distances_km + nearer_km / 3) / (distances_km + nearer_km)
    too_small = np.minimum(magnitudes - min(model.magnitudes[0], SMALL_MAGNITUDE), 0)
    ln_pga = predictor.estimates(magnitudes, distances_km, depth_km)[0].ln_median + SMALL_FALL * too_small
    return np.asarray(np.maximum.accumulate(ln_pga))  # Some models fall beside a great earthquake as it grows.


@inlined
def _ln_pga(table: Floats, layer: int, magnitude: float, out: float) -> float:
    up = min(max(magnitude / _MAGNITUDE_STEP, 0.0), table.shape[1] - 1.0)
    row, column = min(int(up), table.shape[1] - 2), min(int(out), table.shape[2] - 2)
    up, out = up - row, out - column
    d, r, c, r1, c1 = np.uintp(layer), np.uintp(row), np.uintp(column), np.uintp(row + 1), np.uintp(column + 1)
    smaller = table[d, r, c] + out * (table[d, r, c1] - table[d, r, c])
    larger = table[d, r1, c] + out * (table[d, r1, c1] - table[d, r1, c])
    return float(smaller + up * (larger - smaller))


@inlined
def _bearings(scenarios: Floats, k: int, east_km: float, north_km: float) -> tuple[float, float, float]:
    """How far a place lies along the rupture and across it, and how far the rupture finally reaches towards it."""
    east, north = east_km - scenarios[k, EAST], north_km - scenarios[k, NORTH]
    along = east * scenarios[k, STRIKE_EAST] + north * scenarios[k, STRIKE_NORTH]
    across = east * scenarios[k, STRIKE_NORTH] - north * scenarios[k, STRIKE_EAST]
    behind, ahead = scenarios[k, BEHIND], scenarios[k, AHEAD]
    return abs(along), across, ahead if along > 0 else behind


@inlined
def _column(along: float, across: float, reach: float) -> float:
    """Where the distance to the rupture lies in the table."""
    return math.sqrt(math.sqrt(max(along - reach, 0.0) ** 2 + across**2)) / _DISTANCE_STEP


@inlined
def _layer_of(table: Floats, depth_km: float) -> int:
    return min(int(math.log1p(max(depth_km, 0.0) / _SHALLOW_KM) / _DEPTH_STEP + 0.5), int(table.shape[0]) - 1)


@compiled
def final_peaks(table: Floats, scenarios: Floats, places_km: Floats) -> Floats:
    """ln PGA once the rupture is over, by scenario and place. ``places_km`` has a row each for east and north."""
    peaks, profile = np.empty((len(scenarios), places_km.shape[1])), np.empty(table.shape[2])
    east, north = places_km[0].copy(), places_km[1].copy()
    for k in range(len(scenarios)):
        layer, row = _layer_of(table, scenarios[k, DEPTH]), peaks[k]
        for column in range(len(profile)):
            profile[column] = _ln_pga(table, layer, scenarios[k, MAGNITUDE], float(column))
        for i in range(len(row)):  # A loop of its own, which the processor runs on several places at once.
            along, across, reach = _bearings(scenarios, k, east[i], north[i])
            row[i] = _column(along, across, reach)
        for i in range(len(row)):
            column = min(int(row[i]), len(profile) - 2)
            near, far = profile[np.uintp(column)], profile[np.uintp(column + 1)]
            row[i] = near + (row[i] - column) * (far - near)
    return peaks


@compiled
def peaks_so_far(
    table: Floats, scenarios: Floats, stations: Floats, s_over_p: float, rise: float, rise_km: float
) -> Floats:
    """ln of the peak that each station should have recorded by now, by scenario and station.

    ``stations`` has rows of east, north, the time since P, the lag of S in s/km, and how much of S the sensor misses.
    A wave that has lasted t seconds shows an earthquake that lasts ``rise`` × t, on the part of the fault that it has
    had time to come from. The peak so far is the larger of P's and S's.
    """
    peaks = np.empty((len(scenarios), stations.shape[1]))
    for k in range(len(scenarios)):
        layer, magnitude = _layer_of(table, scenarios[k, DEPTH]), scenarios[k, MAGNITUDE]
        lasts_s = 10 ** (0.5 * magnitude - 2.3)
        for i in range(stations.shape[1]):
            along, across, reach = _bearings(scenarios, k, stations[0, i], stations[1, i])
            slant_km = math.sqrt(along**2 + across**2 + scenarios[k, DEPTH] ** 2 + 1)
            pace, towards, peak = rise / (1 + slant_km / rise_km), along / slant_km, -math.inf
            waves = (
                (stations[2, i] - stations[3, i] * slant_km, S_KM_S, stations[4, i]),
                (stations[2, i], P_KM_S, s_over_p),
            )
            for heard_s, speed_km_s, weaker in waves:
                if heard_s > 0:
                    growing = pace * heard_s < lasts_s
                    shown = 2 * (math.log10(pace * heard_s) + 2.3) if growing else magnitude
                    broken_km = min(reach, heard_s / (1 / RUPTURE_KM_S - towards / speed_km_s))
                    peak = max(peak, _ln_pga(table, layer, shown, _column(along, across, broken_km)) - weaker)
                    if not growing and broken_km == reach:
                        break
            peaks[k, i] = peak
    return peaks

"""P and S travel times: exact, and from a table quick enough for a grid search."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from eew.compiled import compiled
from eew.eta.rays import Layers, first_arrivals
from eew.eta.settings import EtaSettings
from eew.eta.velocity import Phase, VelocityModel, load_velocity_model
from eew.geo import Floats

TABLE_DISTANCE_KM = 2000.0
TABLE_DEPTH_KM = 300.0

# Nodes are even in the square root of distance and of depth: close together near the source, where times curve.
_DISTANCES_KM = TABLE_DISTANCE_KM * np.linspace(0, 1, 768) ** 2
_COLUMNS_PER_ROOT_KM = (len(_DISTANCES_KM) - 1) / np.sqrt(TABLE_DISTANCE_KM)
_DEPTHS_KM = TABLE_DEPTH_KM * np.linspace(0, 1, 192) ** 2
_TANGENTS = np.concatenate([[0], np.geomspace(0.01, 300, 160), np.geomspace(400, 1e13, 24)])


def travel_time_s(model: VelocityModel, phase: Phase, distance_km: ArrayLike, depth_km: ArrayLike) -> Floats:
    """The exact first arrival at the surface, head waves included. Distance is epicentral; the two broadcast."""
    return first_arrivals(model, phase, distance_km, depth_km).time_s


def _tabulate(layers: Layers, depths_km: Floats) -> Floats:
    """Times by depth and distance. A fan of rays per depth is far cheaper than aiming one at every node."""
    depths_km = layers.flatten(depths_km)
    table = np.empty((len(depths_km), len(_DISTANCES_KM)))
    for row, above_km in zip(table, layers.above(depths_km), strict=True):
        reached_km, _, parameter, intercept_s = layers.shoot(above_km, _TANGENTS)
        # The direct wave's curve is convex, so it is the higher of the tangent lines of the rays on either side.
        after = np.clip(np.searchsorted(reached_km, _DISTANCES_KM), 1, len(_TANGENTS) - 1)
        row[:] = np.maximum(*(intercept_s[ray] + parameter[ray] * _DISTANCES_KM for ray in (after - 1, after)))
    for layer, intercept_s, critical_km in layers.head_waves(depths_km):
        head_s = intercept_s[:, None] + layers.slowness_s_km[layer] * _DISTANCES_KM
        np.minimum(table, head_s, out=table, where=critical_km[:, None] <= _DISTANCES_KM)
    return table


@compiled
def _interpolate(table: Floats, distances_km: Floats, depths_km: Floats, places: Floats) -> Floats:
    """At a row of distances and a row of depths."""
    times, row = np.empty(places.shape[1]), 0
    for n in range(len(times)):
        distance, depth = abs(places[0, n]), places[1, n]
        if math.isnan(distance + depth):
            times[n] = math.nan
            continue
        depth = max(depth, 0.0)
        if not depths_km[row] <= depth < depths_km[row + 1]:
            row = min(int(np.searchsorted(depths_km, depth, side="right")) - 1, len(depths_km) - 2)
        column = int(min(math.sqrt(distance) * _COLUMNS_PER_ROOT_KM, len(distances_km) - 2))
        across = (distance - distances_km[column]) / (distances_km[column + 1] - distances_km[column])
        down = (depth - depths_km[row]) / (depths_km[row + 1] - depths_km[row])
        upper = table[row, column] + across * (table[row, column + 1] - table[row, column])
        lower = table[row + 1, column] + across * (table[row + 1, column + 1] - table[row + 1, column])
        times[n] = upper + down * (lower - upper)
    return times


class TravelTimes:
    """First arrivals interpolated in a table, and continued in straight lines beyond its distance and depth."""

    def __init__(self, model: VelocityModel) -> None:
        self.model = model
        # Times have a kink at each interface, so each gets a row of its own.
        interfaces_km = [top for top in model.tops_km if top < TABLE_DEPTH_KM]
        self._depths_km = np.unique(np.concatenate([_DEPTHS_KM, interfaces_km]))
        self._p = _tabulate(Layers(model, "P"), self._depths_km)
        self._s = _tabulate(Layers(model, "S"), self._depths_km)
        self.p(0.0, 0.0)  # loads the compiled code

    def p(self, distance_km: ArrayLike, depth_km: ArrayLike) -> Floats:
        """Seconds from the origin to the first P. Distance is epicentral; the two broadcast."""
        return self._look_up(self._p, distance_km, depth_km)

    def s(self, distance_km: ArrayLike, depth_km: ArrayLike) -> Floats:
        """Seconds from the origin to the first S."""
        return self._look_up(self._s, distance_km, depth_km)

    def _look_up(self, table: Floats, distance_km: ArrayLike, depth_km: ArrayLike) -> Floats:
        both = np.empty((2, *np.broadcast(distance_km, depth_km).shape))
        both[0], both[1] = distance_km, depth_km
        return _interpolate(table, _DISTANCES_KM, self._depths_km, both.reshape(2, -1)).reshape(both.shape[1:])


_table_of = lru_cache(maxsize=8)(TravelTimes)


def travel_times(settings: EtaSettings) -> TravelTimes:
    """The table for the configured model. It is built once per model, and again if the model's file has changed."""
    return _table_of(load_velocity_model(settings.velocity_model))

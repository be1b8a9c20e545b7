"""The covariance that nearness gives to stations and targets."""

from functools import lru_cache

import numpy as np

from eew.forecast.constants import LOCAL, LOCAL_KM, REGIONAL, REGIONAL_KM
from eew.geo import Floats
from eew.origin.network import Indices


def shared_by_neighbours(apart_km: Floats) -> Floats:
    """The covariance of two sites' residuals in one earthquake."""
    regional = REGIONAL**2 * np.exp(-apart_km / REGIONAL_KM)
    return np.asarray(regional + LOCAL**2 * np.exp(-np.minimum(apart_km / LOCAL_KM, 50)))


class Nearness:
    """For one network and one list of targets, both as ``to_space`` gives them. It keeps what it was last asked for."""

    def __init__(self, stations: Floats, targets: Floats) -> None:
        self._stations, self._targets = stations, targets
        self._row = lru_cache(maxsize=256)(self._with_targets)
        self._both = lru_cache(maxsize=4)(self._covariances)

    def of(self, stations: Indices) -> tuple[Floats, Floats]:
        """With a row for each of these stations: the covariance among them, and that with the targets."""
        return self._both(tuple(stations.tolist()))

    def _covariances(self, stations: tuple[int, ...]) -> tuple[Floats, Floats]:
        points = self._stations[list(stations)]
        among = shared_by_neighbours(np.linalg.norm(points[:, None] - points, axis=2))
        return among, np.array([*map(self._row, stations)]).reshape(len(stations), len(self._targets))

    def _with_targets(self, station: int) -> Floats:
        return shared_by_neighbours(np.linalg.norm(self._targets - self._stations[station], axis=1))

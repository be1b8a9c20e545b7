"""Recorded shaking, carried to the targets near each station. It needs no source, so it stands when that is wrong.

This is PLUM (Kodera et al. 2018) with attenuation, as in APPLES (Saunders et al.).
"""

from collections.abc import Callable

import numpy as np

from eew.geo import Floats
from eew.origin.network import Indices, Network

VECTOR_OVER_LARGER = 1.25
"""Chosen: the vector sum of two horizontal peaks, which the engine watches, over the larger of them."""
ALONE = 2.0
"""Chosen: one site is believed up to this many times the next, or what the source gives there."""
HALVING_SHARE = 0.06
"""Chosen: recorded shaking has halved at this share of the station's distance from the source. It is short, because
with a source this is only a floor under the forecast, which has the same station's word already."""
SOURCELESS_KM = 25.0
"""Chosen: where recorded shaking has halved, while there is no source to forecast from."""


class Spreading:
    """For one network and one list of targets."""

    def __init__(self, network: Network, points: Floats, reach_km: float) -> None:
        self._network, self._points, self._reach_km = network, points, reach_km
        # A station and a target within its reach, for the stations that are paired.
        self._pairs: Indices = np.zeros((2, 0), np.intp)
        self._apart_km: Floats = np.zeros(0)
        self._paired = np.zeros(len(network.station_ids), np.bool_)

    def ln_pga(
        self,
        stations: Indices,
        peaks_g: Floats,
        source_km: Floats | None = None,
        by_source_g: Callable[[int], float] | None = None,
    ) -> Floats:
        """By target; minus infinity where no station is in reach.

        Where the source is known, ``source_km`` is its distance from each station, and ``by_source_g`` gives its PGA at
        the station with some index.
        """
        strongest = np.full(len(self._points), -np.inf)
        if not len(stations) or not self._reach_km:
            return strongest
        sites, top = self._network.site[stations], int(peaks_g.argmax())
        second_g = peaks_g.max(where=sites != sites[top], initial=0)
        if by_source_g is not None and peaks_g[top] > ALONE * second_g:
            second_g = max(second_g, by_source_g(top))
        levels, halving_km = np.full(len(self._paired), -np.inf), np.full(len(self._paired), SOURCELESS_KM)
        if source_km is not None:
            halving_km[stations] = HALVING_SHARE * source_km
        levels[stations] = np.log(np.minimum(peaks_g, ALONE * second_g or np.inf) / VECTOR_OVER_LARGER)
        self._pair(stations[~self._paired[stations]])
        fall = np.log1p(self._apart_km / halving_km[self._pairs[0]])
        np.maximum.at(strongest, self._pairs[1], levels[self._pairs[0]] - fall)
        return strongest

    def _pair(self, stations: Indices) -> None:
        pairs, distances = [self._pairs], [self._apart_km]
        for station in stations.tolist():
            apart_km = np.linalg.norm(self._points - self._network.points[station], axis=1)
            near = np.flatnonzero(apart_km <= self._reach_km)
            pairs.append(np.array([np.full(len(near), station), near]))
            distances.append(apart_km[near])
        if len(stations):
            self._pairs, self._apart_km, self._paired[stations] = np.hstack(pairs), np.hstack(distances), True

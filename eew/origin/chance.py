"""How often noise alone would produce a set of picks."""

from collections.abc import Sequence

import numpy as np

from eew.origin.network import Network
from eew.origin.onsets import Onset

BUDGET = 1 / (30 * 86400)
"""Picks declare an earthquake if noise would produce their like less often than this, per second."""

MARGINAL_RATE = 1 / 200
"""Of picks that barely clear the noise, per station and second. Stronger ones are rarer by the cube."""
VAULT_RATE = 1 / (4 * 86400)
"""Of strong false picks at an observatory's station."""
SCHOOL_RATE = 1 / 7200
"""Of strong, brief false picks in a building."""
TRADE_OFF = 3.0
"""A rare pick with a common one is as unlikely as two middling ones, so noise has several ways to reach any odds."""
MEMORY_S = 86400.0
RECENT_S = 900.0
MAX_TRIALS = 50
"""The budget is for a region of this many sites, so that a large network is no slower than a small one."""

_FALSE_PICK = np.dtype([("station", "i8"), ("time", "f8"), ("snr", "f8"), ("lasted_s", "f8")])


class FalsePicks:
    """The picks that came to nothing. Each station is doubted only for picks like those it has given before."""

    def __init__(self) -> None:
        self._rows = np.zeros(8192, _FALSE_PICK)
        self._count = 0
        self.since = np.inf
        """When listening began."""

    def add(self, onset: Onset) -> None:
        """Remember a pick that no earthquake explained."""
        self._rows[self._count % len(self._rows)] = (onset.station, onset.time, onset.snr, onset.lasted_s)
        self._count += 1

    def carry_over(self, other: "FalsePicks", new_stations: Sequence[int]) -> None:
        """Keep what was learned under an earlier inventory, given each old station's new index or -1."""
        self._rows, self._count, self.since = other._rows, other._count, other.since
        self._rows["station"] = np.array([*new_stations, -1])[self._rows["station"]]

    def rate(self, network: Network, onset: Onset) -> float:
        """False picks a second at this station that are as strong, and last as long."""
        usual = SCHOOL_RATE if network.school_grade[onset.sensor] else VAULT_RATE
        marginal = MARGINAL_RATE * min(1.0, 1.5 / onset.snr) ** 3 / (1 + min(onset.lasted_s, 2))
        rate = marginal + usual / (1 + onset.lasted_s) ** 2
        rows = self._rows[: self._count]
        if not len(rows):
            return float(rate)
        oldest = rows["time"].min() if self._count > len(rows) else self.since
        like = rows[(rows["snr"] >= 0.7 * onset.snr) & (rows["lasted_s"] >= 0.7 * onset.lasted_s)]
        learned = 0.0
        for span_s in (RECENT_S, MEMORY_S):
            stations = like["station"][like["time"] > onset.time - span_s]
            # One station's own few picks say little, so those of the whole network count as well.
            count = np.count_nonzero(stations == onset.station) + len(stations) / len(network.station_ids)
            learned = max(learned, count / 2 / np.clip(onset.time - oldest, RECENT_S, span_s))
        return float(rate + TRADE_OFF * learned)


def coincidence_rate(sites: int, rates: Sequence[float], exposures_s: Sequence[float]) -> float:
    """Chance coincidences a second, of a first pick and each further one.

    A further pick's exposure is the time in which it would have fitted, times the sites at which it would have.
    """
    further = np.minimum(1.0, np.multiply(rates[1:], exposures_s))
    return float(min(sites, MAX_TRIALS) * rates[0] * further.prod())

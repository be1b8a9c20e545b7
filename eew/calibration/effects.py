"""A mixed-effects model with known variances: residual = network + event + station + scatter.

The estimate is the best linear unbiased prediction (Henderson 1975), with Huber's weights against wild readings.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eew.geo import Floats

HUBER_SIGMAS = 2.0
"""Chosen: a residual that lies further than this from its fit pulls no harder than one at this distance."""
_REWEIGHTINGS = 8


class Spreads(NamedTuple):
    """The standard deviation of each term before any data are seen. The smaller it is, the more a term is shrunk."""

    network: float
    event: float
    station: float
    scatter: float


class Residuals(NamedTuple):
    """Those of one earthquake."""

    by_station: Mapping[str, float]
    absolute: bool = True
    """If not, their common level is unknown, and only the differences between stations count."""


class Term(NamedTuple):
    """An estimate, its standard error, and the number of earthquakes behind it."""

    value: float
    error: float
    earthquakes: int


class Effects(NamedTuple):
    """The terms that last from one earthquake to the next."""

    network: Term
    stations: Mapping[str, Term]

    def at(self, station: str) -> float:
        """The residual that is expected there."""
        return self.network.value + (self.stations[station].value if station in self.stations else 0.0)


def fit(earthquakes: Sequence[Residuals], spreads: Spreads) -> Effects:
    """Each event term is eliminated in closed form, so the equations have a row for the network and each station."""
    earthquakes = [each for each in earthquakes if len(each.by_station) >= (1 if each.absolute else 2)]
    counts = Counter(name for each in earthquakes for name in each.by_station)
    numbers = {name: number for number, name in enumerate(sorted(counts), start=1)}
    groups = [_Group(each, numbers, spreads) for each in earthquakes]
    for _ in range(_REWEIGHTINGS):
        precision = np.diag([spreads.network**-2] + [spreads.station**-2] * len(numbers))
        pull = np.zeros(len(precision))
        for group in groups:
            group.add_to(precision, pull)
        values = np.asarray(np.linalg.solve(precision, pull), dtype=np.float64)
        for group in groups:
            group.reweigh(values)
    errors = np.sqrt(np.linalg.inv(precision).diagonal())
    stations = {name: Term(float(values[n]), float(errors[n]), counts[name]) for name, n in numbers.items()}
    return Effects(Term(float(values[0]), float(errors[0]), sum(each.absolute for each in earthquakes)), stations)


class _Group:
    """The residuals that share one event term."""

    def __init__(self, residuals: Residuals, numbers: Mapping[str, int], spreads: Spreads) -> None:
        self._terms = np.array([0, *(numbers[name] for name in residuals.by_station)])
        self._residuals = np.array([*residuals.by_station.values()])
        self._design = np.column_stack([np.ones(len(self._residuals)), np.eye(len(self._residuals))])
        self._event_precision = (spreads.event if residuals.absolute else math.inf) ** -2
        self._scatter = spreads.scatter
        self._weights = np.full(len(self._residuals), spreads.scatter**-2)

    def add_to(self, precision: Floats, pull: Floats) -> None:
        weighted = self._design.T @ (np.diag(self._weights) - np.outer(self._weights, self._event_shares()))
        precision[np.ix_(self._terms, self._terms)] += weighted @ self._design
        pull[self._terms] += weighted @ self._residuals

    def reweigh(self, values: Floats) -> None:
        left = self._residuals - self._design @ values[self._terms]
        sigmas = np.abs(left - self._event_shares() @ left) / self._scatter
        self._weights = self._scatter**-2 / np.maximum(sigmas / HUBER_SIGMAS, 1)

    def _event_shares(self) -> Floats:
        """How much of each residual goes into the event term."""
        return np.asarray(self._weights / (self._weights.sum() + self._event_precision))

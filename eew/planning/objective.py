"""What a search maximises, and the objective that locates earthquakes best."""

from collections.abc import Callable
from typing import Literal, Protocol

import numpy as np

from eew.eta.velocity import VelocityModel
from eew.geo import Floats
from eew.planning.sensitivity import Sensitivity, Weights, few_at_a_time, information
from eew.planning.types import Sites, Sources

Average = Literal["arithmetic", "geometric"]

_PRIOR = np.diag([1e-6, 1e-7, 1e-7, 1e-5])
"""What is known without stations: the depth to about 30 km, and next to nothing else. It ranks networks whose
determinants are all zero, such as those of under four stations, or those that hear only Pn."""


class Objective(Protocol):
    """Scores new stations, with the existing ones already counted. Higher is better.

    A search moves one station at a time, so the work on the others is done once, in :meth:`joining`.
    """

    label: str

    def describe(self, sites: Sites) -> Floats:
        """What the objective needs to know of each site, along the first axis."""

    def joining(self, others: Floats) -> Callable[[Floats], Floats]:
        """A function that scores the network of these new stations and one more, for each described site."""

    def score(self, stations: Floats) -> float:
        """The score with these new stations, which may be none."""


class DOptimal:
    """det(AᵀA) averaged over the sources, as its common logarithm.

    Kijko's arithmetic mean is ruled by the sources that are already located best, and gathers new stations around
    them. The geometric mean values halving the uncertainty of any source alike.
    """

    label = "log₁₀ of the mean determinant"

    def __init__(
        self, model: VelocityModel, sources: Sources, existing: Sites, weights: Weights, average: Average
    ) -> None:
        self._sensitivity = Sensitivity(model, sources, weights)
        self._probability, self._average = sources.weight, average
        self._known = np.tile(_PRIOR, (len(sources), 1, 1))
        for part in few_at_a_time(existing, sources):
            self._known += information(self.describe(part))

    def describe(self, sites: Sites) -> Floats:
        """Weighted rows of A."""
        rows, weight, _ = self._sensitivity.rows(sites)
        return rows * np.sqrt(weight)[..., None]

    def joining(self, others: Floats) -> Callable[[Floats], Floats]:
        """By det(M + aaᵀ) = det(M) (1 + aᵀM⁻¹a)."""
        matrix = self._known + information(others)
        determinant, inverse = np.linalg.det(matrix), np.linalg.inv(matrix)

        def scores(rows: Floats) -> Floats:
            by_source = rows.transpose(1, 0, 2)
            return self._mean(determinant * (1 + np.einsum("ski,ski->ks", by_source @ inverse, by_source)))

        return scores

    def score(self, stations: Floats) -> float:
        """See :class:`Objective`."""
        return float(self._mean(np.linalg.det(self._known + information(stations))))

    def _mean(self, determinants: Floats) -> Floats:
        determinants = np.maximum(determinants, 1e-300)
        if self._average == "geometric":
            return np.asarray(np.log10(determinants) @ self._probability)
        return np.asarray(np.log10(determinants @ self._probability))

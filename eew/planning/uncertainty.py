"""The location error to expect of a network: the covariance (AᵀWA)⁻¹ of a least-squares fit to P times."""

from dataclasses import dataclass

import numpy as np

from eew.eta.velocity import VelocityModel
from eew.geo import Floats
from eew.planning.sensitivity import Sensitivity, Weights, few_at_a_time, information
from eew.planning.types import Sites, Sources

ERROR_CAP_KM = 25.0
_NEAR_KM, _NEAR_PICK_S, _FAR_PICK_S = 100.0, 0.075, 0.15
_RIDGE = 1e-7 * np.eye(4)
"""Lets a network that cannot locate a source give errors far over the cap, in place of a singular matrix."""


@dataclass(frozen=True, slots=True)
class Errors:
    """One standard deviation for each source, capped. The epicentre's is the root of the sum of its two variances."""

    epicentre_km: Floats
    depth_km: Floats

    def mean(self, sources: Sources) -> tuple[float, float]:
        """Epicentre and depth error, averaged by probability."""
        return float(self.epicentre_km @ sources.weight), float(self.depth_km @ sources.weight)


def pick_error_s(distance_km: Floats) -> Floats:
    """The standard deviation of a P pick."""
    return np.where(distance_km <= _NEAR_KM, _NEAR_PICK_S, _FAR_PICK_S)


class ErrorModel:
    """The errors at fixed sources, as a network grows."""

    def __init__(self, model: VelocityModel, sources: Sources) -> None:
        self._sources = sources
        self._sensitivity = Sensitivity(model, sources, Weights())
        self._information = np.tile(_RIDGE, (len(sources), 1, 1))

    def add(self, sites: Sites) -> Errors:
        """The errors once these stations have joined those added before."""
        for part in few_at_a_time(sites, self._sources):
            rows, _, distance_km = self._sensitivity.rows(part)
            self._information += information(rows / pick_error_s(distance_km)[..., None])
        _, east, north, down = np.abs(np.linalg.inv(self._information).diagonal(axis1=1, axis2=2).T)
        return Errors(np.minimum(np.sqrt(east + north), ERROR_CAP_KM), np.minimum(np.sqrt(down), ERROR_CAP_KM))

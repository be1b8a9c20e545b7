"""The chance that an earthquake of unknown size does damage at some distance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from eew.geo import Floats
from eew.planning.types import Sources
from eew.shaking.intensity import pga_from_mmi
from eew.shaking.predict import Predictor

B_VALUE = 1.0
"""Published (Gutenberg and Richter 1944), and near the truth in most regions."""
MIN_MAGNITUDE = 5.0
"""Chosen, as in most hazard studies: smaller earthquakes seldom damage sound buildings."""
_MAGNITUDE_BINS = 10
_DISTANCES_KM = np.geomspace(1.0, 2000.0, 48)
_LEAST_CHANCE = 1e-12


@dataclass(frozen=True, slots=True)
class Damage:
    """Shaking of intensity ``mmi`` or more, from magnitudes that follow the Gutenberg-Richter law."""

    predictor: Predictor
    mmi: float
    max_magnitude: float

    def describe(self) -> str:
        """For a report."""
        return (
            f"each earthquake counts by its chance of intensity {self.mmi:g} or more at the target, "
            f"with magnitudes from {MIN_MAGNITUDE:g} to {self.max_magnitude:g}"
        )

    def chance(self, sources: Sources, distance_km: Floats) -> Floats:
        """For distances that have a row for each target and a column for each source."""
        predictors = list(map(self.predictor.for_source, sources.latitude, sources.longitude, sources.depth_km))
        ln_chance = np.empty((len(_DISTANCES_KM), len(sources)))
        for predictor in set(predictors):
            chosen = np.array([each is predictor for each in predictors])
            ln_chance[:, chosen] = np.log(self._by_distance(predictor, sources.depth_km[chosen]) + _LEAST_CHANCE)
        columns = (np.interp(km, _DISTANCES_KM, curve) for km, curve in zip(distance_km.T, ln_chance.T, strict=True))
        return np.asarray(np.exp(np.column_stack(list(columns))))

    def _by_distance(self, predictor: Predictor, depth_km: Floats) -> Floats:
        edges = np.linspace(MIN_MAGNITUDE, self.max_magnitude, _MAGNITUDE_BINS + 1)
        share = -np.diff(10 ** (-B_VALUE * edges))
        magnitudes = (edges[:-1] + edges[1:]) / 2
        pga, _ = predictor.estimates(magnitudes[:, None, None], _DISTANCES_KM[:, None], depth_km)
        reached = ndtr((pga.ln_median - np.log(pga_from_mmi(self.mmi))) / pga.sigma)
        return np.asarray(np.tensordot(share / share.sum(), reached, 1))

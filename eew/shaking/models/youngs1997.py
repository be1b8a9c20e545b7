"""Youngs, Chiou, Silva and Humphrey 1997: subduction earthquakes, on rock or soil. PGA only."""

from functools import partial

import numpy as np

from eew.shaking.models.base import Case, Estimate, Model, Range

_ROCK_VS30 = 760.0
_DEEPEST_KM = 230.0
"""The model's data end here. Further down, its depth term would outgrow the distance, so the term is held."""


def _peaks(case: Case, *, intraslab: bool) -> tuple[Estimate, None]:
    m, r, depth = case.magnitude, case.distance_km, np.minimum(case.depth_km, _DEEPEST_KM)
    rock = 0.2418 + 1.414 * m - 2.552 * np.log(r + 1.7818 * np.exp(0.554 * m)) + 0.00607 * depth + 0.3846 * intraslab
    soil = -0.6687 + 1.438 * m - 2.329 * np.log(r + 1.097 * np.exp(0.617 * m)) + 0.00648 * depth + 0.3643 * intraslab
    return Estimate(np.where(case.vs30 >= _ROCK_VS30, rock, soil), 1.45 - 0.1 * np.minimum(m, 8)), None


def _model(kind: str, depths_km: Range) -> Model:
    peaks = partial(_peaks, intraslab=kind == "intraslab")
    return Model(f"Youngs et al. 1997, {kind}", "slant", peaks, (5, 9.5), (10, 500), (180, np.inf), depths_km)


INTERFACE = _model("interface", (0, 60))
INTRASLAB = _model("intraslab", (30, _DEEPEST_KM))

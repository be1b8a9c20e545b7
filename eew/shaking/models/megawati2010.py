"""Megawati and Pan 2010: the Sumatran megathrust, felt far away on very hard rock."""

import math

import numpy as np

from eew.geo import Floats
from eew.shaking.intensity import GAL_PER_G
from eew.shaking.models.base import Case, Estimate, Model

_NEAREST_KM = 5.0  # the model has no saturation, and is infinite at the source
_PGA_GAL = (3.882, 1.8988, -0.11736, -1.0, -0.001741, 0.0000776)
_PGV = (2.369, 2.0852, -0.23564, -0.87906, -0.001363, 0.0001189)


def _ln_peak(coefficients: tuple[float, ...], case: Case) -> Floats:
    a0, a1, a2, a3, a4, a5 = coefficients
    excess, distance = case.magnitude - 6, np.maximum(case.distance_km, _NEAREST_KM)
    return np.asarray(a0 + a1 * excess + a2 * excess**2 + a3 * np.log(distance) + (a4 + a5 * case.magnitude) * distance)


def _peaks(case: Case) -> tuple[Estimate, Estimate]:
    return Estimate(_ln_peak(_PGA_GAL, case) - math.log(GAL_PER_G), 0.2379), Estimate(_ln_peak(_PGV, case), 0.3478)


MODEL = Model("Megawati and Pan 2010", "slant", _peaks, (5, 9), (200, 1500), None, (0, 60), point_source=True)

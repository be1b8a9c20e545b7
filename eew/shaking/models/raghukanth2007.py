"""Raghukanth and Iyengar 2007, southern India: stable continental crust. PGA only."""

import numpy as np

from eew.shaking.models.base import Case, Estimate, Model

# The model spreads from a point and has no saturation, so it grows without bound towards the source.
_NEAREST_KM = 5.0

# Columns are NEHRP D, C, B, A and bedrock, which starts just above 3600 m/s. Softer ground is taken as D.
_CLASS_STARTS = np.array([360, 760, 1500, np.nextafter(3600, np.inf)])
_A1 = np.array([-2.61, -0.89, 0, 0, 0])
_A2 = np.array([0.80, 0.66, 0.49, 0.36, 0])
_SITE_SIGMA = np.array([0.36, 0.23, 0.08, 0.03, 0])


def pga(case: Case, *, guarded: bool = True) -> Estimate:
    """PGA in g.

    As published, motion on classes C and D falls once bedrock passes -1/a1 g: M7 on D gives 0.31 g at 30 km and
    0.005 g at 5 km. The guard holds the site term at that turning point, and changes nothing below it.
    """
    excess, distance = case.magnitude - 6, np.maximum(case.distance_km, _NEAREST_KM)
    ln_bedrock = 1.7816 + 0.9205 * excess - 0.0673 * excess**2 - np.log(distance) - 0.0035 * distance
    site = _CLASS_STARTS.searchsorted(case.vs30, side="right")
    softening = _A1[site] * np.exp(ln_bedrock)
    if guarded:
        softening = np.maximum(softening, -1)
    return Estimate(ln_bedrock + softening + _A2[site], np.hypot(0.3136, _SITE_SIGMA[site]))


def _peaks(case: Case) -> tuple[Estimate, None]:
    return pga(case), None


MODEL = Model(
    "Raghukanth and Iyengar 2007", "slant", _peaks, (4, 8), (_NEAREST_KM, 300), (180, np.inf), point_source=True
)

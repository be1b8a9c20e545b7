"""Akkar, Sandıkkaya and Bommer 2014, hypocentral form: shallow crust of Europe and the Middle East."""

import math
from typing import NamedTuple

import numpy as np

from eew.geo import Floats
from eew.shaking.models.base import Case, Estimate, Model

_HINGE_MAGNITUDE = 6.75
_REFERENCE_VS30 = 750.0


class _Coefficients(NamedTuple):
    a1: float
    a3: float
    a4: float
    normal: float
    reverse: float
    b1: float
    b2: float
    phi: float
    tau: float


_PGA = _Coefficients(3.26685, -0.04846, -1.47905, -0.1091, 0.0937, -0.41997, -0.28846, 0.6475, 0.3472)
_PGV = _Coefficients(6.72743, -0.11474, -1.17694, -0.0616, 0.0630, -0.72057, -0.19688, 0.6280, 0.3312)


def _ln_rock(c: _Coefficients, case: Case, ln_distance: Floats) -> Floats:
    excess = case.magnitude - _HINGE_MAGNITUDE
    size = np.where(excess <= 0, 0.0029, -0.5096) * excess + c.a3 * (8.5 - case.magnitude) ** 2
    # The model has no unspecified mechanism; strike-slip lies between the other two.
    style = {"normal": c.normal, "reverse": c.reverse}.get(case.mechanism, 0.0)
    return np.asarray(c.a1 + size + style + (c.a4 + 0.2529 * excess) * ln_distance)


def _peaks(case: Case) -> tuple[Estimate, Estimate]:
    ln_distance = 0.5 * np.log(case.distance_km**2 + 7.5**2)
    ln_pga, ln_pgv = _ln_rock(_PGA, case, ln_distance), _ln_rock(_PGV, case, ln_distance)
    ratio = np.minimum(case.vs30, 1000) / _REFERENCE_VS30
    rock_g, softness = np.exp(ln_pga), np.minimum(ratio, 1) ** 3.2
    linear, nonlinear = np.log(ratio), np.log((rock_g + 2.5 * softness) / ((rock_g + 2.5) * softness))
    return (
        Estimate(ln_pga + _PGA.b1 * linear + _PGA.b2 * nonlinear, math.hypot(_PGA.phi, _PGA.tau)),
        Estimate(ln_pgv + _PGV.b1 * linear + _PGV.b2 * nonlinear, math.hypot(_PGV.phi, _PGV.tau)),
    )


MODEL = Model("Akkar et al. 2014", "slant", _peaks, (4, 8), (0, 200), (150, 1200), point_source=True)

"""Boore, Stewart, Seyhan and Atkinson 2014, global form without the basin term: shallow active crust."""

import math
from typing import NamedTuple

import numpy as np

from eew.geo import Floats
from eew.shaking.models.base import Case, Estimate, Model
from eew.shaking.settings import Mechanism


class _Median(NamedTuple):
    e0: dict[Mechanism, float]
    e4: float
    e5: float
    e6: float
    hinge: float
    c1: float
    c2: float
    c3: float
    h_km: float
    c: float
    vc: float
    f4: float
    f5: float


class _Scatter(NamedTuple):
    r1_km: float
    r2_km: float
    far: float
    soft: float
    phi: tuple[float, float]
    tau: tuple[float, float]


_PGA_E0: dict[Mechanism, float] = {"unspecified": 0.4473, "strike-slip": 0.4856, "normal": 0.2459, "reverse": 0.4539}
_PGV_E0: dict[Mechanism, float] = {"unspecified": 5.037, "strike-slip": 5.078, "normal": 4.849, "reverse": 5.033}
_PGA = _Median(_PGA_E0, 1.431, 0.05053, -0.1662, 5.5, -1.134, 0.1917, -0.008088, 4.5, -0.6, 1500, -0.15, -0.00701)
_PGV = _Median(_PGV_E0, 1.073, -0.1536, 0.2252, 6.2, -1.243, 0.1489, -0.00344, 5.3, -0.84, 1300, -0.1, -0.00844)
_PGA_SCATTER = _Scatter(110, 270, 0.1, 0.07, (0.695, 0.495), (0.398, 0.348))
_PGV_SCATTER = _Scatter(105, 272, 0.082, 0.08, (0.644, 0.552), (0.401, 0.346))


def _ln_rock(c: _Median, case: Case) -> Floats:
    excess = case.magnitude - c.hinge
    source = c.e0[case.mechanism] + np.where(excess <= 0, c.e4 * excess + c.e5 * excess**2, c.e6 * excess)
    distance = np.hypot(case.distance_km, c.h_km)
    return np.asarray(source + (c.c1 + c.c2 * (case.magnitude - 4.5)) * np.log(distance) + c.c3 * (distance - 1))


def _ln_site(c: _Median, vs30: Floats, rock_g: Floats) -> Floats:
    softening = c.f4 * (np.exp(c.f5 * (np.minimum(vs30, 760) - 360)) - math.exp(400 * c.f5))
    return np.asarray(c.c * np.log(np.minimum(vs30, c.vc) / 760) + softening * np.log1p(rock_g / 0.1))


def _sigma(c: _Scatter, case: Case) -> Floats:
    far = np.log(np.clip(case.distance_km, c.r1_km, c.r2_km) / c.r1_km) / math.log(c.r2_km / c.r1_km)
    soft = np.log(300 / np.clip(case.vs30, 225, 300)) / math.log(300 / 225)
    phi = np.interp(case.magnitude, (4.5, 5.5), c.phi) + c.far * far - c.soft * soft
    return np.asarray(np.hypot(phi, np.interp(case.magnitude, (4.5, 5.5), c.tau)))


def _peaks(case: Case) -> tuple[Estimate, Estimate]:
    ln_pga = _ln_rock(_PGA, case)
    rock_g = np.exp(ln_pga)
    return (
        Estimate(ln_pga + _ln_site(_PGA, case.vs30, rock_g), _sigma(_PGA_SCATTER, case)),
        Estimate(_ln_rock(_PGV, case) + _ln_site(_PGV, case.vs30, rock_g), _sigma(_PGV_SCATTER, case)),
    )


MODEL = Model("Boore et al. 2014", "surface", _peaks, (3, 8.5), (0, 400), (150, 1500))

"""Allen, Wald and Worden 2012, hypocentral form: intensity in active crust, with no site term."""

import numpy as np

from eew.geo import Floats
from eew.shaking.intensity import pga_from_mmi
from eew.shaking.models.base import Case, Estimate, Model


def intensity(magnitude: Floats, hypocentral_km: Floats) -> tuple[Floats, Floats]:
    """Intensity, not clipped, and its standard deviation."""
    near_km = -0.209 + 2.042 * np.exp(magnitude - 5)
    spreading = -1.402 * np.log(np.maximum(np.hypot(hypocentral_km, near_km), 1))
    mmi = 2.085 + 1.428 * magnitude + spreading + 0.078 * np.log(np.maximum(hypocentral_km / 50, 1))
    return mmi, 0.82 + 0.37 / (1 + (hypocentral_km / 22.9) ** 2)


def _peaks(case: Case) -> tuple[Estimate, None]:
    """The PGA that Worden 2012 turns back into this intensity, and into one sigma more."""
    mmi, sigma = intensity(case.magnitude, case.distance_km)
    ln_pga = np.log(pga_from_mmi(mmi))
    return Estimate(ln_pga, np.log(pga_from_mmi(mmi + sigma)) - ln_pga), None


MODEL = Model("Allen et al. 2012", "slant", _peaks, (5, 7.9), (0, 300), None, point_source=True)

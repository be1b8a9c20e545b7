"""When a new solution and its forecasts differ enough from the last ones to be issued."""

import numpy as np

from eew.geo import Floats, distance_km
from eew.origin.tracker import MANY, REVIEW_S
from eew.origin.types import Solution

QUICK_S = 10.0
"""For this long a material change is issued at once or, with many stations, five times a second. Later, one a second
is. A forecast that jumps never waits."""
MATERIAL_MMI, UNNOTICED_MMI = 0.15, 0.02
FELT_MMI = 2.0


def worth_issuing(new: Solution, levels: Floats, old: Solution, before: Floats, age_s: float) -> bool:
    """``levels`` and ``before`` are the intensities at the targets; ``age_s`` is the time since the first sign."""
    if levels.shape != before.shape:
        return True
    rise = np.where(np.maximum(levels, before) >= FELT_MMI, levels - before, 0)
    # A target that rises through a half step, or far, may have reached someone's threshold.
    if (rise > np.where(np.floor(2 * levels) > np.floor(2 * before), UNNOTICED_MMI, 2 * MATERIAL_MMI)).any():
        return True
    spacing_s = 1 if age_s > QUICK_S else REVIEW_S if old.stations >= MANY else 0
    if 0 <= new.issued_at - old.issued_at < spacing_s:
        return False
    return bool(
        new.stations != old.stations
        or abs((new.magnitude or 0) - (old.magnitude or 0)) >= 0.05
        or abs(new.origin_time - old.origin_time) >= 0.5
        or abs(new.confidence - old.confidence) >= 0.1
        or distance_km(new.latitude, new.longitude, old.latitude, old.longitude) >= 1 + 0.1 * new.uncertainty_km
        or (new.rupture is None) != (old.rupture is None)
        or (np.abs(rise) >= MATERIAL_MMI).any()
        or (new.issued_at - old.issued_at >= 1 and (rise > UNNOTICED_MMI).any())
    )

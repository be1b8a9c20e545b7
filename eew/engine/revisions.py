"""When a new solution and its forecasts differ enough from the last ones to be issued."""

from typing import NamedTuple

import numpy as np

from eew.geo import Floats, distance_km
from eew.origin.tracker import MANY, REVIEW_S
from eew.origin.types import Solution

QUICK_S = 10.0
"""For this long a material change is issued at once or, with many stations, five times a second. Later, one a second
is. A forecast that jumps never waits."""
MATERIAL_MMI, UNNOTICED_MMI = 0.15, 0.02
FELT_MMI = 2.0
MATERIAL_MAGNITUDE = 0.03
"""With many stations, a reading that has moved less than this is not worth a forecast before the next review."""


class Told(NamedTuple):
    """The intensities at the targets that an earthquake's revisions have given, as ``Outlook`` has them."""

    last: Floats
    highest: Floats

    def after(self, levels: Floats) -> "Told":
        """Once these have been issued too."""
        return Told(levels, np.maximum(levels, self.highest) if levels.shape == self.highest.shape else levels)


NOTHING_TOLD = Told(np.zeros(0), np.zeros(0))


def worth_issuing(new: Solution, levels: Floats, old: Solution, told: Told, age_s: float) -> bool:
    """``levels`` are the new intensities at the targets; ``age_s`` is the time since the first sign."""
    if levels.shape != told.last.shape:
        return True
    felt = np.maximum(levels, told.last) >= FELT_MMI
    rise, change = (np.where(felt, levels - before, 0) for before in (told.highest, told.last))
    # A target that rises through a half step, or far, may have reached someone's threshold. Only the first time counts.
    if (rise > np.where(np.floor(2 * levels) > np.floor(2 * told.highest), UNNOTICED_MMI, 2 * MATERIAL_MMI)).any():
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
        or (np.abs(change) >= MATERIAL_MMI).any()
        or (new.issued_at - old.issued_at >= 1 and (rise > UNNOTICED_MMI).any())
    )

"""An earthquake that an operator enters."""

import time
from dataclasses import dataclass
from hashlib import blake2s

from eew.errors import UserError
from eew.origin.types import Solution
from eew.times import iso

MAX_AGE_S = 600.0
"""No shaking lasts longer, so an older origin time is a mistake."""
MAX_AHEAD_S = 5.0


@dataclass(frozen=True, slots=True)
class ManualSource:
    """An earthquake as an operator gives it."""

    origin_time: float
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float

    def solution(self, now: float) -> Solution:
        """With an id that follows from the source, so that a request sent twice is one earthquake."""
        age_s = now - self.origin_time
        if not -MAX_AHEAD_S <= age_s <= MAX_AGE_S:
            fault = "is in the future" if age_s < 0 else f"is more than {MAX_AGE_S / 60:g} minutes ago"
            raise UserError(f"origin_time {fault}; the time here is {iso(now)}")
        stamp = time.strftime("%Y%m%dT%H%M%S", time.gmtime(self.origin_time))
        event_id = f"manual-{stamp}-{blake2s(repr(self).encode(), digest_size=3).hexdigest()}"
        place = self.latitude, self.longitude, self.depth_km
        return Solution(event_id, 1, now, self.origin_time, *place, self.magnitude, stations=0, method="manual")

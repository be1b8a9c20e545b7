"""When two solutions, perhaps from different machines and under different ids, are of one earthquake."""

import math
from typing import NamedTuple

SAME_TIME_S, SAME_PLACE_KM = 5.0, 100.0
"""Chosen. Early solutions from different stations differ by less, and two earthquakes this close shake as one."""
_EARTH_RADIUS_KM = 6371.0


class Origin(NamedTuple):
    """When and where an earthquake began."""

    time: float
    latitude: float
    longitude: float

    def distance_km(self, other: "Origin") -> float:
        """Between the epicentres. It does without :mod:`eew.geo`, since a listener may have no numpy."""
        a, b, east = map(math.radians, (self.latitude, other.latitude, other.longitude - self.longitude))
        haversine = math.sin((b - a) / 2) ** 2 + math.cos(a) * math.cos(b) * math.sin(east / 2) ** 2
        return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(max(haversine, 0.0), 1.0)))

    def is_same_as(self, other: "Origin") -> bool:
        """Whether both are of one earthquake."""
        return abs(self.time - other.time) < SAME_TIME_S and self.distance_km(other) < SAME_PLACE_KM

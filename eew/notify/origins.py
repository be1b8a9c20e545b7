"""When two solutions, perhaps from different machines and under different ids, are of one earthquake."""

from typing import NamedTuple

from eew.geo import distance_km

SAME_TIME_S, SAME_PLACE_KM = 5.0, 100.0
"""Chosen. Early solutions from different stations differ by less, and two earthquakes this close shake as one."""


class Origin(NamedTuple):
    """When and where an earthquake began."""

    time: float
    latitude: float
    longitude: float

    def distance_km(self, other: "Origin") -> float:
        """Between the epicentres."""
        return float(distance_km(self.latitude, self.longitude, other.latitude, other.longitude))

    def is_same_as(self, other: "Origin") -> bool:
        """Whether both are of one earthquake."""
        return abs(self.time - other.time) < SAME_TIME_S and self.distance_km(other) < SAME_PLACE_KM

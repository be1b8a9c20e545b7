"""A large earthquake breaks a long fault, and shaking follows the distance to that fault."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eew.geo import Floats, from_plane, to_plane

LARGE_MAGNITUDE = 6.5
"""From here up a rupture is over 25 km long, and a point no longer describes it."""


def rupture_length_km(magnitude: ArrayLike) -> Floats:
    """The usual length: log L = 0.5 Mw - 1.85."""
    return np.asarray(10 ** (0.5 * np.asarray(magnitude, dtype=np.float64) - 1.85))


def distance_to_trace_km(
    east_km: Floats, north_km: Floats, strike_deg: ArrayLike, behind_km: ArrayLike, ahead_km: ArrayLike
) -> Floats:
    """Distance to a straight trace through the origin of the plane. All arguments broadcast."""
    strike = np.radians(np.asarray(strike_deg, dtype=np.float64))
    along = east_km * np.sin(strike) + north_km * np.cos(strike)
    across = east_km * np.cos(strike) - north_km * np.sin(strike)
    beyond = np.maximum(np.maximum(along - np.asarray(ahead_km), -along - np.asarray(behind_km)), 0)
    return np.asarray(np.hypot(beyond, across))


@dataclass(frozen=True, slots=True)
class Rupture:
    """A straight fault through the epicentre."""

    latitude: float
    longitude: float
    strike_deg: float
    behind_km: float
    ahead_km: float
    """How far it runs from the epicentre in the direction of the strike; ``behind_km`` is the other way."""

    @property
    def length_km(self) -> float:
        """From end to end."""
        return self.behind_km + self.ahead_km

    def distance_km(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Along the surface, to the nearest point of the trace."""
        east, north = to_plane(self.latitude, self.longitude, latitude, longitude)
        return distance_to_trace_km(east, north, self.strike_deg, self.behind_km, self.ahead_km)

    def trace(self, points: int = 9) -> tuple[Floats, Floats]:
        """Latitudes and longitudes from one end to the other."""
        along, strike = np.linspace(-self.behind_km, self.ahead_km, points), np.radians(self.strike_deg)
        return from_plane(self.latitude, self.longitude, along * np.sin(strike), along * np.cos(strike))

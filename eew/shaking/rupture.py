"""A large earthquake breaks a long fault, and shaking follows the distance to that fault."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eew.geo import Floats, from_plane, to_plane

LARGE_MAGNITUDE = 6.5
"""From here up a rupture is over 25 km long, and a point no longer describes it."""
RUPTURE_KM_S = 2.8
"""Published: most ruptures run at about 0.8 of the speed of S."""
_AGREEMENT = 0.8  # mean resultant of the doubled strikes: a spread of about 20 degrees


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


@dataclass(frozen=True, slots=True)
class Traces:
    """Equally likely ruptures through one epicentre."""

    ruptures: tuple[Rupture, ...]

    def distance_km(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """The mean distance along the surface to them."""
        east, north = to_plane(self.ruptures[0].latitude, self.ruptures[0].longitude, latitude, longitude)
        each = (distance_to_trace_km(east, north, r.strike_deg, r.behind_km, r.ahead_km) for r in self.ruptures)
        return np.asarray(sum(each) / len(self.ruptures))

    def agreed(self) -> Rupture | None:
        """Their mean, if they agree on a direction well enough for a line to be drawn."""
        if len(self.ruptures) == 1:
            return self.ruptures[0]
        shapes = np.array([(r.strike_deg, r.behind_km, r.ahead_km) for r in self.ruptures]).T
        return mean_rupture(self.ruptures[0].latitude, self.ruptures[0].longitude, shapes, _AGREEMENT)


def mean_rupture(latitude: float, longitude: float, shapes: Floats, agreement: float) -> Rupture | None:
    """Of rows of strikes and of lengths behind and ahead, if the doubled strikes' mean resultant is large enough."""
    strike, behind_km, ahead_km = shapes
    mean = np.exp(2j * np.radians(strike)).mean()
    if abs(mean) < agreement:
        return None
    strike_deg = float(np.degrees(np.angle(mean)) / 2 % 180)
    same_way = np.abs(strike - strike_deg) < 90
    ends_km = np.where(same_way, [behind_km, ahead_km], [ahead_km, behind_km]).mean(axis=1).tolist()
    return Rupture(latitude, longitude, strike_deg, *ends_km)

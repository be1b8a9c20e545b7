"""A range of latitude and longitude that may cross the date line."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.geo import EARTH_RADIUS_KM, KM_PER_DEGREE, Floats


@dataclass(frozen=True, slots=True)
class Box:
    """In degrees. ``east`` is always the greater, so across the date line one edge lies beyond ±180."""

    south: float
    west: float
    north: float
    east: float

    @classmethod
    def around(cls, latitude: float, longitude: float, radius_km: float) -> "Box":
        """The smallest box that holds a circle; a whole cap if the circle holds a pole."""
        reach = radius_km / KM_PER_DEGREE
        width = 180.0
        if abs(latitude) + reach < 90:
            width = math.degrees(math.asin(math.sin(radius_km / EARTH_RADIUS_KM) / math.cos(math.radians(latitude))))
        return cls(max(latitude - reach, -90), longitude - width, min(latitude + reach, 90), longitude + width)

    @classmethod
    def holding(cls, latitude: ArrayLike, longitude: ArrayLike, margin_km: float = 0.0) -> "Box":
        """The narrowest box around one or more points, with a margin."""
        lat = np.asarray(latitude, dtype=np.float64)
        lon = np.sort(np.asarray(longitude, dtype=np.float64).ravel() % 360)
        gaps = np.diff(lon, append=lon[0] + 360)
        span = 360 - float(gaps.max())
        centre = (float(lon[(gaps.argmax() + 1) % len(lon)]) + span / 2 + 180) % 360 - 180
        half = min(span / 2 + cls.around(float(np.abs(lat).max()), 0, margin_km).east, 180)
        reach = margin_km / KM_PER_DEGREE
        return cls(max(float(lat.min()) - reach, -90), centre - half, min(float(lat.max()) + reach, 90), centre + half)

    @property
    def centre(self) -> tuple[float, float]:
        """Latitude and longitude."""
        return (self.south + self.north) / 2, (self.west + self.east) / 2

    def unwrap(self, longitude: ArrayLike) -> Floats:
        """The same meridians, written as near to this box as they can be."""
        middle = self.centre[1]
        return (np.asarray(longitude, dtype=np.float64) - middle + 180) % 360 - 180 + middle

    def contains(self, latitude: ArrayLike, longitude: ArrayLike) -> NDArray[np.bool_]:
        """Whether each point is inside or on the edge."""
        lat, lon = np.asarray(latitude, dtype=np.float64), self.unwrap(longitude)
        return (lat >= self.south) & (lat <= self.north) & (lon >= self.west) & (lon <= self.east)


WORLD = Box(-90, -180, 90, 180)

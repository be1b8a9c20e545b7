"""Distances and directions on a spherical Earth. Arguments are degrees, and broadcast as numpy's do."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


def _radians(degrees: ArrayLike) -> Floats:
    return np.radians(np.asarray(degrees, dtype=np.float64))


def wrap_longitude(longitude: ArrayLike) -> Floats:
    """The same meridian, from -180 up to 180."""
    return (np.asarray(longitude, dtype=np.float64) + 180) % 360 - 180


def distance_km(lat_a: ArrayLike, lon_a: ArrayLike, lat_b: ArrayLike, lon_b: ArrayLike) -> Floats:
    """Great-circle distance."""
    a, b, east = _radians(lat_a), _radians(lat_b), _radians(lon_b) - _radians(lon_a)
    haversine = np.sin((b - a) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(east / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def azimuth_deg(lat_a: ArrayLike, lon_a: ArrayLike, lat_b: ArrayLike, lon_b: ArrayLike) -> Floats:
    """The direction in which b lies from a, clockwise from north."""
    a, b, east = _radians(lat_a), _radians(lat_b), _radians(lon_b) - _radians(lon_a)
    angle = np.arctan2(np.sin(east) * np.cos(b), np.cos(a) * np.sin(b) - np.sin(a) * np.cos(b) * np.cos(east))
    return np.asarray(np.degrees(angle) % 360)


def to_plane(lat_0: float, lon_0: float, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
    """Kilometres east and north of a centre, azimuthal equidistant: sound across the date line and the poles."""
    reach = distance_km(lat_0, lon_0, latitude, longitude)
    angle = np.radians(azimuth_deg(lat_0, lon_0, latitude, longitude))
    return reach * np.sin(angle), reach * np.cos(angle)


def from_plane(lat_0: float, lon_0: float, east_km: ArrayLike, north_km: ArrayLike) -> tuple[Floats, Floats]:
    """Latitude and longitude of a point given as :func:`to_plane` gives it."""
    start, arc, angle = _radians(lat_0), np.hypot(east_km, north_km) / EARTH_RADIUS_KM, np.arctan2(east_km, north_km)
    sine = np.clip(np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(angle), -1, 1)
    turn = np.arctan2(np.sin(angle) * np.sin(arc) * np.cos(start), np.cos(arc) - np.sin(start) * sine)
    return np.asarray(np.degrees(np.arcsin(sine))), wrap_longitude(lon_0 + np.degrees(turn))


def to_space(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Earth-centred x, y, z in km along a last axis, for neighbour searches."""
    lat, lon = _radians(latitude), _radians(longitude)
    return EARTH_RADIUS_KM * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)

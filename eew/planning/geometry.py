"""Grids and bearings on the sphere, sound across the date line."""

import numpy as np

from eew.atlas.box import Box
from eew.geo import EARTH_RADIUS_KM, KM_PER_DEGREE, Floats, to_space, wrap_longitude
from eew.planning.types import Sites, Sources


def box_around(sites: Sites, margin_km: float = 0) -> Box:
    """The narrowest box that holds the sites."""
    return Box.holding(sites.latitude, sites.longitude, margin_km)


def size_km(box: Box) -> tuple[float, float]:
    """Width and height, at the middle."""
    width_km = (box.east - box.west) * float(np.cos(np.radians(box.centre[0]))) * KM_PER_DEGREE
    return max(width_km, 1e-3), max((box.north - box.south) * KM_PER_DEGREE, 1e-3)


def grid_axes(box: Box, cells: int) -> tuple[Floats, Floats]:
    """Latitudes and longitudes of the centres of about that many square cells."""
    width_km, height_km = size_km(box)
    rows = int(np.clip(round(np.sqrt(cells * height_km / width_km)), 2, cells // 2))
    up, along = ((np.arange(count) + 0.5) / count for count in (rows, max(2, round(cells / rows))))
    return box.south + up * (box.north - box.south), box.west + along * (box.east - box.west)


def grid(box: Box, cells: int) -> Sites:
    """Those centres, row by row from the south-west."""
    latitude, longitude = np.meshgrid(*grid_axes(box, cells), indexing="ij")
    return Sites.at(latitude, wrap_longitude(longitude))


def evenly(sites: Sites, depth_km: float) -> Sources:
    """Earthquakes under the cells of a grid, equally likely per unit of area."""
    return Sources.at(sites.latitude, sites.longitude, depth_km, np.cos(np.radians(sites.latitude)))


def from_space(points: Floats) -> tuple[Floats, Floats]:
    """Latitude and longitude under Earth-centred points."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


class Bearings:
    """Distance and direction from fixed sources to any sites, by one matrix product in place of trigonometry."""

    def __init__(self, sources: Sources) -> None:
        up = to_space(sources.latitude, sources.longitude) / EARTH_RADIUS_KM
        east = to_space(np.zeros(len(sources)), sources.longitude + 90) / EARTH_RADIUS_KM
        self._axes = np.stack([east.T, np.cross(up, east).T, up.T])

    def to(self, sites: Sites) -> tuple[Floats, Floats, Floats]:
        """Distance in km, and the east and north parts of the unit direction: a row per site, a column per source."""
        east, north, up = to_space(sites.latitude, sites.longitude) @ self._axes
        level = np.sqrt(east**2 + north**2) + 1e-9
        return EARTH_RADIUS_KM * np.arctan2(level, up), east / level, north / level

"""When stations count as agreeing."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.geo import Floats, to_space
from eew.trigger.settings import TriggerSettings


def site_numbers(latitude: ArrayLike, longitude: ArrayLike, same_site_km: float) -> NDArray[np.intp]:
    """For each station, the index of the first station of its site.

    A site is the stations around that first one, so a long line of close stations is not chained into one.
    """
    points = to_space(latitude, longitude).reshape(-1, 3)
    sites = np.full(len(points), -1, dtype=np.intp)
    axis = points[:, np.ptp(points, axis=0).argmax()] if len(points) else points[:, 0]
    order = np.argsort(axis)
    first, last = (np.searchsorted(axis[order], axis + side * (same_site_km + 1e-9)) for side in (-1, 1))
    for index, point in enumerate(points):
        if sites[index] < 0:
            near = order[first[index] : last[index]]
            near = near[(sites[near] < 0) & (np.linalg.norm(points[near] - point, axis=1) <= same_site_km)]
            sites[near] = index
    return sites


def window_s(settings: TriggerSettings, crossing_s: ArrayLike) -> Floats:
    """How far apart in time two picks may be, given the time P takes from one station to the other."""
    crossing = np.asarray(crossing_s, dtype=np.float64)
    return np.maximum(crossing if settings.stretch_window else np.zeros_like(crossing), settings.window_s)

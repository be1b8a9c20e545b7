"""Exact first arrivals at the surface of a stack of flat layers: the direct ray, or a head wave."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.eta.velocity import Phase, VelocityModel
from eew.geo import EARTH_RADIUS_KM, Floats

DIRECT = -1
"""The refractor of a ray that leaves the source upward."""

_MISS_KM = 1e-7
_MAX_NEWTON_STEPS = 100
_THINNEST_KM = 1e-9


@dataclass(frozen=True, slots=True)
class Rays:
    """First arrivals, and how their times change as the source moves."""

    time_s: Floats
    distance_slowness_s_km: Floats
    depth_slowness_s_km: Floats
    """Positive where a deeper source is heard later (the direct ray), negative for a head wave."""
    refractor: NDArray[np.intp]
    """Index of the layer along whose top the wave ran, or ``DIRECT``."""


class Layers:
    """One phase of a model as flat layers. Depths given to its methods have been through :meth:`flatten`."""

    def __init__(self, model: VelocityModel, phase: Phase) -> None:
        self._spherical = model.spherical
        true_tops = np.array(model.tops_km)
        self.tops_km = self.flatten(true_tops)
        self.thickness_km = np.append(np.diff(self.tops_km), np.inf)
        # Each layer is sped up as much as flattening thickens it, which keeps its vertical time.
        stretch = np.diff(self.flatten(np.append(true_tops, true_tops[-1] + 1))) / np.append(np.diff(true_tops), 1)
        self.slowness_s_km = 1 / (np.array(model.velocities_km_s(phase)) * stretch)

    def flatten(self, depth_km: Floats) -> Floats:
        """The Earth-flattening transformation for a spherical model; a source above ground is at the surface."""
        depth_km = np.maximum(depth_km, 0)
        return -EARTH_RADIUS_KM * np.log1p(-depth_km / EARTH_RADIUS_KM) if self._spherical else depth_km

    def above(self, depth_km: Floats) -> Floats:
        """How much of each layer, along a new last axis, lies above each source."""
        crossed = np.clip(depth_km[..., None] - self.tops_km, 0, self.thickness_km)
        crossed[..., 0] = np.maximum(crossed[..., 0], _THINNEST_KM)  # so a surface source has a direct ray too
        return np.asarray(np.where(crossed < _THINNEST_KM, 0, crossed))

    def head_waves(self, depth_km: Floats) -> Iterator[tuple[int, Floats, Floats]]:
        """For each layer faster than all above it: its index, and per source the intercept time and the least
        distance at which its head wave exists. The intercept is infinite for a source below the layer's top."""
        above = self.above(depth_km)
        for layer in range(1, len(self.tops_km)):
            along, upper = self.slowness_s_km[layer], self.slowness_s_km[:layer]
            if along < upper.min():
                vertical = np.sqrt(upper**2 - along**2)
                legs_km = 2 * self.thickness_km[:layer] - above[..., :layer]
                intercept_s = np.where(above[..., layer] == 0, (legs_km * vertical).sum(-1), np.inf)
                yield layer, intercept_s, (legs_km * along / vertical).sum(-1)

    def shoot(self, above_km: Floats, tangent: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Upgoing rays, each named by the tangent of its angle from the vertical in the fastest layer it crosses.

        Gives the distance reached, its derivative by the tangent, the ray parameter and the intercept time.
        Unlike the ray parameter, the tangent keeps its precision as a ray nears the horizontal.
        """
        least = np.where(above_km > 0, self.slowness_s_km, np.inf).min(-1, keepdims=True)
        ratio = np.minimum(least / self.slowness_s_km, 1)
        bend = np.sqrt(1 + (1 - ratio**2) * tangent[..., None] ** 2)
        spread_km = above_km * ratio / bend
        secant = np.hypot(1, tangent)
        intercept_s = (above_km * self.slowness_s_km * bend).sum(-1) / secant
        return spread_km.sum(-1) * tangent, (spread_km / bend**2).sum(-1), least[..., 0] * tangent / secant, intercept_s


def _direct(layers: Layers, distance_km: Floats, depth_km: Floats) -> tuple[Floats, Floats]:
    """Time and ray parameter. Distance is concave in the tangent, so Newton's method climbs to it from zero."""
    above_km = layers.above(depth_km)
    tangent, time_s, parameter = (np.zeros_like(distance_km) for _ in range(3))
    unsettled = np.arange(len(distance_km))
    for _ in range(_MAX_NEWTON_STEPS):
        reached_km, gain_km, parameter[unsettled], intercept_s = layers.shoot(above_km[unsettled], tangent[unsettled])
        time_s[unsettled] = intercept_s + parameter[unsettled] * distance_km[unsettled]
        miss_km = distance_km[unsettled] - reached_km
        tangent[unsettled] += miss_km / gain_km
        unsettled = unsettled[miss_km > _MISS_KM]
        if not len(unsettled):
            break
    return time_s, parameter


def first_arrivals(model: VelocityModel, phase: Phase, distance_km: ArrayLike, depth_km: ArrayLike) -> Rays:
    """The earliest ray to each epicentral distance from each depth. The two broadcast."""
    layers = Layers(model, phase)
    distances, depths = np.broadcast_arrays(np.asarray(distance_km, np.float64), np.asarray(depth_km, np.float64))
    distance, depth = np.abs(distances.ravel()), layers.flatten(depths.ravel())
    time_s, parameter = _direct(layers, distance, depth)
    refractor = np.full(len(distance), DIRECT, dtype=np.intp)
    for layer, intercept_s, critical_km in layers.head_waves(depth):
        head_s = intercept_s + layers.slowness_s_km[layer] * distance
        earlier = (distance >= critical_km) & (head_s < time_s)
        time_s[earlier], parameter[earlier], refractor[earlier] = head_s[earlier], layers.slowness_s_km[layer], layer
    # A source on an interface counts as being in the layer above it.
    at_source = layers.slowness_s_km[np.maximum(np.searchsorted(layers.tops_km, depth - _THINNEST_KM) - 1, 0)]
    vertical = np.sqrt(np.maximum(at_source**2 - parameter**2, 0)) * np.where(refractor == DIRECT, 1, -1)
    if model.spherical:
        vertical *= np.exp(depth / EARTH_RADIUS_KM)
    shape = distances.shape
    return Rays(time_s.reshape(shape), parameter.reshape(shape), vertical.reshape(shape), refractor.reshape(shape))

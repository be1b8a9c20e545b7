"""How much a station's P time says about each source: the rows of the design matrix, and their weights."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eew.eta.rays import DIRECT, Rays, first_arrivals
from eew.eta.velocity import VelocityModel
from eew.geo import Floats
from eew.planning.geometry import Bearings
from eew.planning.types import Sites, Sources

_REACH_KM = 4000.0
_DISTANCES_KM = _REACH_KM * np.linspace(0, 1, 1024) ** 2
_MANTLE_KM_S = 7.5
_GRAZING = 0.99
"""Sine of the angle from the vertical past which a ray counts as running along its layer."""
_BONUS_PEAK_KM = 15.0
_SHALLOWEST_KM = 0.5


@dataclass(frozen=True, slots=True)
class Weights:
    """How much a station counts, by its distance from a source."""

    spreading_km: float = 200.0
    """The weight is 1 / (1 + r / spreading_km) at hypocentral distance r; 0 turns this off."""
    crossover_bonus: float | None = None
    """Share of weight added at its peak, just past the distance where Pn overtakes the crustal wave.
    A negative share is taken wherever a head wave comes first. ``None`` leaves it to :meth:`for_network`."""
    shadow_penalty: float = 0.5
    """Share of weight lost in a shadow zone."""
    shadows_km: tuple[tuple[float, float], ...] = ()
    """Ranges of epicentral distance in shadow, besides those of the model's low-velocity layers."""

    def for_network(self, stations: int) -> "Weights":
        """Four picks fit any four unknowns, and leave no residual to show that a weak head wave was misread.
        So a network that small is kept to the direct wave, and only a larger one is sent past the crossover."""
        if self.crossover_bonus is not None:
            return self
        return replace(self, crossover_bonus=0.5 if stations > 4 else -0.75)


def _crossover_km(model: VelocityModel, rays: Rays) -> Floats:
    """Per depth, where the wave along the Moho comes first; infinite for a source under it, or without one."""
    vp = np.array(model.vp_km_s)
    moho = int(np.argmax(vp >= min(_MANTLE_KM_S, vp.max())))
    first = (rays.refractor == moho) & (moho > 0)
    return np.where(first.any(axis=1), _DISTANCES_KM[first.argmax(axis=1)], np.inf)


def crossover_km(model: VelocityModel, depth_km: float) -> float:
    """The distance past which Pn is the first arrival; infinite if it never is."""
    return float(_crossover_km(model, first_arrivals(model, "P", _DISTANCES_KM, [[depth_km]]))[0])


def _in_shadow(model: VelocityModel, rays: Rays, depths_km: Floats) -> NDArray[np.bool_]:
    """Where the first arrival runs along a layer with a slower one under it, into which its energy drains."""
    shadow = np.zeros(rays.time_s.shape, dtype=bool)
    for lid in np.flatnonzero(np.diff(model.vp_km_s) < 0):
        crosses = (rays.refractor == DIRECT) & (depths_km > model.tops_km[lid])
        shadow |= (rays.refractor == lid) | crosses & (rays.distance_slowness_s_km * model.vp_km_s[lid] > _GRAZING)
    return shadow


def _weigh(model: VelocityModel, rays: Rays, depths_km: Floats, weights: Weights) -> Floats:
    past = np.maximum(_DISTANCES_KM - _crossover_km(model, rays)[:, None], 0) / _BONUS_PEAK_KM
    # A penalty starts a node early, or a station could gain by standing in the cell that holds a crossover.
    refracted = np.append(rays.refractor[:, 1:], rays.refractor[:, -1:], axis=1) != DIRECT
    bonus = weights.crossover_bonus or 0.0
    weight = 1 + bonus * (past * np.exp(1 - past) if bonus > 0 else refracted)
    if weights.spreading_km:
        weight /= 1 + np.hypot(_DISTANCES_KM, depths_km) / weights.spreading_km
    shadow = _in_shadow(model, rays, depths_km)
    for near_km, far_km in weights.shadows_km:
        shadow |= (near_km <= _DISTANCES_KM) & (far_km >= _DISTANCES_KM)
    return np.asarray(weight * (1 - weights.shadow_penalty * shadow))


def _tabulated_depths_km(depth_km: Floats) -> Floats:
    """A catalogue's many depths share a few rows. No ray tells the depth of a source at the very surface."""
    depth_km = np.maximum(depth_km, _SHALLOWEST_KM)
    if len(np.unique(depth_km)) <= 32:
        return depth_km
    return np.asarray(1.1 ** np.round(np.log(depth_km) / np.log(1.1)))


class Sensitivity:
    """P-time derivatives by origin time, east, north and depth, for fixed sources and any sites."""

    def __init__(self, model: VelocityModel, sources: Sources, weights: Weights) -> None:
        depths_km, row = np.unique(_tabulated_depths_km(sources.depth_km), return_inverse=True)
        rays = first_arrivals(model, "P", _DISTANCES_KM, depths_km[:, None])
        weight = _weigh(model, rays, depths_km[:, None], weights)
        self._tables = [table.ravel() for table in (rays.distance_slowness_s_km, rays.depth_slowness_s_km, weight)]
        self._row_starts = row * len(_DISTANCES_KM)
        self._bearings = Bearings(sources)

    def rows(self, sites: Sites) -> tuple[Floats, Floats, Floats]:
        """By site and source: the four derivatives along a last axis, the weight, and the distance in km."""
        distance_km, east, north = self._bearings.to(sites)
        node = np.minimum(np.sqrt(distance_km / _REACH_KM), 1 - 1e-9) * (len(_DISTANCES_KM) - 1)
        column = node.astype(np.intp)
        cell, across = self._row_starts + column, node - column
        along, down, weight = ((1 - across) * t.take(cell) + across * t.take(cell + 1) for t in self._tables)
        return np.stack([np.ones_like(down), -along * east, -along * north, down], axis=-1), weight, distance_km


def information(rows: Floats) -> Floats:
    """AᵀA for each source, from rows by site and source."""
    return np.asarray(rows.transpose(1, 2, 0) @ rows.transpose(1, 0, 2))


def few_at_a_time(sites: Sites, sources: Sources) -> list[Sites]:
    """The sites in parts whose rows fit in memory."""
    size = max(1, 250_000 // len(sources))
    return [sites[first : first + size] for first in range(0, len(sites), size)]

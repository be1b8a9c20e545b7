"""Seconds of warning for the people at the targets, and the objective that gives them the most."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from eew.errors import UserError
from eew.eta.traveltimes import TravelTimes
from eew.eta.types import Target
from eew.geo import Floats, to_space
from eew.planning.damage import Damage
from eew.planning.geometry import Bearings, from_space
from eew.planning.rule import AlertRule, Queue
from eew.planning.sources import thinned
from eew.planning.types import Sites, Sources

log = logging.getLogger(__name__)

MAX_TARGETS = 2000
FELT_KM = 400.0
_NODES = 1024
_HASTE = 1e-3
"""Worth of an earlier alert that helps no target. It leads a search across ground where all are in the blind zone."""
_NEVER_S = 600.0


def _places(targets: Sequence[Target]) -> Sites:
    return Sites.at([t.latitude for t in targets], [t.longitude for t in targets], [t.name for t in targets])


def _shares(targets: Sequence[Target]) -> Floats:
    known = [target.population for target in targets if target.population is not None]
    if not any(known):
        return np.full(len(targets), 1 / len(targets))
    typical = float(np.median(known))
    if len(known) < len(targets):
        log.warning(
            "%d targets have no population; each counts as the median, %.0f", len(targets) - len(known), typical
        )
    people = np.array([typical if target.population is None else target.population for target in targets]) / max(known)
    return np.asarray(people / people.sum())


def usual_felt_km(targets: Sequence[Target], sources: Sources) -> float | None:
    """Minutes of warning of an earthquake too far off to be felt would swamp a mean, so those are left out;
    but not when there is only one source, or when no source is any nearer."""
    near = (_places(targets[:MAX_TARGETS]).distances_km(thinned(sources, 400)) <= FELT_KM).any()
    return FELT_KM if near and len(sources) > 1 else None


class Audience:
    """The targets, weighted by population. Each counts only for earthquakes within ``felt_km``, if that is given.

    With ``damage``, an earthquake counts at a target in proportion to its chance of doing damage there.
    """

    def __init__(
        self, targets: Sequence[Target], times: TravelTimes, felt_km: float | None = None, damage: Damage | None = None
    ) -> None:
        if not 1 <= len(targets) <= MAX_TARGETS:
            raise UserError(f"there are {len(targets):,} targets, but planning takes from 1 to {MAX_TARGETS:,}")
        self.targets, self.felt_km, self._times = tuple(targets), felt_km, times
        self.damage = damage
        self.sites = _places(targets)
        self.share = _shares(targets)

    def exposure(self, sources: Sources) -> tuple[Floats, Floats]:
        """By target and source: when S arrives, and how much the source counts, which is 0 if it is too far."""
        distance_km = Bearings(sources).to(self.sites)[0]
        weight = sources.weight * (distance_km <= (self.felt_km or np.inf))
        if self.damage:
            weight = weight * self.damage.chance(sources, distance_km)
        return self._times.s(distance_km, sources.depth_km), weight

    def worth(self, sources: Sources) -> "Worth":
        """What an alert at any time is worth for these sources."""
        s_time_s, chance = self.exposure(sources)
        if not chance[self.share > 0].any():
            raise UserError(f"no target is within {self.felt_km:g} km of a source; raise --felt-km")
        return Worth(s_time_s, chance * self.share[:, None])


class Worth:
    """Each source's part of the mean warning, by the time of its alert. A late alert gives 0 s, never less."""

    def __init__(self, s_time_s: Floats, weight: Floats) -> None:
        count = s_time_s.shape[1]
        self._step_s = (s_time_s.max(axis=0) + 1) / (_NODES - 2)
        self._starts = np.arange(count) * _NODES
        # Sharing each target between the two nodes around its S time makes the table exact at every node.
        across, node = np.modf(s_time_s / self._step_s)
        cell, weight = (self._starts + node.astype(np.intp)).ravel(), weight / weight.sum()
        arriving = np.bincount(cell, (weight * (1 - across)).ravel(), count * _NODES)
        arriving += np.bincount(cell + 1, (weight * across).ravel(), count * _NODES)
        backward = arriving.reshape(count, _NODES)[:, ::-1]
        waiting = backward.cumsum(axis=1) - backward
        self._table = (waiting.cumsum(axis=1)[:, ::-1] * self._step_s[:, None]).ravel()

    def of(self, alert_s: Floats) -> Floats:
        """Sources are along the last axis, and sum to the mean warning in seconds."""
        position = np.minimum(alert_s / self._step_s, _NODES - 2)
        node = position.astype(np.intp)
        before, after = self._table.take(self._starts + node), self._table.take(self._starts + node + 1)
        return np.asarray(before + (position - node) * (after - before))


class WarningTime:
    """The seconds between the alert and the S wave, averaged over sources and people."""

    label = "mean warning, s"

    def __init__(self, rule: AlertRule, sources: Sources, existing: Sites, audience: Audience) -> None:
        self._rule, self._sources, self._worth = rule, sources, audience.worth(sources)
        self._urgency = sources.weight
        if audience.damage:
            harm = audience.share @ audience.exposure(sources)[1]
            self._urgency = harm / harm.sum()
        # Only stations that are among the first for some source can ever matter.
        early = np.unique(rule.queue(existing, rule.p_times_s(existing, sources)).station)
        self._known = self.describe(existing[early])

    def describe(self, sites: Sites) -> Floats:
        """The place in space, then the P time from each source."""
        return np.hstack([to_space(sites.latitude, sites.longitude), self._rule.p_times_s(sites, self._sources)])

    def _queue(self, new: Floats) -> Queue:
        network = np.vstack([self._known, new])
        return self._rule.queue(Sites.at(*from_space(network[:, :3])), network[:, 3:])

    def _mean(self, alert_s: Floats) -> Floats:
        haste = _HASTE * np.minimum(alert_s, _NEVER_S) @ self._urgency
        return np.asarray(self._worth.of(alert_s).sum(axis=-1) - haste)

    def joining(self, others: Floats) -> Callable[[Floats], Floats]:
        """See :class:`eew.planning.objective.Objective`."""
        queue = self._queue(others)
        return lambda trials: self._mean(self._rule.alert_with_s(queue, trials))

    def score(self, stations: Floats) -> float:
        """See :class:`eew.planning.objective.Objective`."""
        return float(self._mean(self._rule.alert_s(self._queue(stations))))

"""When picks that no known earthquake explains are a new one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eew.geo import Floats
from eew.origin.chance import FalsePicks, coincidence_rate
from eew.origin.event import Event, name_event
from eew.origin.fitting import Fitter
from eew.origin.instants import at_one_instant
from eew.origin.membership import GROWTH_S
from eew.origin.onsets import BRIEF_S, MEASURE_S, Onset, in_order
from eew.trigger.coincidence import window_s
from eew.trigger.settings import TriggerSettings

MAX_GROUP = 12
MIN_SUPPORT = 0.5
SLOWEST_P_KM_S = 4.5
TIMING_S = 0.7
MAX_BORROWED = 0.01
"""One real pick must not make an earthquake with another station's noise more often than this."""


@dataclass(frozen=True, slots=True)
class Proposal:
    """A located event and its picks, or the reason why the picks make none."""

    event: Event | None = None
    refusal: str = ""


class Declarer:
    """Applies the coincidence rule, and the checks that make two stations enough."""

    def __init__(self, fitter: Fitter, false_picks: FalsePicks, settings: TriggerSettings) -> None:
        self._fitter = fitter
        self._false_picks = false_picks
        self._settings = settings

    def propose(self, seed: Onset, free: Sequence[Onset], budget: float) -> Proposal:
        """Try a pick with the other free ones. ``budget`` is how often a second noise may get through."""
        settings = self._settings
        # A faint pick just before a clear one is noise, or the edge of a glitch. The clear one speaks for the station.
        clear = {(onset.channel, onset.time) for onset in free if onset.clear}
        faint = (onset for onset in free if not onset.clear and onset.next_time - onset.time < GROWTH_S)
        noise = {onset for onset in faint if (onset.channel, onset.next_time) in clear}
        if seed in noise:
            return Proposal()
        free = [onset for onset in free if onset not in noise]
        group, same_wave = self._group(seed, free, strict=True), True
        if len(group) < settings.min_stations:
            # Inside the window but too far apart for one P: a wrong clock, perhaps. That needs steadier signals.
            group, same_wave = self._group(seed, [o for o in free if o.lasted_s >= BRIEF_S], strict=False), False
        if len(group) < settings.min_stations or not (same_wave or seed.lasted_s >= BRIEF_S):
            return Proposal()
        if together := at_one_instant(self._fitter.network, group):
            for onset in together:
                onset.simultaneous = True
            return Proposal(refusal=f"it began at the same instant at {len(together)} stations, as a calibration does")
        if (chance := self._chance(group, budget)) > budget:
            return Proposal(refusal=f"noise gives {len(group)} such picks together every {_period(chance)}")

        fit = self._fitter.fit(group)
        kept = fit.kept if same_wave else group
        if len(kept) < settings.min_stations or (
            len(kept) < len(group) and (chance := self._chance(kept, budget)) > budget
        ):
            return Proposal(refusal="no source fits both the picks around it and the silent stations")
        event = Event(name_event(kept[0].time, kept[0].pick.channel_id), kept[0].time, fit.location)
        event.members, event.chance = {onset.site: onset for onset in kept}, chance / budget
        if event.support < MIN_SUPPORT or not (same_wave or fit.location.misses < 0.3):
            return Proposal(refusal=f"about {fit.location.misses:.0f} stations that should have picked are silent")
        return Proposal(event)

    def _group(self, seed: Onset, free: Sequence[Onset], *, strict: bool) -> list[Onset]:
        """The seed and its nearest partners, one a site, that could all be one P wave; in order of time."""
        network, settings = self._fitter.network, self._settings
        others = [onset for onset in free if onset.site != seed.site]
        distance = network.distances_km(network.points[seed.station], [onset.station for onset in others])
        group = [seed]
        for index in np.argsort(distance, kind="stable")[: 4 * MAX_GROUP]:
            other = others[index]
            if distance[index] > settings.max_pair_km or len(group) == max(MAX_GROUP, settings.min_stations):
                break
            apart_s = np.abs([other.time - onset.time for onset in group])
            if apart_s[0] > settings.window_s + distance[index] / SLOWEST_P_KM_S:
                continue
            crossing_s = self._crossing_s(other, group)
            slack_s = TIMING_S + other.pick.uncertainty_s
            if (
                not any(other.site == o.site or _unlike(other, o) or _unlike(o, other) for o in group)
                and (apart_s <= window_s(settings, crossing_s + slack_s)).all()
                and (not strict or (apart_s <= crossing_s + slack_s).all())
            ):
                group.append(other)
        return in_order(group)

    def _crossing_s(self, onset: Onset, others: Sequence[Onset]) -> Floats:
        network = self._fitter.network
        distance = network.distances_km(network.points[onset.station], [other.station for other in others])
        return self._fitter.times.p(distance, 0.0) * 1.1

    def _chance(self, group: list[Onset], budget: float) -> float:
        network, first, rest = self._fitter.network, group[0], group[1:]
        sites = np.flatnonzero(network.site == np.arange(len(network.site)))
        around = np.sort(network.distances_km(network.points[first.station], sites))
        distance = network.distances_km(network.points[first.station], [onset.station for onset in rest])
        as_near = np.maximum(np.searchsorted(around, distance + 0.01) - 1 - np.argsort(np.argsort(distance)), 1)
        fitting_s = np.maximum(self._crossing_s(first, rest), [onset.time - first.time for onset in rest]) + TIMING_S
        rates = [self._false_picks.rate(network, onset) for onset in group]
        exposures_s = (as_near * fitting_s).tolist()
        each = np.minimum(1, np.multiply(rates, [exposures_s[0], *exposures_s]))
        borrowed = float(each.prod() / each.min())
        return max(coincidence_rate(len(sites), rates, exposures_s), budget * borrowed / MAX_BORROWED)


def _unlike(one: Onset, other: Onset) -> bool:
    """A pick that stayed faint is no first sign of a wave that then comes in clear and stronger further on."""
    stayed_faint = not one.clear and other.time > one.time + MEASURE_S
    return one.outshone_by(other) or (stayed_faint and other.clear and other.amplitude > 2 * one.amplitude)


def _period(rate: float) -> str:
    seconds = 1 / rate
    for unit_s, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.0f} {name}"
    return f"{seconds:.0f} s"

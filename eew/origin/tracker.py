"""Follows earthquakes from step to step, from their declaration to their end."""

import math
from collections.abc import Sequence

import numpy as np

from eew.eta.traveltimes import TravelTimes
from eew.origin import onsets, rivals, swave
from eew.origin.associate import Associator
from eew.origin.clocks import wrong_clocks
from eew.origin.event import Event, rupture_s
from eew.origin.fitting import Fitter
from eew.origin.gains import check_gains
from eew.origin.magnitude import Sizer
from eew.origin.network import Network
from eew.origin.pool import Pool
from eew.origin.prior import Seismicity
from eew.origin.settings import OriginSettings
from eew.origin.strong import ShakingWatch
from eew.trigger.settings import TriggerSettings
from eew.trigger.types import Note, Observations

REVIEW_S = 0.2
"""What builds up with time is weighed this often: silent stations, S waves, and doubts about picks."""
EAGER_S = 15.0
"""For this long an earthquake is measured whenever its stations have news; later, once a second."""
FEW = 4
"""With no more stations than this, it is twice as long, and one more is always news."""
MANY, NEWS = 10, 0.1
"""From this many stations, their data are news once the logarithms of their peaks have together grown this much, which
moves a magnitude by about 0.01."""
CLOCK_CHECK_S = 5.0
GAIN_CHECK_S = 60.0
MAX_EVENTS = 24
CANCEL_SUPPORT, CANCEL_FELT_SUPPORT, CANCEL_AFTER_S = 0.35, 0.28, 1.5
MAX_ACTIVE_S = 300.0
ECHO_S = 400.0
"""How long an earthquake still explains picks at distant stations."""


class Tracker:
    """Turns observations into events. ``shaking_levels_g`` are the PGA of ``neighbour_mmi`` and ``shaking_mmi``."""

    def __init__(
        self,
        network: Network,
        times: TravelTimes,
        trigger: TriggerSettings,
        settings: OriginSettings,
        shaking_levels_g: Sequence[float],
        seismicity: Seismicity | None = None,
    ) -> None:
        self.network = network
        self.events: list[Event] = []
        self.clock_offsets_s: dict[int, float] = {}
        self._max_latency_s = trigger.max_latency_s
        self._pool = Pool(network)
        self._fitter = Fitter(network, times, settings, seismicity)
        self._associator = Associator(self._fitter, self._pool, self.events, trigger)
        self._sizer = Sizer(network, times)
        stations = settings.shaking_stations or trigger.min_stations
        self._watch = ShakingWatch(network, times, settings, shaking_levels_g, stations)
        self.reviewed_at = -math.inf
        onsets.warm()
        swave.warm()

    def carry_over(self, other: "Tracker") -> None:
        """Take over the picks and events of a tracker on an earlier inventory."""
        network = self.network
        network.carry_over(other.network)
        index = {name: station for station, name in enumerate(network.station_ids)}
        stations = [index.get(name, -1) for name in other.network.station_ids]
        self._pool.carry_over(other._pool, stations)
        self.clock_offsets_s = {stations[s]: late for s, late in other.clock_offsets_s.items() if stations[s] >= 0}
        self.events[:], self.reviewed_at = other.events, other.reviewed_at
        for event in self.events:
            event.members = {onset.site: onset for onset in event.members.values() if onset.move_to(network)}
            event.shaken = {stations[s]: pga_g for s, pga_g in event.shaken.items() if stations[s] >= 0}
            event.s_times, event.readings, event.cuts = {}, {}, {}

    def observe(self, seen: Observations, now: float) -> tuple[list[Event], list[Note]]:
        """Weigh new observations. Gives the events that may have changed, and why."""
        pool = self._pool
        pool.notes = []
        if len(seen.frames):
            self.network.history.absorb(seen.frames)
            pool.false_picks.since = min(pool.false_picks.since, now)
        stirred = self._watch.notice(seen.frames, now - self._max_latency_s)
        fresh = pool.admit(seen.picks, now)
        pool.orient(seen.bearings)
        for withdrawal in seen.withdrawals:
            if (onset := pool.withdraw(withdrawal)) and not (onset.owner or onset.echo_of):
                self._watch.distrust(onset.station, withdrawal.time)
        since, review = self.reviewed_at, abs(now - self.reviewed_at) >= REVIEW_S
        if review:
            self.reviewed_at = now

        # Between reviews only what may decide a warning is weighed: new picks, amplitudes and strong shaking.
        before = {event: len(event.members) for event in self._active()}
        judged = pool.young(now) if review else fresh + pool.grown(now)
        if judged or (review and before):
            self._associator.associate(judged, now, review=review)
        for event in self._active():
            if event.members and (review or fresh or len(event.members) <= FEW) and now - event.began < GAIN_CHECK_S:
                pool.notes += check_gains(self._fitter, event, pool.onsets, now)
        changed = [event for event in self._active() if self._due(event, before.get(event, 0), now, review)]
        pending = pool.pending(now) if changed else []
        for event in changed:
            event.measured_at, event.cuts = now, rivals.cuts(self._fitter, event, self.events, pending)
            event.heard = self._sizer.heard(event)
            self._sizer.measure(event, now)
        if review or stirred:
            changed += self._watch_shaking(max(since, now - self._max_latency_s), now)
        if review:
            self._review(since, now)
        changed += [event for event in before if event.state != "active"]
        return list(dict.fromkeys(changed)), pool.notes

    def _active(self) -> list[Event]:
        return [event for event in self.events if event.state == "active"]

    def _due(self, event: Event, members_before: int, now: float, review: bool) -> bool:
        if members_before < len(event.members) <= FEW or event.measured_at == -math.inf:
            return True
        if now - event.began < EAGER_S or (len(event.members) <= FEW and now - event.began < 2 * EAGER_S):
            return review or self._has_news(event)
        return review and now - event.measured_at >= 1 - REVIEW_S / 2

    def _has_news(self, event: Event) -> bool:
        heard = self._sizer.heard(event)
        if heard.shape != event.heard.shape or len(event.members) < MANY:
            return not np.array_equal(heard, event.heard)
        return bool(np.abs(heard[1:] - event.heard[1:]).max(axis=0, initial=0).sum() > NEWS)

    def _watch_shaking(self, since: float, now: float) -> list[Event]:
        """Gives the events whose recorded shaking has grown."""
        shaken = self._watch.review(self._active(), since)
        for event in shaken:
            if event not in self.events:
                names = ", ".join(self.network.station_ids[station] for station in event.shaken)
                self._pool.notes.append(Note(now, event.id, "declared", f"{names} shake strongly together"))
                self.events.append(event)
        return shaken

    def _review(self, since: float, now: float) -> None:
        """Cancel, end and forget what is due for it."""
        active = self._active()
        for number, event in enumerate(active):
            if reason := self._disproof(event, now):
                self._associator.cancel(event, reason, now)
                for station in event.shaken:
                    self._watch.distrust(station, now)
            elif number < len(active) - MAX_EVENTS or now > _ends_at(event):
                event.state = "ended"
            elif now // CLOCK_CHECK_S != since // CLOCK_CHECK_S and now - event.began < 70:
                self._check_clocks(event, now)
        self._pool.forget(now)
        self._fitter.zones = rivals.aftershock_zones(self.events, now)
        self.events[:] = [event for event in self.events if event.state == "active" or now - event.began < ECHO_S]

    def _disproof(self, event: Event, now: float) -> str:
        """Why the evidence has turned against an event, if it has."""
        if now - event.began > 60:
            return ""
        if not event.members:
            still = self._watch.unconfirmed(event)
            return f"{still} stations among those that shook kept still" if still else ""
        if len(set(self.network.site[list(event.shaken)].tolist())) > 2:
            return ""
        # One or two dead sensors must not silence an earthquake that two others feel, and a pick may be on its way.
        if event.support >= (CANCEL_FELT_SUPPORT if event.shaken_at > -math.inf else CANCEL_SUPPORT):
            event.supported_at = now
        elif now - max(event.supported_at, event.began) >= CANCEL_AFTER_S:
            return f"about {event.location.misses:.0f} nearby stations should have confirmed it, and did not"
        false = [onset for onset in event.members.values() if onset.disproved]
        if false and len(event.members) - len(false) < 2:
            return f"the pick on {false[0].pick.channel_id} was withdrawn: {false[0].objection}"
        return ""

    def _check_clocks(self, event: Event, now: float) -> None:
        for onset in event.members.values():
            if onset.clear:
                self.clock_offsets_s.pop(onset.station, None)
        for station, late_s in wrong_clocks(self._fitter, event, self._pool.onsets):
            if station not in self.clock_offsets_s:
                reason = f"its clock seems {abs(late_s):.1f} s {'late' if late_s > 0 else 'early'}, by P of {event.id}"
                self._pool.notes.append(Note(now, self.network.station_ids[station], "wrong clock", reason))
                self.clock_offsets_s[station] = late_s


def _ends_at(event: Event) -> float:
    passed = max(event.began + 40 + 4 * rupture_s(event.magnitude), event.shaken_at + 20)
    return min(passed, event.began + MAX_ACTIVE_S)

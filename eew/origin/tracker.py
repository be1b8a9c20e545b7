"""Follows picks and earthquakes from step to step."""

import math
from collections.abc import Sequence

import numpy as np

from eew.eta.traveltimes import TravelTimes
from eew.origin import membership
from eew.origin.chance import BUDGET, Strays
from eew.origin.clocks import wrong_clocks
from eew.origin.declare import Declarer
from eew.origin.event import Event, expected_amplitude, passage, rupture_s
from eew.origin.fitting import Fitter
from eew.origin.locate import Zone
from eew.origin.magnitude import Sizer
from eew.origin.network import Network
from eew.origin.onsets import BRIEF, FOLLOW_S, MEASURE_S, Onset, begin, follow
from eew.origin.settings import OriginSettings
from eew.origin.strong import ShakingWatch
from eew.origin.swave import find_s
from eew.trigger.settings import TriggerSettings
from eew.trigger.types import Note, Observations

REVIEW_S = 0.2
"""Evidence other than a new pick is weighed this often."""
YOUNG_S = 5.0
"""For this long after it arrives a pick is judged again and again, as its signal develops."""
KEEP_S = 90.0
MAX_ONSETS = 20_000
MAX_EVENTS = 24
MAX_SEEDS = 24
"""Picks tried as a new earthquake in one review, so that a network full of noise cannot stall the engine."""
CANCEL_SUPPORT = 0.35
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
    ) -> None:
        self.network = network
        self.events: list[Event] = []
        self.clock_offsets_s: dict[int, float] = {}
        self._trigger = trigger
        self._onsets: list[Onset] = []
        self._strays = Strays()
        self._fitter = Fitter(network, times, settings)
        self._declarer = Declarer(self._fitter, self._strays, trigger)
        self._sizer = Sizer(network, times)
        self._watch = ShakingWatch(network, times, settings, shaking_levels_g)
        self._reviewed_at = -math.inf
        self._notes: list[Note] = []

    def carry_over(self, other: "Tracker") -> None:
        """Take over the picks and events of a tracker on an earlier inventory."""
        network, old = self.network, other.network
        network.carry_over(old)
        index = {name: station for station, name in enumerate(network.station_ids)}
        stations = [index.get(name, -1) for name in old.station_ids]
        self._strays.carry_over(other._strays, stations)
        self.clock_offsets_s = {stations[s]: late for s, late in other.clock_offsets_s.items() if stations[s] >= 0}
        self.events, self._reviewed_at = other.events, other._reviewed_at
        known = {*other._onsets, *(onset for event in self.events for onset in event.members.values())}
        kept = {onset for onset in known if onset.move_to(network)}
        self._onsets = [onset for onset in other._onsets if onset in kept]
        for event in self.events:
            event.members = {onset.site: onset for onset in event.members.values() if onset in kept}
            event.shaken = {stations[s]: pga_g for s, pga_g in event.shaken.items() if stations[s] >= 0}
            event.s_times, event.site_magnitudes = {}, {}

    def observe(self, seen: Observations, now: float) -> tuple[list[Event], list[Note]]:
        """Weigh new observations. Gives the events that may have changed, and why."""
        self._notes = []
        if len(seen.frames):
            self.network.history.absorb(seen.frames)
            self._strays.since = min(self._strays.since, now)
        stirred = self._watch.notice(seen.frames, now - self._trigger.max_latency_s)
        self._admit(seen, now)
        due = abs(now - self._reviewed_at) >= REVIEW_S
        if not (due or seen.picks):
            return [], self._notes
        since, self._reviewed_at = self._reviewed_at, now if due else self._reviewed_at
        if not (self._onsets or self.events or stirred):
            return [], self._notes

        before = [event for event in self.events if event.state == "active"]
        self._associate(now, due)
        active = [e for e in self.events if e.state == "active" and (due or e not in before)]
        cuts = {o.site: o.time - 0.25 for o in reversed(self._onsets) if o.free and now - o.received < 2 * YOUNG_S}
        for event in active:
            later = {site: time for site, time in cuts.items() if site in event.members}
            self._sizer.measure(event, {s: t for s, t in later.items() if t > event.members[s].time}, now)
        if due:
            active += self._watch_shaking(max(since, now - self._trigger.max_latency_s), now)
            for event in active:
                self._conclude(event, now)
            self._forget(now)
        return active + [e for e in before if e.state != "active" and e not in active], self._notes

    def _admit(self, seen: Observations, now: float) -> None:
        for pick in seen.picks:
            onset = begin(self.network, pick, now)
            for earlier in reversed(self._onsets[-2000:]):
                if earlier.channel == onset.channel:
                    earlier.next_time = min(earlier.next_time, onset.time)
                    break
            self._onsets.append(onset)
        for withdrawal in seen.withdrawals:
            channel = self.network.channel_index[withdrawal.channel_id]
            mine = [o for o in self._onsets if o.channel == channel and o.time == withdrawal.time]
            for onset in mine:
                onset.objection = withdrawal.reason
            if not any(onset.owner or onset.echo_of for onset in mine) and not self.events:
                self._watch.distrust(int(self.network.station_of_channel[channel]), withdrawal.time)

    def _associate(self, now: float, due: bool) -> None:
        young = [o for o in self._onsets if o.received == now or (due and now - o.received < YOUNG_S)]
        for onset in young:
            if not onset.owner or onset.seen_s < MEASURE_S + 1:
                follow(self.network, onset)
        for event in sorted(self.events, key=lambda event: -len(event.members)):
            if event.state == "active" and event.members:
                self._extend(event, young, now, due)
        self._explain(young)
        free = [onset for onset in self._onsets if onset.free]
        seeds = sorted((onset for onset in young if onset.free), key=lambda onset: -onset.snr)[:MAX_SEEDS]
        for onset in free if seeds else ():
            follow(self.network, onset)
        for seed in seeds:
            if seed.free:
                self._try(seed, [onset for onset in free if onset.free], now)
        for onset in young:
            if onset.objection and not (onset.owner or onset.echo_of):
                self._remark(onset, "refused", onset.objection)

    def _extend(self, event: Event, young: list[Onset], now: float, due: bool) -> None:
        weeded = due and now - event.began < 40 and membership.weed(event, self._notes)
        if len(event.members) < 2 and weeded:
            event.reason = "all but one of its picks were noise"
            self._cancel(event, now)
            return
        unsettled = not membership.settled(event)
        moved = weeded
        if due and now - event.weighed_at >= (0.5 if now - event.began < 20 else 3.0):
            event.weighed_at = now
            moved |= find_s(self.network, self._fitter.times, event) or unsettled
        offers = self._onsets if moved and unsettled else [o for o in young if o.received == now or o.seen_s < 1.5]
        membership.claim(self._fitter, event, offers, self._notes, moved=moved)

    def _explain(self, onsets: list[Onset]) -> None:
        onsets = [onset for onset in onsets if not onset.owner]
        for onset in onsets:
            onset.echo_of = ""
        for event in self.events:
            if onsets and event.members and event.state != "cancelled":
                for onset in membership.later_waves(self._fitter, event, onsets):
                    onset.echo_of = onset.echo_of or event.id
        for onset in onsets:
            if onset.echo_of:
                self._remark(onset, "explained", f"a later wave of {onset.echo_of}, or a second sensor's P")

    def _try(self, seed: Onset, free: list[Onset], now: float) -> None:
        proposal = self._declarer.propose(seed, free, self._budget(seed))
        event = proposal.event
        if event is None:
            if proposal.refusal and not seed.remark:
                self._remark(seed, "held", proposal.refusal)
            return
        onsets, twin = event.onsets, self._twin(event) or self._mislocated(event)
        if twin is None:
            if any(event.id == other.id for other in self.events):
                event.id += f"-{len(self.events)}"
            names = ", ".join(self.network.station_ids[onset.station] for onset in onsets)
            self._notes.append(Note(now, event.id, "declared", f"{names} agree"))
            self.events.append(event)
            self._mark_overtaken(event)
        if twin is None or not twin.members:
            host = twin or event
            host.location, host.weighed_at = event.location, now
            membership.join(host, onsets, self._notes)
            membership.claim(self._fitter, host, self._onsets, self._notes, moved=False)
        else:
            membership.relocate(self._fitter, twin, onsets, self._notes)
            for onset in onsets:
                onset.objection = "" if onset.owner else f"part of the same rupture as {twin.id}"
        self._explain([onset for onset in self._onsets if onset.free and onset not in onsets])

    def _budget(self, seed: Onset) -> float:
        """Aftershocks are common, by Omori's law, so less evidence is needed for one."""
        budget = BUDGET
        for event in self.events:
            if event.magnitude is not None and len(event.members) >= 4 and event.state != "cancelled":
                near = self.network.distances_km(event.location.point, [seed.station])[0] < 100
                budget += near * 0.02 * min(1.0, 10 ** (event.magnitude - 6.5)) / (abs(seed.time - event.began) + 100)
        return budget

    def _twin(self, event: Event) -> Event | None:
        """A known earthquake whose own rupture these picks may be."""
        for other in self.events:
            new, old = event.location, other.location
            apart_km, later_s = np.linalg.norm(new.point - old.point), new.origin_time - old.origin_time
            lasts_s = rupture_s(other.magnitude)
            # A rupture that is already large may jump to another fault, and its size is still underrated.
            large = (other.magnitude or 0) >= 5
            near = apart_km < (50 if large else 20) + min(new.uncertainty_km + old.uncertainty_km, 60) + 3 * lasts_s
            early_s, late_s = (10.0, (10 if large else membership.GROWTH_S) + 1.5 * lasts_s) if other.members else (30, 30)
            if other.state == "active" and near and -early_s < later_s < late_s:
                return other
        return None

    def _mislocated(self, event: Event) -> Event | None:
        """A doubtfully placed earthquake whose picks share one source with the new ones."""
        for other in self.events:
            if other.state == "active" and other.members and not membership.settled(other):
                apart_km = np.linalg.norm(event.location.point - other.location.point)
                if abs(event.began - other.began) < 30 and apart_km < self._trigger.max_pair_km:
                    union = sorted([*other.onsets, *event.onsets], key=lambda o: (o.time, o.channel))
                    fit = self._fitter.fit(union)
                    if len(fit.kept) > max(0.75 * len(union), len(other.members) + 1) and fit.location.misses < 1:
                        other.s_times = {}
                        return other
        return None

    def _mark_overtaken(self, event: Event) -> None:
        first = event.onsets[0]
        for other in self.events:
            if other is not event and other.members and other.overtaken_by is None and other.began < event.began:
                distance = self.network.distances_km(other.location.point, [other.onsets[0].station])
                mine = self.network.distances_km(event.location.point, [other.onsets[0].station])
                if expected_amplitude(self.network, event, mine)[0] > expected_amplitude(self.network, other, distance)[0]:
                    other.overtaken_by = event
        del first

    def _watch_shaking(self, since: float, now: float) -> list[Event]:
        event = self._watch.review([event for event in self.events if event.state == "active"], since)
        if event is None:
            return []
        names = ", ".join(self.network.station_ids[station] for station in event.shaken)
        self._notes.append(Note(now, event.id, "declared", f"{names} shake strongly together"))
        self.events.append(event)
        return [event]

    def _conclude(self, event: Event, now: float) -> None:
        """Cancel an event that the evidence has turned against, and end one whose waves have passed."""
        onsets = event.onsets
        if onsets and not event.shaken and now - event.began < 60:
            if event.support < CANCEL_SUPPORT:
                event.reason = f"about {event.location.misses:.0f} nearby stations should have confirmed it, and did not"
            elif len(onsets) <= 3 and (false := [o for o in onsets if o.disproved]) and len(onsets) - len(false) < 2:
                event.reason = f"the pick on {false[0].pick.channel_id} was withdrawn: {false[0].objection}"
        if event.reason:
            self._cancel(event, now)
            return
        lasts_s = min(40 + 4 * rupture_s(event.magnitude), MAX_ACTIVE_S)
        crowded = sum(other.state == "active" and other.began > event.began for other in self.events) >= MAX_EVENTS
        if crowded or now > min(max(event.began + lasts_s, event.shaken_at + 20), event.began + MAX_ACTIVE_S):
            event.state = "ended"
        elif onsets and now - event.began < KEEP_S - FOLLOW_S and now // 5 != (now - REVIEW_S - 0.05) // 5:
            self._check_clocks(event, now)

    def _cancel(self, event: Event, now: float) -> None:
        event.state = "cancelled"
        for onset in event.members.values():
            onset.owner = ""
            if len(event.members) > 1:
                onset.objection = f"{event.id} was cancelled"
        self._notes.append(Note(now, event.id, "cancelled", event.reason))

    def _check_clocks(self, event: Event, now: float) -> None:
        for onset in event.onsets:
            self.clock_offsets_s.pop(onset.station, None)
        for station, late_s in wrong_clocks(self._fitter, event, self._onsets):
            if station not in self.clock_offsets_s:
                side = "late" if late_s > 0 else "early"
                reason = f"its clock seems {abs(late_s):.1f} s {side}, by P of {event.id}"
                self._notes.append(Note(now, self.network.station_ids[station], "wrong clock", reason))
                self.clock_offsets_s[station] = late_s

    def _forget(self, now: float) -> None:
        for onset in self._onsets:
            if not onset.counted and now - onset.received > FOLLOW_S:
                onset.counted = True
                if not (onset.owner or onset.echo_of):
                    follow(self.network, onset)
                    self._strays.add(onset)
                    if not onset.objection:
                        self._remark(onset, "refused", "too few other stations agreed with it")
        self._fitter.zones = [
            Zone(e.location.latitude, e.location.longitude, 15 + 1.5 * rupture_s(e.magnitude) + e.location.uncertainty_km)
            for e in self.events
            if (e.magnitude or 0) >= 5.5 and len(e.members) >= 4 and now - e.began > 2 * rupture_s(e.magnitude) + 10
        ][:1]
        self._onsets = [onset for onset in self._onsets[-MAX_ONSETS:] if abs(now - onset.received) < KEEP_S]
        self.events = [event for event in self.events if event.state == "active" or now - event.began < ECHO_S]

    def _remark(self, onset: Onset, verdict: str, reason: str) -> None:
        if onset.remark != verdict:
            onset.remark = verdict
            self._notes.append(Note(onset.time, onset.pick.channel_id, verdict, reason))

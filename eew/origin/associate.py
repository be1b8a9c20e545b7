"""Gives each pick to the earthquake that explains it, and declares a new one from those that are left."""

import math
from itertools import combinations, permutations

from eew.origin import membership, rivals
from eew.origin.declare import Declarer
from eew.origin.event import Event
from eew.origin.fitting import Fitter
from eew.origin.onsets import Onset
from eew.origin.pool import Pool
from eew.origin.swave import find_s
from eew.trigger.settings import TriggerSettings
from eew.trigger.types import Note

MAX_SEEDS = 24
"""Picks tried as a new earthquake at once, so that a network full of noise cannot stall the engine."""
EARLY_S = 20.0
"""For this long an earthquake's location is weighed twice a second; later, every three seconds."""
LOOSE_KM, LOOSE_S = 20.0, 100.0
"""A location this uncertain is weighed even without new picks, since the shaking itself says more as it goes on.
That ends after this time, before its first seconds leave the history."""


class Associator:
    """Works on a list of events that it shares with its owner."""

    def __init__(self, fitter: Fitter, pool: Pool, events: list[Event], settings: TriggerSettings) -> None:
        self._fitter = fitter
        self._pool = pool
        self._events = events
        self._settings = settings
        self._declarer = Declarer(fitter, pool.false_picks, settings)

    def associate(self, onsets: list[Onset], now: float, *, review: bool) -> None:
        """Place these onsets. A review also weighs what has changed without a pick: silence, S, amplitudes."""
        located = sorted(self._located(), key=lambda event: -len(event.members))
        for event in located:
            self._extend(event, onsets, now, review)
        if review:
            self._merge(now)
        self._explain(onsets)
        seeds = sorted((o for o in onsets if o.free and not o.shelved), key=lambda onset: -onset.snr)[:MAX_SEEDS]
        free = self._pool.free() if seeds else []
        for seed in seeds:
            if seed.free and not seed.shelved and len(free) > 1:
                self._try(seed, [onset for onset in free if onset.free], now)
        for event in located:
            if event.state == "active" and not event.members:
                self.cancel(event, "all but one of its picks were noise", now)
        for onset in onsets:
            if onset.objection and not (onset.owner or onset.echo_of):
                self._pool.remark(onset, "refused", onset.objection)

    def cancel(self, event: Event, reason: str, now: float) -> None:
        """Withdraw an earthquake. Its picks cannot declare it again, unless a single one is all that was real."""
        event.state, event.reason = "cancelled", reason
        for onset in event.members.values():
            onset.owner = ""
            if len(event.members) > 1:
                onset.objection = f"{event.id} was cancelled"
        self._pool.notes.append(Note(now, event.id, "cancelled", reason))

    def _located(self) -> list[Event]:
        return [event for event in self._events if event.state == "active" and event.members]

    def _extend(self, event: Event, onsets: list[Onset], now: float, review: bool) -> None:
        pool, age_s = self._pool, now - event.began
        moved = review and age_s < 2 * EARLY_S and membership.weed(event, pool.notes)
        if moved and len(event.members) == 1:  # The true P may have come after the noise that was taken for it.
            clear = [onset for onset in pool.onsets if onset.free and onset.clear]
            membership.claim(self._fitter, event, clear, pool.notes, moved=False)
        if moved and len(event.members) < 2:
            # If the pick that is left declares an earthquake at once, this event goes on as that one, and so no
            # facility acts twice. Otherwise it is cancelled.
            for onset in event.members.values():
                onset.owner = ""
            event.members, event.s_times, event.readings, event.measured_at = {}, {}, {}, -math.inf
            return
        doubtful = not membership.settled(event)
        loose = event.location.uncertainty_km > LOOSE_KM
        if (
            review
            and age_s < (LOOSE_S if loose else 3 * EARLY_S)
            and now - event.weighed_at >= (0.5 if age_s < EARLY_S else 3.0)
        ):
            event.weighed_at = now
            moved |= find_s(self._fitter.network, self._fitter.times, event) or doubtful or loose
        offers = pool.onsets if moved and doubtful else [o for o in onsets if o.received == now or o.seen_s < 1.5]
        membership.claim(self._fitter, event, offers, pool.notes, moved=moved)

    def _merge(self, now: float) -> None:
        """Of two events that turn out to be one, one ends. It is not cancelled: its warnings were true."""
        for older, newer in combinations(self._located(), 2):
            if older.state == newer.state == "active" and rivals.converged(older, newer):
                # The one that people were warned of goes on: the older, unless it was far the smaller.
                outgrown = (newer.magnitude or 0) > (older.magnitude or 0) + 1
                host, other = (newer, older) if outgrown else (older, newer)
                self._absorb(host, other, f"it has the same source as {host.id}", now)
        for minor, major in permutations(self._located(), 2):
            due = minor.weighed_at == now and minor.state == major.state == "active"
            if due and rivals.feeds_on(self._fitter, minor, major):
                self._absorb(major, minor, f"its picks are the waves of {major.id}", now)

    def _absorb(self, host: Event, event: Event, reason: str, now: float) -> None:
        onsets, event.members, event.state = [*event.members.values()], {}, "ended"
        for onset in onsets:
            onset.owner, onset.shelved = "", True
        membership.claim(self._fitter, host, onsets, self._pool.notes, moved=False)
        self._pool.notes.append(Note(now, event.id, "merged", reason))

    def _explain(self, onsets: list[Onset]) -> None:
        onsets = [onset for onset in onsets if not onset.owner]
        for onset in onsets:
            onset.echo_of = ""
        for event in self._events if onsets else ():
            if event.members and event.state != "cancelled":
                for onset in membership.later_waves(self._fitter, event, onsets):
                    onset.echo_of = onset.echo_of or event.id
        for onset in onsets:
            if onset.echo_of:
                self._pool.remark(onset, "explained", f"a later wave of {onset.echo_of}, or a second sensor's P")

    def _try(self, seed: Onset, free: list[Onset], now: float) -> None:
        fitter, pool = self._fitter, self._pool
        proposal = self._declarer.propose(seed, free, rivals.aftershock_budget(fitter.network, self._events, seed))
        event = proposal.event
        if event is None:
            if proposal.refusal and not seed.remark:
                pool.remark(seed, "held", proposal.refusal)
            return
        onsets, host = event.onsets, self._known_as(event) or self._declare(event, now)
        if host is event or not host.members:
            host.chance = event.chance
            host.location, host.weighed_at = event.location, now
            membership.join(host, onsets, pool.notes)
            membership.claim(fitter, host, pool.onsets, pool.notes, moved=False)
        else:
            membership.relocate(fitter, host, onsets, pool.notes)
        for onset in onsets:
            onset.shelved = not onset.owner
            if onset.shelved:
                pool.remark(onset, "held", f"it may be the rupture of {host.id} going on")
        self._explain([onset for onset in pool.onsets if onset.free])

    def _known_as(self, event: Event) -> Event | None:
        active = [known for known in self._events if known.state == "active"]
        for known in active:
            if known.members and rivals.feeds_on(self._fitter, known, event):
                self._restart(known, event)
                return known
            if rivals.breaks_on(self._fitter.network, event, known):
                known.broke_s = event.location.origin_time - known.location.origin_time
                return known
            if rivals.same_rupture(event, known):
                return known
        for known in active:
            if rivals.one_source(self._fitter, event, known, self._settings.max_pair_km):
                known.s_times = {}
                return known
        return None

    def _restart(self, event: Event, successor: Event) -> None:
        """An event that was only the first sign of another keeps its id, so that nobody is warned twice."""
        for onset in event.members.values():
            onset.owner, onset.shelved = "", True
        event.members, event.s_times, event.readings, event.began = {}, {}, {}, successor.began
        event.measured_at = -math.inf
        self._pool.notes.append(Note(event.began, event.id, "restarted", "its picks were noise or another's waves"))

    def _declare(self, event: Event, now: float) -> Event:
        while any(event.id == known.id for known in self._events):
            event.id += "b"
        names = ", ".join(self._fitter.network.station_ids[onset.station] for onset in event.onsets)
        self._pool.notes.append(Note(now, event.id, "declared", f"{names} agree"))
        event.in_sequence = bool(self._fitter.zones)
        self._events.append(event)
        return event

"""Lets a decider that takes over carry on the earthquakes of the one before it, under their ids.

A standby follows the same picks with an engine of its own, so it knows the same earthquakes. But it takes them in other
batches and at other moments, or it started later, so its revisions differ and its ids may. Each of its earthquakes is
therefore matched with a published one, whose id it takes and whose revisions it continues.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from eew.engine.alerts import Status
from eew.engine.types import Update
from eew.geo import distance_km
from eew.notify.bulletin import public_id
from eew.service.live import EventNews

SAME_PICK_S = 1.0
SAME_ORIGIN_S = 10.0
SAME_PLACE_KM = 100.0
_REMEMBERED_S = 600.0


def likeness(own: Update, published: Update) -> tuple[int, float] | None:
    """How surely two solutions are of one earthquake; ``None`` if they are not."""
    a, b = own.solution, published.solution
    times = {arrival.channel_id: arrival.time for arrival in b.arrivals if arrival.phase == "P"}
    gaps = [abs(p.time - times[p.channel_id]) for p in a.arrivals if p.phase == "P" and p.channel_id in times]
    shared, apart_s = sum(gap < SAME_PICK_S for gap in gaps), abs(a.origin_time - b.origin_time)
    if shared and 2 * shared >= len(gaps):
        return shared, -apart_s
    if gaps or published.state != "active":  # A station that picked both at different times saw two earthquakes.
        return None
    apart_km = distance_km(a.latitude, a.longitude, b.latitude, b.longitude)
    near = apart_s < SAME_ORIGIN_S and apart_km < SAME_PLACE_KM + a.uncertainty_km + b.uncertainty_km
    return (0, -apart_s) if near else None


class Succession:
    """``published`` and ``withdrawn`` are those of ``Revisions``, which keeps them up to date."""

    def __init__(self, status: Status, published: Mapping[str, EventNews], withdrawn: Collection[str]) -> None:
        self._status, self._published, self._withdrawn = status, published, withdrawn
        self._own: dict[str, Update] = {}
        self._ids: dict[str, str] = {}
        """The public id of each of its own earthquakes that has been given one."""

    def note(self, update: Update) -> None:
        """Take a revision from its own engine."""
        self._own[update.solution.event_id] = update
        for name, old in list(self._own.items()):
            if old.solution.issued_at < update.solution.issued_at - _REMEMBERED_S:
                del self._own[name]
                self._ids.pop(name, None)

    def forget(self) -> None:
        """Its engine was replaced, and knows no earthquake."""
        self._own, self._ids = {}, {}

    def take_over(self) -> list[Update]:
        """All that its engine knows, to be passed through :meth:`continued`: the last leader may have died unheard."""
        self._ids = {}
        return list(self._own.values())

    def continued(self, update: Update, now: float) -> Update | None:
        """One of its own revisions as it must be published; ``None`` if that earthquake is closed or was never open."""
        name = update.solution.event_id
        if name not in self._ids:
            self._match()
        event_id = self._ids.setdefault(name, self._unused(public_id(name, self._status)))
        last = self._published.get(event_id)
        if (last.update if last else update).state != "active":
            return None
        revision = last.update.solution.revision + 1 if last else 1
        solution = replace(update.solution, event_id=event_id, revision=revision, issued_at=now)
        return replace(update, solution=solution)

    def abandoned(self, now: float) -> list[EventNews]:
        """The end of each detected earthquake that its engine does not know, once the shaking has passed."""
        followed, ended = set(self._ids.values()), []
        for news in self._published.values():
            update, last = news.update, news.update.solution
            unattended = update.state == "active" and last.method != "manual" and news.event_id not in followed
            if unattended and all(forecast.shaking_ends <= now for forecast in update.forecasts):
                solution = replace(last, revision=last.revision + 1, issued_at=now)
                ended.append(replace(news, update=replace(update, solution=solution, state="ended")))
        return ended

    def _unused(self, event_id: str) -> str:
        return self._unused(event_id + "b") if event_id in self._ids.values() else event_id

    def _match(self) -> None:
        taken, pairs = set(self._ids.values()), []
        for name, own in self._own.items():
            for event_id, news in self._published.items() if name not in self._ids else ():
                if news.status != self._status or news.update.solution.method == "manual":
                    continue
                # What an engine cancelled may since have been declared anew from the same picks, and that is news.
                dropped = "cancelled" in (own.state, news.update.state) and event_id not in self._withdrawn
                if event_id == public_id(name, self._status):
                    pairs.append(((True, True, 0, 0.0), name, event_id))
                elif (not dropped or news.update.state == "active") and (alike := likeness(own, news.update)):
                    pairs.append(((False, own.state == "active", *alike), name, event_id))
        for _, name, event_id in sorted(pairs, reverse=True):
            if name not in self._ids and event_id not in taken:
                self._ids[name] = event_id
                taken.add(event_id)

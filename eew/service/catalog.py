"""Which earthquake a detector's report is about, and whose reports to follow. No sockets, files or clock.

An earthquake is known by its place and time, whichever process named it. A report belongs to a known earthquake if it
has the same origin. It also does if it lies in that earthquake's *wave train* and its detector missed the beginning, as
after a restart, since such a detector takes the later shaking for a new earthquake.

Of the detectors that have the origin, the best informed is followed. A report from the wave train can only raise the
forecasts, so a facility that the earthquake reaches late is still triggered, and none is triggered twice.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from eew.engine.alerts import Status
from eew.engine.types import Forecast, Update
from eew.notify.bulletin import public_id
from eew.notify.origins import Origin

WARM_UP_S = 6.0
"""A detector whose data began less than this long before an origin may have missed the first waves."""
CONFUSED_S = 30.0
"""Chosen. What a detector places later than this after its data began is an earthquake of its own."""
TRAIN_KM, TRAIN_KM_S, TRAIN_EARLY_S = 300.0, 3.0, 15.0
"""Chosen. The wave train reaches this far at this speed, and a poor location may lie this long before the origin."""
LARGER_BY = 0.5
"""What is larger than a closed earthquake by this magnitude is not its wave train."""
SMALL, MUCH_LARGER_BY = 5.5, 1.0
"""Chosen. The wave train of an earthquake that settled below the first magnitude does not read this much larger."""
SETTLING_S, SETTLING_REVISIONS = 10.0, 5
"""Chosen. A magnitude has settled after this time and twice its rupture's duration, and after this many revisions.

An engine makes about four a second at first, and in that second even a great earthquake may read 3."""
MINOR, MINOR_SETTLING_S = 4.5, 6.0
"""Chosen. An engine revises only what has changed, so the last revision of a minor earthquake may come this early."""
GREAT = 8.0
"""Chosen. What an earthquake that has not settled may become: a great one reads 6 for its first ten seconds."""
RISE_MMI = 0.05
REMEMBERED_S = 2 * 3600.0
MOST_EVENTS = 1000


@dataclass(frozen=True, slots=True)
class EventNews:
    """One revision of an earthquake, under its public id."""

    event_id: str
    status: Status
    update: Update


@dataclass(frozen=True, slots=True)
class Report:
    """A revision as its sender gave it."""

    update: Update
    status: Status
    detector: str | None = None
    """One engine of one process, or ``None`` for an operator's."""
    number: int = 0
    """Rises with each report of a detector."""
    unbroken_since: float = -math.inf
    """From when the detector has had data without a break."""

    @property
    def event_id(self) -> str:
        """The id that the earthquake gets if this is the first report of it."""
        return public_id(self.update.solution.event_id, self.status)


@dataclass(eq=False)
class _Event:
    news: EventNews
    opened_at: float
    measured: Update
    """The newest revision that came from its origin, without what its wave train has added."""
    followed: str | None = None
    reports: dict[str | None, Report] = field(default_factory=dict)
    """The newest of each detector that has its origin."""
    from_train: dict[tuple[str | None, str], Report] = field(default_factory=dict)
    """The newest under each id that a detector has given to its wave train."""
    saw_start: set[str | None] = field(default_factory=set)
    """The detectors that had its first waves, whatever data they have lost since."""
    disproved: bool = False
    """A detector cancelled it, so the same picks may yet be declared anew."""

    @property
    def is_open(self) -> bool:
        return self.news.update.state == "active"

    def following(self, live: Collection[str]) -> list[Report]:
        """The reports of the live detectors that still follow it."""
        return [r for r in self.reports.values() if r.detector in live and r.update.state == "active"]

    def has_train(self, live: Collection[str]) -> bool:
        """Whether a live detector still reports its wave train."""
        return any(r.detector in live and r.update.state == "active" for r in self.from_train.values())

    def note(self, report: Report) -> None:
        """Keep a report of its origin."""
        self.reports[report.detector] = report
        if not _missed_start(report, self):
            self.saw_start.add(report.detector)


class Catalog:
    """The earthquakes of the last hours. ``live`` is always the ids of the detectors that are known to work."""

    def __init__(self) -> None:
        self._events: dict[str, _Event] = {}
        self._aliases: dict[str, str] = {}
        """The public id of each earthquake that a detector named otherwise."""

    def restore(self, news: EventNews) -> None:
        """Know an earthquake from before this process started."""
        self._events[news.event_id] = _Event(news, news.update.solution.issued_at, news.update)

    def latest(self, event_id: str) -> EventNews | None:
        """An earthquake's newest revision, by any of its ids."""
        event = self._events.get(self._aliases.get(event_id, event_id))
        return event.news if event else None

    def admit(self, report: Report, live: Collection[str]) -> EventNews | None:
        """The revision that a report makes, if it makes one."""
        if report.detector is None:
            return self._from_operator(report)
        if event := self._with_origin_of(report):
            if report.event_id != event.news.event_id:
                self._aliases[report.event_id] = event.news.event_id
            for other in self._events.values() if report.detector not in event.reports else ():
                other.from_train.pop((report.detector, report.event_id), None)
            return self._from_origin(event, report, live)
        if event := self._with_train_of(report):
            self._aliases[report.event_id] = event.news.event_id
            return self._from_train(event, report, live)
        if report.update.state != "active":
            return None
        for other in self._events.values():
            other.from_train.pop((report.detector, report.event_id), None)
        event = self._open(report)
        event.followed = report.detector
        event.note(report)
        return event.news

    def tick(self, now: float, live: Collection[str]) -> list[EventNews]:
        """Follow another detector where one has gone, and end what none follows once it has passed."""
        made: list[EventNews | None] = []
        for event in (event for event in self._events.values() if event.is_open):
            following = event.following(live)
            if following and event.followed not in (report.detector for report in following):
                made.append(self._weigh(event, max(following, key=lambda r: _knowledge(r.update)), live))
            if not (following or event.has_train(live)) and now >= passed_at(event.news.update, event.measured):
                last = event.news.update
                made.append(
                    _revise(event, replace(last, solution=replace(last.solution, issued_at=now), state="ended"))
                )
        self._forget(now)
        return [news for news in made if news]

    def _open(self, report: Report) -> _Event:
        update = replace(report.update, solution=replace(report.update.solution, event_id=report.event_id))
        self._aliases.pop(report.event_id, None)
        self.restore(EventNews(report.event_id, report.status, update))
        return self._events[report.event_id]

    def _from_operator(self, report: Report) -> EventNews | None:
        if (known := self.latest(report.event_id)) is None:
            return self._open(report).news
        is_later = known.update.state == "active" and report.update.solution.revision > known.update.solution.revision
        cancels = report.update.state == "cancelled" and known.update.state != "cancelled"
        return _revise(self._events[known.event_id], report.update) if is_later or cancels else None

    def _detected(self, status: Status) -> list[_Event]:
        news = ((event, event.news) for event in self._events.values())
        return [event for event, one in news if one.status == status and one.update.solution.method != "manual"]

    def _with_origin_of(self, report: Report) -> _Event | None:
        named = self._events.get(self._aliases.get(report.event_id, report.event_id))
        if named and report.event_id in (named.news.event_id, *(r.event_id for r in named.reports.values())):
            return named
        origin = _origin(report.update)
        same = [
            event
            for event in self._detected(report.status)
            # A detector that follows one earthquake and declares another has told them apart.
            if not (event.disproved or _follows(report.detector, event))
            and origin.is_same_as(_origin(event.news.update))
        ]
        return min(same, key=lambda event: abs(_origin(event.news.update).time - origin.time), default=None)

    def _with_train_of(self, report: Report) -> _Event | None:
        found = [event for event in self._detected(report.status) if _is_train(event, report)]
        return max(found, key=lambda event: (event.is_open, _size(event.news.update)), default=None)

    def _from_origin(self, event: _Event, report: Report, live: Collection[str]) -> EventNews | None:
        last = event.reports.get(report.detector)
        if last and last.number >= report.number:
            return None
        event.note(report)
        return self._weigh(event, report, live) if event.is_open else None

    def _weigh(self, event: _Event, report: Report, live: Collection[str]) -> EventNews | None:
        update, published, is_followed = report.update, event.news.update, report.detector == event.followed
        others = [other for other in event.following(live) if other.detector != report.detector]
        knows_enough = is_followed or update.solution.stations >= published.solution.stations
        if not is_followed and update.solution.issued_at <= published.solution.issued_at:
            return None
        if update.state != "active":  # It closes when no detector that knows as much still follows it.
            if update.state == "cancelled" and report.unbroken_since > event.opened_at:
                return None  # The stations that failed to confirm it may only have gone unheard.
            if update.state == "ended" and event.has_train(live):
                return None
            if not knows_enough or any(o.update.solution.stations >= update.solution.stations for o in others):
                return None
            event.disproved = update.state == "cancelled"
        elif any(other.detector == event.followed for other in others):
            if _knowledge(update) <= _knowledge(published):
                return None
        elif not knows_enough:
            return _raise(event, update)
        event.followed, event.measured = report.detector, update
        return _revise(event, update)

    def _from_train(self, event: _Event, report: Report, live: Collection[str]) -> EventNews | None:
        event.from_train[report.detector, report.event_id] = report
        witnessed = any(not _missed_start(other, event) for other in event.following(live))
        is_current = report.update.state == "active" and report.update.solution.issued_at > _issued_at(event)
        return _raise(event, report.update) if event.is_open and is_current and not witnessed else None

    def _forget(self, now: float) -> None:
        closed = [name for name, event in self._events.items() if not event.is_open]
        for number, name in enumerate(closed):
            if _issued_at(self._events[name]) < now - REMEMBERED_S or number < len(closed) - MOST_EVENTS:
                del self._events[name]
        self._aliases = {alias: name for alias, name in self._aliases.items() if name in self._events}


def _origin(update: Update) -> Origin:
    return Origin(update.solution.origin_time, update.solution.latitude, update.solution.longitude)


def _size(update: Update) -> float:
    return update.solution.magnitude or 0.0


def _issued_at(event: _Event) -> float:
    return event.news.update.solution.issued_at


def _knowledge(update: Update) -> tuple[int, int]:
    """More stations are better. Of equals the one with the stronger forecast is, so that no warning waits."""
    return update.solution.stations, sum(int(2 * (forecast.mmi or 0)) for forecast in update.forecasts)


def _rupture_s(magnitude: float) -> float:
    return float(10 ** (0.5 * min(magnitude, 9) - 2.3))


def _has_settled(update: Update) -> bool:
    solution, size = update.solution, _size(update)
    if solution.magnitude is None or solution.revision < SETTLING_REVISIONS:
        return False
    settling_s = MINOR_SETTLING_S if size < MINOR else SETTLING_S + 2 * _rupture_s(size)
    return solution.issued_at - solution.origin_time >= settling_s


def _train_s(update: Update, measured: Update) -> float:
    """How long the source's surroundings shake: 40 s and four times the rupture's duration, as in the engine.

    An earthquake that was last measured while it could still be growing may have become a great one.
    """
    may_be_great = update.state != "cancelled" and not _has_settled(measured)
    return 40 + 4 * _rupture_s(max(_size(update), GREAT if may_be_great else SMALL))


def passed_at(update: Update, measured: Update) -> float:
    """When an earthquake that no detector follows is over. ``measured`` is its last revision from its origin."""
    train_s = 0 if update.solution.method == "manual" else _train_s(update, measured)
    return max([update.solution.origin_time + train_s, *(forecast.shaking_ends for forecast in update.forecasts)])


def _follows(detector: str | None, event: _Event) -> bool:
    return detector in event.reports and event.reports[detector].update.state != "cancelled"


def _missed_start(report: Report, event: _Event) -> bool:
    return report.unbroken_since > event.news.update.solution.origin_time - WARM_UP_S


def _outgrows(report: Report, event: _Event) -> bool:
    """Whether it is too large to be the earthquake's wave train. Sizes start low, so each revision is asked anew."""
    if not event.is_open:
        return _size(report.update) > _size(event.news.update) + LARGER_BY
    size = _size(event.measured)
    return size < SMALL and _has_settled(event.measured) and _size(report.update) > size + MUCH_LARGER_BY


def _kept_track(report: Report, event: _Event) -> bool:
    """Whether its detector saw the earthquake begin, and has gone on revising it since the last gap in the data."""
    last = event.reports[report.detector] if report.detector in event.saw_start else None
    return last is not None and last.update.state == "active" and last.unbroken_since >= report.unbroken_since


def _is_train(event: _Event, report: Report) -> bool:
    known, origin = event.news.update, _origin(report.update)
    if event.disproved or _outgrows(report, event):
        return False
    if (report.detector, report.event_id) in event.from_train:
        return True
    if _missed_start(report, event):
        if origin.time > report.unbroken_since + CONFUSED_S or _kept_track(report, event):
            return False
    elif _follows(report.detector, event):
        return False
    after_s, away_km = origin.time - known.solution.origin_time, origin.distance_km(_origin(known))
    return away_km < TRAIN_KM and -TRAIN_EARLY_S < after_s < away_km / TRAIN_KM_S + _train_s(known, event.measured)


def _raise(event: _Event, update: Update) -> EventNews | None:
    """Take the stronger shaking from a detector that knows the origin less well, and keep the origin and its times."""
    last, theirs = event.news.update, {forecast.target.name: forecast for forecast in update.forecasts}
    forecasts = tuple(_stronger(known, theirs.get(known.target.name, known)) for known in last.forecasts)
    if forecasts == last.forecasts:
        return None
    sizes = [size for size in (last.solution.magnitude, update.solution.magnitude) if size is not None]
    solution = replace(last.solution, issued_at=update.solution.issued_at, magnitude=max(sizes, default=None))
    return _revise(event, replace(last, solution=solution, forecasts=forecasts))


def _stronger(known: Forecast, other: Forecast) -> Forecast:
    if (other.mmi or 0) < (known.mmi or 0) + RISE_MMI:
        return known
    kept = ("distance_km", "p_arrival", "s_arrival", "s_earliest", "s_latest", "covered_by")
    times = {name: getattr(known, name) for name in kept}
    return replace(other, shaking_ends=max(known.shaking_ends, other.shaking_ends), **times)


def _revise(event: _Event, update: Update) -> EventNews:
    last = event.news
    revision = max(last.update.solution.revision + 1, update.solution.revision)
    solution = replace(update.solution, event_id=last.event_id, revision=revision)
    event.news = replace(last, update=replace(update, solution=solution))
    return event.news

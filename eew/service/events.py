"""The one way from a revision to the outside world, for detected earthquakes and those entered by hand."""

import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from hashlib import blake2s

from eew.engine.alerts import Status
from eew.engine.types import Step, Update
from eew.errors import UserError
from eew.notify.bulletin import public_id
from eew.notify.notifier import Conflict, Notifier
from eew.origin.types import Solution
from eew.service.live import EventNews
from eew.store import events as stored
from eew.store.database import Store, StoreError
from eew.times import iso

log = logging.getLogger(__name__)

MAX_AGE_S = 600.0
"""No shaking lasts longer, so an older origin time is a mistake."""
MAX_AHEAD_S = 5.0
_REMEMBERED = 1000


@dataclass(frozen=True, slots=True)
class ManualSource:
    """An earthquake as an operator gives it."""

    origin_time: float
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float

    def solution(self, now: float) -> Solution:
        """With an id that follows from the source, so that a request sent twice is one earthquake."""
        age_s = now - self.origin_time
        if not -MAX_AHEAD_S <= age_s <= MAX_AGE_S:
            fault = "is in the future" if age_s < 0 else f"is more than {MAX_AGE_S / 60:g} minutes ago"
            raise UserError(f"origin_time {fault}; the time here is {iso(now)}")
        stamp = time.strftime("%Y%m%dT%H%M%S", time.gmtime(self.origin_time))
        event_id = f"manual-{stamp}-{blake2s(repr(self).encode(), digest_size=3).hexdigest()}"
        place = self.latitude, self.longitude, self.depth_km
        return Solution(event_id, 1, now, self.origin_time, *place, self.magnitude, stations=0, method="manual")


class Events:
    """Passes revisions to the notifier first, and then to whoever else listens.

    ``detected`` is the status of all that the engine finds. It is fixed for the life of the service, and so of its
    engine: no detection that drill or replay data could have touched can be published as actual.
    """

    def __init__(self, notifier: Notifier, store: Store, detected: Status) -> None:
        self.listeners: list[Callable[[EventNews], None]] = []
        self.open: dict[str, EventNews] = {}
        """The newest revision of each earthquake under way, by public id."""
        self.updates = self.picks = 0
        self._notifier, self._store, self._detected = notifier, store, detected
        self._unattended: set[str] = set()
        self._closed: deque[str] = deque(maxlen=_REMEMBERED)
        self._lately_ended: deque[EventNews] = deque(maxlen=10)

    def take(self, step: Step) -> None:
        """Publish what the engine found. One revision that cannot be published does not hold back the next."""
        for update in step.updates:
            try:
                self._publish(update, self._detected)
            except Exception:
                log.exception("revision %d of %s was not published", update.solution.revision, update.solution.event_id)
        if step.picks:
            self.picks += len(step.picks)
            if self._detected == "actual":  # picks carry no mark, so a drill's would pass for real ones later
                self._store.submit(stored.save_picks, step.picks)

    def broadcast(self, update: Update, status: Status) -> tuple[EventNews, bool]:
        """Publish an operator's earthquake, and say whether it is new. It ends by itself when its shaking has."""
        if known := self.open.get(public_id(update.solution.event_id, status)):
            return known, False
        published = self._publish(update, status)
        if published is None:
            raise Conflict("this very earthquake was broadcast already, and has ended or been cancelled")
        self._unattended.add(published.event_id)
        return published, True

    async def cancel(self, event_id: str, reason: str) -> bool:
        """Withdraw an earthquake for good, whatever the engine goes on to say. False if there is none of that id."""
        if not await self._notifier.cancel(event_id, reason):
            return False
        news = self.open.get(event_id)
        if news is None:  # one that has just ended may still be on screens
            news = next((ended for ended in reversed(self._lately_ended) if ended.event_id == event_id), None)
        if news and news.update.state != "cancelled":
            self._spread(replace(news, update=replace(_next(news.update), state="cancelled", reason=reason)))
        return True

    async def recover(self) -> None:
        """Take over the earthquakes that were under way when the service last stopped."""
        with contextlib.suppress(StoreError):
            owed = await self._store.read(stored.still_open, time.time(), _REMEMBERED)
            for event in reversed(await self._store.read(stored.recent, _REMEMBERED)):
                if event["state"] != "active":
                    self._closed.append(event["id"])
                    continue
                with contextlib.suppress(ValueError):  # a damaged row must not keep the service from starting
                    await self._adopt(event["id"], event["status"], event["id"] in owed)
        self.orphan_all()

    def orphan_all(self) -> None:
        """The engine no longer knows the open earthquakes, so they must end by the clock."""
        self._unattended.update(self.open)

    def tick(self, now: float) -> None:
        """End the earthquakes that no engine follows, once their shaking has passed."""
        for event_id in list(self._unattended):
            news = self.open[event_id]
            if all(forecast.shaking_ends <= now for forecast in news.update.forecasts):
                self._unattended.discard(event_id)
                self._publish(replace(_next(news.update), state="ended"), news.status)

    async def _adopt(self, event_id: str, status: Status, owed: bool) -> None:
        if (update := await self._store.read(stored.latest_update, event_id)) is None:
            return
        if owed:
            self.open[event_id] = EventNews(event_id, status, update)
        else:  # too long ago to tell anyone, so only the record is closed
            self._store.submit(stored.save_update, replace(_next(update), state="ended"), status, 0.0)

    def _publish(self, update: Update, status: Status) -> EventNews | None:
        if public_id(update.solution.event_id, status) in self._closed:
            return None
        news = EventNews(self._notifier.publish(update, status), status, update)
        self._spread(news)
        return news

    def _spread(self, news: EventNews) -> None:
        previous = self.open.get(news.event_id)
        self.updates += 1
        if news.update.state == "active":
            self.open[news.event_id] = news
        else:
            self.open.pop(news.event_id, None)
            self._unattended.discard(news.event_id)
            self._closed.append(news.event_id)
            self._lately_ended.append(news)
        log.log(logging.INFO if _is_news(previous, news) else logging.DEBUG, "%s", _described(news))
        for listener in self.listeners:
            listener(news)


def _next(update: Update) -> Update:
    last = update.solution
    return replace(update, solution=replace(last, revision=last.revision + 1, issued_at=time.time()))


def _is_news(previous: EventNews | None, news: EventNews) -> bool:
    if previous is None or news.update.state != "active":
        return True
    before, after = (round(2 * (one.update.solution.magnitude or 0)) for one in (previous, news))
    return before != after


def _described(news: EventNews) -> str:
    solution, state = news.update.solution, news.update.state
    size = "size unknown" if solution.magnitude is None else f"M{solution.magnitude:.1f}"
    basis = "entered by an operator" if solution.method == "manual" else f"{solution.stations} stations"
    facts = f"{size} at {solution.latitude:.2f}, {solution.longitude:.2f}, {basis}"
    label = "EARTHQUAKE" if news.status == "actual" else "EXERCISE"
    return f"{label} {news.event_id}: {facts if state == 'active' else f'{state} ({news.update.reason or facts})'}"

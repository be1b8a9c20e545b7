"""Revisions of earthquakes on the bus, and the fence that keeps out those of a deposed decider."""

import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from eew.engine.alerts import Status
from eew.engine.types import Update
from eew.notify.bulletin import Bulletin
from eew.service.cluster.bus import Handler
from eew.service.cluster.node import Node
from eew.service.cluster.wire import Message
from eew.service.live import EventNews
from eew.store.codec import pack, unpack

log = logging.getLogger(__name__)

RECENT_S = 2 * 3600.0
"""No message about an earthquake is due this long after its last revision."""
_MOST_EVENTS = 1000


def renumbered(update: Update, revision: int) -> Update:
    """The same under another revision."""
    return replace(update, solution=replace(update.solution, revision=revision))


class Revisions:
    """Passes on each earthquake's revisions once and in rising order, whichever way and however often they come."""

    def __init__(self, node: Node, on_news: Callable[[EventNews], None]) -> None:
        self.latest: dict[str, EventNews] = {}
        """By public id."""
        self.withdrawn: set[str] = set()
        """Those that an operator cancelled."""
        self._fenced: deque[str] = deque(maxlen=_MOST_EVENTS)
        self._node, self._on_news = node, on_news
        self._logged_term = 0

    @property
    def handlers(self) -> tuple[Handler, Handler]:
        """For ``Node.follow``."""
        return self._hear_live, self._hear_logged

    def publish(self, update: Update, status: Status, term: int = 0) -> None:
        """Send a decider's revision under its term, or an operator's under none."""
        bulletin = Bulletin(update, status)
        self._note(EventNews(bulletin.solution.event_id, status, bulletin.update), term)
        self._node.publish("update", {"status": status, "term": term}, pack(bulletin.update))

    def _hear_live(self, message: Message) -> None:
        if 0 < message.head["term"] < self._node.lease.fence:
            self._fenced.append(message.id)
            log.warning("a revision from a decider that has been deposed is ignored")
        else:
            self._hear(message)

    def _hear_logged(self, message: Message) -> None:
        """The log is fenced by its own order: a term that is old now was good when it was written."""
        term = message.head["term"]
        if not (0 < term < self._logged_term or message.id in self._fenced):
            self._logged_term = max(self._logged_term, term)
            self._hear(message)

    def _hear(self, message: Message) -> None:
        if message.sender == self._node.bus.id:
            return
        term, status = message.head["term"], message.head["status"]
        if status not in ("actual", "exercise"):
            raise ValueError(f"{status!r} is no status")
        bulletin = Bulletin(unpack(message.body), status)
        self._node.see_term(term)
        if news := self._note(EventNews(bulletin.solution.event_id, status, bulletin.update), term):
            self._on_news(news)

    def _note(self, news: EventNews, term: int) -> EventNews | None:
        cancels = news.update.state == "cancelled"
        if last := self.latest.get(news.event_id):
            revision = last.update.solution.revision
            if last.update.state == "cancelled" or not (cancels or news.update.solution.revision > revision):
                return None
            if news.update.solution.revision <= revision:  # An operator's cancellation crossed a revision.
                news = replace(news, update=renumbered(news.update, revision + 1))
        self.latest.pop(news.event_id, None)
        self.latest[news.event_id] = news
        if cancels and not term:
            self.withdrawn.add(news.event_id)
        since = time.time() - RECENT_S
        while len(self.latest) > 1:
            oldest = next(iter(self.latest.values()))
            if oldest.update.solution.issued_at > since and len(self.latest) <= _MOST_EVENTS:
                break
            del self.latest[oldest.event_id]
            self.withdrawn.discard(oldest.event_id)
        return news

"""Earthquakes on the bus: publishing a revision, and following all that is published through a catalog."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from eew.bus.core import Bus, Message
from eew.engine.alerts import Status
from eew.engine.types import Update
from eew.service.catalog import Catalog, EventNews, Report, passed_at
from eew.service.node import Node
from eew.store import codec
from eew.store import events as stored
from eew.store.database import Store, StoreError

log = logging.getLogger(__name__)

_RESTORED = 100


def publish_update(
    bus: Bus, update: Update, status: Status, unbroken_since: float | None = None, build: int = 0
) -> None:
    """Publish a detector's revision or, without the time from which it has had data, an operator's."""
    head = {"status": status, "term": 0} | ({} if unbroken_since is None else {"since": unbroken_since, "build": build})
    bus.publish("update", head, codec.pack(update), update)


def _detector_id(sender: str, said: Mapping[str, Any]) -> str:
    """An engine that is built anew remembers nothing, so it is another detector, and the old one's reports lapse."""
    return f"{sender}/{said.get('build', 0)}"


class Events:
    """Gives its ``listeners`` each earthquake's revisions once and in order, however many detectors report them."""

    def __init__(self, node: Node) -> None:
        self.catalog = Catalog()
        self.listeners: list[Callable[[EventNews], None]] = []
        self.open: dict[str, EventNews] = {}
        """The newest revision of each earthquake under way, by public id."""
        self.updates = 0
        self._node = node
        node.bus.subscribe("update", self._hear)

    async def restore(self, store: Store) -> float:
        """Know the earthquakes from before a restart. Gives the time of the newest revision, or 0."""
        newest = 0.0
        with contextlib.suppress(StoreError):
            owed = await store.read(stored.still_open, time.time(), _RESTORED)
            for event in reversed(await store.read(stored.recent, _RESTORED)):
                with contextlib.suppress(ValueError):  # A damaged row must not keep the service from starting.
                    if (update := await store.read(stored.latest_update, event["id"])) is None:
                        continue
                    newest = max(newest, update.solution.issued_at)
                    is_over = event["id"] not in owed and time.time() >= passed_at(update, update)
                    if update.state == "active" and is_over:
                        # It is too long ago to tell anyone, so only the record is closed.
                        solution = replace(update.solution, revision=update.solution.revision + 1)
                        update = replace(update, solution=solution, state="ended")
                        store.submit(stored.save_update, update, event["status"], 0.0)
                    news = EventNews(event["id"], event["status"], update)
                    self.catalog.restore(news)
                    self.open |= {news.event_id: news} if update.state == "active" else {}
        return newest

    def tick(self, now: float) -> None:
        """Only a process that hears the others can tell that no detector follows an earthquake."""
        if self._node.bus.caught_up and self._node.peers.in_touch:
            for news in self.catalog.tick(now, self._live_detectors()):
                self._spread(news)

    def _hear(self, message: Message) -> None:
        head = message.head
        if head["status"] not in ("actual", "exercise"):
            raise ValueError(f"{head['status']!r} is no status")
        update = message.unpacked if isinstance(message.unpacked, Update) else codec.unpack(message.body)
        # JetStream may still hold the messages of a release whose deciders gave their term of office instead.
        detector = _detector_id(message.sender, head) if "since" in head or head["term"] else None
        report = Report(update, head["status"], detector, message.number, head.get("since", -math.inf))
        if news := self.catalog.admit(report, self._live_detectors()):
            self._spread(news)

    def _live_detectors(self) -> set[str]:
        detectors = self._node.peers.of("decider").items()
        return {_detector_id(sender, beat.facts) for sender, beat in detectors if beat.facts["detection"] != "blind"}

    def _spread(self, news: EventNews) -> None:
        self.updates += 1
        if news.update.state == "active":
            self.open[news.event_id] = news
        else:
            self.open.pop(news.event_id, None)
        for listener in self.listeners:
            listener(news)


class EventLog:
    """A listener that logs an earthquake's first and last revisions, and each half magnitude between."""

    def __init__(self) -> None:
        self._sizes: dict[str, int] = {}

    def __call__(self, news: EventNews) -> None:
        solution, state = news.update.solution, news.update.state
        last, size = self._sizes.pop(news.event_id, None), round(2 * (solution.magnitude or 0))
        self._sizes |= {news.event_id: size} if state == "active" else {}
        magnitude = "size unknown" if solution.magnitude is None else f"M{solution.magnitude:.1f}"
        basis = "entered by an operator" if solution.method == "manual" else f"{solution.stations} stations"
        facts = f"{magnitude} at {solution.latitude:.2f}, {solution.longitude:.2f}, {basis}"
        label = "EARTHQUAKE" if news.status == "actual" else "EXERCISE"
        text = facts if state == "active" else f"{state} ({news.update.reason or facts})"
        level = logging.DEBUG if state == "active" and size == last else logging.INFO
        log.log(level, "%s %s: %s", label, news.event_id, text)

"""What follows an earthquake by itself: a first map after a minute, a final one when it ends, and that one's emails."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path

from eew.console.maps import Maps
from eew.errors import Unavailable, UserError
from eew.service.catalog import EventNews
from eew.service.recent import Window
from eew.service.web import Web

log = logging.getLogger(__name__)

FIRST_MAP_S = 60.0
_MOST_WAITING = 16


@dataclass(frozen=True, slots=True)
class _Due:
    news: EventNews
    window: Window | None

    @property
    def rank(self) -> tuple[bool, float]:
        return self.news.status == "actual", self.news.update.solution.magnitude or 0


class AutomaticMaps:
    """Tell it of each revision, and keep ``draw`` and ``send`` under a supervisor."""

    def __init__(self, service: Web, maps: Maps, mail: Callable[[str, Path], Awaitable[None]]) -> None:
        self._service, self._maps, self._mail = service, maps, mail
        self._due: dict[str, _Due] = {}
        self._mapped_early: set[str] = set()
        self._to_mail: asyncio.Queue[tuple[str, Path]] = asyncio.Queue(_MOST_WAITING)

    def note(self, news: EventNews) -> None:
        """Queue an earthquake that has closed, and hold on to its waveforms, which the service is about to forget."""
        if news.update.state != "active":
            self._mapped_early.discard(news.event_id)
            self._queue(news)

    async def draw(self) -> None:
        """Make the maps that are due, largest earthquake first."""
        while True:
            await asyncio.sleep(0.5)
            for news in self._service.events.open.values():
                age_s = self._service.clock.now() - news.update.solution.origin_time
                if age_s > FIRST_MAP_S and news.event_id not in self._mapped_early:
                    self._mapped_early.add(news.event_id)
                    self._queue(news)
            if self._due:
                await self._draw(self._due.pop(max(self._due, key=lambda name: self._due[name].rank)))

    async def send(self) -> None:
        """Email the final maps. It is apart from drawing, which a slow mail server so cannot hold up."""
        while True:
            event_id, folder = await self._to_mail.get()
            try:
                await self._mail(event_id, folder)
            except (UserError, Unavailable) as error:
                log.error("the map of %s was not emailed: %s", event_id, error)

    def _queue(self, news: EventNews) -> None:
        cancelled = news.update.state == "cancelled"
        if cancelled or (self._service.config.maps.automatic and news.update.solution.magnitude is not None):
            self._due[news.event_id] = _Due(news, None if cancelled else self._maps.waveforms(news.update.solution))
        if len(self._due) > _MOST_WAITING:  # it is still made if someone asks for it
            del self._due[min(self._due, key=lambda name: self._due[name].rank)]

    async def _draw(self, due: _Due) -> None:
        news = due.news
        if news.update.state == "cancelled":
            await self._maps.discard(news.event_id)
            return
        try:
            folder = await self._maps.draw_event(news, due.window)
        except (UserError, Unavailable) as error:
            log.error("%s was not mapped: %s", news.event_id, error)
            return
        if news.update.state == "ended":
            log.info("the shake map of %s is in %s", news.event_id, folder)
            if news.status == "actual" and not self._to_mail.full():
                self._to_mail.put_nowait((news.event_id, folder))

"""The live news as server-sent events. Each item is put into words once, however many pages listen."""

import asyncio
import json
from collections import OrderedDict
from collections.abc import AsyncIterator

from eew.console import scene
from eew.eta.traveltimes import travel_times
from eew.service.catalog import EventNews
from eew.service.health import assess
from eew.service.live import Second, Subscription
from eew.service.setup import Setup
from eew.service.web import Web

_KEPT_S = 600.0
"""A page that opens or reconnects is also told what closed this lately, lest it miss a cancellation."""
_MOST_KEPT = 32
_AT_ONCE = 16
"""Pages written to in one turn of the event loop. Were all, an operator's broadcast would wait for them."""


def message(kind: str, data: object) -> bytes:
    """One server-sent event."""
    return f"event: {kind}\ndata: {json.dumps(data, separators=(',', ':'))}\n\n".encode()


class Stream:
    """Tell it of each revision before the listeners are woken."""

    def __init__(self, service: Web) -> None:
        self._service = service
        self._events: OrderedDict[str, tuple[EventNews, float]] = OrderedDict()
        self._worded: dict[str, tuple[object, bytes]] = {}
        self._turns = asyncio.Semaphore(_AT_ONCE)

    def note(self, news: EventNews) -> None:
        """Remember a revision. The wording waits until a page needs it."""
        first = self._events.pop(news.event_id, (news, news.update.solution.issued_at))[1]
        self._events[news.event_id] = news, first
        if len(self._events) > _MOST_KEPT:
            self._worded.pop(self._events.popitem(last=False)[0], None)

    async def messages(self, subscription: Subscription) -> AsyncIterator[bytes]:
        """All that a newcomer needs, and then each item as it comes."""
        service, setup = self._service, self._service.setup
        since = service.clock.now() - _KEPT_S
        lately = {name: news for name, (news, _) in self._events.items() if news.update.solution.issued_at > since}
        told = lately | service.events.open
        hello = {"time": service.clock.now(), "exercise": service.exercise, "quakes": list(told)}
        hello |= {"state": assess(service.node).state, "starting": service.announcer.starting}
        yield b"".join([message("hello", hello), self._network(setup), *map(self._event, told.values())])
        async for news in subscription:
            async with self._turns:
                await asyncio.sleep(0)
            if service.setup is not setup:
                setup = service.setup
                yield self._network(setup)
            yield self._event(news) if isinstance(news, EventNews) else self._second(news)

    def _known(self, key: str, source: object) -> bytes | None:
        worded, text = self._worded.get(key, (None, b""))
        return text if worded is source else None

    def _keep(self, key: str, source: object, text: bytes) -> bytes:
        self._worded[key] = source, text
        return text

    def _network(self, setup: Setup) -> bytes:
        return self._known("/network", setup) or self._keep(
            "/network", setup, message("network", scene.network_json(setup.inventory, setup.targets))
        )

    def _event(self, news: EventNews) -> bytes:
        if text := self._known(news.event_id, news):
            return text
        first = self._events.get(news.event_id, (news, news.update.solution.issued_at))[1]
        times = travel_times(self._service.config.eta)
        text = message("quake", scene.event_json(news.event_id, news.status, news.update, first, times))
        return self._keep(news.event_id, news, text) if news.event_id in self._events else text

    def _second(self, second: Second) -> bytes:
        if text := self._known("/second", second):
            return text
        states = [second.stations.get(name, "waiting") for name in second.network.station_ids]
        peaks = scene.peaks_json(second.network, map(is_live, states), self._service.config.shaking.scale)
        health = {"state": second.state, "starting": self._service.announcer.starting, "stations": states}
        return self._keep("/second", second, message("second", {"time": second.at, **health, **peaks}))


def is_live(state: str) -> bool:
    """Whether a station's newest peak is of the present."""
    return state in ("ok", "warming")

"""The web role's news as it happens, for any number of listeners, none of which can hold up another."""

import asyncio
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

from eew.engine.types import NetworkState
from eew.service.catalog import EventNews
from eew.stations.health import NetworkHealth, StationState


@dataclass(frozen=True, slots=True)
class Second:
    """The network at one moment."""

    at: float
    state: NetworkHealth
    reason: str
    stations: Mapping[str, StationState]
    network: NetworkState


News = EventNews | Second


class TooManyListeners(Exception):
    """The limit on subscriptions is reached."""


class Subscription:
    """An async iterator that ends when the service stops.

    Each item says all that the one before it did, so a slow listener is given only the newest second and the newest
    revision of each earthquake, earthquakes first.
    """

    def __init__(self, most_events: int) -> None:
        self._events: deque[EventNews] = deque(maxlen=most_events)
        self._second: Second | None = None
        self._ready = asyncio.Event()
        self._closed = False

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> News:
        while not self._events:
            if second := self._second:
                self._second = None
                return second
            if self._closed:
                raise StopAsyncIteration
            self._ready.clear()
            await self._ready.wait()
        return self._events.popleft()

    def offer(self, news: News) -> None:
        """Queue an item in place of the one that it supersedes."""
        if isinstance(news, Second):
            self._second = news
        else:
            others = [queued for queued in self._events if queued.event_id != news.event_id]
            self._events = deque([*others, news], self._events.maxlen)
        self._ready.set()

    def close(self) -> None:
        """End the iteration once what is queued has been read."""
        self._closed = True
        self._ready.set()


class Live:
    """The subscriptions of one service. Use it on the event loop."""

    def __init__(self, most_listeners: int = 2000, most_events: int = 64) -> None:
        self._most_listeners = most_listeners
        self._most_events = most_events
        self._subscriptions: set[Subscription] = set()
        self._closed = False

    @contextmanager
    def subscribe(self) -> Iterator[Subscription]:
        """Listen for the length of a ``with`` block. Raises ``TooManyListeners``."""
        if len(self._subscriptions) >= self._most_listeners:
            raise TooManyListeners(f"the limit of {self._most_listeners} listeners is reached")
        subscription = Subscription(self._most_events)
        if self._closed:
            subscription.close()
        self._subscriptions.add(subscription)
        try:
            yield subscription
        finally:
            self._subscriptions.discard(subscription)

    def publish(self, news: News) -> None:
        """Offer an item to every listener."""
        for subscription in self._subscriptions:
            subscription.offer(news)

    def close(self) -> None:
        """End every subscription."""
        self._closed = True
        for subscription in self._subscriptions:
            subscription.close()

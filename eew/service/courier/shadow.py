"""The service's own account of what its courier has been given and has done, so that taking over needs no disk."""

import asyncio
import time
from collections import deque
from weakref import WeakKeyDictionary

from eew.notify.bulletin import Bulletin
from eew.notify.fanout import Event, Fanout
from eew.service.courier.link import BEAT_S, SILENCE_S
from eew.store import deliveries

_MOST_WAITING = 500
_AT_ONCE = 200


class Shadow:
    """Keep :meth:`run` going for as long as the courier works."""

    def __init__(self, fanout: Fanout) -> None:
        self._fanout = fanout
        self._given: WeakKeyDictionary[Event, deque[tuple[float, Bulletin]]] = WeakKeyDictionary()
        self._waiting: deque[str] = deque()
        self._attempts: deque[deliveries.Attempt] = deque()

    def latest(self, event: Event) -> Bulletin | None:
        """The last revision that the courier was given."""
        return self._given[event][-1][1] if event in self._given else None

    def note_given(self, event: Event, bulletin: Bulletin) -> None:
        """The courier has been sent a revision."""
        self._given.setdefault(event, deque()).append((time.monotonic(), bulletin))

    def note_done(self, text: str) -> None:
        """The courier has reported attempts. They are read when the engine leaves time, unless too many wait."""
        self._waiting.append(text)
        while len(self._waiting) > _MOST_WAITING:
            self._learn_some()

    async def run(self) -> None:
        """Work until cancelled."""
        while True:
            while self._waiting or self._attempts:
                await self._fanout.pacer.turn()
                self._learn_some()
            self._forget_concluded()
            await asyncio.sleep(BEAT_S)

    async def conclude(self) -> None:
        """The courier has gone. Any of its latest revisions may have left without its outcome being reported."""
        while self._waiting or self._attempts:
            self._learn_some()
            await asyncio.sleep(0)
        for event, given in self._given.items():
            event.before_restart = [*event.before_restart, *(bulletin for _, bulletin in given)]

    def _learn_some(self) -> None:
        if not self._attempts:
            self._attempts += deliveries.from_text(self._waiting.popleft())
        self._fanout.learn(self._attempts.popleft() for _ in range(min(_AT_ONCE, len(self._attempts))))

    def _forget_concluded(self) -> None:
        longest_s = max(lane.channel.timeout_s for lane in self._fanout.lanes.values())
        replaced_before = time.monotonic() - longest_s - 2 * SILENCE_S
        for given in self._given.values():
            while len(given) > 1 and given[1][0] < replaced_before:
                given.popleft()

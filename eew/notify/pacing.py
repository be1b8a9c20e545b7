"""Who has the interpreter: the engine and the shutdown triggers at once, and all other sending in between."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

HEAD_START_S = 0.05
"""The longest that others wait for one step of the engine, for a trigger's acknowledgement, or for the outbox."""
STEP_SPACING_S = 0.008
"""While there is sending to do, steps begin at least this far apart, or a steady stream would leave it no gap."""
MOST_OWED_S, LEAST_SHARE = 0.1, 0.25
"""Sending that has been held back this long goes on beside the engine, until it has had this share of the time."""


class Gate:
    """Makes lanes stand still for a moment, so that something more urgent has the processor to itself."""

    def __init__(self) -> None:
        self._open = asyncio.Event()
        self._open.set()
        self._timer: asyncio.TimerHandle | None = None

    @property
    def closed(self) -> bool:
        """One that has just let someone through may be closed again by the time that they run."""
        return not self._open.is_set()

    def close(self, at_most_s: float) -> None:
        """Closing a closed gate does not prolong the wait."""
        if self._open.is_set():
            self._open.clear()
            self._timer = asyncio.get_running_loop().call_later(at_most_s, self._open.set)

    def open(self) -> None:
        """Let everyone through."""
        if self._timer:
            self._timer.cancel()
        self._open.set()

    async def passed(self) -> None:
        """Wait until it is open."""
        await self._open.wait()


class Pacer:
    """Gives the bulk of the work one short turn at a time, so that no round of the event loop is long."""

    def __init__(self) -> None:
        self.triggers = Gate()
        """Closed while shutdown triggers are on their way."""
        self._deciding = Gate()
        self._queue = asyncio.Lock()
        self._owed_s, self._insisting = 0.0, False
        self._turned_at = self._stepped_at = -STEP_SPACING_S

    @contextlib.asynccontextmanager
    async def standing_by(self) -> AsyncIterator[None]:
        """Give no turns during a step of the engine, and then hold the engine for the triggers that it fired."""
        early_s = self._stepped_at + STEP_SPACING_S - time.monotonic()
        if early_s > 0 and self._queue.locked():
            await asyncio.sleep(early_s)
        self._stepped_at = time.monotonic()
        self._deciding.close(HEAD_START_S)
        try:
            yield
            await self.triggers.passed()
        finally:
            self._deciding.open()

    async def turn(self) -> None:
        """Wait for a turn, in order of asking. It is good for about a millisecond of work."""
        async with self._queue:
            await asyncio.sleep(0)
            asked_at = time.monotonic()
            self._owed_s = max(0.0, self._owed_s - (asked_at - self._turned_at) * (1 - LEAST_SHARE) / LEAST_SHARE)
            self._insisting = self._insisting and self._owed_s > 0
            if self._deciding.closed and not self._insisting:
                await self._wait_for_engine()
                self._owed_s += time.monotonic() - asked_at
            await self.triggers.passed()
            self._turned_at = time.monotonic()

    async def _wait_for_engine(self) -> None:
        try:
            async with asyncio.timeout(MOST_OWED_S - self._owed_s):
                while self._deciding.closed:
                    await self._deciding.passed()
        except TimeoutError:
            self._insisting = True

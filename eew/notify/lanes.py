"""Dispatch: a queue for each channel, most urgent first, in which nothing waits on anything else."""

import asyncio
import contextlib
import heapq
import itertools
import logging
import random
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import NamedTuple, Protocol

from eew.notify.channels.base import Channel, DeliveryError
from eew.notify.messages import Message, Notice
from eew.notify.plan import Member
from eew.store.deliveries import Outcome

log = logging.getLogger(__name__)
Priority = tuple[float, ...]
Wait = Callable[[], Awaitable[None]]

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = (4.0, 30.0)
"""For a message with a minute to live, and for one with ten or more."""
LOG_EVERY_S = 10.0


class Gate:
    """Makes lanes stand still for a moment, so that something more urgent has the processor to itself."""

    def __init__(self) -> None:
        self._open = asyncio.Event()
        self._open.set()
        self._timer: asyncio.TimerHandle | None = None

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


class Job(Protocol):
    """Something that waits for its turn."""

    async def run(self, lane: "Lane") -> None:
        """Send whatever is owed by now, with :meth:`Lane.attempt`."""


class Result(NamedTuple):
    """How an attempt ended."""

    outcome: Outcome
    error: DeliveryError | None = None
    provider_id: str | None = None

    def retry_in_s(self, failures: int, remaining_s: float) -> float | None:
        """The wait before the next try, doubling and jittered; ``None`` if there is to be none."""
        if self.error is None or self.error.permanent:
            return None
        longest_s = min(max(remaining_s / 20, LONGEST_RETRY_S[0]), LONGEST_RETRY_S[1])
        backoff_s = min(FIRST_RETRY_S * 2.0 ** min(failures - 1, 10), longest_s) * random.uniform(0.6, 1)
        return max(min(backoff_s, remaining_s), self.error.retry_after_s)


class Lane:
    """One channel's queue. It holds a job per recipient and earthquake at most, which bounds it.

    A send counts against the channel's window only for ``patience_s``: one that hangs carries on by itself, and the
    next starts. Only a few start at a time, after the ``waits``, which keeps the event loop quick for everything else.
    """

    def __init__(self, channel: Channel, waits: tuple[Wait, ...] = (), opens: Gate | None = None) -> None:
        self.channel = channel
        self.counts: Counter[str] = Counter()
        self.last_error: str | None = None
        self.failing = False
        self._waits = waits
        self._opens = opens
        self._queue: list[tuple[Priority, int, Job]] = []
        self._order = itertools.count()
        self._resting: dict[Job, tuple[Priority, asyncio.TimerHandle]] = {}
        self._running: set[asyncio.Task[None]] = set()
        self._young: dict[asyncio.Task[None], float] = {}
        self._changed = asyncio.Event()
        self._logged_at = -LOG_EVERY_S

    @property
    def busy(self) -> int:
        """Jobs that are queued or under way."""
        return len(self._queue) + len(self._running)

    @property
    def resting(self) -> int:
        """Jobs that wait to be retried."""
        return len(self._resting)

    def push(self, job: Job, priority: Priority, delay_s: float = 0) -> None:
        """Queue a job, now or later. The lowest priority goes first."""
        if delay_s > 0:
            self._resting[job] = priority, asyncio.get_running_loop().call_later(delay_s, self.wake, job)
        else:
            heapq.heappush(self._queue, (priority, next(self._order), job))
            self._changed.set()

    def wake(self, job: Job) -> None:
        """Cut a job's wait short, if it is waiting."""
        if entry := self._resting.pop(job, None):
            entry[1].cancel()
            self.push(job, entry[0])

    def wake_all(self) -> None:
        """Retry everything now, as when the channel has come back."""
        for job in list(self._resting):
            self.wake(job)

    async def run(self) -> None:
        """Work until cancelled."""
        try:
            while True:
                await self._wait_for_room()
                await self.channel.ready()
                for wait in self._waits:
                    await wait()
                for _ in range(min(self.channel.burst, len(self._queue))):
                    task = asyncio.create_task(heapq.heappop(self._queue)[2].run(self))
                    self._running.add(task)
                    self._young[task] = time.monotonic()
                    task.add_done_callback(self._done)
                await asyncio.sleep(0)
        finally:
            for task in self._running:
                task.cancel()
            await asyncio.gather(*self._running, return_exceptions=True)
            for _, timer in self._resting.values():
                timer.cancel()

    async def _wait_for_room(self) -> None:
        while True:
            wait_s = None
            if self._queue and len(self._running) < self.channel.ceiling:
                if len(self._young) < self.channel.window:
                    return
                oldest, started = next(iter(self._young.items()))
                wait_s = started + self.channel.patience_s - time.monotonic()
                if wait_s <= 0:
                    del self._young[oldest]
                    continue
            self._changed.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._changed.wait()

    def _done(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        self._young.pop(task, None)
        self._changed.set()
        if self._opens and not self.busy:
            self._opens.open()
        if not task.cancelled() and task.exception():
            log.error("a delivery broke down", exc_info=task.exception())

    async def attempt(self, member: Member, message: Message | Notice) -> Result:
        """Try once, for no longer than the message lasts. It never raises."""
        timeout_s = min(self.channel.timeout_s, message.expires_at - time.time())
        try:
            async with asyncio.timeout(timeout_s):
                provider_id = await self.channel.send(member, message)
        except TimeoutError:
            return self._failed(member, DeliveryError(f"no answer within {timeout_s:.3g} s", unanswered=True))
        except DeliveryError as error:
            return self._failed(member, error)
        except Exception as error:
            log.exception("%s could not be sent to %s", message.id, member.recipient.name)
            return self._failed(member, DeliveryError(f"internal error: {type(error).__name__}", permanent=True))
        self.counts["sent"] += 1
        self.failing = False
        return Result("sent", None, provider_id)

    def _failed(self, member: Member, error: DeliveryError) -> Result:
        self.counts["failed" if error.permanent else "retried"] += 1
        self.failing, self.last_error = True, str(error)
        # A dead server with ten thousand recipients behind it must not turn into as many lines a second.
        if time.monotonic() >= self._logged_at + LOG_EVERY_S:
            self._logged_at = time.monotonic()
            log.warning("%s (%s): %s", member.recipient.name, member.recipient.channel, error)
        return Result("failed" if error.permanent else "unanswered" if error.unanswered else "retrying", error)

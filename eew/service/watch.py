"""The watch: takes data from the intake the moment it arrives, and steps the engine on a thread of its own."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractAsyncContextManager
from typing import TypeVar

from prometheus_client import Histogram

from eew.engine.core import Engine
from eew.engine.types import NetworkState, Step
from eew.service.clock import Clock
from eew.service.load import Load
from eew.service.recent import Recent
from eew.stations.intake import Intake
from eew.stations.types import Batch, packets_in

log = logging.getLogger(__name__)
T = TypeVar("T")

IDLE_STEP_S = 0.25
STALLED_S = 30.0
"""With no step for this long, the watch is taken to be stuck."""
_NETWORK_EVERY_S = 1.0
_FAILURES_BEFORE_REBUILD = 20
_STEP_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Watch:
    """Owns the engine. ``start`` builds it, ``run`` steps it for ever, and ``call`` is the only other way to it."""

    network: NetworkState
    """As of the last second."""

    def __init__(
        self,
        build: Callable[[], Engine],
        intake: Intake,
        clock: Clock,
        on_step: Callable[[Step], None],
        on_rebuild: Callable[[], None],
        around_step: Callable[[], AbstractAsyncContextManager[object]] = contextlib.nullcontext,
    ) -> None:
        self.load = Load()
        self.recent = Recent()
        self.steps = self.errors = 0
        self.error: str | None = None
        """Why the latest step failed; ``None`` if it did not."""
        self.step_seconds = Histogram(
            "eew_step_seconds", "From taking a batch to handing its alerts over", buckets=_STEP_BUCKETS_S, registry=None
        )
        self._build, self._intake, self._clock = build, intake, clock
        self._on_step, self._on_rebuild, self._around_step = on_step, on_rebuild, around_step
        self._thread = ThreadPoolExecutor(1, "eew-engine")
        self._failures = 0
        self._stepped_at = self._drained_at = self._network_at = time.monotonic()
        self._next_step = asyncio.Event()

    @property
    def stalled(self) -> bool:
        """Whether the engine has gone too long without completing a step."""
        return time.monotonic() - self._stepped_at > STALLED_S

    async def start(self) -> None:
        """Build the engine and warm its kernels."""
        self._engine = await asyncio.get_running_loop().run_in_executor(self._thread, self._build)
        self.network = await self.call(lambda engine: engine.network())
        self._stepped_at = self._drained_at = time.monotonic()

    def close(self) -> None:
        """Let the thread go."""
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def call(self, job: Callable[[Engine], T]) -> T:
        """Run a function on the engine, between two steps. On ``TimeoutError`` it still runs, later."""
        async with asyncio.timeout(STALLED_S):
            return await asyncio.shield(asyncio.wrap_future(self._thread.submit(lambda: job(self._engine))))

    async def run(self) -> None:
        """Step at once when there is data, and a few times a second when there is none."""
        while True:
            await self._intake.wait(IDLE_STEP_S)
            await self.step()

    async def step(self) -> None:
        """Give the engine all that has arrived, and pass on what it finds."""
        async with self._around_step():
            began, now = time.monotonic(), self._clock.now()
            done, self._next_step = self._next_step, asyncio.Event()
            batch = self._intake.take(now)
            self.load.observe(began - self._drained_at, packets_in(batch))
            self._drained_at = began
            kept = self.load.thin(batch, self._intake.inventory, now - self._intake.max_latency_s)
            try:
                await self._advance(kept, now)
            except Exception as error:
                await self._failed(error)
            else:
                self.steps += 1
                self.error, self._failures = None, 0
            finally:
                done.set()
        if self.load.keeps_copies:
            self.recent.add(batch, now)

    async def _advance(self, batch: Batch, now: float) -> None:
        # No timeout: a step that was given up on might hold a warning. A stuck one shows as stalled.
        step = await asyncio.get_running_loop().run_in_executor(self._thread, self._engine.step, batch, now)
        self._on_step(step)
        self._stepped_at = time.monotonic()
        self.step_seconds.observe(self._stepped_at - self._drained_at)
        # A step that has brought a revision has taken long enough.
        if self._drained_at - self._network_at >= _NETWORK_EVERY_S * (2 if step.updates else 1):
            self._network_at = self._drained_at
            self.network = await self.call(lambda engine: engine.network())

    async def settled(self, timeout_s: float = STALLED_S) -> None:
        """Wait until the engine has had all that is in the intake now."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._next_step.wait()

    async def finish(self) -> None:
        """End the open events, as at the end of a record."""
        now = self._clock.now()
        self._on_step(await self.call(lambda engine: engine.finish(now)))

    async def _failed(self, error: Exception) -> None:
        self.errors += 1
        self._failures += 1
        self.error = f"{type(error).__name__}: {error}"
        if self.errors.bit_count() == 1:  # ever more rarely, so that a fault at every step cannot fill the disk
            log.error("a step of the engine failed (%d so far); the watch goes on", self.errors, exc_info=error)
        if self._failures % _FAILURES_BEFORE_REBUILD == 0:
            log.error("the engine fails at every step, and is replaced by a new one")
            self._engine = await asyncio.get_running_loop().run_in_executor(self._thread, self._build)
            self._on_rebuild()

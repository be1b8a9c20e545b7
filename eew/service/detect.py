"""The detect role (``--role decider``): turns picks and peaks into revisions of earthquakes.

Every detector publishes all that it finds. None is in charge: :mod:`~eew.service.catalog` decides whom to follow.
"""

import asyncio
import contextlib
import logging
import math
import os
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from prometheus_client import Histogram

from eew.bus.core import Message
from eew.bus.observations import pick_row, unpack_seen
from eew.bus.stations import pack_network
from eew.engine.alerts import Status
from eew.engine.decider import Decider
from eew.engine.types import Step
from eew.service.events import publish_update
from eew.service.failures import Failures
from eew.service.kept import Kept, Key
from eew.service.merge import Merger, Sighting
from eew.service.node import Node, Role
from eew.service.setup import Setup
from eew.service.station_health import StationHealth
from eew.shaking.sites import SitePoint
from eew.trigger.types import Pick

log = logging.getLogger(__name__)

T = TypeVar("T")

IDLE_S = 0.5
STUCK_S, STALLED_S = 3.0, 30.0
"""While one step has taken the first, the service is blind. After the second, only a restart will help."""
_NETWORK_EVERY_S = 1.0
_MOST_WAITING = 5000
_STEP_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Detector(Role):
    """Its decider works on a thread of its own, so that one that is stuck stops no message. It keeps nothing."""

    name = "decider"

    def __init__(self, node: Node) -> None:
        self._node = node
        self._status: Status = "exercise" if node.exercise else "actual"
        self.stations = StationHealth(node)
        self.failures = Failures("engine")
        self.steps = self.picks = 0
        self._build_number = -1
        self._sightings: deque[Sighting] = deque(maxlen=_MOST_WAITING)
        self._arrived, self._idle = asyncio.Event(), asyncio.Event()
        self._record_ended = False
        self._sites: tuple[SitePoint, ...] = ()
        self._sites_in_use: tuple[SitePoint, ...] = ()
        self._new_picks: deque[Pick] = deque(maxlen=_MOST_WAITING)
        self._thread = ThreadPoolExecutor(1, "eew-engine")
        self._busy_since: float | None = None
        self._now = self._network_at = -math.inf
        self._step_seconds = Histogram("step", "", buckets=_STEP_BUCKETS_S, registry=None)
        node.bus.subscribe("seen", self._hear_seen)
        Kept(node.bus, self._hear_kept)

    async def start(self, stack: contextlib.AsyncExitStack) -> None:
        """Build the engine and warm its kernels."""
        stack.callback(self._thread.shutdown, wait=False, cancel_futures=True)
        log.info("starting the engine; the first start after installing compiles it, which takes a while")
        await self._on_thread(self._build, self._node.setup)
        await self._report_network()
        self._node.supervisor.start("detector", self._keep_stepping)

    def _hear_seen(self, message: Message) -> None:
        head = message.head
        # A drill's data must never reach an engine whose detections are actual; nor is real data made a drill of.
        if head["exercise"] is self._node.exercise:
            self._sightings.append(Sighting(hash(message.sender), unpack_seen(message), head["at"], head["settled"]))
            self._record_ended |= "ends" in head
            self._idle.clear()
            self._arrived.set()

    async def _keep_stepping(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(IDLE_S):
                    await self._arrived.wait()
            self._arrived.clear()
            self._busy_since = began = time.monotonic()
            try:
                step = await self._step()
                # A step that has brought a revision has taken long enough.
                if began - self._network_at >= _NETWORK_EVERY_S * (2 if step.updates else 1):
                    await self._report_network()
                self.failures.in_a_row = 0
            except Exception as error:
                if self.failures.note(error):
                    await self._on_thread(self._build, self._node.setup)
            finally:
                self._busy_since = None
                if not self._sightings:
                    self._idle.set()

    async def _step(self) -> Step:
        """Give the engine all that has arrived, and publish what it finds."""
        sightings = [self._sightings.popleft() for _ in range(len(self._sightings))]
        ends, self._record_ended, began = self._record_ended, False, time.monotonic()
        # On one machine it steps at the picker's own times, which the archive keeps for an exact replay.
        now = sightings[-1].sent_at if sightings and not self._node.in_cluster else self._node.clock.now()
        # No timeout: a step that was given up on might hold a warning.
        step = await self._on_thread(self._decide, sightings, now, ends)
        for update in step.updates:
            publish_update(self._node.bus, update, self._status, self._merger.unbroken_since, self._build_number)
        self.steps, self.picks = self.steps + 1, self.picks + len(step.picks)
        self._new_picks += step.picks
        self._step_seconds.observe(time.monotonic() - began)
        return step

    def _decide(self, sightings: list[Sighting], now: float, ends: bool) -> Step:
        if now < self._now - STUCK_S:  # The clock was set back, so what the engine holds would lie in its future.
            self._build(self._node.setup)
        self._now = now
        if (sites := self._sites) is not self._sites_in_use:
            self.decider.use_sites(sites)
            self._sites_in_use = sites
        step = self.decider.decide(self._merger.merge(sightings, now), now)
        return Step(step.updates + self.decider.finish(now).updates, step.picks) if ends else step

    async def settled(self) -> None:
        """Wait until the engine has had all that has been heard, or seems to be stuck."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(STALLED_S):
                await self._idle.wait()

    async def _report_network(self) -> None:
        self._network_at = time.monotonic()
        network, node = await self._on_thread(self.decider.network), self._node
        self.stations.judge(node.clock.now(), network)
        if node.in_cluster and node.clock.ahead_s:  # On one machine, ingest sees to this.
            node.clock.compare(float(np.median(np.nan_to_num(network.data_until))))
        head, body = pack_network(network)
        picks = [pick_row(self._new_picks.popleft()) for _ in range(len(self._new_picks))]
        node.bus.publish("network", head | {"exercise": node.exercise, "at": node.clock.now(), "picks": picks}, body)
        node.beat()

    async def adopt(self, setup: Setup) -> None:
        """Earthquakes under way carry on."""

        def reconfigure() -> None:
            self.decider.reconfigure(setup.inventory, setup.targets)
            self._merger.reconfigure(setup.inventory)

        async with asyncio.timeout(STALLED_S):
            await asyncio.shield(self._on_thread(reconfigure))
        self.stations.adopt(setup)

    def tick(self, now: float) -> None:
        """It is ready while its engine works and it hears the stations."""
        self.ready = self._engine_state() == "ok" and self.stations.state != "blind"

    def facts(self) -> dict[str, Any]:
        """Whether it can detect an earthquake, and how its engine fares."""
        state, samples = self._engine_state(), next(iter(self._step_seconds.collect())).samples
        return {
            "detection": self.stations.state if state == "ok" else "blind",
            "reason": self.stations.reason,
            "down": ["the engine"] * (state != "ok"),
            "engine": {"state": state, "steps": self.steps, "errors": self.failures.total, "picks": self.picks},
            "step_buckets": [(one.labels["le"], one.value) for one in samples if one.name == "step_bucket"],
            "step_sum_s": next(one.value for one in samples if one.name == "step_sum"),
            "build": self._build_number,
            "pid": os.getpid(),
        }

    async def stop(self) -> None:
        """Its open earthquakes stay open: whoever detects next carries them on."""
        await self._node.supervisor.stop("detector")

    def _engine_state(self) -> str:
        busy_s = 0.0 if self._busy_since is None else time.monotonic() - self._busy_since
        return "stalled" if busy_s > STALLED_S else "failing" if busy_s > STUCK_S or self.failures.in_a_row else "ok"

    def _build(self, setup: Setup) -> None:
        self.decider = Decider(setup.inventory, setup.targets, setup.config)
        self._merger, self._sites_in_use = Merger(setup.inventory, setup.config.trigger.max_latency_s), ()
        self._build_number += 1

    def _hear_kept(self, what: str, key: Key, value: Any, at: float) -> None:
        if what == "sites":
            self._sites = tuple(SitePoint(**point) for point in value)

    async def _on_thread(self, job: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, job, *arguments)

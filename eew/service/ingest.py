"""The ingest role (``--role picker``): runs the sources, and publishes their picks, peaks and waveforms."""

import asyncio
import contextlib
import math
import statistics
import time
from collections.abc import Awaitable, Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from eew.bus.observations import pack_seen
from eew.bus.stations import pack_tallies
from eew.bus.waves import TimedBatch, pack_waves
from eew.service.failures import Failures
from eew.service.load import Load
from eew.service.node import Node, Role
from eew.service.parts import Part
from eew.service.player import Player
from eew.service.setup import Setup, health_settings
from eew.service.sources import Sources
from eew.stations.intake import Data, Intake
from eew.stations.sharing.server import ShareServer
from eew.stations.types import Batch, packets_in
from eew.trigger.picker import Picker

IDLE_S = 0.25
"""With no data a batch is still published this often, since silence is evidence too."""
SPACING_S, CALM_SPACING_S, CALM_AFTER_S = 0.002, 0.04, 10.0
"""The least time from one batch to the next. After so long with no pick or revision, packets are gathered for longer,
which is far cheaper on a large network. Only an earthquake's first pick waits for that, and one pick declares none."""
SETTLED_S = 60.0
"""A picker that has run this long has nothing of its start left in its slowest filter."""
_WAVES_EVERY_S = 0.25
_MOST_UNKNOWN = 1000


async def _nothing_follows() -> None:
    """Roles on other machines are never waited for."""


class Ingest(Role):
    """Two that are given the same part are twins: both publish, and the detectors take whichever is first.

    ``downstream`` is awaited after each batch. Where other roles share the process, it lets them finish with one
    batch before the next is picked.
    """

    name = "picker"

    def __init__(self, node: Node, part: Part, downstream: Callable[[], Awaitable[None]] = _nothing_follows) -> None:
        config = node.config
        self._node, self._part, self._downstream = node, part, downstream
        limits_s = config.trigger.max_latency_s, config.trigger.max_future_s
        self.intake = Intake(part.cut(node.setup.inventory), health_settings(config), *limits_s)
        self.sources = Sources(node.supervisor, self.intake, partial(Player, node.clock, self))
        self.share: ShareServer | None = None
        self.load, self.failures = Load(), Failures("picker")
        self._waves: list[TimedBatch] = []
        self._taken_at = self._waves_at = self._stirred_at = -math.inf
        self._reported: dict[str, Any] = {}
        self._picking = asyncio.Lock()
        if not node.in_cluster:
            node.bus.subscribe("update", lambda message: self._stir())

    async def start(self, stack: contextlib.AsyncExitStack) -> None:
        """Open the sources once the picker's kernels are loaded."""
        node = self._node
        self.intake.ignored, self.intake.clock_ahead_s = node.setup.inventory.channels, self._clock_ahead_s
        if node.config.share is not None:
            self.share = await stack.enter_async_context(ShareServer(node.config.share, exercise=node.exercise))
            self.intake.tap = self._share
        await self._build_picker()
        self._taken_at = time.monotonic()
        node.supervisor.start("picker", self._keep_picking)
        await self.sources.follow(node.setup)
        await asyncio.sleep(0)
        self.tick(node.clock.now())

    async def _keep_picking(self) -> None:
        while True:
            await self.intake.wait(IDLE_S)
            await self.step()
            is_calm = time.monotonic() - self._stirred_at > CALM_AFTER_S
            await asyncio.sleep(self._taken_at + (CALM_SPACING_S if is_calm else SPACING_S) - time.monotonic())

    async def step(self) -> None:
        """Pick all that has arrived, and publish what is found."""
        async with self._picking:
            began, now = time.monotonic(), self._node.clock.now()
            batch = self.intake.take(now)
            self.load.observe(began - self._taken_at, packets_in(batch))
            self._taken_at = began
            try:
                self._pick(self.load.thin(batch, self.intake.inventory, now - self.intake.max_latency_s), now)
                self.failures.in_a_row = 0
            except Exception as error:
                if self.failures.note(error):
                    await self._build_picker()
            await self._downstream()
            if self.load.keeps_copies:
                self._waves.append((now, batch))
            if began - self._waves_at >= _WAVES_EVERY_S:
                self.send_waves()

    def _pick(self, batch: Batch, now: float) -> None:
        seen = self._picker.process(batch, now)
        if seen.picks:
            self._stir()
        about = {"exercise": self._node.exercise, "at": now, "settled": self._taken_at - self._built_at > SETTLED_S}
        for head, body in pack_seen(seen, self.intake.inventory):
            self._node.bus.publish("seen", head | about, body)

    def send_waves(self) -> None:
        """Publish the waveforms that have gathered."""
        batches, self._waves, self._waves_at = self._waves, [], time.monotonic()
        for head, body in pack_waves(batches, self.intake.inventory) if batches else ():
            self._node.bus.publish("waves", head | {"exercise": self._node.exercise}, body)

    async def end_of_record(self) -> None:
        """A replay is over, and with it the earthquakes in it."""
        async with self._picking:
            self.send_waves()
            head = {"exercise": self._node.exercise, "at": self._node.clock.now(), "settled": True, "ends": True}
            self._node.bus.publish("seen", head)
            await self._downstream()

    async def adopt(self, setup: Setup) -> None:
        """Sources and channels whose settings are unchanged carry on without a pause."""
        inventory = self._part.cut(setup.inventory)
        async with self._picking:
            await asyncio.to_thread(self._picker.reconfigure, inventory)
            self.intake.reconfigure(inventory, health_settings(setup.config))
        self.intake.ignored = setup.inventory.channels
        if self.share is not None and setup.config.share is not None:
            self.share.reconfigure(setup.config.share)
        await self.sources.follow(setup)
        self.tick(self._node.clock.now())

    def tick(self, now: float) -> None:
        """Report on the stations and sources."""
        node, intake, tallies = self._node, self.intake, self.intake.tallies
        for head, body in pack_tallies(tallies):
            node.bus.publish("stations", head | {"exercise": node.exercise}, body)
        if node.clock.ahead_s:
            ends = [tally.heard_at - tally.latency_s for tally in tallies.values() if tally.packets]
            node.clock.compare(statistics.median_high(ends or [-math.inf]))
        self._reported = {
            "sources": [asdict(source) for source in self.sources.statuses(time.time())],
            "unknown": sorted(intake.unknown)[:_MOST_UNKNOWN],
            "unknown_packets": intake.unknown_packets,
            "overflowed": intake.overflowed,
            "share": self.share and self.share.status(),
        }

    def facts(self) -> dict[str, Any]:
        """Its sources, and whether it keeps up."""
        down = [source["name"] for source in self._reported["sources"] if source["state"] == "down"]
        return self._reported | {
            "part": f"{self._part.number}/{self._part.of}",
            "down": down + ["the picker"] * bool(self.failures.in_a_row),
            "errors": self.failures.total,
            "lag_s": round(self.load.lag_s, 3),
            "shedding": list(self.load.shedding),
            "shed_packets": self.load.shed_packets,
        }

    async def stop(self) -> None:
        """Close the sources, and pass on the last of their data."""
        await self.sources.stop()
        await self._node.supervisor.stop("picker")
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.step(), 2)
        self.send_waves()

    async def _build_picker(self) -> None:
        self._picker = await asyncio.to_thread(Picker, self.intake.inventory, self._node.config.trigger)
        self._built_at = time.monotonic()

    def _stir(self) -> None:
        self._stirred_at = time.monotonic()

    def _clock_ahead_s(self) -> float:
        self._node.clock.now()
        return self._node.clock.ahead_s

    def _share(self, data: Data, source: str) -> None:
        if self.share is not None and self.load.keeps_copies:
            self.share.publish(data, source)

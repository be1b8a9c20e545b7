"""The picker role: runs the sources for a part of the stations, and publishes their picks and peaks."""

import asyncio
import contextlib
import re
import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from eew.config import Config
from eew.engine.core import Engine
from eew.engine.types import NetworkState, Step
from eew.errors import UserError
from eew.eta.types import Target
from eew.service import datadir
from eew.service.archive import Archive
from eew.service.clock import Clock
from eew.service.cluster import wire
from eew.service.cluster.inflow import report_stations
from eew.service.cluster.merge import SETTLED_S
from eew.service.cluster.node import Node
from eew.service.cluster.revisions import Revisions
from eew.service.cluster.role import Role
from eew.service.cluster.waves import pack_waves
from eew.service.core import health_settings
from eew.service.setup import Setup
from eew.service.sources import Sources
from eew.service.watch import Watch
from eew.stations.intake import Data, Intake
from eew.stations.sharing.server import ShareServer
from eew.stations.types import Batch, Inventory
from eew.trigger.types import Observations

GATHER_S = 0.02
"""Peaks are gathered for this long, so that many small packets are not as many messages. A pick never waits."""
_WAVES_EVERY_S = 0.25
_MOST_UNKNOWN = 50
_TALLIES_AT_ONCE = 1000


class Part(NamedTuple):
    """One of several parts of the stations. A station's part follows from its id alone, whatever else is listed."""

    number: int = 1
    of: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        """From ``K/N``. Raises ``UserError``."""
        found = re.fullmatch(r"([0-9]{1,4})/([0-9]{1,4})", text)
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            raise UserError(f"--part is {text!r}; it must be like 2/3, for the second of three parts")
        return cls(int(found[1]), int(found[2]))

    def cut(self, inventory: Inventory) -> Inventory:
        """Its channels."""
        return Inventory(c for c in inventory if zlib.crc32(c.station_id.encode()) % self.of == self.number - 1)


@dataclass(frozen=True, slots=True)
class _Picked(Step):
    seen: Observations | None = None


class _PickingEngine(Engine):
    """The first half of an engine."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.inventory, setup.targets, setup.config)
        self._keys, self._network = wire.channel_keys(setup.inventory), super().network()
        del self._decider  # and its history, of 16 kB a channel

    def step(self, packets: Batch, now: float) -> Step:
        seen = self._picker.process(packets, now)
        return _Picked(seen=replace(seen, frames=wire.to_rows(seen.frames, self._keys)))

    def reconfigure(self, inventory: Inventory, targets: Sequence[Target]) -> None:
        self._picker.reconfigure(inventory)
        self._keys = wire.channel_keys(inventory)

    def network(self) -> NetworkState:
        return self._network


class _PartIntake(Intake):
    """Passes over the stations of other parts in silence."""

    whole: Inventory

    def put(self, data: Data, now: float, source: str = "") -> None:
        if data.channel_id in self.inventory.channels or data.channel_id not in self.whole.channels:
            super().put(data, now, source)


class PickerRole(Role):
    """Two that are given the same part are twins: both publish, and the deciders take whichever is first."""

    def __init__(self, node: Node, config: Config, reread: Callable[[], Config], part: Part) -> None:
        super().__init__(node, config, reread)
        self._part = part
        self._share: ShareServer | None = None
        self._waves: list[Data] | None = None
        self._gathered: list[Observations] = []
        self._timer: asyncio.TimerHandle | None = None
        self._sent_at = self._began = time.monotonic()
        self._said: dict[str, Any] = {}

    def vitals(self) -> str | None:
        """A line on how it fares; ``None`` if it is stuck."""
        return None if self._watch.stalled else super().vitals()

    async def _start(self, stack: contextlib.AsyncExitStack) -> None:
        config, clock = self.setup.config, Clock()
        stack.enter_context(datadir.claimed(config.data_dir))
        self._own = self._cut(self.setup)
        limits = config.trigger.max_latency_s, config.trigger.max_future_s
        self._intake = _PartIntake(self._own.inventory, health_settings(config), *limits)
        self._intake.whole = self.setup.inventory
        if config.share is not None:
            self._share = await stack.enter_async_context(ShareServer(config.share, exercise=self.exercise))
        if config.cluster and config.cluster.waveforms:
            self._waves = []
            self.supervisor.start("waveform sender", self._keep_sending_waves)
        self._intake.tap = self._pass_on if config.share or self._waves is not None else None
        self._watch = Watch(lambda: _PickingEngine(self._own), self._intake, clock, self._gather, self._begin)
        stack.callback(self._watch.close)
        await self._watch.start()
        self._archive = Archive(config.data_dir / "archive", self._watch.recent, lambda: self._own)
        self.node.bus.on("update", Revisions(self.node, self._archive.note).handlers[0])
        self._sources = Sources(self.supervisor, self._intake, clock, self._watch)
        self.supervisor.start("watch", self._watch.run)
        self.supervisor.start("archive", self._archive.run)
        self._begin()
        await self._sources.follow(self._own)

    def _cut(self, setup: Setup) -> Setup:
        inventory = self._part.cut(setup.inventory)
        if not len(inventory):
            raise UserError(f"no station falls in part {self._part.number}/{self._part.of}: use fewer parts")
        return replace(setup, inventory=inventory)

    def _begin(self) -> None:
        self._began = time.monotonic()

    def _pass_on(self, data: Data, source: str) -> None:
        if self._watch.load.keeps_copies:
            if self._share is not None:
                self._share.publish(data, source)
            if self._waves is not None:
                self._waves.append(data)

    async def _keep_sending_waves(self) -> None:
        while True:
            await asyncio.sleep(_WAVES_EVERY_S)
            batch, self._waves = self._waves, []
            for head, body in pack_waves(batch or ()):
                self.node.bus.send("waves", head | {"exercise": self.exercise}, body)
                await asyncio.sleep(0)

    def _gather(self, step: Step) -> None:
        seen = step.seen if isinstance(step, _Picked) else None
        if seen is None or not (len(seen.frames) or seen.picks or seen.withdrawals):
            return
        self._gathered.append(seen)
        wait_s = self._sent_at + GATHER_S - time.monotonic()
        if seen.picks or seen.withdrawals or wait_s <= 0:
            self._send()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(wait_s, self._send)

    def _send(self) -> None:
        if self._timer:
            self._timer.cancel()
        gathered, self._gathered, self._timer, self._sent_at = self._gathered, [], None, time.monotonic()
        seen = Observations(
            np.concatenate([one.frames for one in gathered]),
            tuple(pick for one in gathered for pick in one.picks),
            tuple(withdrawal for one in gathered for withdrawal in one.withdrawals),
        )
        common = {"exercise": self.exercise, "at": time.time(), "settled": self._sent_at - self._began > SETTLED_S}
        for head, body in wire.pack_seen(seen):
            self.node.bus.send("seen", head | common, body)

    async def _adopt(self, setup: Setup) -> None:
        own = self._own = self._cut(setup)
        self._intake.reconfigure(own.inventory, health_settings(own.config))
        self._intake.whole = setup.inventory
        if self._share is not None and own.config.share is not None:
            self._share.reconfigure(own.config.share)
        await self._sources.follow(own)
        await self._watch.call(lambda engine: engine.reconfigure(own.inventory, own.targets))

    async def _tick(self, now: float) -> None:
        watch, sources = self._watch, self._sources.statuses(now)
        down = [source.name for source in sources if source.state == "down"] + self._failing_tasks()
        down += ["the engine"] * bool(watch.stalled or watch.error)
        down += [f"the work on {work}" for work in watch.load.shedding]
        unknown = sorted(self._intake.unknown)[:_MOST_UNKNOWN]
        self._said = {"down": down, "sources": [asdict(source) for source in sources], "unknown": unknown}
        self._archive.tick(now)
        tallies = list(self._intake.tallies.items())
        for at in range(0, len(tallies), _TALLIES_AT_ONCE):
            report_stations(self.node, tallies[at : at + _TALLIES_AT_ONCE])
            await asyncio.sleep(0)

    def _facts(self) -> dict[str, Any]:
        return {"part": f"{self._part.number}/{self._part.of}", **self._said}

    async def _wind_up(self) -> None:
        await self._sources.stop()
        await self._watch.settled(timeout_s=2)
        await self.supervisor.stop("watch")
        await self._archive.flush(10)

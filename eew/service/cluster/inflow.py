"""What the pickers send, made to look like an intake and an engine, so that the watch and the health run as ever."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from eew.config import Config
from eew.engine.core import Engine
from eew.engine.types import Step
from eew.eta.types import Target
from eew.service.cluster import wire
from eew.service.cluster.merge import Merger, Sighting
from eew.service.cluster.node import Node
from eew.service.core import health_settings
from eew.service.setup import Setup
from eew.stations.intake import Intake, Tally
from eew.stations.types import Batch, Inventory
from eew.trigger.types import Observations

_MOST_WAITING = 5000
_STATIONS_AT_ONCE = 1000
_TALLIED = [field.name for field in fields(Tally) if field.name not in ("least_latency_s", "source")]
_COUNTS = {field.name for field in fields(Tally) if field.type is int}
_STANDS_IN_S = 2.5


def report_stations(node: Node, tallies: Sequence[tuple[str, Tally]]) -> None:
    """Send what a picker's intake has counted of each station that it has heard."""
    heard = [(name, tally) for name, tally in tallies if tally.packets or tally.future or tally.junk]
    for at in range(0, len(heard), _STATIONS_AT_ONCE):
        some = heard[at : at + _STATIONS_AT_ONCE]
        head = {"columns": _TALLIED, "stations": [name for name, _ in some], "sources": [t.source for _, t in some]}
        table = np.array([[getattr(tally, column) for column in _TALLIED] for _, tally in some], "<f8")
        node.bus.send("stations", head | {"exercise": node.exercise}, table.tobytes())


class Inflow(Intake):
    """An intake that the bus fills. It holds no waveforms, and its tallies are the pickers'."""

    def __init__(self, node: Node, inventory: Inventory, config: Config) -> None:
        super().__init__(inventory, health_settings(config), config.trigger.max_latency_s, config.trigger.max_future_s)
        self.sightings: deque[Sighting] = deque(maxlen=_MOST_WAITING)
        self._exercise = node.exercise
        self._counted_by: dict[str, str] = {}
        node.bus.on("seen", self._hear_seen)
        node.bus.on("stations", self._hear_stations)

    def _hear_seen(self, message: wire.Message) -> None:
        head = message.head
        # A drill's data must never reach an engine whose detections are actual; nor is real data made a drill of.
        if head["exercise"] is self._exercise:
            self.overflowed += len(self.sightings) == _MOST_WAITING
            seen = wire.unpack_seen(message)
            self.sightings.append(Sighting(hash(message.sender), seen, float(head["at"]), bool(head["settled"])))
            self._arrived.set()

    def _hear_stations(self, message: wire.Message) -> None:
        head = message.head
        if head["exercise"] is not self._exercise:
            return
        columns = head["columns"]
        rows = np.frombuffer(message.body, "<f8").reshape(-1, len(columns)).tolist()
        wanted = [(at, name, int if name in _COUNTS else float) for at, name in enumerate(columns) if name in _TALLIED]
        live = columns.index("live_at")
        for station, source, row in zip(head["stations"], head["sources"], rows, strict=True):
            if (tally := self.tallies.get(station)) is None:
                continue
            # One picker's counts are shown for as long as it keeps up, or they would jump between twins.
            is_twin = self._counted_by.setdefault(station, message.sender) != message.sender
            if is_twin and row[live] <= tally.live_at + _STANDS_IN_S:
                continue
            self._counted_by[station], tally.source = message.sender, source
            for at, name, kind in wanted:
                setattr(tally, name, kind(row[at]))
            tally.least_latency_s = min(tally.least_latency_s, tally.latency_s)


class FedEngine(Engine):
    """An engine whose observations come from an :class:`Inflow`. Unless it ``decides``, it only follows the peaks."""

    def __init__(self, setup: Setup, inflow: Inflow, *, decides: bool) -> None:
        super().__init__(setup.inventory, setup.targets, setup.config)
        self._merger = Merger(setup.inventory, setup.config.trigger.max_latency_s)
        self._sightings, self._decides = inflow.sightings, decides

    def step(self, packets: Batch, now: float) -> Step:
        """Take what the pickers have sent."""
        sightings = [self._sightings.popleft() for _ in range(len(self._sightings))]
        now = max(now, time.time())  # Some may have come since the step was asked for.
        seen = self._merger.merge(sightings, now)
        if self._decides:
            return self._decider.decide(seen, now)
        self._decider.decide(Observations(seen.frames), now)
        return Step(picks=seen.picks)

    def reconfigure(self, inventory: Inventory, targets: Sequence[Target]) -> None:
        """Take new stations and targets."""
        self._decider.reconfigure(inventory, targets)
        self._merger.reconfigure(inventory)

"""Keeps the recent waveforms that the bus carries, and archives those of each earthquake."""

import contextlib
from typing import Any

from eew.bus.core import Message
from eew.bus.waves import WaveReader
from eew.service.archive import Archive
from eew.service.events import Events
from eew.service.node import Node, Role
from eew.service.recent import Recent
from eew.service.setup import Setup

_FLUSH_S = 10.0


class Recorder(Role):
    """A part of web. Where a cluster's waveforms stay with the pickers, it runs beside each of those instead."""

    name = "recorder"

    def __init__(self, node: Node, events: Events) -> None:
        self._node, self._events = node, events
        self.recent = Recent()
        self.archive = Archive(node.config.data_dir / "archive", self.recent, lambda: node.setup)
        self._reader = WaveReader(node.setup.inventory)
        events.listeners.append(self.archive.note)
        node.bus.subscribe("waves", self._hear)

    async def start(self, stack: contextlib.AsyncExitStack) -> None:
        """Write records in the background."""
        self._node.supervisor.start("archive", self.archive.run)

    def _hear(self, message: Message) -> None:
        if message.head["exercise"] is self._node.exercise:
            for at, batch in self._reader.take(message):
                self.recent.add(batch, at)

    async def adopt(self, setup: Setup) -> None:
        """Take the channels of the new inventory."""
        self._reader = WaveReader(setup.inventory)

    def tick(self, now: float) -> None:
        """Save the records that are complete."""
        self._events.tick(now)
        self.archive.tick(now)

    def facts(self) -> dict[str, Any]:
        """No warning depends on it, so it is never said to be down."""
        return {}

    async def stop(self) -> None:
        """Save what there is of the earthquakes under way."""
        await self.archive.flush(_FLUSH_S)

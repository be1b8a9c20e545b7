"""The source that plays a record, moved to the present."""

import asyncio
import logging
import math
import time
from typing import Protocol

from eew.replay.packets import batches
from eew.replay.record import Record
from eew.service.clock import Clock
from eew.stations.intake import Intake
from eew.stations.settings import ReplaySettings
from eew.stations.sources.base import SourceState, SourceStatus
from eew.stations.sources.diagnosis import Finding
from eew.stations.types import Inventory
from eew.times import iso

log = logging.getLogger(__name__)


class Picking(Protocol):
    """What a replay needs of the ingest role, so that at any speed it keeps in step with the engine."""

    async def step(self) -> None:
        """Pick what has arrived."""

    async def end_of_record(self) -> None:
        """End the open earthquakes."""


class Player:
    """A :class:`~eew.stations.sources.base.Source` whose data is always an exercise's."""

    exercise = True

    def __init__(self, clock: Clock, picking: Picking, settings: ReplaySettings, record: Record) -> None:
        self.name = settings.label
        self.shift_s = 0.0
        """What is added to the record's times in the current play."""
        self._settings, self._record, self._clock, self._picking = settings, record, clock, picking
        self._state: SourceState = "starting"
        self._packets = self._plays = 0
        self._heard_at: float | None = None

    async def run(self, intake: Intake) -> None:
        """Play once, or again and again."""
        try:
            while True:
                await self._play(intake)
                if not self._settings.loop:
                    return
                self._state = "waiting"
                await asyncio.sleep(self._clock.now() - time.time() + self._settings.pause_s)
        finally:
            self._state = "stopped"

    def status(self, now: float) -> SourceStatus:
        """State and counters."""
        heard_at = None if self._heard_at is None else iso(self._heard_at)
        counters = {"packets": self._packets, "plays": self._plays}
        return SourceStatus(self.name, "replay", self._state, True, None, heard_at, counters)

    async def check(self, inventory: Inventory, timeout_s: float = 10.0, *limits_s: float) -> list[Finding]:
        """A record that could be opened can be played."""
        return [describe_replay(self._settings, self._record)]

    async def _play(self, intake: Intake) -> None:
        record, speed, began = self._record, self._settings.speed, time.time()
        # Whole seconds keep the packets on the ticks that `eew replay` cuts them at.
        self.shift_s = shift_s = math.ceil(self._clock.now() - record.start)
        self._state = "receiving"
        self._plays += 1
        if record.event is not None:
            wait_s = (record.event.time + shift_s - began) / speed
            log.info("exercise: playing %s; its earthquake comes in %.0f s", record.name, max(wait_s, 0))

        for end, packets in batches(record):
            await asyncio.sleep(began + (end + shift_s - began) / speed - time.time())
            self._clock.run_ahead(end + shift_s)
            self._heard_at = now = self._clock.now()
            for data in packets:
                intake.put(data._replace(start=data.start + shift_s), now - self._clock.ahead_s, self.name)
            self._packets += len(packets)
            await self._picking.step()
        await self._picking.end_of_record()


def describe_replay(settings: ReplaySettings, record: Record) -> Finding:
    """What ``eew check`` says of a replay source."""
    extent = f"{len(record.inventory.stations)} stations for {record.end - record.start:.0f} s"
    return Finding("ok", settings.label, f"{extent}; all that is detected in it is an exercise")

"""School seismographs that write one count a line to a serial port, with no time."""

import asyncio
import errno
import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import serial

from eew.stations.settings import SerialSettings
from eew.stations.sources.base import LiveSource, SourceDown
from eew.stations.sources.payloads import CountLines
from eew.stations.sources.timebase import ARRIVAL_STAMP, Timebase
from eew.stations.types import Inventory, Packet

_READ_S = 0.2
_READ_BYTES = 65_536


@dataclass(frozen=True, slots=True)
class _Model:
    baud: int
    full_scale: int
    sample_rate: float


_MODELS = {"TC1": _Model(9600, 65536, 18.78), "AS-1": _Model(2400, 4096, 6.2)}
_ADVICE = {
    errno.ENOENT: "plug the instrument in, or correct device (see /dev/serial/by-id)",
    errno.EACCES: "add the service's user to the port's group, usually dialout",
}


class SerialSource(LiveSource):
    """A TC1 or AS-1. Samples are stamped on arrival, and passed on centred on zero."""

    _recovers_on_opening = False

    def __init__(self, settings: SerialSettings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._model = _MODELS[settings.model]
        self._baud = settings.baud or self._model.baud
        self._timebase = Timebase(settings.sample_rate or self._model.sample_rate)
        self._centre: int | None = None

    def _expected(self, inventory: Inventory) -> list[str]:
        return [self._settings.station]

    def _silence_advice(self) -> str:
        return f"check the instrument's power and cable, and that it is a {self._settings.model} at {self._baud} baud"

    async def _session(self) -> None:
        # Serial ports block, so each has one thread, which also keeps closing from overtaking a read.
        loop, thread = asyncio.get_running_loop(), ThreadPoolExecutor(1, "serial")
        port = serial.Serial(baudrate=self._baud, timeout=_READ_S, exclusive=True)
        port.port = str(self._settings.device)
        lines = CountLines(self._model.full_scale)
        try:
            await loop.run_in_executor(thread, port.open)
            self._opened()
            while time.time() - max(self._heard_at, self._opened_at) < self._silence_s:
                chunk, stamp = await loop.run_in_executor(thread, lambda: (port.read(_READ_BYTES), time.time()))
                self._take(*lines.feed(chunk), stamp)
            raise SourceDown(f"no counts for {self._silence_s:g} s: {self._silence_advice()}")
        except OSError as error:
            advice = _ADVICE.get(error.errno or 0, "check the cable, and close any other program that reads the port")
            cause = os.strerror(error.errno) if error.errno else error
            raise SourceDown(f"cannot read {port.port} ({cause}): {advice}") from None
        finally:
            closed = loop.run_in_executor(thread, port.close)
            thread.shutdown(wait=False)
            await asyncio.wait([closed], timeout=10 * _READ_S)

    def _take(self, counts: list[int], junk: int, stamp: float) -> None:
        for _ in range(junk):
            self._junk(
                f"a line is not a count from a {self._settings.model} at {self._baud} baud", self._settings.station
            )
        if not counts:
            return
        if self._centre is None:  # Some replacement firmware is centred on zero already.
            self._centre = self._model.full_scale // 2 if np.median(counts) > self._model.full_scale / 4 else 0
        # The read ends at some point between two samples.
        last = stamp - min(0.5 / self._timebase.sample_rate, _READ_S / 2)
        start, rate = self._timebase.place(len(counts), last, ARRIVAL_STAMP)
        station_id = self._settings.station
        channel_id = next((c.id for c in self._matcher.channels(station_id) if c.vertical), f"{station_id}..SHZ")
        self._deliver(Packet(channel_id, start, rate, np.array(counts, np.int32) - self._centre), time.time())

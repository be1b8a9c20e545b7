"""The one door between the sources and the engine: puts each channel in order and counts what was wrong with it."""

import asyncio
import logging
import math
from bisect import insort
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass

from eew.stations.express import Express
from eew.stations.settings import HealthSettings
from eew.stations.types import (
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Batch,
    Bundle,
    Inventory,
    Packet,
    Summary,
    packets_in,
    unbundled,
)

log = logging.getLogger(__name__)

Data = Packet | Summary

FAULTS = ("gaps", "overlaps", "repeats", "reordered", "rate_changes", "junk", "stale", "future")
"""The counters of a :class:`Tally` that count something wrong."""

MAX_UNKNOWN = 1000
"""Unknown channels remembered by name. More are only counted."""

_SLACK_SAMPLES = 1.5
_SAME_RATE = 0.05
_MAX_HELD = 32
_MAX_AWAITED_GAP_S = 5.0
_MIN_QUEUE, _QUEUE_PER_CHANNEL = 50_000, 40


@dataclass(slots=True)
class Tally:
    """What one station has sent. Times are by this machine's clock."""

    packets: int = 0
    """Passed on."""
    gaps: int = 0
    gap_s: float = 0.0
    """Missing data, summed over the channels."""
    overlaps: int = 0
    repeats: int = 0
    reordered: int = 0
    rate_changes: int = 0
    junk: int = 0
    stale: int = 0
    """Passed on, but too old to pick on."""
    future: int = 0
    heard_at: float = -math.inf
    """When data was last passed on."""
    live_at: float = -math.inf
    """When data that was not stale was last passed on."""
    future_at: float = -math.inf
    """When data was last dropped for being ahead of the clock."""
    latency_s: float = math.nan
    """Age on arrival of the newest packet's end; negative if it was ahead."""
    least_latency_s: float = math.inf
    """The least since the health monitor last reset it."""
    source: str = ""
    record_s: float = 0.0
    """The longest that its quickest channel takes to fill a packet."""


@dataclass(slots=True)
class _Stream:
    tally: Tally
    expected: float = -math.inf
    rate: float = 0.0
    record_s: float = 0.0
    last_gap: tuple[float, float] = (0.0, 0.0)
    express: int | None = None
    """The channel's number while it is in the fast lane, which then keeps ``expected``."""


@dataclass(slots=True)
class _Held:
    since: float
    waiting: list[tuple[Data, str]]


class Intake:
    """Sources :meth:`put` data in; the service calls :meth:`take` and hands the result to the engine.

    Each channel comes out in time order, without repeats. Use it from the event loop's thread only.
    The two limits are the engine's: older data is passed on and counted as stale; data further ahead is dropped.
    """

    def __init__(
        self,
        inventory: Inventory,
        settings: HealthSettings | None = None,
        max_latency_s: float = 15.0,
        max_future_s: float = 2.0,
    ) -> None:
        self._tallies: dict[str, Tally] = {}
        self._express = Express(Inventory(()))
        self.unknown: dict[str, str] = {}
        """Channels that sent data but are not in the inventory, each with its source."""
        self.unknown_packets = 0
        self.overflowed = 0
        """Packets dropped because nothing drained them."""
        self.tap: Callable[[Data, str], None] | None = None
        """Called at once with all that is passed on, and its source's name. Set it to ``ShareServer.publish``."""
        self.ignored: Container[str] = ()
        """Channels that are another picker's, and so are not reported as unknown."""
        self.clock_ahead_s: Callable[[], float] = float
        """What to add to the times of arrival, which are by the machine's clock, after that has been set back."""
        self.settings = settings or HealthSettings()
        self.max_latency_s, self.max_future_s = max_latency_s, max_future_s
        self._waveforms: dict[str, _Stream] = {}
        self._summaries: dict[str, _Stream] = {}
        self._held: dict[tuple[str, bool], _Held] = {}
        self._queue: list[Data | Bundle] = []
        self._queued = 0
        self._arrived = asyncio.Event()
        self._told_of_future = False
        self.reconfigure(inventory)

    @property
    def tallies(self) -> dict[str, Tally]:
        """By station id, for every station of the inventory. Ask afresh: a tally that is kept falls behind."""
        for station_id, passed in self._express.report():
            tally = self._tallies[station_id]
            tally.packets += passed.packets
            tally.stale += passed.stale
            tally.heard_at, tally.latency_s = passed.heard_at, passed.latency_s
            tally.live_at = passed.live_at if passed.packets > passed.stale else tally.live_at
            tally.least_latency_s = min(tally.least_latency_s, passed.least_latency_s)
            tally.source = self._express.sources[passed.source]
        for station_id, record_s in self._express.new_record_lengths():
            self._tallies[station_id].record_s = record_s
        return self._tallies

    def reconfigure(
        self,
        inventory: Inventory,
        settings: HealthSettings | None = None,
        max_latency_s: float | None = None,
        max_future_s: float | None = None,
    ) -> None:
        """Take a new inventory, keeping the counts and order of what stays. Running sources follow by themselves."""
        self.inventory = inventory
        self.settings = settings or self.settings
        self.max_latency_s = max_latency_s or self.max_latency_s
        self.max_future_s = self.max_future_s if max_future_s is None else max_future_s
        tallies = self.tallies
        self._tallies = {name: tallies.get(name) or Tally() for name in inventory.stations}
        for stream in self._waveforms.values():
            self._leave_express(stream)
            stream.record_s = 0.0
        self._express = Express(inventory)
        known = inventory.channels
        self._waveforms = {name: stream for name, stream in self._waveforms.items() if name in known}
        self._summaries = {name: stream for name, stream in self._summaries.items() if name in known}
        self._held = {key: held for key, held in self._held.items() if key[0] in known}
        self.unknown = {name: source for name, source in self.unknown.items() if name not in known}
        self._max_queue = max(_MIN_QUEUE, _QUEUE_PER_CHANNEL * len(inventory))

    def put(self, data: Data, now: float, source: str = "") -> None:
        """Take one packet or summary that arrived at ``now`` from the source of that name."""
        now += self.clock_ahead_s()
        if isinstance(data, Packet):
            streams, rate, count = self._waveforms, data.sample_rate, len(data.samples)
            usable = count > 0 and MIN_RATE_HZ <= rate <= MAX_RATE_HZ
        else:
            streams, rate, count, usable = self._summaries, 1.0, 1, True
        stream = streams.get(data.channel_id) or self._open(streams, data.channel_id, source)
        if stream is None:
            return
        if stream.express is not None:
            self._leave_express(stream)
        tally = stream.tally
        if not (usable and math.isfinite(data.start)):
            tally.junk += 1
            return
        end = data.start + count / rate
        if end - now > self.max_future_s:
            self._complain_of_future(data.channel_id, end - now, source)
            tally.future += 1
            tally.future_at, tally.latency_s = now, now - end
            return
        if rate == stream.rate and abs(data.start - stream.expected) * rate < 0.5:
            self._pass(stream, data, end, now, source)
        elif not self._hold(stream, data, now, source):
            self._admit(stream, data, now, source)
        if self._held and (data.channel_id, streams is self._summaries) in self._held:
            self._release((data.channel_id, streams is self._summaries), now)

    def put_bundle(self, bundle: Bundle, now: float, source: str = "") -> None:
        """The same as putting each of its packets, and far quicker for those that continue their channels."""
        if bundle.inventory is not self.inventory:
            others = bundle.packets()
        else:
            limits_s = self.max_latency_s, self.max_future_s
            plain = self._express.admit(bundle, now + self.clock_ahead_s(), limits_s, source)
            passed = bundle.where(plain)
            others = [] if passed is bundle else bundle.where(~plain).packets()
            if len(passed.channels):
                self._enqueue(passed, len(passed.channels))
            if tap := self.tap:
                for packet in passed.packets():
                    tap(packet, source)
        for packet in others:
            self.put(packet, now, source)
        for name in {packet.channel_id for packet in others}:
            if (stream := self._waveforms.get(name)) and (name, False) not in self._held:
                stream.express = self.inventory.numbers[name]
                self._express.enter(stream.express, stream.expected, stream.rate)

    def junk(self, station_id: str) -> None:
        """Count an unreadable message against the station that sent it."""
        if tally := self._tallies.get(station_id):
            tally.junk += 1

    def drain(self, now: float) -> list[Data]:
        """:meth:`take`, packet by packet."""
        return unbundled(self.take(now))

    def take(self, now: float) -> Batch:
        """All that is ready for the engine. Call it a few times a second, as it also ends waits for lost packets."""
        for key in list(self._held):
            self._release(key, now)
        ready, self._queue, self._queued = self._queue, [], 0
        self._arrived.clear()
        return ready

    async def wait(self, timeout_s: float) -> None:
        """Return as soon as there is something to drain, or after the timeout."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._arrived.wait()

    def _leave_express(self, stream: _Stream) -> None:
        if stream.express is not None:
            stream.expected, stream.express = self._express.leave(stream.express), None

    def _open(self, streams: dict[str, _Stream], channel_id: str, source: str) -> _Stream | None:
        if channel := self.inventory.channels.get(channel_id):
            return streams.setdefault(channel_id, _Stream(self._tallies[channel.station_id]))
        if channel_id in self.ignored:
            return None
        self.unknown_packets += 1
        if channel_id not in self.unknown and len(self.unknown) < MAX_UNKNOWN:
            self.unknown[channel_id] = source
            log.warning("%s: %r is not in the inventory, so its data is ignored", source, channel_id)
        return None

    def _complain_of_future(self, channel_id: str, ahead_s: float, source: str) -> None:
        if not self._told_of_future:
            self._told_of_future = True
            advice = "set the clock there, or here, by NTP (more is only counted)"
            log.warning("%s: dropped data of %s stamped %.0f s ahead; %s", source, channel_id, ahead_s, advice)

    def _hold(self, stream: _Stream, data: Data, now: float, source: str) -> bool:
        """Keep back data that follows a short gap, in case what is missing is still on its way."""
        key = (data.channel_id, isinstance(data, Summary))
        gap_s = data.start - stream.expected
        if gap_s <= _slack_s(data) or (gap_s > _MAX_AWAITED_GAP_S and key not in self._held):
            return False
        held = self._held.setdefault(key, _Held(now, []))
        insort(held.waiting, (data, source), key=lambda item: item[0].start)
        return True

    def _release(self, key: tuple[str, bool], now: float) -> None:
        held, stream = self._held[key], (self._summaries if key[1] else self._waveforms)[key[0]]
        give_up = not 0 <= now - held.since < self.settings.reorder_s or len(held.waiting) > _MAX_HELD
        while held.waiting:
            data, source = held.waiting[0]
            joins = data.start - stream.expected <= _slack_s(data)
            if not (joins or give_up):
                return
            if not give_up and data.end > stream.expected + _slack_s(data):
                stream.tally.reordered += 1
            del held.waiting[0]
            self._admit(stream, data, now, source)
        del self._held[key]

    def _admit(self, stream: _Stream, data: Data, now: float, source: str) -> None:
        """Pass on what is new in data that does not simply continue its channel."""
        tally, rate = stream.tally, data.sample_rate if isinstance(data, Packet) else 1.0
        if stream.expected - now > self.max_future_s + 1:
            stream.expected = -math.inf  # This machine's clock was set back.
        if (data.end - stream.expected) * rate < 0.5:
            if stream.last_gap[0] <= data.start + 0.5 / rate < stream.last_gap[1]:
                tally.reordered += 1
            else:
                tally.repeats += 1
            return
        jump_s = data.start - stream.expected
        if _slack_s(data) < jump_s < math.inf:
            tally.gaps += 1
            tally.gap_s += jump_s
            stream.last_gap = (stream.expected, data.start)
        elif jump_s < -_slack_s(data) and isinstance(data, Packet):
            tally.overlaps += 1
            seen = min(round(-jump_s * rate), len(data.samples) - 1)
            data = data._replace(start=data.start + seen / rate, samples=data.samples[seen:])
        if stream.rate and abs(rate / stream.rate - 1) > _SAME_RATE:
            tally.rate_changes += 1
        stream.rate = rate
        self._pass(stream, data, data.end, now, source)

    def _pass(self, stream: _Stream, data: Data, end: float, now: float, source: str) -> None:
        stream.expected = end
        if end - data.start > stream.record_s:
            stream.record_s = end - data.start
            self._express.note_record(self.inventory.numbers[data.channel_id], stream.record_s)
        tally = stream.tally
        tally.packets += 1
        tally.heard_at, tally.source = now, source
        tally.latency_s = latency_s = now - end
        if latency_s < tally.least_latency_s:
            tally.least_latency_s = latency_s
        if latency_s > self.max_latency_s:
            tally.stale += 1
        else:
            tally.live_at = now
        self._enqueue(data, 1)
        if self.tap:
            self.tap(data, source)

    def _enqueue(self, item: Data | Bundle, packets: int) -> None:
        queue = self._queue
        if not queue:
            self._arrived.set()
        elif self._queued >= self._max_queue:
            dropped = packets_in(queue[: len(queue) // 2])
            self.overflowed, self._queued = self.overflowed + dropped, self._queued - dropped
            del queue[: len(queue) // 2]
        queue.append(item)
        self._queued += packets


def _slack_s(data: Data) -> float:
    return _SLACK_SAMPLES / data.sample_rate if isinstance(data, Packet) else 0.5

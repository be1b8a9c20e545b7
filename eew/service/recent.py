"""The last minutes of every channel, in bounded memory."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eew.replay.arrival_times import PACKET, ArrivalTimes
from eew.stations.types import Batch, Bundle, Inventory, Packet, Summary, packets_in, stretches

_HEADER = np.dtype([("channel", "i4"), ("count", "i4"), ("start", "f8"), ("rate", "f8")])
_SUMMARY = np.dtype([("channel", "i4"), ("start", "f8"), ("minimum", "f8"), ("maximum", "f8"), ("mean", "f8")])
_STEP = np.dtype([("at", "f8"), ("packets", "i4"), ("summaries", "i4")])
_Columns = tuple[NDArray[np.void], NDArray[Any], NDArray[np.void]]
_CHUNK_S = 0.25
_CHUNK_OVERHEAD_BYTES = 750
_JOIN_SAMPLES = 0.01
"""Packets that follow one another to within this share of a sample are one trace."""


@dataclass(frozen=True, slots=True)
class Chunk:
    """What arrived in a quarter of a second, as columns: a third of the memory of its packets, and no work for GC."""

    arrived: float
    headers: NDArray[np.void]
    samples: NDArray[Any]
    summaries: NDArray[np.void]
    steps: NDArray[np.void]
    """When each batch was added, and how many of the headers and summaries are its own."""

    @property
    def size(self) -> int:
        """In bytes."""
        columns = self.headers, self.samples, self.summaries, self.steps
        return sum(column.nbytes for column in columns) + _CHUNK_OVERHEAD_BYTES


@dataclass(frozen=True, slots=True)
class Window:
    """A stretch of the buffer. It never changes, so it can be unpacked on another thread."""

    chunks: tuple[Chunk, ...]
    names: tuple[str, ...]

    @property
    def has_data(self) -> bool:
        """Whether anything arrived in it."""
        return any(len(chunk.headers) or len(chunk.summaries) for chunk in self.chunks)

    def traces(self, channel_ids: Collection[str] | None = None) -> list[Packet]:
        """The unbroken traces of these channels, or of all, by channel and then by time."""
        if not self.has_data:
            return []
        wanted = np.array([channel_ids is None or name in channel_ids for name in self.names], dtype=bool)
        chosen = [wanted[chunk.headers["channel"]] for chunk in self.chunks]
        headers = np.concatenate([chunk.headers[rows] for chunk, rows in zip(self.chunks, chosen, strict=True)])
        samples = np.concatenate(
            [c.samples[np.repeat(rows, c.headers["count"])] for c, rows in zip(self.chunks, chosen, strict=True)]
        )
        offsets = np.cumsum(headers["count"], dtype=np.int64) - headers["count"]
        order = np.argsort(headers["channel"], kind="stable")
        bounds = np.flatnonzero(np.diff(headers["channel"][order], prepend=-1, append=-1))
        channels = (order[first:last] for first, last in pairwise(bounds))
        return [trace for rows in channels for trace in self._join(headers[rows], offsets[rows], samples)]

    def summaries(self) -> list[Summary]:
        """The one-second summaries, in order of arrival."""
        rows = (row for chunk in self.chunks for row in chunk.summaries.tolist())
        return [Summary(self.names[channel], *values) for channel, *values in rows]

    def arrival_times(self) -> ArrivalTimes:
        """When each packet and summary arrived, in a window that has data."""
        columns = ((chunk.steps, chunk.headers, chunk.summaries) for chunk in self.chunks)
        steps, headers, summaries = map(np.concatenate, zip(*columns, strict=True))
        packets = np.zeros(len(headers) + len(summaries), PACKET)
        packets["step"] = np.concatenate([np.arange(len(steps)).repeat(steps[n]) for n in ("packets", "summaries")])
        for name in ("channel", "start"):
            packets[name] = np.concatenate([headers[name], summaries[name]])
        packets["samples"][: len(headers)] = headers["count"]
        return ArrivalTimes(steps["at"].copy(), self.names, packets)

    def _join(self, headers: NDArray[np.void], offsets: NDArray[np.int64], samples: NDArray[Any]) -> Iterator[Packet]:
        counts, starts, rates = headers["count"], headers["start"], headers["rate"]
        positions = np.concatenate([[0], np.cumsum(counts)])
        values = _narrowed(samples[np.repeat(offsets - positions[:-1], counts) + np.arange(positions[-1])])
        # Where the channel's first sample would lie by each packet's clock; it moves at a gap, and with drift.
        zero = np.round(((starts - starts[0]) * rates - positions[:-1]) / (2 * _JOIN_SAMPLES))
        breaks = np.flatnonzero((np.diff(zero) != 0) | (np.diff(rates) != 0)) + 1
        name = self.names[headers["channel"][0]]
        for first, last in pairwise([0, *breaks.tolist(), len(headers)]):
            yield Packet(name, float(starts[first]), float(rates[first]), values[positions[first] : positions[last]])


class Recent:
    """A rolling buffer by time of arrival. Use it on the event loop; whoever fills it also calls :meth:`trim`."""

    def __init__(self) -> None:
        self.size = 0
        """In bytes."""
        self._chunks: deque[Chunk] = deque()
        self._numbers: dict[str, int] = {}
        self._loose: list[Packet | Summary | Bundle] = []
        self._steps: list[tuple[float, int, int]] = []
        self._renumbering = Inventory(()), np.zeros(0, np.int32)
        """The latest bundle's inventory, and the number here of each of its channels."""
        self._packed_at = self._added_at = 0.0

    def add(self, batch: Batch, now: float) -> None:
        """Keep what has just arrived. Call it for every step of the engine, so that a replay can take the same."""
        summaries = list(map(type, batch)).count(Summary)
        self._steps.append((now, packets_in(batch) - summaries, summaries))
        self._loose += batch
        self._added_at = now
        if not 0 <= now - self._packed_at < _CHUNK_S:
            self._pack()

    def window(self, since: float) -> Window:
        """All that arrived from ``since`` on."""
        self._pack()
        return Window(tuple(chunk for chunk in self._chunks if chunk.arrived >= since), tuple(self._numbers))

    def traces(self, channel_ids: Collection[str], since: float) -> list[Packet]:
        """A few channels' data. For a long stretch of a large network, unpack a :meth:`window` on a thread."""
        return self.window(since).traces(channel_ids)

    def trim(self, before: float, most_bytes: float) -> None:
        """Forget what arrived before a time, and then the oldest until the rest fits."""
        while self._chunks and (self._chunks[0].arrived < before or self.size > most_bytes):
            self.size -= self._chunks.popleft().size

    def _pack(self) -> None:
        loose, steps = self._loose, self._steps
        self._loose, self._steps, self._packed_at = [], [], self._added_at
        if not steps:
            return
        parts = [self._of_bundle(s) if isinstance(s, Bundle) else self._of_loose(s) for s in stretches(loose)]
        headers, samples, summaries = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        chunk = Chunk(self._added_at, headers, _narrowed(samples), summaries, np.array(steps, _STEP))
        self._chunks.append(chunk)
        self.size += chunk.size

    def _of_loose(self, loose: list[Packet | Summary]) -> _Columns:
        numbers = self._numbers
        for name in {data.channel_id for data in loose} - numbers.keys():
            numbers[name] = len(numbers)
        packets = [data for data in loose if isinstance(data, Packet)]
        headers = [(numbers[name], len(samples), start, rate) for name, start, rate, samples in packets]
        samples = np.concatenate([packet.samples for packet in packets]) if packets else np.zeros(0, np.int32)
        summaries = [(numbers[data.channel_id], *data[1:]) for data in loose if isinstance(data, Summary)]
        return np.array(headers, _HEADER), samples, np.array(summaries, _SUMMARY)

    def _of_bundle(self, bundle: Bundle) -> _Columns:
        if self._renumbering[0] is not bundle.inventory:
            numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in bundle.inventory.channels]
            self._renumbering = bundle.inventory, np.array(numbers, np.int32)
        headers = np.empty(len(bundle.channels), _HEADER)
        headers["channel"], headers["count"] = self._renumbering[1][bundle.channels], bundle.counts
        headers["start"], headers["rate"] = bundle.starts, bundle.rates
        return headers, bundle.samples, np.zeros(0, _SUMMARY)


def _narrowed(samples: NDArray[Any]) -> NDArray[Any]:
    """As 32-bit integers, where that loses nothing."""
    if samples.dtype == np.int32:
        return samples
    with np.errstate(invalid="ignore"):
        whole = samples.astype(np.int32)
    return whole if np.array_equal(whole, samples) else samples

"""Waveforms from ingest to web, for the traces, shake maps and archive. No warning depends on them.

They keep the batches in which they were picked, so that the archive can be played again just as it came.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eew.bus.core import Message
from eew.bus.observations import channel_keys
from eew.stations.types import Batch, Bundle, Inventory, Packet, Summary, stretches

_ROW = np.dtype([("key", "<u8"), ("batch", "<i4"), ("count", "<i4"), ("start", "<f8"), ("rate", "<f8")])
_NAMED_ROW = np.dtype([("count", "<i4"), ("start", "<f8"), ("rate", "<f8")])
"""The earlier form, whose head names each packet's channel."""
_SAMPLES_AT_ONCE = 100_000
_PER_PACKET = 4
"""What a packet's row weighs, in samples."""

TimedBatch = tuple[float, Batch]


def pack_waves(batches: Sequence[TimedBatch], inventory: Inventory) -> Iterator[tuple[dict[str, Any], bytes]]:
    """Heads and bodies, each small enough for a server."""
    bundles, summaries = list[tuple[int, Bundle]](), list[tuple[int, Summary]]()
    for number, (_, batch) in enumerate(batches):
        for stretch in stretches(batch):
            bundles.append((number, stretch if isinstance(stretch, Bundle) else _bundled(stretch, inventory)))
            if isinstance(stretch, list):
                summaries += [(number, data) for data in stretch if isinstance(data, Summary)]
    rows = np.empty(sum(len(bundle.channels) for _, bundle in bundles), _ROW)
    rows["key"] = np.concatenate([channel_keys(b.inventory).by_number[b.channels] for _, b in bundles])
    rows["batch"] = np.repeat([number for number, _ in bundles], [len(b.channels) for _, b in bundles])
    for field in ("count", "start", "rate"):
        rows[field] = np.concatenate([getattr(bundle, f"{field}s") for _, bundle in bundles])
    samples = np.concatenate([bundle.samples for _, bundle in bundles])
    kind = "<i4" if np.can_cast(samples.dtype, np.int32) else "<f8"

    pieces = np.cumsum(rows["count"] + _PER_PACKET) // _SAMPLES_AT_ONCE
    cuts, offsets = [0, *(np.flatnonzero(np.diff(pieces)) + 1), len(rows)], np.cumsum([0, *rows["count"].tolist()])
    times, first_batch = [at for at, _ in batches], 0
    for first, last in pairwise(cuts):
        until = len(times) if last == len(rows) else int(rows["batch"][last - 1]) + 1
        since = min(first_batch, int(rows["batch"][first])) if last > first else first_batch
        own = [(number, *data) for number, data in summaries if first_batch <= number < until]
        head = {"batches": list(enumerate(times))[since:until], "rows": int(last - first), "samples": kind}
        body = rows[first:last].tobytes() + samples[offsets[first] : offsets[last]].astype(kind).tobytes()
        yield head | {"seconds": own}, body
        first_batch = until


def _bundled(loose: Sequence[Packet | Summary], inventory: Inventory) -> Bundle:
    packets = [data for data in loose if isinstance(data, Packet) and data.channel_id in inventory.channels]
    return Bundle(
        inventory,
        np.array([inventory.numbers[packet.channel_id] for packet in packets], np.int64),
        np.array([packet.start for packet in packets], np.float64),
        np.array([packet.sample_rate for packet in packets], np.float64),
        np.array([len(packet.samples) for packet in packets], np.int64),
        np.concatenate([packet.samples for packet in packets] or [np.zeros(0, np.int32)]),
    )


class WaveReader:
    """Unpacks the channels of one inventory, and leaves out what a twin picker has sent already."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._ends = np.full(len(inventory), -math.inf)
        self._senders = np.zeros(len(inventory), np.int64)
        self._summary_ends: dict[str, tuple[float, str]] = {}

    def take(self, message: Message) -> Iterator[TimedBatch]:
        """The batches that a message holds."""
        head = message.head
        if "channels" in head:
            yield from self._take_named(message)
            return
        rows = np.frombuffer(message.body, _ROW, head["rows"])
        channels = channel_keys(self._inventory).numbers(rows["key"])
        bundle, new = self._new(message, channels, rows)
        bounds = np.searchsorted(rows["batch"][new], [number for number, _ in head["batches"]] + [2**30]).tolist()
        offsets = np.concatenate([[0], np.cumsum(bundle.counts)])
        for (number, at), (first, last) in zip(head["batches"], pairwise(bounds), strict=True):
            own, samples = slice(first, last), bundle.samples[offsets[first] : offsets[last]]
            columns = bundle.channels[own], bundle.starts[own], bundle.rates[own], bundle.counts[own]
            some = Bundle(self._inventory, *columns, samples)
            seconds = self._new_summaries(message, [row[1:] for row in head["seconds"] if row[0] == number])
            yield at, [some, *seconds] if last > first else seconds

    def _take_named(self, message: Message) -> Iterator[TimedBatch]:
        names = message.head["channels"]
        channels = np.array([self._inventory.numbers.get(name, -1) for name in names], np.int64)
        bundle, _ = self._new(message, channels, np.frombuffer(message.body, _NAMED_ROW, len(names)))
        yield float(bundle.ends.max(initial=0)), [bundle, *self._new_summaries(message, message.head["summaries"])]

    def _new(
        self, message: Message, channels: NDArray[np.int64], rows: NDArray[np.void]
    ) -> tuple[Bundle, NDArray[np.bool_]]:
        samples = np.frombuffer(message.body, "<i4" if message.head["samples"] == "<i4" else "<f8", offset=rows.nbytes)
        every = Bundle(self._inventory, channels, rows["start"], rows["rate"], rows["count"].astype(np.int64), samples)
        known, ends, sender = channels >= 0, every.ends, hash(message.sender)
        new, own = known.copy(), channels[known]
        new[known] = (self._senders[own] == sender) | ((every.starts + ends)[known] / 2 > self._ends[own])
        self._ends[channels[new]], self._senders[channels[new]] = ends[new], sender
        return every.where(new), new

    def _new_summaries(self, message: Message, rows: Sequence[Sequence[Any]]) -> list[Summary]:
        new = []
        for summary in (Summary(*row) for row in rows if row[0] in self._inventory.channels):
            end, sender = self._summary_ends.get(summary.channel_id, (-math.inf, ""))
            if sender == message.sender or summary.start + 0.5 > end:
                self._summary_ends[summary.channel_id] = summary.end, message.sender
                new.append(summary)
        return new

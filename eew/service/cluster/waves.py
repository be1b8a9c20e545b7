"""Waveforms from the pickers to the web role, for its traces, shake maps and archive. No warning depends on them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eew.service.cluster.wire import Message
from eew.stations.intake import Data
from eew.stations.types import Inventory, Packet, Summary

_HEADER = np.dtype([("count", "<i4"), ("start", "<f8"), ("rate", "<f8")])
_SAMPLES_AT_ONCE = 50_000
_PER_PACKET = 10
"""What a packet's name and header weigh, in samples."""


def pack_waves(batch: Sequence[Data]) -> Iterator[tuple[dict[str, Any], bytes]]:
    """Heads and bodies, each small enough for a server."""
    first = weight = 0
    for end, data in enumerate(batch, 1):
        weight += _PER_PACKET + (len(data.samples) if isinstance(data, Packet) else 0)
        if weight >= _SAMPLES_AT_ONCE or end == len(batch):
            yield _piece(batch[first:end])
            first, weight = end, 0


def _piece(batch: Sequence[Data]) -> tuple[dict[str, Any], bytes]:
    packets = [data for data in batch if isinstance(data, Packet)]
    headers = np.array([(len(p.samples), p.start, p.sample_rate) for p in packets], _HEADER)
    samples = np.concatenate([p.samples for p in packets] or [np.zeros(0)])
    kind = "<i4" if np.can_cast(samples.dtype, np.int32) else "<f8"
    summaries = [data for data in batch if isinstance(data, Summary)]
    head = {"channels": [p.channel_id for p in packets], "samples": kind, "summaries": summaries}
    return head, headers.tobytes() + samples.astype(kind).tobytes()


class Waves:
    """Unpacks what the pickers send, leaving out what a twin has sent already."""

    def __init__(self) -> None:
        self._ends: dict[tuple[str, bool], float] = {}

    def take(self, message: Message, inventory: Inventory) -> list[Data]:
        """The data that is new, of channels in the inventory."""
        head = message.head
        headers = np.frombuffer(message.body, _HEADER, len(head["channels"]))
        samples = np.frombuffer(message.body, "<i4" if head["samples"] == "<i4" else "<f8", offset=headers.nbytes)
        batch: list[Data] = [Summary(*row) for row in head["summaries"]]
        at = 0
        for name, (count, start, rate) in zip(head["channels"], headers.tolist(), strict=True):
            batch.append(Packet(name, start, rate, samples[at : at + count]))
            at += count
        return [data for data in batch if data.channel_id in inventory.channels and self._is_new(data)]

    def _is_new(self, data: Data) -> bool:
        key, end = (data.channel_id, isinstance(data, Summary)), data.end
        if (data.start + end) / 2 < self._ends.get(key, -math.inf):
            return False
        self._ends[key] = end
        return True

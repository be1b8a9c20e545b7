"""Samples from any waveform format, and what is done to all of them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from eew.stations.formats.epochs import is_placed
from eew.stations.types import Channel, Packet

EARLIEST, LATEST = -2_208_988_800.0, 7_258_118_400.0
"""The years 1900 and 2200: a time outside them is damage."""
SAME_TIME_S = 1e-6


class Processing(IntEnum):
    """How far samples are from what the instrument recorded. Of two copies of a channel, the lower is used."""

    RECORDED = 0
    FILTERED = 1
    """By a data centre, usually in both directions of time, so that some motion comes before the P wave."""
    DERIVED = 2
    """Velocity that was integrated from an accelerometer's recording."""


class Origin(NamedTuple):
    """The earthquake that a header names."""

    time: float
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None


@dataclass(frozen=True, slots=True)
class Waveforms:
    """The content of one waveform file."""

    traces: list[Packet]
    headers: list[Channel] = field(default_factory=list)
    """What the file itself says of its channels. The coordinates may be missing."""
    named_by_file: bool = False
    """Whether the station code is only a guess from the file's name."""
    in_units: bool = False
    """Whether the header says that the samples are ground motion, and no longer a digitiser's counts."""
    processing: Processing = Processing.RECORDED
    origin: Origin | None = None

    @property
    def channels(self) -> list[Channel]:
        """The headers that give a place."""
        return [header for header in self.headers if is_placed(header)]


def joined(packets: Iterable[Packet], within_s: float = SAME_TIME_S) -> list[Packet]:
    """Packets in order of channel and time, joined wherever that moves no sample by more than ``within_s``."""
    runs: list[list[Packet]] = []
    count = 0
    for packet in sorted(packets, key=lambda packet: (packet.channel_id, packet.start)):
        if not len(packet.samples):
            continue
        if runs and _continues(runs[-1][0], count, packet, within_s):
            runs[-1].append(packet)
            count += len(packet.samples)
        else:
            runs.append([packet])
            count = len(packet.samples)
    return [run[0]._replace(samples=np.concatenate([p.samples for p in run])) if run[1:] else run[0] for run in runs]


def _continues(first: Packet, count: int, packet: Packet, within_s: float) -> bool:
    return (
        (packet.channel_id, packet.sample_rate) == (first.channel_id, first.sample_rate)
        and packet.samples.dtype == first.samples.dtype
        and abs(packet.start - first.start - count / first.sample_rate) <= within_s
    )


def finite_parts(trace: Packet) -> list[Packet]:
    """The trace with a gap wherever a sample is NaN or infinite, since one would spoil every filter after it."""
    if trace.samples.dtype.kind != "f" or (finite := np.isfinite(trace.samples)).all():
        return [trace]
    edges = np.flatnonzero(np.diff(finite, prepend=False, append=False)).tolist()
    return [
        trace._replace(start=trace.start + first / trace.sample_rate, samples=trace.samples[first:stop])
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
    ]

"""Samples from any waveform format, and what is done to all of them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from eew.stations.types import Channel, Packet

EARLIEST, LATEST = -2_208_988_800.0, 7_258_118_400.0
"""The years 1900 and 2200: a time outside them is damage."""
SAME_TIME_S = 1e-6


@dataclass(frozen=True, slots=True)
class Waveforms:
    """The content of one waveform file."""

    traces: list[Packet]
    channels: list[Channel] = field(default_factory=list)
    """What the file's own header says of its channels."""
    named_by_file: bool = False
    """Whether the station code is only a guess from the file's name."""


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

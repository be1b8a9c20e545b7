"""Cuts a record into packets that every station sends at the same moments."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import repeat

import numpy as np

from eew.errors import UserError
from eew.replay.record import Record
from eew.stations.types import MAX_RATE_HZ, MIN_RATE_HZ, Packet, Summary

PACKET_S = 0.25
"""As a Raspberry Shake sends them."""
MIN_PACKET_S, MAX_PACKET_S = 0.01, 60.0
MAX_LATENCY_S = 600.0

# An epoch time in a float is good to a quarter of a microsecond. A sample this close to a tick lies on it.
ROUNDING_S = 2e-6

_new_tuple: Callable[..., Packet] = tuple.__new__

Batch = tuple[float, list[Packet | Summary]]


def check_delivery(packet_s: float, latency_s: float) -> None:
    """Refuse a packet length or a telemetry delay that makes no sense."""
    if not MIN_PACKET_S <= packet_s <= MAX_PACKET_S:
        raise UserError(f"the packet length is {packet_s:g} s; it must be from {MIN_PACKET_S:g} to {MAX_PACKET_S:g} s")
    if not 0 <= latency_s <= MAX_LATENCY_S:
        raise UserError(f"the latency is {latency_s:g} s; it must be from 0 to {MAX_LATENCY_S:g} s")


def playable(record: Record) -> list[Packet | Summary]:
    """The traces and summaries that the engine can use."""
    # A slow housekeeping channel must not set the clock: its one sample can "end" many seconds from now.
    traces = [t for t in record.traces if len(t.samples) and MIN_RATE_HZ <= t.sample_rate <= MAX_RATE_HZ]
    parts: list[Packet | Summary] = [*traces, *record.summaries]
    return [part for part in parts if part.channel_id in record.inventory.channels]


def batches(
    record: Record, packet_s: float = PACKET_S, latency_s: float = 0.0, until: float | None = None
) -> Iterator[Batch]:
    """``(now, packets)`` for every tick that has data.

    Ticks are the multiples of ``packet_s`` since the epoch, so they do not depend on where a record begins or ends.
    A tick's packets hold the samples taken before it. ``now`` is the end of the newest packet so far, plus
    ``latency_s``. With ``until``, the batches are exactly those of the full run whose ``now`` is not later.
    """
    check_delivery(packet_s, latency_s)
    parts = playable(record)
    cutter = _Cutter(part for part in parts if isinstance(part, Packet))
    summaries = deque(sorted((part for part in parts if isinstance(part, Summary)), key=lambda part: part.start))
    newest, tick = -math.inf, -math.inf
    while cutter.next_sample < math.inf or summaries:
        due = min(cutter.next_sample + ROUNDING_S, summaries[0].end - ROUNDING_S if summaries else math.inf)
        tick = max(tick + 1, math.ceil(due / packet_s))
        packets, end = cutter.cut(tick * packet_s)
        while summaries and summaries[0].end <= tick * packet_s + ROUNDING_S:
            end = max(end, summaries[0].end)
            packets.append(summaries.popleft())
        newest = max(newest, end)
        if until is not None and is_after(newest + latency_s, until):
            return
        if packets:
            yield newest + latency_s, packets


def is_after(now: float, until: float) -> bool:
    """Compared to the millisecond, as times are printed, so that a printed time can be given back as a limit."""
    return round(now, 3) > until + ROUNDING_S


class _Cutter:
    """Keeps the traces that are under way as columns, so that a tick costs one slice a channel and little else."""

    def __init__(self, traces: Iterable[Packet]) -> None:
        self._waiting = deque(sorted(traces, key=lambda t: (t.start, t.channel_id)))
        self._regroup([], [])
        self.next_sample = self._waiting[0].start if self._waiting else math.inf

    def _regroup(self, traces: list[Packet], sent: list[int]) -> None:
        self._open = traces
        self._ids = [t.channel_id for t in traces]
        self._rates = [t.sample_rate for t in traces]
        self._start = np.array([t.start for t in traces], dtype=np.float64)
        self._rate = np.array(self._rates, dtype=np.float64)
        self._length = np.array([len(t.samples) for t in traces], dtype=np.int64)
        self._sent = np.array(sent, dtype=np.int64)

    def _admit(self, before: float) -> None:
        begun = []
        while self._waiting and self._waiting[0].start < before:
            begun.append(self._waiting.popleft())
        if begun:
            self._regroup(self._open + begun, self._sent.tolist() + [0] * len(begun))

    def cut(self, tick: float) -> tuple[list[Packet | Summary], float]:
        """The samples before ``tick`` that have not been sent, and the end of the newest."""
        before = tick - ROUNDING_S
        self._admit(before)
        first = self._sent
        last = np.minimum(np.ceil((before - self._start) * self._rate).astype(np.int64), self._length)
        samples = [t.samples[a:b] for t, a, b in zip(self._open, first.tolist(), last.tolist(), strict=True)]
        starts = (self._start + first / self._rate).tolist()
        fields = zip(self._ids, starts, self._rates, samples, strict=True)
        # Packet(...) would run Python code for each of thousands of channels; this stays in C.
        packets: list[Packet | Summary] = list(map(_new_tuple, repeat(Packet), fields))
        fresh, ends, unfinished = last > first, self._start + last / self._rate, last < self._length
        if not fresh.all():
            packets = [packets[i] for i in np.flatnonzero(fresh)]
        self._sent = last
        if not unfinished.all():
            self._regroup([self._open[i] for i in np.flatnonzero(unfinished)], last[unfinished].tolist())
        waiting = self._waiting[0].start if self._waiting else math.inf
        self.next_sample = float(ends.min(where=unfinished, initial=waiting))
        return packets, float(ends.max(where=fresh, initial=-math.inf))

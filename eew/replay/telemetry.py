"""How a record's data travel from the stations to the engine: the conditions, and the batches that they give."""

import logging
import math
import zlib
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from pymseed import MS3Record

from eew.errors import UserError
from eew.replay.arrival_times import ArrivalTimes
from eew.replay.packets import PACKET_S, ROUNDING_S, Batch, batches, check_delivery, playable
from eew.replay.record import Record
from eew.stations.miniseed import encode
from eew.stations.types import Channel, Motion, Packet, Summary, station_of
from eew.tables.swaps import some

log = logging.getLogger(__name__)

Delay = float | tuple[float, float]
"""Seconds, or the range from which each station draws its own."""
Latency = Delay | Mapping[str, Delay]
"""For all stations, or by ``NET.STA`` with the wildcards ``*`` and ``?``. The most exact name counts."""

STEP_S = 0.05
"""Chosen: what arrives within this long is one batch. A live service takes each packet as soon as it is free."""
IDLE_STEP_S, LONGEST_IDLE_S = 0.25, 60.0
"""While nothing arrives the engine is stepped as the service steps it. A longer silence is skipped."""

_FULL_SCALE_COUNTS = 2**23
_FULL_SCALE = {Motion.ACCELERATION: 2 * 9.80665, Motion.VELOCITY: 0.013}
"""Chosen, in m/s² and m/s: a usual accelerometer and broadband sensor on a 24-bit digitiser."""
_STEIM2_COUNTS = 2**28 - 1
_SAME_START_S = 1e-4
"""More than a waveform file rounds a time by, and less than half of any sample."""

_SENT = np.dtype([("part", "i4"), ("first", "i8"), ("last", "i8"), ("start", "f8"), ("at", "f8")])
"""A packet: the trace or summary that it comes from, its samples in that trace, and when it arrives."""

Parts = Sequence[Packet | Summary]


@dataclass(frozen=True, slots=True)
class Telemetry:
    """With nothing given, a record's own arrival times are used if it has any, and otherwise prompt packets."""

    packet_s: float | None = None
    """Seconds of data in a packet."""
    seedlink: bool = False
    """Send 512-byte Steim2 records, each when it is full, in place of packets of a fixed length."""
    out_of_step: bool = False
    """Each station cuts its packets at a moment of its own."""
    latency_s: Latency | None = None
    """From a packet's end to its arrival."""
    loss: float = 0.0
    """The share of packets that never arrive."""
    seed: int = 0
    """With a station's id, it settles all that is drawn at random for that station."""

    def __post_init__(self) -> None:
        for low, high in self.latencies.values():
            check_delivery(self.length_s, low)
            check_delivery(self.length_s, high)
            if low > high:
                raise UserError(f"the latency is from {low:g} to {high:g} s; give the shorter time first")
        if not 0 <= self.loss < 1:
            raise UserError(f"the loss is {self.loss:g}; it must be a share from 0 to under 1, such as 0.03 for 3%")
        if self.seed < 0:
            raise UserError(f"the seed is {self.seed}; it must be 0 or more")
        if self.seedlink and self.packet_s is not None:
            raise UserError("SeedLink records are sent when they are full, so they cannot be given a packet length")

    @property
    def length_s(self) -> float:
        """Of a packet, unless records fill."""
        return PACKET_S if self.packet_s is None else self.packet_s

    @property
    def latencies(self) -> dict[str, tuple[float, float]]:
        """Ranges by name, from the least exact name to the most."""
        given = self.latency_s if isinstance(self.latency_s, Mapping) else {"*": self.latency_s or 0.0}
        ranges = {"*": (0.0, 0.0)} | {
            name: (delay[0], delay[1]) if isinstance(delay, Sequence) else (delay, delay)
            for name, delay in given.items()
        }
        return dict(sorted(ranges.items(), key=lambda item: _exactness(item[0])))

    def recorded_times(self, record: Record) -> ArrivalTimes | None:
        """The record's own arrival times, unless a condition was given in their place."""
        given = self.packet_s is not None or self.latency_s is not None
        return None if given or self.seedlink or self.out_of_step or self.loss else record.arrival_times

    def describe(self, record: Record) -> str:
        """In a few words, for the head of a report."""
        if self.recorded_times(record):
            return "packets as they reached the live service"
        words = ["512-byte SeedLink records" if self.seedlink else f"packets of {self.length_s:g} s"]
        words += ["out of step"] if self.out_of_step and not self.seedlink else []
        for name, (low, high) in self.latencies.items():
            late = f"{low:g} s late" if low == high else f"{low:g} to {high:g} s late"
            words += [f"{name} {late}"] if name != "*" else [late] if high else []
        words += [f"{100 * self.loss:g}% lost"] if self.loss else []
        return ", ".join(words if len(words) > 1 else [*words, "no delay in transport"])


def transmit(record: Record, telemetry: Telemetry) -> Iterator[Batch]:
    """``(now, packets)`` for each step of the engine. No packet comes before its last sample was taken."""
    if times := telemetry.recorded_times(record):
        return _as_recorded(record, times)
    (low, high), *by_station = telemetry.latencies.values()
    if telemetry.seedlink or telemetry.out_of_step or telemetry.loss or by_station or low != high:
        return _as_modelled(record, telemetry)
    return batches(record, telemetry.length_s, low)


def record_ends(trace: Packet, channel: Channel) -> NDArray[np.int64]:
    """After how many samples each 512-byte Steim2 record is full. Quiet data compress best, and so wait longest."""
    counts = np.nan_to_num(np.asarray(trace.samples, np.float64))
    if (counts != np.round(counts)).any():  # Data in physical units are first counted as a digitiser would.
        full_scale = _FULL_SCALE[channel.motion] * channel.sensitivity if channel.sensitivity else np.abs(counts).max()
        counts = (counts - counts[0]) * _FULL_SCALE_COUNTS / full_scale
    samples = np.clip(counts, -_STEIM2_COUNTS, _STEIM2_COUNTS).astype(np.int32)
    # A plain name, time and rate keep the header at its usual 64 bytes.
    records = encode(Packet("XX.STA..HHZ", 0.0, 100.0, samples))
    return np.cumsum([MS3Record.parse(each).samplecnt for each in records], dtype=np.int64)


def _as_modelled(record: Record, telemetry: Telemetry) -> Iterator[Batch]:
    parts, stations = playable(record), record.inventory.stations
    if unused := [name for name in telemetry.latencies if not any(_is_named(each, name) for each in stations)]:
        log.warning("%s: a latency is given for %s, but it has no such station", record.name, some(unused))
    sent = _send(record, parts, range(len(parts)), telemetry)
    sent = sent[np.argsort(sent["at"], kind="stable")]
    bounds = np.flatnonzero(np.diff(np.ceil((sent["at"] - ROUNDING_S) / STEP_S), prepend=-np.inf, append=np.inf))
    before = math.inf
    for first, last in pairwise(bounds.tolist()):
        now = float(sent["at"][last - 1])
        idle_s = IDLE_STEP_S
        while idle_s <= min(now - before - STEP_S, LONGEST_IDLE_S):
            yield before + idle_s, []
            idle_s += IDLE_STEP_S
        yield now, _packets(parts, sent[first:last])
        before = now


def _send(record: Record, parts: Parts, chosen: Sequence[int], telemetry: Telemetry) -> NDArray[np.void]:
    """The packets of the chosen parts that are not lost."""
    latencies, links = telemetry.latencies, {}
    for station_id in record.inventory.stations:
        phase, share = _draws(telemetry.seed, station_id).random(2)
        low, high = next(latencies[name] for name in reversed(latencies) if _is_named(station_id, name))
        links[station_id] = phase * telemetry.length_s * telemetry.out_of_step, low + share * (high - low)
    losses = {name: _draws(telemetry.seed, name) for name in record.inventory.channels}
    tables = [np.zeros(0, _SENT)]
    for index in chosen:
        part = parts[index]
        phase_s, latency_s = links[station_of(part.channel_id)]
        if isinstance(part, Summary):
            table = np.array([(index, 0, 0, part.start, part.end)], _SENT)
        elif telemetry.seedlink:
            table = _cut(index, part, record_ends(part, record.inventory.channels[part.channel_id]))
        else:
            table = _cut(index, part, _packet_ends(part, telemetry.length_s, phase_s))
        table["at"] += latency_s
        tables.append(table[losses[part.channel_id].random(len(table)) >= telemetry.loss])
    return np.concatenate(tables)


def _draws(seed: int, name: str) -> np.random.Generator:
    """By name, so that adding a station changes nothing for the others."""
    return np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace"))])


def _exactness(name: str) -> tuple[bool, int]:
    letters = name.replace("*", "").replace("?", "")
    return letters == name, len(letters)


def _is_named(station_id: str, name: str) -> bool:
    """The network's code may be left out."""
    return any(fnmatchcase(form.upper(), name.upper()) for form in (station_id, station_id.partition(".")[2]))


def _packet_ends(trace: Packet, packet_s: float, phase_s: float) -> NDArray[np.int64]:
    """After how many samples each packet is cut, at ``phase_s`` past the multiples of ``packet_s``."""
    first, last = ((time - phase_s) / packet_s for time in (trace.start, trace.end))
    cuts = np.arange(math.floor(first), math.ceil(last) + 2) * packet_s + phase_s
    ends = np.ceil((cuts - ROUNDING_S - trace.start) * trace.sample_rate).astype(np.int64)
    return np.unique(np.minimum(ends[ends > 0], len(trace.samples)))


def _cut(index: int, trace: Packet, ends: NDArray[np.int64]) -> NDArray[np.void]:
    table = np.zeros(len(ends), _SENT)
    table["part"], table["last"], table["first"][1:] = index, ends, ends[:-1]
    table["start"], table["at"] = (trace.start + table[edge] / trace.sample_rate for edge in ("first", "last"))
    return table


def _packets(parts: Parts, sent: NDArray[np.void]) -> list[Packet | Summary]:
    packets: list[Packet | Summary] = []
    for index, first, last, start, _ in sent.tolist():
        part = parts[index]
        packets.append(
            part._replace(start=start, samples=part.samples[first:last]) if isinstance(part, Packet) else part
        )
    return packets


def _as_recorded(record: Record, times: ArrivalTimes) -> Iterator[Batch]:
    parts = playable(record)
    sent, steps = _find_recorded(parts, times)
    timed = {parts[index].channel_id for index in np.unique(sent["part"]).tolist()}
    if added := [index for index, part in enumerate(parts) if part.channel_id not in timed]:
        names = some(sorted({parts[index].channel_id for index in added}))
        log.warning("%s: no arrival times were recorded for %s, so they are sent with no delay", record.name, names)
        prompt = _send(record, parts, added, Telemetry())
        sent = np.concatenate([sent, prompt])
        steps = np.concatenate([steps, np.searchsorted(np.maximum.accumulate(times.steps), prompt["at"])])
    order = np.argsort(steps, kind="stable")
    bounds = np.searchsorted(steps[order], np.arange(len(times.steps) + 1))
    for now, (first, last) in zip(times.steps.tolist(), pairwise(bounds.tolist()), strict=True):
        yield now, _packets(parts, sent[order[first:last]])


def _find_recorded(parts: Parts, times: ArrivalTimes) -> tuple[NDArray[np.void], NDArray[np.int64]]:
    """The recorded packets whose data the record still holds, and the step of each."""
    streams: dict[tuple[str, bool], list[int]] = defaultdict(list)
    for index in sorted(range(len(parts)), key=lambda index: parts[index].start):
        streams[parts[index].channel_id, isinstance(parts[index], Packet)].append(index)
    starts = {key: [parts[index].start for index in stream] for key, stream in streams.items()}
    found, steps = [], []
    for step, channel, start, count in times.packets.tolist():
        key = times.channels[channel], count > 0
        if not (begun := bisect_right(starts.get(key, ()), start + _SAME_START_S)):
            continue
        part = parts[index := streams[key][begun - 1]]
        rate, size = (part.sample_rate, len(part.samples)) if isinstance(part, Packet) else (1.0, 1)
        if (first := round((start - part.start) * rate)) < size:
            found.append((index, first, first + count, start, times.steps[step]))
            steps.append(step)
    return np.array(found, _SENT), np.array(steps, np.int64)

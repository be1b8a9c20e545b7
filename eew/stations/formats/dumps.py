"""Messages of live sources saved one to a line: Raspberry Shake datagrams and OpenEEW's JSON."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from eew.errors import InputError
from eew.geo import Floats
from eew.stations.formats.stationlists import openeew_code
from eew.stations.formats.traces import Waveforms, joined
from eew.stations.sources.payloads import Junk, OpenEEWMessage, ShakeMessage, parse_openeew, parse_shake
from eew.stations.types import Packet
from eew.tables.text import decode, wide_encoding

log = logging.getLogger(__name__)

T = TypeVar("T")

_SHAKE_RATES_HZ = (50.0, 100.0)
_OPENEEW_RATE_HZ = 31.25
_OPENEEW_CODES = {"x": "BNZ", "y": "BNN", "z": "BNE"}
"""Mounted on a wall, as it is meant to be, the sensor has x upright."""
_STAMP_TOLERANCE_S = 0.05
_FEWEST_STAMPS = 8
_MOST_RATE_ERROR = 0.1


def _messages(data: bytes, file: Path | str, parse: Callable[[bytes], T]) -> list[T]:
    """Each distinct line. A damaged byte costs its line, so only UTF-16 and UTF-32 are decoded as a whole."""
    data = decode(data, file).encode() if wide_encoding(data) else data.removeprefix(b"\xef\xbb\xbf")
    messages: list[T] = []
    faults: list[InputError] = []
    seen = {b"", b"TERM"}  # Recorders end a capture with TERM.
    for number, line in enumerate(map(bytes.strip, data.splitlines()), 1):
        if line not in seen:
            seen.add(line)
            try:
                messages.append(parse(line))
            except Junk as junk:
                faults.append(InputError(file, str(junk), number))
    if faults and not messages:
        raise faults[0]
    if faults:
        log.warning("%s; %d such lines are left out", faults[0], len(faults))
    return messages


def parse_shake_dump(data: bytes, file: Path | str) -> Waveforms:
    """Datagrams name no station, so the file's name does: ``R1234.txt``, ``AM.R1234.txt``, ``R1234_monday.txt``."""
    stem = Path(file).stem.upper()
    named = re.search(r"(?<![A-Z0-9])[RS][0-9A-F]{4}(?![A-Z0-9])", stem)
    station = named[0] if named else re.sub(r"[^\w-]", "", stem.rpartition(".")[2])
    by_code: dict[str, list[ShakeMessage]] = defaultdict(list)
    for message in _messages(data, file, parse_shake):
        by_code[message.code].append(message)
    traces = []
    for code, messages in by_code.items():
        rate = _shake_rate_hz(code, sorted(messages, key=lambda message: message.start))
        traces += joined((Packet(f".{station}..{code}", m.start, rate, m.samples) for m in messages), 0.5 / rate)
    return Waveforms(traces, named_by_file=True)


def _shake_rate_hz(code: str, messages: Sequence[ShakeMessage]) -> float:
    rates = [len(a.samples) / (b.start - a.start) for a, b in pairwise(messages) if b.start > a.start]
    if not rates:
        return _SHAKE_RATES_HZ[not code.startswith("S")]
    # Lost datagrams only ever lower the apparent rate.
    measured = float(np.percentile(rates, 75))
    return next((rate for rate in _SHAKE_RATES_HZ if abs(measured / rate - 1) < 0.05), measured)


def _timed_openeew(line: bytes) -> OpenEEWMessage:
    message = parse_openeew(line)
    if message.device_time is None:
        raise Junk("there is no time (device_t)")
    return message


def parse_openeew_dump(data: bytes, file: Path | str) -> Waveforms:
    """Accelerations in gal, at the rate that the time stamps show, which may be 4 % off the stated one."""
    groups: dict[tuple[str, float], list[OpenEEWMessage]] = defaultdict(list)
    for message in _messages(data, file, _timed_openeew):
        # Some firmware reports the rate that it measured, which differs a little in every message.
        stated_hz = message.sample_rate or _OPENEEW_RATE_HZ
        nominal_hz = next((hz for hz in (_OPENEEW_RATE_HZ, 125.0) if abs(stated_hz / hz - 1) < 0.1), stated_hz)
        groups[message.device_id, nominal_hz].append(message)
    traces = []
    for (device_id, nominal_hz), messages in groups.items():
        messages.sort(key=lambda message: message.device_time or 0.0)
        for part, start, rate in _steady_parts(messages, nominal_hz):
            for axis, code in _OPENEEW_CODES.items():
                samples = np.concatenate([message.axes[axis] for message in messages[part]])
                traces.append(Packet(f".{openeew_code(device_id)}..{code}", start, rate, samples))
    return Waveforms(traces)


def _steady_parts(messages: Sequence[OpenEEWMessage], nominal_hz: float) -> Iterator[tuple[slice, float, float]]:
    """Stretches of messages without a gap and at one rate, each with its start and that rate."""
    stamps = np.array([message.device_time for message in messages], dtype=np.float64)
    counts = np.array([len(message.axes["x"]) for message in messages], dtype=np.float64)
    resolution_s = 1.0 if len(stamps) > 1 and np.all(stamps % 1 == 0) else 0.0
    stamps += resolution_s / 2
    gaps = np.flatnonzero(np.diff(stamps) > 1.5 * counts[1:] / nominal_hz + resolution_s) + 1
    pending = list(pairwise([0, *gaps.tolist(), len(stamps)]))
    while pending:
        first, stop = pending.pop()
        start, rate, misfit_s = _fit_clock(stamps[first:stop], counts[first:stop], nominal_hz)
        if misfit_s > _STAMP_TOLERANCE_S + resolution_s / 2 and stop - first >= 2 * _FEWEST_STAMPS:
            pending += pairwise((first, (first + stop) // 2, stop))
        else:
            yield slice(first, stop), start, rate


def _fit_clock(stamps: Floats, counts: Floats, nominal_hz: float) -> tuple[float, float, float]:
    """The start, rate and worst misfit of a straight line through stamps that each mark a message's last sample."""
    last = np.cumsum(counts) - 1
    period_s = 1 / nominal_hz
    if len(stamps) > 2:
        fitted_s = float(np.polyfit(last, stamps - stamps[0], 1)[0])
        period_s = fitted_s if abs(fitted_s * nominal_hz - 1) < _MOST_RATE_ERROR else period_s
    starts = stamps - last * period_s
    start = float(np.median(starts))
    return start, 1 / period_s, float(np.abs(starts - start).max())

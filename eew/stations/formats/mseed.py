"""miniSEED 2 and 3, through libmseed."""

import logging
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymseed import (
    DataEncoding,
    MS3Record,
    MS3TraceList,
    PymseedError,
    clear_error_messages,
    get_error_messages,
    nslc2sourceid,
    sourceid2nslc,
)

from eew.errors import InputError
from eew.stations.formats.detect import MSEED_HEADER
from eew.stations.formats.epochs import CODE
from eew.stations.formats.traces import SAME_TIME_S, Waveforms, joined
from eew.stations.types import Packet

log = logging.getLogger(__name__)

_NS = 10**9
_NUMERIC = ("i", "f", "d")
_FDSN_CODES = re.compile(r"([A-Za-z0-9-]{0,8}\.){3}[A-Za-z0-9]{3}")
_V2_CODES = re.compile(r"[A-Z0-9]{0,2}\.[A-Z0-9]{1,5}\.[A-Z0-9]{0,2}\.[A-Z0-9]{3}")
_OWN_SCHEME = "EEW:"
_LONGEST_SOURCE_ID = 63
_STEIM2_STEP = 2**29
_FAULTS = (PymseedError, ValueError)


def parse_mseed(data: bytes, file: Path | str) -> Waveforms:
    """The traces in a file. Damaged records become gaps."""
    traces = _read_whole(data)
    if traces is None:
        traces, lost = _read_each_record(data)
        if lost and not traces:
            raise InputError(file, "damaged or cut-off miniSEED: no record can be decoded")
        if lost:
            log.warning("%s: damaged or cut off; %d of %d bytes are left out", file, lost, len(data))
    return Waveforms(traces)


@lru_cache(maxsize=1024)
def _channel_id(source_id: str) -> str:
    own = source_id.startswith(_OWN_SCHEME)
    codes = source_id.removeprefix(_OWN_SCHEME).split(".") if own else sourceid2nslc(source_id)
    if len(codes) != 4 or not all(map(CODE.fullmatch, codes)):
        raise ValueError("damaged codes")
    return ".".join(codes)


def _source_id(channel_id: str) -> str:
    """FDSN's identifier where it can hold the codes; version 3 allows other schemes for those it cannot."""
    if _FDSN_CODES.fullmatch(channel_id):
        return str(nslc2sourceid(*channel_id.split(".")))
    return _OWN_SCHEME + channel_id


def _read_whole(data: bytes) -> list[Packet] | None:
    """The quick way, all in C; ``None`` if the file needs a closer look.

    Version 3 always does: it holds exact times, which libmseed would round to the sample when it joins records.
    """
    if data.startswith(b"MS\x03"):
        return None
    traces = []
    clear_error_messages()
    try:
        # libmseed passes over a cut-off last record in silence.
        if len(data) % MS3Record.parse(data).reclen:
            return None
        for channel in MS3TraceList(buffer=data, unpack_data=True):
            for segment in channel:
                if segment.sampletype not in _NUMERIC or not segment.samprate > 0:
                    continue
                start, rate, samples = segment.starttime, segment.samprate, segment.np_datasamples.copy()
                # A drifting clock adds up over records that each join within tolerance.
                if abs((segment.endtime - start) / _NS * rate - (len(samples) - 1)) > 0.5:
                    return None
                traces.append(Packet(_channel_id(channel.sourceid), start / _NS, rate, samples))
    except _FAULTS:
        return None
    return None if _failed_integrity() else traces


def _failed_integrity() -> bool:
    """Steim data that do not add up to their last sample decode to wrong values, with only a logged warning."""
    return any("integrity" in message for message in get_error_messages())


def _read_each_record(data: bytes) -> tuple[list[Packet], int]:
    """The sound records, and how many bytes were not."""
    view, packets, at, lost = memoryview(data), [], 0, 0
    while at < len(data):
        clear_error_messages()
        try:
            record = MS3Record.parse(view[at:], unpack_data=True)
            if _failed_integrity():
                raise ValueError("damaged samples")
            if record.sampletype in _NUMERIC and record.samprate > 0:
                samples = record.np_datasamples.copy()
                packets.append(Packet(_channel_id(record.sourceid), record.starttime / _NS, record.samprate, samples))
            at += record.reclen
        except _FAULTS:
            following = MSEED_HEADER.search(data, at + 1)
            resume = following.start() if following else len(data)
            lost, at = lost + resume - at, resume
    exact = data.startswith(b"MS\x03") or not packets
    return joined(packets, SAME_TIME_S if exact else 0.5 / max(p.sample_rate for p in packets)), lost


def format_mseed(packets: Iterable[Packet]) -> bytes:
    """miniSEED that reads back with the same samples, rates and times (to a microsecond).

    It is version 2, which more programs read, unless that would lose something.
    """
    traces = joined(packet._replace(samples=_storable(packet.samples)) for packet in packets)
    if overlong := {t.channel_id for t in traces if len(_source_id(t.channel_id).encode()) > _LONGEST_SOURCE_ID}:
        log.warning("%s: too long an id for miniSEED; not saved", ", ".join(sorted(overlong)))
        traces = [trace for trace in traces if trace.channel_id not in overlong]
    if traces and all(_V2_CODES.fullmatch(trace.channel_id) for trace in traces):
        try:
            data = _pack(traces, 2)
            if _same(traces, joined(_read_whole(data) or ())):
                return data
        except _FAULTS:
            log.debug("version 2 cannot hold %s", traces[0].channel_id)
    return _pack(traces, 3)


def _storable(samples: NDArray[Any]) -> NDArray[Any]:
    if samples.dtype in (np.int32, np.float32, np.float64):
        return samples
    fits = samples.dtype.kind in "iu" and np.array_equal(samples.astype(np.int32), samples)
    return samples.astype(np.int32 if fits else np.float64)


def _encoding(samples: NDArray[Any]) -> tuple[Any, str]:
    if samples.dtype.kind == "f":
        return (DataEncoding.FLOAT32, "f") if samples.itemsize == 4 else (DataEncoding.FLOAT64, "d")
    narrow = int(samples.max()) - int(samples.min()) < _STEIM2_STEP
    return DataEncoding.STEIM2 if narrow else DataEncoding.INT32, "i"


def _pack(traces: Sequence[Packet], version: int) -> bytes:
    records: list[bytes] = []
    for trace in traces:
        encoding, sample_type = _encoding(trace.samples)
        record = MS3Record(reclen=512 if version == 2 else 4096, encoding=encoding)
        record.formatversion = version
        record.sourceid = _source_id(trace.channel_id)
        record.samprate = trace.sample_rate
        step_ns = 1000 if version == 2 else 1
        record.starttime = round(Fraction(float(trace.start)) * _NS / step_ns) * step_ns
        records.extend(record.generate(np.ascontiguousarray(trace.samples), sample_type))
    return b"".join(records)


def _same(written: Sequence[Packet], read: Sequence[Packet]) -> bool:
    return len(written) == len(read) and all(
        (a.channel_id, a.sample_rate, len(a.samples)) == (b.channel_id, b.sample_rate, len(b.samples))
        and abs(a.start - b.start) < SAME_TIME_S
        for a, b in zip(written, read, strict=True)
    )

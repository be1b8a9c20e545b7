"""Single miniSEED records to and from packets, and the mark that a drill's records carry."""

import re
import sys
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pymseed import DataEncoding, MS3Record, PymseedError, nslc2sourceid, sourceid2nslc
from pymseed.clib import clibmseed, ffi
from pymseed.logging import ensure_thread_logging

from eew.stations.sources.payloads import Junk
from eew.stations.types import Packet

RECORD_BYTES = 512

_CALIBRATION, _TIME_QUESTIONABLE, _CLOCK_LOCKED = 1, 2, 4
_DRILL_FLAGS = _CALIBRATION | _TIME_QUESTIONABLE | _CLOCK_LOCKED
"""Standard flags survive relays and conversion between versions; no instrument sets these three together."""

_RECORD_HOLDER = ffi.typeof("MS3Record **")
_PARSE_FLAGS, _PARSED = clibmseed.MSF_UNPACKDATA | clibmseed.MSF_VALIDATECRC, clibmseed.MS_NOERROR
_SAMPLE_TYPES: dict[bytes, np.dtype[Any]] = {
    b"i": np.dtype(np.int32),
    b"f": np.dtype(np.float32),
    b"d": np.dtype(np.float64),
}
_SWAPPED_ORDER: Literal["big", "little"] = "big" if sys.byteorder == "little" else "little"
_STEIM = (int(DataEncoding.STEIM1), int(DataEncoding.STEIM2))
_STEIM2_LARGEST = 2**28
_PAYLOAD_SWAPPED = 2
_VERSION_2_ID = re.compile(r"[^.]{0,2}\.[^.]{1,5}\.[^.]{0,2}\.[^.]{3}")


class DamagedRecord(Junk):
    """A record whose header can be read, so that the damage can be counted against its station."""

    def __init__(self, channel_id: str) -> None:
        super().__init__(f"a record of {channel_id!r} is damaged")
        self.channel_id = channel_id


class Decoded(NamedTuple):
    """A record's samples, and whether they are something other than the ground's motion."""

    packet: Packet
    drill: bool
    calibration: bool


def decode(payload: bytes) -> Decoded | None:
    """Read a version 2 or 3 record; ``None`` if it holds no waveform. Raises :class:`Junk`.

    Every live sample comes this way, so it calls libmseed itself: pymseed's wrappers cost more than the decoding.
    """
    ensure_thread_logging()  # Or libmseed prints its complaints.
    holder = ffi.new(_RECORD_HOLDER)
    try:
        if clibmseed.msr3_parse(payload, len(payload), holder, _PARSE_FLAGS, 0) != _PARSED:
            raise Junk("not a sound miniSEED record")
        return _decoded(holder[0], payload)
    finally:
        clibmseed.msr3_free(holder)


def _decoded(record: Any, payload: bytes) -> Decoded | None:
    count, dtype = record.numsamples, _SAMPLE_TYPES.get(record.sampletype)
    if not count or dtype is None:
        return None
    channel_id = _channel_id(ffi.string(record.sid))
    samples = np.frombuffer(ffi.buffer(record.datasamples, count * dtype.itemsize), dtype).copy()
    if count != record.samplecnt or _damaged(record, payload, samples):
        raise DamagedRecord(channel_id)
    flags = record.flags
    drill = flags & _DRILL_FLAGS == _DRILL_FLAGS
    packet = Packet(channel_id, record.starttime / 1e9, clibmseed.msr3_sampratehz(record), samples)
    return Decoded(packet, drill, not drill and bool(flags & _CALIBRATION))


@lru_cache(maxsize=65_536)
def _channel_id(source_id: bytes) -> str:
    try:
        channel_id = ".".join(sourceid2nslc(source_id.decode()))
    except (PymseedError, ValueError):
        channel_id = ""
    if channel_id.count(".") != 3:
        raise Junk("a record's codes are not sound")
    return channel_id


def _damaged(record: Any, payload: bytes, samples: NDArray[Any]) -> bool:
    if record.sampletype != b"i":
        return not np.isfinite(samples).all()
    if record.formatversion != 2 or record.encoding not in _STEIM:
        return False
    # Version 2 has no checksum and the library decodes damage quietly, but the first frame repeats the last sample.
    at = record.reclen - record.datalength + 8
    order = _SWAPPED_ORDER if record.swapflag & _PAYLOAD_SWAPPED else sys.byteorder
    return bool(int.from_bytes(payload[at : at + 4], order, signed=True) != samples.item(-1))


def encode(packet: Packet, drill: bool = False) -> list[bytes]:
    """The packet as 512-byte version 2 records, or as version 3 if its codes are too long for those."""
    record = _record(packet.channel_id.split("."), packet.start, 2 if fits_version_2(packet.channel_id) else 3)
    record.samprate = packet.sample_rate
    record.flags = _DRILL_FLAGS if drill else 0
    if packet.samples.dtype.kind == "f":
        record.encoding = DataEncoding.FLOAT32
        return list(record.generate(np.ascontiguousarray(packet.samples, np.float32), "f"))
    samples = np.ascontiguousarray(packet.samples, np.int32)
    compressible = samples.min() > -_STEIM2_LARGEST and samples.max() < _STEIM2_LARGEST
    record.encoding = DataEncoding.STEIM2 if compressible else DataEncoding.INT32
    return list(record.generate(samples, "i"))


def encode_text(text: str, now: float) -> list[bytes]:
    """Log records, in which SeedLink 3 answers ``INFO``."""
    record = _record(["SL", "INFO", "", "INF"], now, 2)
    record.encoding = DataEncoding.TEXT
    return list(record.generate(text.encode("ascii", "xmlcharrefreplace"), "t"))


def fits_version_2(channel_id: str) -> bool:
    """Whether the codes are short enough for miniSEED 2, and so for SeedLink 3."""
    return _VERSION_2_ID.fullmatch(channel_id) is not None


def _record(codes: list[str], start: float, version: int) -> Any:
    record = MS3Record()
    record.sourceid = nslc2sourceid(*codes)
    record.reclen, record.formatversion, record.pubversion = RECORD_BYTES, version, 1
    record.starttime = round(start * 1e6) * 1000
    return record

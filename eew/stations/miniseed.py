"""Single miniSEED records to and from packets, and the mark that a drill's records carry."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pymseed import DataEncoding, MS3Record, PymseedError, nslc2sourceid, sourceid2nslc

from eew.stations.sources.payloads import Junk
from eew.stations.types import Packet

RECORD_BYTES = 512

_CALIBRATION, _TIME_QUESTIONABLE, _CLOCK_LOCKED = 1, 2, 4
_DRILL_FLAGS = _CALIBRATION | _TIME_QUESTIONABLE | _CLOCK_LOCKED
"""Standard flags survive relays and conversion between versions; no instrument sets these three together."""

_STEIM = (DataEncoding.STEIM1, DataEncoding.STEIM2)
_STEIM2_LARGEST = 2**28
_PAYLOAD_SWAPPED = 2
_VERSION_2_ID = re.compile(r"[^.]{0,2}\.[^.]{1,5}\.[^.]{0,2}\.[^.]{3}")


class Decoded(NamedTuple):
    """A record's samples, and whether they are something other than the ground's motion."""

    packet: Packet
    drill: bool
    calibration: bool


def decode(payload: bytes) -> Decoded | None:
    """Read a version 2 or 3 record; ``None`` if it holds no waveform. Raises :class:`Junk`."""
    try:
        record = MS3Record.parse(payload, unpack_data=True)
        if not record.numsamples or record.sampletype == "t":
            return None
        channel_id, samples = _channel_id(record.sourceid), record.np_datasamples.copy()
    except (PymseedError, ValueError, BufferError):
        raise Junk("not a sound miniSEED record") from None
    if len(samples) != record.samplecnt or _damaged(record, payload, samples):
        raise Junk(f"a record of {channel_id!r} is damaged")
    drill = record.flags & _DRILL_FLAGS == _DRILL_FLAGS
    packet = Packet(channel_id, record.starttime / 1e9, record.samprate, samples)
    return Decoded(packet, drill, not drill and bool(record.flags & _CALIBRATION))


@lru_cache(maxsize=65_536)
def _channel_id(source_id: str) -> str:
    channel_id = ".".join(sourceid2nslc(source_id))
    if channel_id.count(".") != 3:
        raise ValueError(source_id)
    return channel_id


def _damaged(record: Any, payload: bytes, samples: NDArray[Any]) -> bool:
    if samples.dtype.kind == "f":
        return not np.isfinite(samples).all()
    if record.formatversion != 2 or record.encoding not in _STEIM:
        return False
    # Version 2 has no checksum and the library decodes damage quietly, but the first frame repeats the last sample.
    order = np.dtype(np.int32).newbyteorder("S" if record.swapflag & _PAYLOAD_SWAPPED else "=")
    at = record.reclen - record.datalength + 8
    return bool(np.frombuffer(payload, order, 1, at)[0] != samples[-1])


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

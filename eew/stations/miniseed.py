"""Packets as miniSEED records, and the mark that a drill's records carry."""

import re
from typing import Any

import numpy as np
from pymseed import DataEncoding, MS3Record, nslc2sourceid

from eew.stations.types import Packet

RECORD_BYTES = 512

CALIBRATION, _TIME_QUESTIONABLE, _CLOCK_LOCKED = 1, 2, 4
DRILL_FLAGS = CALIBRATION | _TIME_QUESTIONABLE | _CLOCK_LOCKED
"""Standard flags survive relays and conversion between versions; no instrument sets these three together."""

_STEIM2_LARGEST = 2**28
_VERSION_2_ID = re.compile(r"[^.]{0,2}\.[^.]{1,5}\.[^.]{0,2}\.[^.]{3}")


def encode(packet: Packet, drill: bool = False) -> list[bytes]:
    """The packet as 512-byte version 2 records, or as version 3 if its codes are too long for those."""
    record = _record(packet.channel_id.split("."), packet.start, 2 if fits_version_2(packet.channel_id) else 3)
    record.samprate = packet.sample_rate
    record.flags = DRILL_FLAGS if drill else 0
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

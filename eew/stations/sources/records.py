"""Live miniSEED records to packets, many at a time.

libmseed reads a record in under a microsecond. Calling it from Python takes six more, and gives up the interpreter's
lock each time, so a compiled loop calls it.
"""

import sys
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pymseed import DataEncoding, PymseedError, sourceid2nslc
from pymseed.clib import clibmseed, ffi
from pymseed.logging import ensure_thread_logging

from eew.compiled import compiled, foreign, inlined
from eew.stations.miniseed import CALIBRATION, DRILL_FLAGS
from eew.stations.sources.payloads import Junk
from eew.stations.types import Bundle, Inventory, Packet

_FIELDS = {
    "reclen": "i4",
    "swapflag": "u1",
    "sid": f"({ffi.sizeof(ffi.new('MS3Record *').sid)},)u1",
    "formatversion": "u1",
    "flags": "u1",
    "starttime": "i8",
    "encoding": "i2",
    "samplecnt": "i8",
    "datalength": "u4",
    "datasamples": np.uintp,
    "numsamples": "i8",
    "sampletype": "u1",
}
_HEAD = np.dtype(
    {
        "names": [*_FIELDS],
        "formats": [*_FIELDS.values()],
        "offsets": [ffi.offsetof("MS3Record", name) for name in _FIELDS],
        "itemsize": ffi.sizeof("MS3Record"),
    }
)
"""libmseed's record, laid out as the installed library says it is."""
_ID_BYTES = _HEAD["sid"].itemsize

_UNREADABLE, _NO_WAVEFORM, _DAMAGED, _INTEGERS, _FLOATS, _DOUBLES = range(6)
_INTEGER_TYPE, _FLOAT_TYPE, _DOUBLE_TYPE = b"ifd"
_PARSE_FLAGS, _PARSED = clibmseed.MSF_UNPACKDATA | clibmseed.MSF_VALIDATECRC, clibmseed.MS_NOERROR
_STEIM1, _STEIM2 = int(DataEncoding.STEIM1), int(DataEncoding.STEIM2)
_PAYLOAD_SWAPPED = 2
_LITTLE_ENDIAN = sys.byteorder == "little"
_WORDS_PER_BYTE = 2
"""More than any encoding unpacks to: Steim 2 has seven samples in four bytes."""


def libmseed_function(name: str, signature: str) -> Callable[..., Any]:
    """For compiled code to call."""
    return foreign(name, int(ffi.cast("uintptr_t", ffi.addressof(clibmseed, name))), signature)


_parse = libmseed_function("msr3_parse", "int32(uintp, uint64, uintp, uint32, int8)")
_free = libmseed_function("msr3_free", "void(uintp)")
_rate_hz = libmseed_function("msr3_sampratehz", "float64(uintp)")
_copy = foreign("memcpy", None, "uintp(uintp, uintp, uintp)")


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


@inlined
def _ends_as_stated(record: NDArray[np.uint8], head: Any, last: int) -> bool:
    """Version 2 has no checksum and the library decodes damage quietly, but Steim's first frame has the last sample."""
    if head.formatversion != 2 or (head.encoding != _STEIM1 and head.encoding != _STEIM2):
        return True
    at, stated = head.reclen - np.int64(head.datalength) + 8, 0
    if not 0 <= at <= len(record) - 4:
        return False
    big_endian = bool(head.swapflag & _PAYLOAD_SWAPPED) == _LITTLE_ENDIAN
    for byte in range(4):
        stated = stated << 8 | record[at + (byte if big_endian else 3 - byte)]
    return stated == last & 0xFFFFFFFF


@compiled
def _take_samples(record: NDArray[np.uint8], head: Any, words: NDArray[np.int32]) -> tuple[int, int]:
    """Gives the record's kind, and the number of words written."""
    form = head.sampletype
    size = head.numsamples * (2 if form == _DOUBLE_TYPE else 1)
    if size <= 0 or form not in (_INTEGER_TYPE, _FLOAT_TYPE, _DOUBLE_TYPE):
        return _NO_WAVEFORM, 0
    if head.numsamples != head.samplecnt or size > len(words):
        return _DAMAGED, 0
    _copy(words.ctypes.data, head.datasamples, 4 * size)
    if form != _INTEGER_TYPE:
        return _FLOATS if form == _FLOAT_TYPE else _DOUBLES, size
    return (_INTEGERS, size) if _ends_as_stated(record, head, words[size - 1]) else (_DAMAGED, 0)


@compiled
def _unpack(
    data: NDArray[np.uint8], spans: NDArray[np.int64], head: Any, holder: NDArray[np.uintp]
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.uint8], NDArray[np.int32]]:
    """Gives rows of kind, flags, first word and words; rows of start and rate; the ids; and all samples as words."""
    count, used = len(spans), 0
    whole, real, ids = np.zeros((4, count), np.int64), np.zeros((2, count)), np.zeros((count, _ID_BYTES), np.uint8)
    words, read = np.empty(_WORDS_PER_BYTE * len(data), np.int32), head[0]
    for n in range(count):
        record, whole[2, n] = data[spans[n, 0] : spans[n, 1]], used
        if _parse(record.ctypes.data, len(record), holder.ctypes.data, _PARSE_FLAGS, 0) == _PARSED:
            _copy(head.ctypes.data, holder[0], head.itemsize)
            seconds, nanoseconds = divmod(read.starttime, 10**9)
            whole[1, n], real[0, n], real[1, n] = read.flags, seconds + nanoseconds / 1e9, _rate_hz(holder[0])
            for letter in range(_ID_BYTES):
                if not read.sid[letter]:
                    break
                ids[n, letter] = read.sid[letter]
            whole[0, n], whole[3, n] = _take_samples(record, read, words[used:])
            used += whole[3, n]
        _free(holder.ctypes.data)
    return whole, real, ids, words[:used].copy()


class Records:
    """Version 2 or 3 records as columns. ``spans`` gives where each begins and ends in ``data``."""

    def __init__(self, data: NDArray[np.uint8], spans: NDArray[np.int64]) -> None:
        ensure_thread_logging()  # Or libmseed prints its complaints.
        whole, real, ids, self._words = _unpack(data, spans, np.zeros(1, _HEAD), np.zeros(1, np.uintp))
        self._kinds, self._flags, self._firsts, self._sizes = whole
        self._starts, self._rates = real
        self.source_ids: list[bytes] = ids.view(f"S{_ID_BYTES}").ravel().tolist()

    def ordinary(self, drills: bool) -> NDArray[np.bool_]:
        """Which hold sound whole counts of the ground's motion or, with ``drills``, of a drill."""
        usable = self._flags & CALIBRATION == 0
        if drills:
            usable |= self._flags & DRILL_FLAGS == DRILL_FLAGS
        return np.asarray(usable & (self._kinds == _INTEGERS))

    def bundle(self, inventory: Inventory, channels: NDArray[np.int64], chosen: NDArray[np.bool_]) -> Bundle:
        """Some of the ordinary ones, given every record's channel."""
        return Bundle(inventory, channels, self._starts, self._rates, self._sizes, self._words).where(chosen)

    def one(self, n: int) -> Decoded | Junk | None:
        """What a record holds, or what is wrong with it; ``None`` if it holds no waveform."""
        kind, flags, first = self._kinds.item(n), self._flags.item(n), self._firsts.item(n)
        if kind == _NO_WAVEFORM:
            return None
        if kind == _UNREADABLE:
            return Junk("not a sound miniSEED record")
        if not (channel_id := _channel_id(self.source_ids[n])):
            return Junk("a record's codes are not sound")
        samples: NDArray[Any] = self._words[first : first + self._sizes.item(n)]
        if kind in (_FLOATS, _DOUBLES):
            samples = samples.copy().view(np.float32 if kind == _FLOATS else np.float64)
        if kind == _DAMAGED or (kind != _INTEGERS and not np.isfinite(samples).all()):
            return DamagedRecord(channel_id)
        drill = flags & DRILL_FLAGS == DRILL_FLAGS
        packet = Packet(channel_id, self._starts.item(n), self._rates.item(n), samples)
        return Decoded(packet, drill, not drill and bool(flags & CALIBRATION))


@lru_cache(maxsize=65_536)
def _channel_id(source_id: bytes) -> str:
    """Empty if the codes are not sound."""
    try:
        channel_id = ".".join(sourceid2nslc(source_id.decode()))
    except (PymseedError, ValueError):
        return ""
    return channel_id if channel_id.count(".") == 3 else ""

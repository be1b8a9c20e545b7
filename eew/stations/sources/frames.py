"""Cuts a SeedLink 3 or 4 stream into its records, with no sockets."""

import json
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from seedlink_client.protocol import SeedLinkError

from eew.compiled import compiled, inlined
from eew.stations.sources.records import libmseed_function

MAX_FRAME_BYTES = 2**20

_V3_HEADER_BYTES, _V3_USUAL_BYTES, _V3_TELLING_BYTES = 8, 512, 64
_V4_HEADER_BYTES = 17
_SHORTEST_BYTES = _V4_HEADER_BYTES
_RECORD, _OTHER, _INCOMPLETE, _OUT_OF_FRAME, _NOT_MINISEED, _TOO_LONG, _REPORTED = range(7)
_SL, _SE, _INFO, _2D, _3D, _JE = (int.from_bytes(word, "little") for word in b"SL SE INFO 2D 3D JE".split())
_HEX = np.array([int(chr(byte), 16) if chr(byte) in "0123456789abcdefABCDEF" else -1 for byte in range(256)])

_detect = libmseed_function("ms3_detect", "int64(uintp, uint64, uintp)")
Bytes = NDArray[np.uint8]
Whole = NDArray[np.int64]


class Cut(NamedTuple):
    """The waveform records that a chunk completes."""

    data: Bytes
    spans: Whole
    """Where each begins and ends in ``data``."""
    numbers: NDArray[np.uint64]
    """Their sequence numbers."""
    fault: SeedLinkError | None
    """Set if, after them, the server ended the stream, reported an error or lost the framing."""


@inlined
def _little(data: Bytes, at: int, size: int) -> int:
    value = 0
    for byte in range(size):
        value |= int(data[at + byte]) << 8 * byte
    return value


@inlined
def _begins(data: Bytes, at: int, two_letters: int) -> bool:
    """As far as there is data."""
    size = min(2, len(data) - at)
    return _little(data, at, size) == two_letters & (1 << 8 * size) - 1


@compiled
def _version_3(data: Bytes, at: int, version: Bytes) -> tuple[int, int, int, int]:
    """What lies at a place, its sequence number, and where its payload begins and ends."""
    first, number = at + _V3_HEADER_BYTES, 0
    if not _begins(data, at, _SL):
        return _OUT_OF_FRAME, 0, 0, 0
    if len(data) < first:
        return _INCOMPLETE, 0, 0, 0
    kind = _OTHER if _little(data, at + 2, 4) == _INFO else _RECORD
    for digit in range(at + 2, first if kind == _RECORD else at):
        if _HEX[data[digit]] < 0:
            return _OUT_OF_FRAME, 0, 0, 0
        number = 16 * number + _HEX[data[digit]]
    if len(data) < first + _V3_TELLING_BYTES:
        return _INCOMPLETE, 0, 0, 0
    # The header gives no length, and some servers send whatever they store, so the record has to.
    length = _detect(data[first:].ctypes.data, min(len(data) - first, _V3_USUAL_BYTES), version.ctypes.data)
    if length < 0:
        return _NOT_MINISEED, 0, 0, 0
    return kind, number, first, first + (length or _V3_USUAL_BYTES)


@compiled
def _version_4(data: Bytes, at: int) -> tuple[int, int, int, int]:
    if not _begins(data, at, _SE):
        return _OUT_OF_FRAME, 0, 0, 0
    if len(data) < at + _V4_HEADER_BYTES:
        return _INCOMPLETE, 0, 0, 0
    form, first = _little(data, at + 2, 2), at + _V4_HEADER_BYTES + _little(data, at + 16, 1)
    kind = _RECORD if form in (_2D, _3D) else _REPORTED if form == _JE else _OTHER
    return kind, _little(data, at + 8, 8), first, first + _little(data, at + 4, 4)


@compiled
def _cut(data: Bytes, version_4: bool, scratch: Bytes) -> tuple[Whole, Whole, int, int, int, int]:
    """The records' spans and numbers; then what stopped it, where, and where the payload there begins and ends."""
    room = len(data) // _SHORTEST_BYTES + 1
    spans, numbers, count, at = np.empty((room, 2), np.int64), np.empty(room, np.int64), 0, 0
    while True:
        kind, number, first, end = _version_4(data, at) if version_4 else _version_3(data, at, scratch)
        kind = _TOO_LONG if end - first > MAX_FRAME_BYTES else _INCOMPLETE if end > len(data) else kind
        if kind > _OTHER or count == room:
            return spans[:count], numbers[:count], kind, at, first, end
        if kind == _RECORD:
            spans[count, 0], spans[count, 1], numbers[count] = first, end, number
            count += 1
        at = end


class Frames:
    """One connection's stream, however it is cut into chunks."""

    def __init__(self, version_4: bool) -> None:
        self._version_4 = version_4
        self._partial = b""
        self._scratch = np.zeros(1, np.uint8)
        """Where libmseed notes a record's version."""

    def feed(self, chunk: bytes) -> Cut:
        """Take the next of the stream."""
        data = self._partial + chunk
        array, fault = np.frombuffer(data, np.uint8), None
        spans, numbers, stop, at, first, end = _cut(array, self._version_4, self._scratch)
        self._partial = data[at:]
        if stop == _OUT_OF_FRAME:
            fault = _out_of_frame(data, at)
        elif stop == _NOT_MINISEED:
            fault = SeedLinkError("it sent a record that is not miniSEED")
        elif stop == _TOO_LONG:
            fault = SeedLinkError(f"a record of {end - first} bytes is over the limit of {MAX_FRAME_BYTES}")
        elif stop == _REPORTED:
            fault = SeedLinkError(f"the server says {_error_in(data[first:end])!r}")
        return Cut(array, spans, numbers.view(np.uint64), fault)


def _out_of_frame(data: bytes, at: int) -> SeedLinkError:
    line = data[at : at + 120].partition(b"\r")[0].decode("ascii", "replace")
    if line.startswith("END"):
        return SeedLinkError("the server ended the stream")
    return SeedLinkError(f"the server says {line!r}" if line.startswith("ERROR") else "what it sent is not SeedLink")


def _error_in(payload: bytes) -> str:
    try:
        return str(json.loads(payload)["error"]["message"])[:120]
    except (ValueError, LookupError, TypeError, RecursionError):
        return payload[:120].decode("utf-8", "replace")

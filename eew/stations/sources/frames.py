"""Cuts a SeedLink 3 or 4 stream into its records, with no sockets."""

import json
import re
import struct
from collections.abc import Iterator

from seedlink_client.mseed import detect_record_length
from seedlink_client.protocol import SeedLinkError

MAX_FRAME_BYTES = 2**20

_V3_HEADER = re.compile(rb"SL(?:([0-9A-Fa-f]{6})|INFO..)", re.S)
_V3_HEADER_BYTES, _V3_USUAL_BYTES, _V3_TELLING_BYTES = 8, 512, 64
_V4_HEADER = struct.Struct("<2s2sIQB")


class Frames:
    """One connection's stream, however it is cut into chunks. Only waveform records come out."""

    def __init__(self, version_4: bool) -> None:
        self._frame_at = self._version_4 if version_4 else self._version_3
        self._partial = b""

    def feed(self, chunk: bytes) -> Iterator[tuple[int, bytes]]:
        """The sequence number and bytes of each record that the chunk completes.

        Raises ``SeedLinkError`` where the server ends the stream, reports an error or loses the framing.
        """
        data, at = self._partial + chunk, 0
        while at < len(data) and (frame := self._frame_at(data, at)):
            number, first, at = frame
            if number is not None:
                yield number, data[first:at]
        self._partial = data[at:]

    @staticmethod
    def _version_3(data: bytes, at: int) -> tuple[int | None, int, int] | None:
        header, first = _V3_HEADER.match(data, at), at + _V3_HEADER_BYTES
        if not header:
            if len(data) < first and b"SL".startswith(data[at : at + 2]):
                return None
            raise _out_of_frame(data, at)
        if len(data) < first + _V3_TELLING_BYTES:
            return None
        # The header gives no length, and some servers send whatever they store, so the record has to.
        found = detect_record_length(data[first : first + _V3_USUAL_BYTES])
        end = first + _bounded(found[0] if found else _V3_USUAL_BYTES)
        return (int(header[1], 16) if header[1] else None, first, end) if end <= len(data) else None

    @staticmethod
    def _version_4(data: bytes, at: int) -> tuple[int | None, int, int] | None:
        if not b"SE".startswith(data[at : at + 2]):
            raise _out_of_frame(data, at)
        if len(data) < at + _V4_HEADER.size:
            return None
        _, kind, length, number, name_length = _V4_HEADER.unpack_from(data, at)
        first = at + _V4_HEADER.size + name_length
        end = first + _bounded(length)
        if end > len(data):
            return None
        if kind == b"JE":
            raise SeedLinkError(f"the server says {_error_in(data[first:end])!r}")
        return number if kind in (b"2D", b"3D") else None, first, end


def _bounded(length: int) -> int:
    if length > MAX_FRAME_BYTES:
        raise SeedLinkError(f"a record of {length} bytes is over the limit of {MAX_FRAME_BYTES}")
    return length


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

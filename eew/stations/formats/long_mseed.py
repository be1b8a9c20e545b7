"""Long miniSEED files and full SEED volumes, read a piece at a time so that memory does not grow with the file."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pymseed import MS3Record, MS3TraceList, PymseedError

from eew.errors import InputError
from eew.stations.formats.detect import MSEED_HEADER

PIECE_BYTES = 2**20
_LONGEST_RECORD_BYTES = 2**17
_SHORTEST_SEED_RECORD_BYTES = 256


def _next_record(data: bytes, start: int) -> int | None:
    """Where the first record at or after ``start`` begins. Samples can look like a header, so each is tried."""
    for match in MSEED_HEADER.finditer(data, start):
        with suppress(PymseedError, ValueError):
            MS3Record.parse(memoryview(data)[match.start() :])
            return match.start()
    return None


def first_data_record(path: Path) -> int | None:
    """Where the waveforms of a SEED volume begin, after its station headers; ``None`` if it is dataless."""
    with suppress(OSError), path.open("rb") as file:
        while piece := file.read(PIECE_BYTES):
            for at in range(0, len(piece), _SHORTEST_SEED_RECORD_BYTES):
                if piece[at : at + 6].isdigit() and MSEED_HEADER.match(piece, at):
                    return file.tell() - len(piece) + at
    return None


def pieces(path: Path, name: Path | str, offset: int = 0) -> Iterator[bytes]:
    """The file from ``offset`` on, in pieces of about ``PIECE_BYTES`` that hold whole records."""
    try:
        with path.open("rb") as file:
            file.seek(offset)
            while data := file.read(PIECE_BYTES + 2 * _LONGEST_RECORD_BYTES):
                length = len(data)
                if length == PIECE_BYTES + 2 * _LONGEST_RECORD_BYTES:
                    length = _next_record(data, PIECE_BYTES) or PIECE_BYTES
                file.seek(length - len(data), os.SEEK_CUR)
                yield data[:length]
    except OSError as error:
        raise InputError(name, f"cannot be read ({error.strerror})") from None


def time_span(piece: bytes) -> tuple[float, float] | None:
    """The times of the first and last samples, from the headers alone; ``None`` if the piece is damaged."""
    try:
        spans = [(part.starttime, part.endtime) for channel in MS3TraceList(buffer=piece) for part in channel]
    except (PymseedError, ValueError):
        return None
    return (min(start for start, _ in spans) / 1e9, max(end for _, end in spans) / 1e9) if spans else None

"""Keeps the samples of long traces in a scratch file, so that a whole day replays in flat memory."""

import tempfile
import weakref
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from eew.errors import UserError
from eew.stations.types import Packet

LONG_TRACE_S = 1800.0
MOST_HELD_BYTES = 64 * 2**20
"""Short traces stay in memory, where they replay faster, until they fill this much."""
_BLOCK_SAMPLES = 8192


class Spool:
    """The scratch file has no name, and is gone when the last trace in it is."""

    def __init__(self) -> None:
        self._file: Any = None
        self._held_bytes = self._size = 0

    def keep(self, trace: Packet) -> Packet:
        """The trace, with its samples moved to the file if it is long or if memory is full."""
        samples = trace.samples
        if trace.end - trace.start < LONG_TRACE_S and self._held_bytes + samples.nbytes <= MOST_HELD_BYTES:
            self._held_bytes += samples.nbytes
            return trace
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="eew-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(self._size)
            self._file.write(np.ascontiguousarray(samples).data)
            self._file.flush()
        except OSError as error:
            advice = "replay less with --from and --until, or set TMPDIR to a larger disk"
            raise UserError(f"the scratch file cannot be written ({error.strerror}); {advice}") from None
        spooled = SpooledSamples(self, self._size, len(samples), samples.dtype)
        self._size += samples.nbytes
        return trace._replace(samples=cast(NDArray[Any], spooled))

    def read(self, offset: int, count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        """Samples that begin at a byte of the file."""
        samples = np.empty(count, dtype)
        self._file.seek(offset)
        self._file.readinto(samples.data)
        return samples


class SpooledSamples:
    """Stands in for an array that is only sliced, or converted whole. It reads ahead by one block."""

    def __init__(self, spool: Spool, offset: int, length: int, dtype: np.dtype[Any]) -> None:
        self._spool, self._offset, self._length, self.dtype = spool, offset, length, dtype
        self._block_start, self._block = 0, np.empty(0, dtype)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, chosen: slice) -> NDArray[Any]:
        first, stop, step = chosen.indices(self._length)
        block_start, block = self._block_start, self._block
        if first < block_start or stop > block_start + len(block):
            count = min(max(stop - first, _BLOCK_SAMPLES), self._length - first)
            block_start = first
            block = self._spool.read(self._offset + first * self.dtype.itemsize, count, self.dtype)
        keep = stop < self._length and len(block) <= _BLOCK_SAMPLES
        self._block_start, self._block = (block_start, block) if keep else (0, np.empty(0, self.dtype))
        return block[first - block_start : max(stop, first) - block_start : step]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

"""The last two minutes of every channel's peaks."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.compiled import compiled, prefetch
from eew.geo import Floats
from eew.trigger.kernel import Rows
from eew.trigger.types import CLIPPED, FRAME, FRAME_S, LISTENING, PEAKS

FRAMES = 512
SPAN_S = FRAMES * FRAME_S
_CLIP_COLUMN = PEAKS
_AHEAD = 16
"""Each row lands in a page of its own, which is asked for this many rows early."""
_LONG_AGO = -1e12
"""Stands in for minus infinity, which has no frame."""

_CHANNEL = np.dtype([("newest", "i8"), ("until", "f8"), ("listening_since", "f8"), ("clipped_at", "f8")], align=True)


@compiled
def _absorb(ring: NDArray[np.float32], channels: Rows, frames: Rows) -> None:
    for number, row in enumerate(frames):
        coming = frames[min(number + _AHEAD, len(frames) - 1)]
        prefetch(ring.ctypes.data + coming.channel * ring.strides[0] + coming.frame % FRAMES * ring.strides[1])
        channel = channels[row.channel]
        if row.frame <= channel.newest - FRAMES:
            continue
        for frame in range(max(channel.newest, row.frame - FRAMES) + 1, row.frame + 1):
            for peak in range(PEAKS + 1):
                ring[row.channel, frame % FRAMES, peak] = 0.0
        slot = row.frame % FRAMES
        for peak in range(PEAKS):
            ring[row.channel, slot, peak] = max(ring[row.channel, slot, peak], row.peaks[peak])
        if row.flags & CLIPPED:
            ring[row.channel, slot, _CLIP_COLUMN], channel.clipped_at = 1.0, row.until
        if row.frame < channel.newest:
            continue
        if not row.flags & LISTENING:
            channel.listening_since = math.inf
        elif channel.listening_since == math.inf or row.frame > channel.newest + 1:
            channel.listening_since = row.until
        channel.newest, channel.until = row.frame, row.until


@compiled
def _largest(
    ring: NDArray[np.float32], channels: Rows, groups: NDArray[np.intp], peaks: tuple[int, int], spans: Floats
) -> Floats:
    largest = np.zeros(len(groups))
    for group in range(len(groups)):
        first = math.floor(max(spans[0, group], _LONG_AGO) / FRAME_S)
        last = math.ceil(max(spans[1, group], _LONG_AGO) / FRAME_S)
        for member in range(groups.shape[1] if group + _AHEAD // 2 < len(groups) else 0):
            coming = ring.ctypes.data + max(groups[group + _AHEAD // 2, member], 0) * ring.strides[0]
            prefetch(coming + (last - 1) % FRAMES * ring.strides[1])
            prefetch(coming + (last - 3) % FRAMES * ring.strides[1])
        for frame in range(max(first, last - 2 * FRAMES), last):
            one = other = 0.0
            for member in range(groups.shape[1]):
                channel = groups[group, member]
                if channel >= 0 and 0 <= channels[channel].newest - frame < FRAMES:
                    one += float(ring[channel, frame % FRAMES, peaks[0]]) ** 2
                    other += float(ring[channel, frame % FRAMES, peaks[1]]) ** 2
            largest[group] = max(largest[group], one, other)
    return np.sqrt(largest)


@compiled
def _unclipped_until(ring: NDArray[np.float32], channels: Rows, groups: NDArray[np.intp], spans: Floats) -> Floats:
    starts, ends = spans[0], np.empty(len(groups))
    for group in range(len(groups)):
        start, ends[group] = max(starts[group], _LONG_AGO), max(spans[1, group], _LONG_AGO)
        for channel in groups[group]:
            if channel >= 0 and channels[channel].clipped_at > start:
                first = max(math.floor(start / FRAME_S), channels[channel].newest - FRAMES + 1)
                for frame in range(first, channels[channel].newest + 1):
                    if ring[channel, frame % FRAMES, _CLIP_COLUMN]:
                        ends[group] = min(ends[group], frame * FRAME_S)
                        break
    return ends


@compiled
def _series(ring: NDArray[np.float32], channels: Rows, channel: int, start: float, end: float) -> Floats:
    newest, first = channels[channel].newest, math.floor(start / FRAME_S)
    rows = np.zeros((max(0, min(math.ceil(end / FRAME_S), newest + 1) - first), PEAKS + 1))
    for row in range(max(0, newest - FRAMES + 1 - first), len(rows)):
        for peak in range(PEAKS + 1):
            rows[row, peak] = ring[channel, (first + row) % FRAMES, peak]
    return rows


def _spread(channels: ArrayLike, start: ArrayLike, end: ArrayLike) -> tuple[NDArray[np.intp], Floats]:
    groups = np.asarray(channels, dtype=np.intp)
    groups = np.ascontiguousarray(groups if groups.ndim == 2 else groups.reshape(-1, 1))
    spans = np.empty((2, len(groups)))
    spans[0], spans[1] = start, end
    return groups, spans


class PeakHistory:
    """Peaks by channel and frame, and how far each channel's data reaches. Channel -1 stands for none."""

    def __init__(self, size: int) -> None:
        self._ring = np.full((size + 1, FRAMES, PEAKS + 1), 0, dtype=np.float32)
        """Written to at once, so that no step waits for the system to find it a page."""
        self._channels = np.zeros(size + 1, _CHANNEL)
        self._channels[:] = (-(2**50), -math.inf, math.inf, math.nan)
        self.until: Floats = self._channels["until"]
        self.listening_since: Floats = self._channels["listening_since"]
        """Since when a channel could have picked, without a break; infinite if it cannot now."""
        self.clipped_at: Floats = self._channels["clipped_at"]
        self.absorb(np.zeros(0, FRAME))
        self.largest(np.zeros(0, np.intp), 0, 0.0, 0.0)
        self.unclipped_until(np.zeros(0, np.intp), 0.0, 0.0)
        self.series(-1, 0.0, 0.0)

    def carry_over(self, other: "PeakHistory", old_channels: NDArray[np.intp]) -> None:
        """Take over another's history. ``old_channels`` gives each channel's number there, or -1."""
        for channel, old in enumerate(old_channels.tolist()):
            self._ring[channel] = other._ring[old]
        self._channels[:-1] = other._channels[old_channels]

    def absorb(self, frames: NDArray[np.void]) -> None:
        """Add rows of ``FRAME``. A row that comes twice changes nothing."""
        _absorb(self._ring, self._channels, frames)

    def largest(self, channels: ArrayLike, peak: int | tuple[int, int], start: ArrayLike, end: ArrayLike) -> Floats:
        """Each channel's largest peak between two times, of one kind or of either of two.

        For rows of channels, it is the largest vector sum of each row.
        """
        groups, spans = _spread(channels, start, end)
        return _largest(self._ring, self._channels, groups, peak if isinstance(peak, tuple) else (peak, peak), spans)

    def unclipped_until(self, channels: ArrayLike, start: ArrayLike, end: ArrayLike) -> Floats:
        """When each channel, or any of each row of channels, first clipped after ``start``; ``end`` at the latest."""
        return _unclipped_until(self._ring, self._channels, *_spread(channels, start, end))

    def series(self, channel: int, start: float, end: float) -> Floats:
        """A row per frame from the one that holds ``start``, up to ``end`` or the newest: the peaks, then clipping."""
        return _series(self._ring, self._channels, int(channel), float(start), float(end))

"""The last two minutes of every channel's peaks."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.compiled import compiled
from eew.geo import Floats
from eew.trigger.kernel import Rows
from eew.trigger.types import CLIPPED, FRAME, FRAME_S, LISTENING, PEAKS

FRAMES = 512
SPAN_S = FRAMES * FRAME_S
_CLIP_COLUMN = PEAKS
_LONG_AGO = -1e12
"""Stands in for minus infinity, which has no frame."""

_CHANNEL = np.dtype([("newest", "i8"), ("until", "f8"), ("listening_since", "f8"), ("clipped_at", "f8")], align=True)


@compiled
def _absorb(ring: NDArray[np.float32], channels: Rows, frames: Rows) -> None:
    for row in frames:
        channel = channels[row.channel]
        if row.frame <= channel.newest - FRAMES:
            continue
        for frame in range(max(channel.newest, row.frame - FRAMES) + 1, row.frame + 1):
            for peak in range(PEAKS + 1):
                ring[frame % FRAMES, row.channel, peak] = 0.0
        slot = row.frame % FRAMES
        for peak in range(PEAKS):
            ring[slot, row.channel, peak] = max(ring[slot, row.channel, peak], row.peaks[peak])
        if row.flags & CLIPPED:
            ring[slot, row.channel, _CLIP_COLUMN], channel.clipped_at = 1.0, row.until
        if row.frame < channel.newest:
            continue
        if not row.flags & LISTENING:
            channel.listening_since = math.inf
        elif channel.listening_since == math.inf or row.frame > channel.newest + 1:
            channel.listening_since = row.until
        channel.newest, channel.until = row.frame, row.until


@compiled
def _largest(
    ring: NDArray[np.float32], channels: Rows, groups: NDArray[np.intp], peak: int, starts: Floats, ends: Floats
) -> Floats:
    largest = np.zeros(len(groups))
    for group in range(len(groups)):
        first = math.floor(max(starts[group], _LONG_AGO) / FRAME_S)
        last = math.ceil(max(ends[group], _LONG_AGO) / FRAME_S)
        for frame in range(max(first, last - 2 * FRAMES), last):
            total = 0.0
            for channel in groups[group]:
                if channel >= 0 and 0 <= channels[channel].newest - frame < FRAMES:
                    total += float(ring[frame % FRAMES, channel, peak]) ** 2
            largest[group] = max(largest[group], total)
    return np.sqrt(largest)


@compiled
def _unclipped_until(
    ring: NDArray[np.float32], channels: Rows, groups: NDArray[np.intp], starts: Floats, ends: Floats
) -> Floats:
    for group in range(len(groups)):
        start, ends[group] = max(starts[group], _LONG_AGO), max(ends[group], _LONG_AGO)
        for channel in groups[group]:
            if channel >= 0 and channels[channel].clipped_at > start:
                first = max(math.floor(start / FRAME_S), channels[channel].newest - FRAMES + 1)
                for frame in range(first, channels[channel].newest + 1):
                    if ring[frame % FRAMES, channel, _CLIP_COLUMN]:
                        ends[group] = min(ends[group], frame * FRAME_S)
                        break
    return ends


def _spread(channels: ArrayLike, start: ArrayLike, end: ArrayLike) -> tuple[NDArray[np.intp], Floats, Floats]:
    groups = np.asarray(channels, dtype=np.intp)
    groups = np.ascontiguousarray(groups if groups.ndim == 2 else groups.reshape(-1, 1))
    starts, ends = np.empty(len(groups)), np.empty(len(groups))
    starts[:], ends[:] = start, end
    return groups, starts, ends


class PeakHistory:
    """Peaks by channel and frame, and how far each channel's data reaches. Channel -1 stands for none."""

    def __init__(self, size: int) -> None:
        self._ring = np.full((FRAMES, size + 1, PEAKS + 1), 0, dtype=np.float32)
        """By frame first, so that a step writes to one stretch of memory. Filled, so that it waits for no new page."""
        self._channels = np.zeros(size + 1, _CHANNEL)
        self._channels[:] = (-(2**50), -math.inf, math.inf, math.nan)
        self.until: Floats = self._channels["until"]
        self.listening_since: Floats = self._channels["listening_since"]
        """Since when a channel could have picked, without a break; infinite if it cannot now."""
        self.clipped_at: Floats = self._channels["clipped_at"]
        self.absorb(np.zeros(0, FRAME))
        self.largest(np.zeros(0, np.intp), 0, 0.0, 0.0)
        self.unclipped_until(np.zeros(0, np.intp), 0.0, 0.0)

    def carry_over(self, other: "PeakHistory", old_channels: NDArray[np.intp]) -> None:
        """Take over another's history. ``old_channels`` gives each channel's number there, or -1."""
        for mine, theirs in zip(self._ring, other._ring, strict=True):
            mine[:-1] = theirs[old_channels]
        self._channels[:-1] = other._channels[old_channels]

    def absorb(self, frames: NDArray[np.void]) -> None:
        """Add rows of ``FRAME``. A row that comes twice changes nothing."""
        _absorb(self._ring, self._channels, frames)

    def largest(self, channels: ArrayLike, peak: int, start: ArrayLike, end: ArrayLike) -> Floats:
        """Each channel's largest peak between two times; for rows of channels, the largest vector sum of each row."""
        groups, starts, ends = _spread(channels, start, end)
        return _largest(self._ring, self._channels, groups, peak, starts, ends)

    def unclipped_until(self, channels: ArrayLike, start: ArrayLike, end: ArrayLike) -> Floats:
        """When each channel, or any of each row of channels, first clipped after ``start``; ``end`` at the latest."""
        return _unclipped_until(self._ring, self._channels, *_spread(channels, start, end))

    def series(self, channel: int, start: float, end: float) -> Floats:
        """A row per frame from the one that holds ``start``, up to ``end`` or the newest: the peaks, then clipping."""
        newest = int(self._channels["newest"][channel])
        frames = np.arange(math.floor(start / FRAME_S), min(math.ceil(end / FRAME_S), newest + 1))
        rows: Floats = self._ring[frames % FRAMES, channel].astype(np.float64)
        rows[frames <= newest - FRAMES] = 0
        return rows

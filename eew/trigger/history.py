"""The last two minutes of every channel's peaks."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.compiled import compiled, prefetch
from eew.geo import Floats
from eew.trigger.kernel import Rows
from eew.trigger.types import CLIPPED, FLAT, FRAME, FRAME_S, GAP, LISTENING, PEAKS, RECOVERING

FRAMES = 512
SPAN_S = FRAMES * FRAME_S
_FLAGS = PEAKS
"""The column that follows the peaks."""
_ABSENT = 256
"""Marks a frame that has not come. A second picker may yet bring it."""
_LACKING = GAP | _ABSENT
_AHEAD = 16
"""Each row lands in a page of its own, which is asked for this many rows early."""
_LONG_AGO = -1e12
"""Stands in for minus infinity, which has no frame."""

_TIMES = ("until", "listening_since", "clipped_at", "clipped_since", "damaged_at")
_CHANNEL = np.dtype([("newest", "i8"), *((name, "f8") for name in _TIMES), ("flat", "?")], align=True)


@compiled
def _absorb(ring: NDArray[np.float32], channels: Rows, frames: Rows) -> None:
    for number, row in enumerate(frames):
        coming = frames[min(number + _AHEAD, len(frames) - 1)]
        prefetch(ring.ctypes.data + coming.channel * ring.strides[0] + coming.frame % FRAMES * ring.strides[1])
        channel = channels[row.channel]
        if row.frame <= channel.newest - FRAMES:
            continue
        for frame in range(max(channel.newest, row.frame - FRAMES) + 1, row.frame + 1):
            for peak in range(PEAKS):
                ring[row.channel, frame % FRAMES, peak] = 0.0
            ring[row.channel, frame % FRAMES, _FLAGS] = _ABSENT
        slot = row.frame % FRAMES
        for peak in range(PEAKS):
            ring[row.channel, slot, peak] = max(ring[row.channel, slot, peak], row.peaks[peak])
        flags = int(ring[row.channel, slot, _FLAGS]) | row.flags
        ring[row.channel, slot, _FLAGS] = flags & (CLIPPED | GAP | RECOVERING)
        if row.flags & CLIPPED:
            if not row.until - channel.clipped_at <= 2 * FRAME_S:
                channel.clipped_since = row.until
            channel.clipped_at = row.until
        broken = row.flags & GAP or row.frame > channel.newest + 1
        if broken or row.flags & RECOVERING:
            channel.damaged_at = max(channel.damaged_at, (row.frame + 1) * FRAME_S)
        if row.frame < channel.newest:
            continue
        channel.flat = row.flags & FLAT != 0
        if not row.flags & LISTENING:
            channel.listening_since = math.inf
        elif channel.listening_since == math.inf or broken:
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
def _first(ring: NDArray[np.float32], channels: Rows, groups: NDArray[np.intp], flags: int, spans: Floats) -> Floats:
    starts, ends = spans[0], np.empty(len(groups))
    for group in range(len(groups)):
        start, ends[group] = max(starts[group], _LONG_AGO), max(spans[1, group], _LONG_AGO)
        for channel in groups[group]:
            damaged = flags & _LACKING and channels[channel].damaged_at > start
            if channel >= 0 and (damaged or channels[channel].clipped_at > start):
                first = max(math.floor(start / FRAME_S), channels[channel].newest - FRAMES + 1)
                for frame in range(first, channels[channel].newest + 1):
                    if int(ring[channel, frame % FRAMES, _FLAGS]) & flags:
                        ends[group] = min(ends[group], frame * FRAME_S)
                        break
    return ends


@compiled
def _share(ring: NDArray[np.float32], channels: Rows, groups: NDArray[np.intp], flags: int, spans: Floats) -> Floats:
    shares = np.zeros(len(groups))
    for group in range(len(groups)):
        first = math.floor(max(spans[0, group], _LONG_AGO) / FRAME_S)
        last = math.ceil(max(spans[1, group], _LONG_AGO) / FRAME_S)
        for channel in groups[group]:
            if channel >= 0 and channels[channel].damaged_at > spans[0, group]:
                newest, count = channels[channel].newest, 0
                for frame in range(max(first, newest - FRAMES + 1), min(last, newest + 1)):
                    count += int(ring[channel, frame % FRAMES, _FLAGS]) & flags != 0
                shares[group] = max(shares[group], count / max(last - first, 1))
    return shares


@compiled
def _beside_gap(ring: NDArray[np.float32], channel: int, frame: int, newest: int) -> bool:
    """A gap takes the end of the frame before it, unannounced, and the integrated peaks of the frame after."""
    flags = 0
    for near in range(max(frame - 1, newest - FRAMES + 1), min(frame + 1, newest) + 1):
        flags |= int(ring[channel, near % FRAMES, _FLAGS])
    return flags & _LACKING != 0


@compiled
def _series(ring: NDArray[np.float32], channels: Rows, channel: int, start: float, end: float) -> Floats:
    newest, first = channels[channel].newest, math.floor(start / FRAME_S)
    rows = np.zeros((max(0, min(math.ceil(end / FRAME_S), newest + 1) - first), PEAKS + 1))
    for row in range(max(0, newest - FRAMES + 1 - first), len(rows)):
        frame = whole = first + row
        if channels[channel].damaged_at + FRAME_S > frame * FRAME_S:
            while whole > newest - FRAMES + 1 and _beside_gap(ring, channel, whole, newest):
                whole -= 1
        for peak in range(PEAKS):
            rows[row, peak] = max(ring[channel, frame % FRAMES, peak], ring[channel, whole % FRAMES, peak])
        rows[row, PEAKS] = int(ring[channel, frame % FRAMES, _FLAGS]) & CLIPPED != 0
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
        self._channels[:] = (-(2**50), -math.inf, math.inf, math.nan, math.nan, -math.inf, False)
        self.until: Floats = self._channels["until"]
        self.listening_since: Floats = self._channels["listening_since"]
        """Since when a channel could have picked, without a break; infinite if it cannot now."""
        self.clipped_at: Floats = self._channels["clipped_at"]
        self.clipped_since: Floats = self._channels["clipped_since"]
        """When the unbroken run of clipped frames that ended at ``clipped_at`` began."""
        self.flat: NDArray[np.bool_] = self._channels["flat"]
        """Whether a channel has given one value for its last seconds."""
        self.absorb(np.zeros(0, FRAME))
        self.lacking(np.zeros(0, np.intp), 0.0, 0.0)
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
        groups, spans = _spread(channels, start, end)
        return _first(self._ring, self._channels, groups, CLIPPED, spans)

    def unbroken_until(self, channels: ArrayLike, start: ArrayLike, end: ArrayLike) -> Floats:
        """The same for clipping or a gap. Only up to then is it known that something has not arrived."""
        groups, spans = _spread(channels, start, end)
        return _first(self._ring, self._channels, groups, CLIPPED | _LACKING, spans)

    def lacking(self, channels: ArrayLike, start: ArrayLike, end: ArrayLike, *, long_periods: bool = False) -> Floats:
        """The share of the frames between two times that lack samples; for rows of channels, the worst of each row.

        With ``long_periods``, frames count too in which velocity and displacement had not recovered from a gap.
        """
        groups, spans = _spread(channels, start, end)
        return _share(self._ring, self._channels, groups, _LACKING | (RECOVERING if long_periods else 0), spans)

    def series(self, channel: int, start: float, end: float) -> Floats:
        """A row per frame from the one that holds ``start``, up to ``end`` or the newest: the peaks, then clipping.

        This is for following a signal's outline, so a gap keeps the level that came before it and is never a lull.
        """
        return _series(self._ring, self._channels, int(channel), float(start), float(end))

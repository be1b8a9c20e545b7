"""S onsets, read from the horizontals' peaks. They fix the distance of a source that lies outside the network."""

import math

import numpy as np

from eew.eta.traveltimes import TravelTimes
from eew.origin.event import Event
from eew.origin.fitting import MAX_S_PICKS
from eew.origin.network import Network
from eew.trigger.types import FRAME_S, LOW_BAND, WOOD_ANDERSON

SIDE_FRAMES = 6
"""A rise is measured between this many frames before and after."""
MIN_RISE = 2.0


def find_s(network: Network, times: TravelTimes, event: Event) -> bool:
    """Seek S at the nearest sites where it is now past. Tells whether any was found."""
    onsets = [o for o in event.onsets[:MAX_S_PICKS] if o.site not in event.s_times]
    onsets = [o for o in onsets if network.components[o.sensor, 1] >= 0]
    if not onsets:
        return False
    source, found = event.location, False
    distances = source.sample_distances_km(network.points[[o.station for o in onsets]], every=4)
    lags_s = times.s(distances, source.sample_depths_km[::4]) - times.p(distances, source.sample_depths_km[::4])
    for onset, lag_s in zip(onsets, lags_s, strict=True):
        start, end = onset.time + max(0.7 * lag_s.min(), 0.75), onset.time + 1.25 * lag_s.max() + 0.5
        horizontals = [c for c in network.components[onset.sensor, 1:].tolist() if c >= 0]
        if network.history.until[horizontals].min() >= end + (SIDE_FRAMES + 1) * FRAME_S:
            event.s_times[onset.site] = time = _steepest_rise(network, horizontals, onset.time, start, end)
            found |= math.isfinite(time)
    return found


def _steepest_rise(network: Network, channels: list[int], p_time: float, start: float, end: float) -> float:
    first = math.floor(p_time / FRAME_S) + 1
    rows = np.array([network.history.series(c, first * FRAME_S, end + SIDE_FRAMES * FRAME_S) for c in channels])
    energy = (rows[:, :, [LOW_BAND, WOOD_ANDERSON]] ** 2).sum(axis=0)
    levels = np.log(energy[:, energy.any(axis=0)] + 1e-40) / 2
    frames = range(max(round(start / FRAME_S) - first, 2), len(levels) - SIDE_FRAMES + 1)
    if not levels.size or not frames:
        return math.nan
    rises = [levels[f : f + SIDE_FRAMES].mean() - levels[max(f - SIDE_FRAMES, 0) : f].mean() for f in frames]
    return (first + frames[np.argmax(rises)] + 0.25) * FRAME_S if max(rises) >= math.log(MIN_RISE) else math.nan

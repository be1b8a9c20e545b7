"""S onsets, read from the horizontals' peaks. They fix the distance of a source that lies outside the network."""

import math

import numpy as np

from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats
from eew.origin.event import Event
from eew.origin.fitting import MAX_S_PICKS
from eew.origin.network import Indices, Network
from eew.origin.onsets import Onset
from eew.trigger.types import FRAME_S, LOW_BAND, WOOD_ANDERSON

SIDE_FRAMES = 6
"""A rise is measured between this many frames before and after."""
MIN_RISE, CLEAR_RISE = 2.0, 3.0


def find_s(network: Network, times: TravelTimes, event: Event) -> bool:
    """Seek S at the nearest sites where it should now be past. Tells whether anything new was found."""
    onsets = [o for o in event.onsets[:MAX_S_PICKS] if network.components[o.sensor, 1] >= 0]
    if not onsets:
        return False
    source, found = event.location, {}
    distances = source.sample_distances_km(network.points[[o.station for o in onsets]], every=4)
    lags_s = times.s(distances, source.sample_depths_km[::4]) - times.p(distances, source.sample_depths_km[::4])
    for onset, (soonest_s, latest_s) in zip(onsets, np.quantile(lags_s, [0.05, 0.8], axis=1).T, strict=True):
        start, end = onset.time + max(0.7 * soonest_s, 0.75), onset.time + 1.25 * latest_s + 0.5
        time = _steepest_rise(network, onset, start, end)
        if math.isfinite(time):
            found[onset.site] = time
    changed, event.s_times = found != event.s_times, found
    return changed


def _steepest_rise(network: Network, onset: Onset, start: float, end: float) -> float:
    """While part of the window is still to come, only a steep rise that is mostly horizontal will do."""
    channels = [channel for channel in network.components[onset.sensor].tolist() if channel >= 0]
    first, needed = math.floor(onset.time / FRAME_S) + 1, end + SIDE_FRAMES * FRAME_S
    until = min(needed, max(network.history.until[channels].min(), onset.time) // FRAME_S * FRAME_S)
    frames = np.arange(max(round(start / FRAME_S) - first, 2), round(until / FRAME_S) - first - SIDE_FRAMES + 1)
    if not len(frames) or network.history.unclipped_until([channels], onset.time, until)[0] < start:
        return math.nan
    rows = np.array([network.history.series(channel, first * FRAME_S, until) for channel in channels])
    energy = rows[:, :, [LOW_BAND, WOOD_ANDERSON] if network.calibrated[onset.sensor] else [LOW_BAND]] ** 2
    vertical, horizontal = (_rises(np.log(e + 1e-40).mean(axis=1) / 2, frames) for e in (energy[0], energy[1:].sum(0)))
    best = int((horizontal - vertical / 2).argmax())
    clear = horizontal[best] >= math.log(CLEAR_RISE) and horizontal[best] - vertical[best] > 0.3
    if clear or (until == needed and horizontal[best] >= math.log(MIN_RISE)):
        return float((first + frames[best] + 0.25) * FRAME_S)
    return math.nan


def _rises(levels: Floats, frames: Indices) -> Floats:
    total, before = np.concatenate([[0], np.cumsum(levels)]), np.maximum(frames - SIDE_FRAMES, 0)
    after = total[np.minimum(frames + SIDE_FRAMES, len(levels))]
    return np.asarray((after - total[frames]) / SIDE_FRAMES - (total[frames] - total[before]) / (frames - before))

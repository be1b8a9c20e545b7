"""S onsets, read from the horizontals' peaks. They fix the distance of a source that lies outside the network."""

import math

import numpy as np

from eew.compiled import compiled
from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats
from eew.origin.event import Event
from eew.origin.network import Network
from eew.origin.onsets import FOLLOW_S, Onset
from eew.origin.quantiles import quantile
from eew.trigger.types import FRAME_S, LOW_BAND, WOOD_ANDERSON

MAX_S_PICKS = 10
SIDE_FRAMES = 6
"""A rise is measured between this many frames before and after."""
MIN_RISE, MIN_TIP, MIN_SIDEWAYS = 2.0, 1.35, 2.0
"""At S the horizontals grow, grow more than the vertical, and end up larger than it: by these factors."""


def find_s(network: Network, times: TravelTimes, event: Event) -> bool:
    """Seek S at the nearest sites, around the times the location allows. Tells whether anything new was found."""
    onsets = [o for o in event.onsets[:MAX_S_PICKS] if network.components[o.sensor, 1] >= 0]
    if not onsets:
        return False
    found, lags_s = {}, event.location.s_lags_s(times, network.points[[onset.station for onset in onsets]])
    for onset, soonest_s, latest_s in zip(onsets, *(quantile(lags_s, q).tolist() for q in (0.05, 0.95)), strict=True):
        time = _steepest_rise(network, onset, onset.time + max(0.7 * soonest_s, 0.75), onset.time + 1.4 * latest_s + 1)
        if math.isfinite(time):
            found[onset.site] = time
    changed, event.s_times = found != event.s_times, found
    return changed


def no_s_until(network: Network, onset: Onset) -> float:
    """When a horizontal first outgrew all that the vertical had shown since P; or the end of sound data."""
    channels = [channel for channel in network.components[onset.sensor].tolist() if channel >= 0]
    end = min(max(network.history.until[channels].min(), onset.time), onset.time + FOLLOW_S)
    end = max(network.history.unbroken_until([channels], onset.time, end)[0], onset.time)
    levels = np.array([network.history.series(c, onset.time, end - FRAME_S)[:, LOW_BAND] for c in channels])
    outgrown = levels[1:].max(axis=0) > 1.5 * np.maximum.accumulate(levels[0])
    outgrown[:2] = False
    return float(onset.time + FRAME_S * np.argmax([*outgrown, True]))


def _steepest_rise(network: Network, onset: Onset, start: float, end: float) -> float:
    """P surges too, as a rupture grows or a reflection arrives; but it does not tip the motion to the horizontal."""
    history, channels = network.history, [c for c in network.components[onset.sensor].tolist() if c >= 0]
    first, needed = math.floor(onset.time / FRAME_S) + 1, end + SIDE_FRAMES * FRAME_S
    until = min(needed, max(min(map(history.until.item, channels)), onset.time) // FRAME_S * FRAME_S)
    frames = max(round(start / FRAME_S) - first, 2), round(until / FRAME_S) - first - SIDE_FRAMES + 1
    if frames[0] >= frames[1] or history.unclipped_until([channels], onset.time, until)[0] < start:
        return math.nan
    rows = np.array([history.series(channel, first * FRAME_S, until) for channel in channels])
    frame = _most_like_s(rows, (LOW_BAND, WOOD_ANDERSON if network.calibrated[onset.sensor] else LOW_BAND), *frames)
    return (first + frame + 0.25) * FRAME_S if frame >= 0 else math.nan


@compiled
def _most_like_s(rows: Floats, peaks: tuple[int, int], first: int, last: int) -> int:
    """Of these frames, in rows by channel with the vertical first; -1 if none is like it."""
    horizontal, tilt = np.zeros(rows.shape[1]), np.zeros(rows.shape[1])
    for frame in range(rows.shape[1]):
        for peak in peaks:
            energy = 1e-40
            for channel in range(1, len(rows)):
                energy += rows[channel, frame, peak] ** 2
            horizontal[frame] += math.log(energy) / 4
            tilt[frame] += (math.log(energy) - math.log(rows[0, frame, peak] ** 2 + 1e-40)) / 4
    best, most = -1, 0.0
    for frame in range(first, last):
        before, after = slice(max(frame - SIDE_FRAMES, 0), frame), slice(frame, frame + SIDE_FRAMES)
        rise, sideways = horizontal[after].mean() - horizontal[before].mean(), tilt[after].mean()
        tip = sideways - tilt[before].mean()
        like_s = rise >= math.log(MIN_RISE) and tip >= math.log(MIN_TIP) and sideways >= math.log(MIN_SIDEWAYS)
        if like_s and rise + tip > most:
            best, most = frame, rise + tip
    return best


def warm() -> None:
    """Load the compiled code, or compile it, so that no earthquake waits for that."""
    _most_like_s(np.zeros((0, 0, 0)), (0, 0), 0, 0)

"""Which part of each sensor's record may be measured as one earthquake's. Magnitudes and forecasts read no other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats
from eew.origin.event import Event, passage
from eew.origin.network import Indices, Network
from eew.origin.onsets import MEASURE_S, Onset
from eew.origin.quantiles import quantile
from eew.trigger.history import SPAN_S, PeakHistory
from eew.trigger.types import FRAME_S

NOISE_S = 10.0
"""The background is measured over this long before P."""
RECOVERY_S = 300.0
MOSTLY_THERE = 0.25
"""Chosen. A window that lacks less than this share of its frames has most likely shown its peak, or one close to it."""
BRIEF_OUTLINE_S = 3.0
"""Chosen. Shaking this short is no sign of distance, so a gap may keep its level for so long after P."""
UNKNOWN_NOISE = 0.8
"""Chosen. Where this share of the background is missing, long periods cannot be told from it."""


@dataclass(frozen=True, slots=True)
class Windows:
    """For each sensor, the part of its record that is this earthquake's and is sound."""

    sensors: Indices
    sites: Indices
    components: Indices
    distance_km: Floats
    p: Floats
    p_end: Floats
    s: Floats
    end: Floats
    upset: NDArray[np.bool_]
    """Its long periods cannot be judged: an earlier earthquake clipped it, or a gap hides its background."""
    cut_short: NDArray[np.bool_]
    """Clipping, another earthquake, long gaps or the end of the data leave only a lower bound."""
    p_lacking: Floats
    """The share of the vertical's frames from ``p`` to ``p_end`` that lack samples. No peak is raised by a gap."""
    lacking: Floats
    """The same from ``p`` to ``end``, for the worst component."""
    p_recovering: Floats
    """As ``p_lacking``, with the frames in which velocity and displacement were still low after a gap."""
    recovering: Floats
    """The same from ``p`` to ``end``, for the worst component."""


def sound_windows(network: Network, times: TravelTimes, event: Event, onsets: Sequence[Onset], now: float) -> Windows:
    """The windows of the calibrated sensors at the sites of these P picks, but for those whose gain is in doubt."""
    history = network.history
    rows = [
        (sensor, onset.site, onset.time)
        for onset in onsets
        for sensor in network.sensors_at[onset.site]
        if network.calibrated[sensor] and network.components[sensor, 0] >= 0 and network.doubted_until[sensor] < now
    ]
    sensors, sites = (np.array([row[column] for row in rows], dtype=np.intp) for column in (0, 1))
    p, stations = np.array([row[2] for row in rows]), network.station_of_sensor[sensors]
    waves, components = passage(network, times, event, stations), network.components[sensors]
    cuts = np.array([event.cuts.get(site, np.inf) for site in sites.tolist()])
    end = np.minimum(waves.over + 3 + 0.05 * waves.distance_km, np.maximum(cuts, p + 2 * FRAME_S))
    until = history.until[components[:, 0]]
    # Clipping spoils the integrated record from then on, and for as long as the filters remember it.
    sound = history.unclipped_until(components, p - NOISE_S, np.minimum(end, until))
    cut_short = (sound < np.minimum(end, until)) | (until < np.minimum(end, now - 10))
    cut_short |= cuts < np.minimum(waves.over, until)
    # S read as P would add half a unit, so P's window ends where S may first come, or was seen to.
    soonest = p + 0.9 * quantile(event.location.s_lags_s(times, network.points[stations]), 0.2)
    seen = np.array([event.s_times.get(site, np.inf) for site in sites.tolist()]) - FRAME_S
    p_end = np.maximum(np.minimum(soonest, seen) // FRAME_S * FRAME_S, p + 2 * FRAME_S)
    s = np.maximum(p + 0.9 * (waves.s - waves.p), p_end)
    clipped_at = np.fmax.reduce(history.clipped_at[components], axis=1)
    upset = (history.unclipped_until(components, p - SPAN_S, p) < p) | (
        (p - RECOVERY_S < clipped_at) & (clipped_at < p)
    )
    upset |= history.lacking(components[:, 0], p - NOISE_S, p) > UNKNOWN_NOISE
    spans = (components[:, 0], p, np.minimum(p_end, sound)), (components, p, sound)
    shares = [history.lacking(*span, long_periods=long) for long in (False, True) for span in spans]
    cut_short |= np.maximum(shares[1], history.lacking(components, s, sound)) > MOSTLY_THERE
    return Windows(sensors, sites, components, waves.distance_km, p, p_end, s, sound, upset, cut_short, *shares)


def amplitude_trust(network: Network, onsets: Sequence[Onset]) -> Floats:
    """From near 0 to 1: an onset's amplitude says less if a gap cuts into it, and nothing if its gain is in doubt."""
    times, seen_s = np.array([(onset.time, min(onset.seen_s, MEASURE_S)) for onset in onsets]).T
    there = 1 - network.history.lacking([onset.channel for onset in onsets], times, times + seen_s)
    believed = network.doubted_until[[onset.sensor for onset in onsets]] < times
    return np.asarray(np.maximum(there**2 * believed, 0.01))


def outline_ends(history: PeakHistory, channels: ArrayLike, start: ArrayLike, end: ArrayLike) -> Floats:
    """How far each channel's ``series`` shows how long shaking lasts: up to clipping, or a gap if much is missing."""
    end = history.unclipped_until(channels, start, end)
    heard = np.minimum(end, history.until[np.asarray(channels, dtype=np.intp)])
    holed = history.lacking(channels, start, heard) > MOSTLY_THERE
    broken_at = np.maximum(history.unbroken_until(channels, start, end), np.add(start, BRIEF_OUTLINE_S))
    return np.where(holed, np.minimum(broken_at, end), end)

"""Which part of each sensor's record may be measured as one earthquake's. Magnitudes and forecasts read no other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats
from eew.origin.event import Event, passage
from eew.origin.network import Indices, Network
from eew.origin.onsets import Onset
from eew.origin.quantiles import quantile
from eew.trigger.history import SPAN_S
from eew.trigger.types import FRAME_S

NOISE_S = 10.0
"""The background is measured over this long before P."""
RECOVERY_S = 300.0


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
    """An earlier earthquake clipped it, and its long periods have not recovered."""
    cut_short: NDArray[np.bool_]
    """Clipping, another earthquake or the end of the data leaves only a lower bound."""


def sound_windows(network: Network, times: TravelTimes, event: Event, onsets: Sequence[Onset], now: float) -> Windows:
    """The windows of the calibrated sensors at the sites of these P picks."""
    history = network.history
    rows = [
        (sensor, onset.site, onset.time)
        for onset in onsets
        for sensor in network.sensors_at[onset.site]
        if network.calibrated[sensor] and network.components[sensor, 0] >= 0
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
    return Windows(sensors, sites, components, waves.distance_km, p, p_end, s, sound, upset, cut_short)

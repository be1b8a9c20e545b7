"""What the stations have recorded of one earthquake so far."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eew.eta.traveltimes import TravelTimes
from eew.forecast.constants import BAND_LOSS, READING_ERROR, VELOCITY_SENSOR_ERROR
from eew.geo import Floats
from eew.origin.event import Event, passage
from eew.origin.network import Indices, Network
from eew.origin.onsets import Onset
from eew.origin.strong import G
from eew.origin.windows import NOISE_S, sound_windows
from eew.trigger.types import ACCELERATION, FRAME_S

FIRST_SITES, MAX_SITES = 32, 48
"""The first sites are all used. A larger network's later ones are thinned, to cover every direction and distance."""
MIN_SNR = 1.5
"""Chosen: a peak that stands less above the background says nothing of the earthquake."""
GAP_ERROR = 3.0
"""Chosen: a peak may have fallen in a gap. The error of its logarithm is this times the share that is missing."""
CROWD_ERROR = 1.5
"""Chosen: the same among crowded aftershocks, where a station's peak may be another earthquake's."""
S_EARLY = 0.9
"""Chosen: S is expected after this share of its lag, since S that is read as P would raise a forecast fourfold."""
S_LAG_S_KM = (0.08, 0.18)
"""How far S may fall behind P in each kilometre of its path."""


class Evidence(NamedTuple):
    """A column for each fact, with one station a site, in order of P."""

    stations: Indices
    ln_peak_g: Floats
    """The largest acceleration on any component since P."""
    variance: Floats
    """Of that logarithm, from the instrument and its noise."""
    heard_s: Floats
    s_lag_s_km: Floats
    vertical_only: Floats
    """1 for a sensor with no horizontals, otherwise 0."""


NO_EVIDENCE = Evidence(np.zeros(0, np.intp), *np.zeros((5, 0)))


def gather(network: Network, times: TravelTimes, event: Event, now: float) -> Evidence:
    """Read the sites that have picked the event's P. A sensor that clips is read up to that moment."""
    windows = sound_windows(network, times, event, _spread_out(network, event), now)
    if not len(windows.sensors):
        return NO_EVIDENCE
    channels, p = windows.components.ravel(), windows.p.repeat(3)
    peak, noise = (
        network.history.largest(channels, ACCELERATION, start, end).reshape(-1, 3).max(axis=1)
        for start, end in ((p, windows.end.repeat(3)), (p - NOISE_S, p - FRAME_S))
    )
    heard_s, vertical_only = windows.end - windows.p, windows.components[:, 1] < 0
    velocity_sensor = ~network.accelerometer[windows.sensors]
    rows = np.lexsort((velocity_sensor, vertical_only, -np.round(heard_s)))
    rows = rows[((peak > MIN_SNR * noise) & (heard_s >= 0.8 * FRAME_S))[rows]]
    rows = np.sort(rows[np.unique(windows.sites[rows], return_index=True)[1]])

    stations, noise_share = network.station_of_sensor[windows.sensors[rows]], (noise[rows] / peak[rows]) ** 2
    waves = passage(network, times, event, stations)
    lag_s_km = S_EARLY * (waves.s - windows.p[rows]) / np.sqrt(waves.distance_km**2 + event.location.depth_km**2 + 1)
    variance = READING_ERROR**2 + noise_share / 2 + VELOCITY_SENSOR_ERROR**2 * velocity_sensor[rows]
    variance += (GAP_ERROR * windows.lacking[rows]) ** 2 + CROWD_ERROR**2 * event.minor_aftershock
    return Evidence(
        stations,
        np.log(peak[rows] / G) + np.log1p(-noise_share) / 2 + BAND_LOSS,
        variance,
        heard_s[rows],
        np.clip(lag_s_km, *S_LAG_S_KM),
        vertical_only[rows].astype(np.float64),
    )


def _spread_out(network: Network, event: Event) -> Sequence[Onset]:
    """The first sites, and the first one in each of some rings and sectors around the epicentre."""
    if len(event.members) <= MAX_SITES:
        return event.onsets
    later = [*event.members.values()][FIRST_SITES:]
    stations = [onset.station for onset in later]
    east, north = event.location.on_plane(network.points[stations])
    ring, sector = np.log2(np.hypot(east, north) + 10) // 1, np.arctan2(east, north) // (np.pi / 3)
    firsts = np.sort(np.unique(10 * ring + sector, return_index=True)[1])
    room = max(MAX_SITES - len(firsts), MAX_SITES // 4)
    return [*event.onsets[: min(room, FIRST_SITES)], *(later[index] for index in firsts.tolist())]

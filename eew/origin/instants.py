"""Signals that begin at one instant at distant stations. A wave takes time to travel, and a command does not.

A source may lie equally far from two or three stations, so such signals are held and not refused. They count once
other stations have picked at other times, or once they grow, as an earthquake's do. The limits here are all chosen.
"""

from collections.abc import Sequence

import numpy as np

from eew.origin.network import Indices, Network
from eew.origin.onsets import Onset
from eew.trigger.types import ACCELERATION, FRAME_S, HIGH_BAND, LOW_BAND, VELOCITY

INSTANT_S = 0.12
"""Two picks this close are at one instant, if their own uncertainties together are as large."""
SHARP_S = 0.15
"""A pick that is less certain than this marks no instant, unless it follows one that did."""
DISTANT_KM = 3.0
"""Between nearer stations a wave from below needs next to no time."""
FIRST_S, GROWTH = 0.5, 3.0
"""A signal has grown when it is this many times what it was in its first moments."""
ABRUPT, FULL = 30.0, 3.0
"""Shaking is switched on if it leaps from under 1/ABRUPT of its peak to over 1/FULL of it within two frames."""


def at_one_instant(network: Network, group: Sequence[Onset]) -> list[Onset]:
    """The picks of a group that began together, if the group rests on them."""
    sharp = [onset for onset in group if onset.pick.uncertainty_s < SHARP_S or onset.simultaneous]
    together = max(([other for other in sharp if _together(onset, other)] for onset in sharp), key=len, default=[])
    others = sum(onset.clear for onset in group if onset not in together)
    if len(together) < 2 or others >= len(together) - 1:
        return []
    stations = [onset.station for onset in together]
    if network.distances_km(network.points[stations[0]], stations).max() < DISTANT_KM:
        return []
    components, times = network.components[[o.sensor for o in together]], np.array([o.time for o in together])
    history = network.history
    grown, until = history.lacking(components, times, times + FIRST_S) == 0, history.until[components].max(axis=1)
    # A sweep of frequencies grows in acceleration or in velocity, but not in both.
    for kind in ((LOW_BAND, HIGH_BAND), (VELOCITY, VELOCITY)):
        first = history.largest(components, kind, times, times + FIRST_S)
        grown &= history.largest(components, kind, times, until) >= GROWTH * first
    return [] if 2 * np.count_nonzero(grown) >= len(together) else together


def _together(one: Onset, other: Onset) -> bool:
    if one.simultaneous and other.simultaneous:
        return True
    return abs(one.time - other.time) <= min(one.pick.uncertainty_s + other.pick.uncertainty_s, INSTANT_S)


def switched_on_together(network: Network, stations: Indices, since: float, until: float) -> bool:
    """The same without picks: whether each station's shaking was switched on, within two frames of the others'."""
    frames = np.array([_switched_on(network, station, since, until) for station in stations.tolist()])
    return bool(frames.min() >= 0 and np.ptp(frames) <= 2)


def _switched_on(network: Network, station: int, since: float, until: float) -> int:
    """The frame, counted from ``since``, or -1. One-second summaries are too coarse to tell."""
    channels = np.flatnonzero(network.station_of_channel == station)
    if not network.band(channels, since, until).any():
        return -1
    strongest = channels[network.history.largest(channels, ACCELERATION, since, until).argmax()]
    levels = network.history.series(strongest, since, until + FRAME_S)[:, ACCELERATION]
    frame = int(np.argmax(levels > levels.max() / FULL))
    return frame if frame > 1 and levels[: frame - 1].max() < levels.max() / ABRUPT else -1

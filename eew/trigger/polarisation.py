"""The direction of a source from one station: P moves the ground along its ray, up and away or down and back."""

import math

import numpy as np
from numpy.typing import NDArray

from eew.compiled import compiled
from eew.stations.types import Inventory
from eew.trigger.kernel import Rows
from eew.trigger.state import RECENT, STATE, State
from eew.trigger.types import Bearing, Pick

WINDOW_S, QUIET_S = 0.4, 0.8
"""P is read for this long, before scattered waves join it. It is compared with the time before."""
CORNER_HZ = 1.0
"""The low picking band is integrated above this frequency, since longer waves keep their direction better."""
MIN_COHERENCE, MIN_SNR = 0.7, 2.0
"""The horizontals must move in step with the vertical, and stand out from their noise. Fitted."""
PATIENCE_S = 10.0
"""How long a pick waits for the packets of its horizontals."""
MAX_WAITING = 64
"""Only an earthquake's first picks need a direction, and a large network's others must not slow the picker."""


@compiled
def _motion(state: State, time: float) -> NDArray[np.float64]:
    """A channel's samples from ``QUIET_S`` before a time to ``WINDOW_S`` after; none if some are lost or clipped."""
    first = state.base_count + round((time - QUIET_S - state.base_time) * state.rate)
    if first < max(state.resumed, state.count - RECENT, 0) or state.clipped:
        return np.zeros(0)
    motion, kept = np.zeros(int((QUIET_S + WINDOW_S) * state.rate) - 1), math.exp(-2 * math.pi * CORNER_HZ / state.rate)
    for n in range(len(motion)):
        motion[n] = kept * motion[n - 1] + state.recent[1, (first + n) & (RECENT - 1)]
    return motion


@compiled
def _back_azimuth_deg(states: Rows, channels: tuple[int, int, int], time: float) -> float:
    """From the up, north and east channels. It is infinite until their data have come, and NaN if they are unclear."""
    for channel in channels:
        state = states[channel]
        if (state.count - state.base_count) < (time + WINDOW_S - state.base_time) * state.rate or not state.count:
            return math.inf
    up, north, east = (
        _motion(states[channels[0]], time),
        _motion(states[channels[1]], time),
        _motion(states[channels[2]], time),
    )
    if not 0 < len(up) == len(north) == len(east):
        return math.nan
    onset = round(QUIET_S * states[channels[0]].rate)
    northward = eastward = vertical = horizontal = noise = 0.0
    for n in range(len(up)):
        if n < onset:
            noise += north[n] ** 2 + east[n] ** 2
        else:
            northward, eastward = northward + up[n] * north[n], eastward + up[n] * east[n]
            vertical, horizontal = vertical + up[n] ** 2, horizontal + north[n] ** 2 + east[n] ** 2
    coherent = northward**2 + eastward**2 > MIN_COHERENCE**2 * vertical * horizontal
    if not coherent or horizontal / WINDOW_S <= MIN_SNR**2 * noise / QUIET_S:
        return math.nan
    return math.degrees(math.atan2(-eastward, -northward)) % 360


class Polariser:
    """Follows picks on sensors whose channels end in Z, N and E. Other channels may point anywhere."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._waiting: list[tuple[Pick, tuple[int, int, int], float]] = []
        _back_azimuth_deg(np.zeros(1, STATE), (0, 0, 0), 0.0)  # loads the compiled code

    def bearings(self, states: Rows, picks: list[Pick], now: float) -> tuple[Bearing, ...]:
        """Take new picks, and give the directions that have become known."""
        for pick in picks[: MAX_WAITING - len(self._waiting)]:
            up, north, east = (self._inventory.numbers.get(pick.channel_id[:-1] + axis, -1) for axis in "ZNE")
            if min(up, north, east) >= 0 and len({bool(states["calibrated"][c]) for c in (up, north, east)}) == 1:
                self._waiting.append((pick, (up, north, east), now))
        found, waiting, self._waiting = [], self._waiting, []
        for pick, channels, since in waiting:
            degrees = _back_azimuth_deg(states, channels, pick.time)
            if math.isfinite(degrees):
                found.append(Bearing(pick.channel_id, pick.time, degrees))
            elif degrees == math.inf and abs(now - since) < PATIENCE_S:
                self._waiting.append((pick, channels, since))
        return tuple(found)

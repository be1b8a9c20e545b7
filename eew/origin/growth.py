"""Whether the rupture was still growing, judged by how P rose at the first stations.

A small earthquake's P reaches its peak within a second. A large one's goes on rising for as long as the rupture grows
(Noda et al. 2016). This needs no gain, distance or long periods, so it errs apart from the amplitudes.
"""

import math

import numpy as np

from eew.origin.network import Network
from eew.origin.size import Vote
from eew.origin.windows import NOISE_S, Windows
from eew.trigger.types import ACCELERATION, FRAME_S

SHORTEST_S, LONGEST_S = 1.0, 6.0
MAX_SITES = 8
GROWING, GROWING_SCATTER = 1.0, 0.5
"""Measured on the real earthquakes: how much ln peak acceleration rises while the time since P doubles, in those of
M6 and more."""
FINISHED, FINISHED_PER_KM, FINISHED_SCATTER = 0.1, 0.003, 0.3
"""The same in those under M5.5. It grows with distance, as scattered waves follow a weak first arrival."""
LN_ODDS = (-0.6, 2.5)
"""Chosen: the most that one station can say against growth, and for it. A quarter of the large earthquakes began
abruptly, so a P that has peaked proves little."""
MAX_VOTES = 4
"""Chosen: all stations hear one source, so together they count as no more than this many independent ones."""


def judge_growth(network: Network, windows: Windows) -> tuple[Vote, ...]:
    """Compare each vertical's peak in its P window with that in the window's first half."""
    heard_s = np.minimum(np.minimum(windows.p_end, windows.end) - windows.p, LONGEST_S)
    noise, half, whole = (
        network.history.largest(windows.components[:, 0], ACCELERATION, windows.p + start_s, windows.p + end_s)
        for start_s, end_s in ((-NOISE_S, -FRAME_S), (0, heard_s / 2), (0, heard_s))
    )
    rows = np.flatnonzero((heard_s >= SHORTEST_S) & (windows.p_lacking == 0) & (half > 2 * noise))
    rows = np.sort(rows[np.unique(windows.sites[rows], return_index=True)[1]])[:MAX_SITES]
    if not len(rows):
        return ()
    rise, finished = np.log(whole[rows] / half[rows]), FINISHED + FINISHED_PER_KM * windows.distance_km[rows]
    ln_odds = (np.maximum(rise - finished, 0) / FINISHED_SCATTER) ** 2 / 2 + math.log(
        FINISHED_SCATTER / GROWING_SCATTER
    )
    ln_odds -= (np.minimum(rise - GROWING, 0) / GROWING_SCATTER) ** 2 / 2
    ln_odds = np.clip(ln_odds, *LN_ODDS) * min(MAX_VOTES / len(rows), 1)
    return tuple(map(Vote, (heard_s[rows] / math.sqrt(2)).tolist(), ln_odds.tolist()))

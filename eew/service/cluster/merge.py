"""Joins the observations of many pickers, some of which watch the same stations, into those of one."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eew.service.cluster.wire import channel_keys
from eew.stations.types import Inventory
from eew.trigger.types import FRAME, LISTENING, Observations, Pick, Withdrawal

SAME_PICK_S = 1.0
SETTLED_S = 60.0
"""A picker that has run this long has nothing of its start left in its slowest filter."""
_STANDS_IN_S = 1.0
_PICKS_KEPT = 8
_CHANNEL = np.dtype([("frame", "i8"), ("until", "f8"), ("rank", "i1"), ("ranked_until", "f8"), ("ranked_by", "i8")])


class Sighting(NamedTuple):
    """What one picker sent at once. Its frames are rows of ``wire.ROW``."""

    picker: int
    seen: Observations
    sent_at: float
    settled: bool


class Merger:
    """Whichever picker is first with a frame or a pick is heard, so the death of its twin costs no time at all."""

    def __init__(self, inventory: Inventory, max_latency_s: float) -> None:
        self.strangers = 0
        """Frames of channels that are not in this inventory."""
        self._max_latency_s = max_latency_s
        self._picks: dict[str, deque[tuple[int, float]]] = {}
        self.reconfigure(inventory)

    def reconfigure(self, inventory: Inventory) -> None:
        """Number the channels by another inventory."""
        keys = channel_keys(inventory)
        self._known, self._order = inventory.channels, np.argsort(keys)
        self._keys = keys[self._order]
        self._channels = np.zeros(len(keys), _CHANNEL)

    def merge(self, sightings: Sequence[Sighting], now: float) -> Observations:
        """As one picker with this inventory would have given them."""
        frames, picks, withdrawals = [np.zeros(0, FRAME)], list[Pick](), list[Withdrawal]()
        for sighting in sightings:
            frames.append(self._fresh(self._numbered(sighting.seen.frames), sighting))
            if now - sighting.sent_at <= self._max_latency_s:
                picks += [pick for pick in sighting.seen.picks if self._is_new(pick, sighting.picker)]
            for gone in sighting.seen.withdrawals:
                kept = (time for _, time in self._picks.get(gone.channel_id, ()) if abs(time - gone.time) < SAME_PICK_S)
                if (time := min(kept, key=lambda time: abs(time - gone.time), default=None)) is not None:
                    withdrawals.append(Withdrawal(gone.channel_id, time, gone.reason))
        return Observations(np.concatenate(frames), tuple(picks), tuple(withdrawals))

    def _numbered(self, rows: NDArray[np.void]) -> NDArray[np.void]:
        places = np.searchsorted(self._keys, rows["key"])
        known = places < len(self._keys)
        known[known] = self._keys[places[known]] == rows["key"][known]
        if not known.all():
            self.strangers += int((~known).sum())
            rows, places = rows[known], places[known]
        frames = np.empty(len(rows), FRAME)
        frames["channel"] = self._order[places]
        for field in ("flags", "frame", "until", "peaks"):
            frames[field] = rows[field]
        return frames

    def _fresh(self, frames: NDArray[np.void], sighting: Sighting) -> NDArray[np.void]:
        """Leaves out a frame that a twin has sent more of, and those of a picker less warmed up than its twin.

        The first would turn the channel's time back. The second would mark it deaf, and add a filter's first swings
        to its peaks.
        """
        channels, until, state = frames["channel"], frames["until"], self._channels
        was = state[channels]
        rank = np.where(frames["flags"] & LISTENING, 1 + sighting.settled, 0)
        rivalled = (was["ranked_by"] != sighting.picker) & (until - was["ranked_until"] < _STANDS_IN_S)
        behind = (frames["frame"] == was["frame"]) & (until < was["until"])
        keep = ~behind & ~(rivalled & (rank < was["rank"]))
        newest = keep & (frames["frame"] >= was["frame"])
        state["frame"][channels[newest]], state["until"][channels[newest]] = frames["frame"][newest], until[newest]
        best = newest | (keep & (rank > was["rank"]))
        state["rank"][channels[best]], state["ranked_until"][channels[best]] = rank[best], until[best]
        state["ranked_by"][channels[best]] = sighting.picker
        return frames if keep.all() else frames[keep]

    def _is_new(self, pick: Pick, picker: int) -> bool:
        if pick.channel_id not in self._known:
            return False
        earlier = self._picks.setdefault(pick.channel_id, deque(maxlen=_PICKS_KEPT))
        if any(by != picker and abs(time - pick.time) < SAME_PICK_S for by, time in earlier):
            return False
        earlier.append((picker, pick.time))
        return True

"""Joins the observations of many pickers, some of which watch the same stations, into those of one."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from eew.bus.observations import SHARED_FIELDS, channel_keys
from eew.stations.types import Inventory
from eew.trigger.types import FRAME, LISTENING, Bearing, Observations, Pick, Withdrawal

AboutPick = TypeVar("AboutPick", Withdrawal, Bearing)

SAME_PICK_S = 1.0
BREAK_S = 2.0
"""Chosen. Where the whole network's data has a longer gap than this, an earthquake's first waves may have been lost."""
_STANDS_IN_S = 1.0
_PICKS_KEPT = 8
_CHANNEL = np.dtype([("frame", "i8"), ("until", "f8"), ("rank", "i1"), ("ranked_until", "f8"), ("ranked_by", "i8")])


class Sighting(NamedTuple):
    """What one picker sent at once. Its frames are rows of ``bus.observations.ROW``."""

    picker: int
    seen: Observations
    sent_at: float
    settled: bool


class Merger:
    """Whichever picker is first with a frame or a pick is heard, so the death of its twin costs no time at all."""

    def __init__(self, inventory: Inventory, max_latency_s: float) -> None:
        self.unbroken_since = self._heard_until = -math.inf
        """From when live data has come without a break."""
        self._max_latency_s = max_latency_s
        self._picks: dict[str, deque[tuple[int, float]]] = {}
        self.reconfigure(inventory)

    def reconfigure(self, inventory: Inventory) -> None:
        """Number the channels by another inventory."""
        self._known, self._keys = inventory.channels, channel_keys(inventory)
        self._channels = np.zeros(len(inventory), _CHANNEL)

    def merge(self, sightings: Sequence[Sighting], now: float) -> Observations:
        """As one picker with this inventory would have given them."""
        frames, picks, withdrawals = [np.zeros(0, FRAME)], list[Pick](), list[Withdrawal]()
        bearings = list[Bearing]()
        for sighting in sightings:
            frames.append(self._fresh(self._numbered(sighting.seen.frames), sighting))
            if now - sighting.sent_at <= self._max_latency_s:
                picks += [pick for pick in sighting.seen.picks if self._is_new(pick, sighting.picker)]
            withdrawals += self._of_known_picks(sighting.seen.withdrawals)
            bearings += self._of_known_picks(sighting.seen.bearings)
        merged = frames[-1] if len(frames) <= 2 else np.concatenate([f.view(np.uint8) for f in frames]).view(FRAME)
        self._note_breaks(merged["until"], now)
        return Observations(merged, tuple(picks), tuple(withdrawals), bearings=tuple(bearings))

    def _of_known_picks(self, remarks: Sequence[AboutPick]) -> Iterator[AboutPick]:
        """What is said of a pick, under the time of the twin's pick that was taken in its place."""
        for remark in remarks:
            times = (time for _, time in self._picks.get(remark.channel_id, ()))
            nearest = min(times, key=lambda time: abs(time - remark.time), default=math.inf)
            if abs(nearest - remark.time) < SAME_PICK_S:
                yield replace(remark, time=nearest)

    def _note_breaks(self, until: NDArray[np.float64], now: float) -> None:
        if not len(until) or (newest := float(until.max())) <= self._heard_until:
            return
        if newest - self._heard_until > BREAK_S:
            live = np.sort(until[until > max(self._heard_until, now - self._max_latency_s + BREAK_S)])
            resumed = live[np.diff(live, prepend=self._heard_until) > BREAK_S]
            if not len(live):  # A backlog that is too old to pick on mends no break.
                return
            self.unbroken_since = float(resumed[-1]) if len(resumed) else self.unbroken_since
        self._heard_until = newest

    def _numbered(self, rows: NDArray[np.void]) -> NDArray[np.void]:
        channels = self._keys.numbers(rows["key"])
        if channels.min(initial=0) < 0:
            rows, channels = rows[channels >= 0], channels[channels >= 0]
        frames = np.empty(len(rows), FRAME)
        frames["channel"] = channels
        for field in SHARED_FIELDS:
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

"""Picks and peaks as they travel from the pickers to the detectors."""

from collections.abc import Iterator
from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eew.bus.core import Message
from eew.stations.types import Inventory
from eew.trigger.types import PEAKS, Bearing, Observations, Pick, Withdrawal

ROW = np.dtype([("key", "<u8"), ("flags", "u1"), ("frame", "<i8"), ("until", "<f8"), ("peaks", "<f4", (PEAKS,))])
"""A frame of peaks. Its channel goes by a hash of its id, since each machine numbers its own inventory."""
SHARED_FIELDS = ("flags", "frame", "until", "peaks")
_ROWS_AT_ONCE = 10_000
_PICKS_AT_ONCE = 2000


class ChannelKeys:
    """Turns the numbers of an inventory's channels into the keys that travel, and back."""

    def __init__(self, inventory: Inventory) -> None:
        hashes = (blake2b(name.encode(), digest_size=8).digest() for name in inventory.channels)
        self.by_number = np.frombuffer(b"".join(hashes), "<u8")
        self._order = np.argsort(self.by_number)
        self._sorted = self.by_number[self._order]

    def numbers(self, keys: NDArray[np.uint64]) -> NDArray[np.int64]:
        """-1 for a channel that is not in the inventory."""
        if not len(self._sorted):
            return np.full(len(keys), -1)
        places = np.searchsorted(self._sorted, keys) % len(self._sorted)
        return np.where(self._sorted[places] == keys, self._order[places], -1)


channel_keys = lru_cache(maxsize=4)(ChannelKeys)


def pack_seen(seen: Observations, inventory: Inventory) -> Iterator[tuple[dict[str, Any], bytes]]:
    """Heads and bodies, each small enough for a server. Picks follow their frames."""
    rows = np.empty(len(seen.frames), ROW)
    rows["key"] = channel_keys(inventory).by_number[seen.frames["channel"]]
    for field in SHARED_FIELDS:
        rows[field] = seen.frames[field]
    while len(rows) > _ROWS_AT_ONCE:
        yield {}, rows[:_ROWS_AT_ONCE].tobytes()
        rows = rows[_ROWS_AT_ONCE:]
    picks, body = [pick_row(pick) for pick in seen.picks], rows.tobytes()
    while len(picks) > _PICKS_AT_ONCE:
        yield {"picks": picks[:_PICKS_AT_ONCE]}, body
        picks, body = picks[_PICKS_AT_ONCE:], b""
    head = {
        "picks": picks,
        "withdrawals": [(w.channel_id, w.time, w.reason) for w in seen.withdrawals],
        "bearings": [(b.channel_id, b.time, b.back_azimuth_deg) for b in seen.bearings],
    }
    yield {key: listed for key, listed in head.items() if listed}, body


def unpack_seen(message: Message) -> Observations:
    """One piece of :func:`pack_seen`. Its frames are rows of ``ROW``."""
    withdrawals = tuple(Withdrawal(str(c), float(time), why) for c, time, why in message.head.get("withdrawals", ()))
    bearings = tuple(Bearing(*row) for row in message.head.get("bearings", ()))
    return Observations(np.frombuffer(message.body, ROW), picks_in(message), withdrawals, bearings=bearings)


def pick_row(pick: Pick) -> list[object]:
    """A pick as a head lists it."""
    return [getattr(pick, name) for name in Pick.__dataclass_fields__]


def picks_in(message: Message) -> tuple[Pick, ...]:
    """Those that a message's head lists."""
    return tuple(Pick(*row[: len(Pick.__dataclass_fields__)]) for row in message.head.get("picks", ()))

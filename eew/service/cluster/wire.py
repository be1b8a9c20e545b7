"""What travels on the bus. A message is a version byte, a line of JSON, and bytes whose form depends on its topic.

Readers ignore keys that they do not know, so a new key needs no new version. Any other change does.
"""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from eew.stations.types import Inventory
from eew.store.codec import plain
from eew.store.deliveries import Attempt
from eew.trigger.types import PEAKS, Observations, Pick, Withdrawal

VERSION = 1
Topic = Literal["beat", "seen", "waves", "stations", "update", "told", "kept", "notice", "reload"]

ROW = np.dtype([("key", "<u8"), ("flags", "u1"), ("frame", "<i8"), ("until", "<f8"), ("peaks", "<f4", (PEAKS,))])
"""A frame of peaks. Its channel goes by a hash of its id, since each machine numbers its own inventory."""
_ROWS_AT_ONCE = 10_000
_PICKS_AT_ONCE = 2000


@dataclass(frozen=True, slots=True)
class Message:
    """``sender`` is one run of one process, and ``number`` counts what it has sent on the topic."""

    sender: str
    number: int
    head: dict[str, Any]
    body: bytes = b""

    @property
    def id(self) -> str:
        """Unique on its topic."""
        return f"{self.sender}-{self.number}"

    def encode(self) -> bytes:
        """For the bus."""
        line = json.dumps([self.sender, self.number, self.head], separators=(",", ":"), default=plain)
        return b"%c%b\n%b" % (VERSION, line.encode(), self.body)


def decode(data: bytes) -> Message:
    """The reverse of :meth:`Message.encode`. Raises ``ValueError``."""
    if data[:1] != bytes([VERSION]):
        raise ValueError("it is from a version of eew that this one cannot read")
    end = data.index(b"\n")
    match json.loads(data[1:end]):
        case [str(sender), int(number), dict(head)] if number >= 0:
            return Message(sender, number, head, data[end + 1 :])
    raise ValueError("its first line is damaged")


def channel_keys(inventory: Inventory) -> NDArray[np.uint64]:
    """Each channel's key, in the inventory's order."""
    return np.frombuffer(b"".join(blake2b(name.encode(), digest_size=8).digest() for name in inventory.channels), "<u8")


def to_rows(frames: NDArray[np.void], keys: NDArray[np.uint64]) -> NDArray[np.void]:
    """A picker's frames as they travel."""
    rows = np.empty(len(frames), ROW)
    rows["key"] = keys[frames["channel"]]
    for field in ("flags", "frame", "until", "peaks"):
        rows[field] = frames[field]
    return rows


def pack_seen(seen: Observations) -> list[tuple[dict[str, Any], bytes]]:
    """Observations whose frames are rows of ``ROW``, in pieces that a server takes. Picks follow their frames."""
    rows = seen.frames
    bodies = [rows[at : at + _ROWS_AT_ONCE].tobytes() for at in range(0, len(rows), _ROWS_AT_ONCE)] or [b""]
    pieces: list[tuple[dict[str, Any], bytes]] = [({}, body) for body in bodies]
    for at in range(0, len(seen.picks), _PICKS_AT_ONCE):
        if at:
            pieces.append(({}, b""))
        picks = seen.picks[at : at + _PICKS_AT_ONCE]
        pieces[-1][0]["picks"] = [(p.channel_id, p.time, p.detected_at, p.snr, p.uncertainty_s) for p in picks]
    if seen.withdrawals:
        pieces[-1][0]["withdrawals"] = [(w.channel_id, w.time, w.reason) for w in seen.withdrawals]
    return pieces


def unpack_seen(message: Message) -> Observations:
    """One piece of :func:`pack_seen`."""
    picks = tuple(Pick(str(name), *map(float, numbers)) for name, *numbers in message.head.get("picks", ()))
    withdrawals = tuple(Withdrawal(str(c), float(time), why) for c, time, why in message.head.get("withdrawals", ()))
    return Observations(np.frombuffer(message.body, ROW), picks, withdrawals)


def pack_json(value: object) -> bytes:
    """A body of compressed JSON."""
    return zlib.compress(json.dumps(value, separators=(",", ":"), default=plain).encode(), 1)


def unpack_json(body: bytes) -> Any:
    """The reverse of :func:`pack_json`."""
    return json.loads(zlib.decompress(body))


def unpack_attempts(body: bytes) -> Sequence[Attempt]:
    """The body of a ``told`` message."""
    return [Attempt(*row) for row in unpack_json(body)]

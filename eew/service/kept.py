"""Values that every process must know, present and future: added recipients, opt-outs and approved boreholes."""

from collections.abc import Callable
from hashlib import blake2s
from typing import Any

from eew.bus.core import Bus, Message
from eew.notify.roster import Change, Roster

Key = tuple[str, ...]


class Kept:
    """``hear`` is called with what another role keeps, its key, value and time. Of two values, the later holds."""

    def __init__(self, bus: Bus, hear: Callable[[str, Key, Any, float], None]) -> None:
        self._bus, self._hear = bus, hear
        self._times: dict[str, float] = {}
        bus.subscribe("kept", self._take)

    def keep(self, what: str, key: Key, value: object, at: float) -> None:
        """Set a value."""
        name = blake2s(repr((what, key)).encode(errors="replace"), digest_size=16).hexdigest()
        self._times[name] = at = max(at, self._times.get(name, 0) + 1e-3)
        self._bus.publish("kept", {"name": name, "what": what, "key": key, "value": value, "at": at})

    def _take(self, message: Message) -> None:
        head = message.head
        if head["at"] > self._times.get(head["name"], 0):
            self._times[head["name"]] = head["at"]
            self._hear(head["what"], tuple(head["key"]), head["value"], head["at"])


def share_roster(bus: Bus, roster: Roster) -> None:
    """Keep a roster's added recipients and blocked addresses the same as those of every other role."""

    def hear(what: str, key: Key, value: Any, at: float) -> None:
        if what in ("recipient", "block"):
            roster.adopt(Change("block" if what == "block" else "recipient", key, value, at))

    kept = Kept(bus, hear)
    roster.on_change = lambda change: kept.keep(*change)

"""The outcomes of deliveries on the bus. Web records them, and a worker that takes over learns from them."""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

from eew.bus.core import Bus, Message
from eew.notify.shares import URGENT
from eew.store import deliveries
from eew.store.deliveries import Attempt

_ATTEMPTS_AT_ONCE = 1000


@dataclass(frozen=True, slots=True)
class Outcomes:
    """Attempts about one earthquake. They stay packed, since most are never needed by whoever hears them."""

    id: str
    event_id: str
    slots: int
    """A bit for the slot of each of its recipients."""
    packed: bytes

    @classmethod
    def of(cls, message: Message) -> Self:
        """From a ``told`` message. An earlier release gave triggers no slot of their own, so its may hold some."""
        head = message.head
        return cls(message.id, head["event"], int(head["slots"], 16) | URGENT * head.get("urgent", True), message.body)

    def attempts(self, event_id: str) -> list[Attempt]:
        """Under the id by which this process knows the earthquake."""
        attempts = deliveries.from_text(zlib.decompress(self.packed).decode())
        return attempts if event_id == self.event_id else [one._replace(event_id=event_id) for one in attempts]

    def save(self, db: sqlite3.Connection, event_id: str) -> None:
        """A job for the store. Processes that share a database may each run it."""
        if deliveries.claim_batch(db, self.id, event_id):
            is_renamed = event_id != self.event_id
            text = deliveries.as_text(self.attempts(event_id)) if is_renamed else zlib.decompress(self.packed).decode()
            deliveries.save_text(db, text)


def publish_outcomes(bus: Bus, attempts: Iterable[Attempt], slot_of: Callable[[str], int]) -> list[Outcomes]:
    """Publish attempts in batches, and give those."""
    by_event, published = defaultdict(list), []
    for attempt in attempts:
        by_event[attempt.event_id].append(attempt)
    for event_id, all_of_it in by_event.items():
        for at in range(0, len(all_of_it), _ATTEMPTS_AT_ONCE):
            some = all_of_it[at : at + _ATTEMPTS_AT_ONCE]
            slots = sum(1 << slot for slot in {slot_of(attempt.recipient) for attempt in some})
            head = {"event": event_id, "slots": f"{slots:x}", "urgent": False}
            published.append(
                Outcomes.of(bus.publish("told", head, zlib.compress(deliveries.as_text(some).encode(), 1)))
            )
    return published

"""The durable side of delivery: the outbox of revisions, and the record of attempts."""

import asyncio
import sqlite3
from collections.abc import Callable
from typing import NamedTuple

from eew.engine.alerts import Alert
from eew.notify.bulletin import Bulletin
from eew.notify.told import Told, rebuild
from eew.store import deliveries, events
from eew.store.database import Store

BATCH_S = 0.02
"""Attempts are written in batches. A crash loses the last one, whose messages are then sent again under their ids."""


class History(NamedTuple):
    """An earthquake as the store has it."""

    bulletins: list[Bulletin]
    record: dict[tuple[str, str], Told]


def _load(db: sqlite3.Connection, event_id: str) -> History | None:
    event = events.summary(db, event_id)
    if event is None:
        return None
    bulletins = [Bulletin(update, event["status"]) for update in events.updates(db, event_id)]
    return History(bulletins, rebuild(deliveries.attempts(db, event_id)))


class Outbox:
    """Writes never wait and never raise; reads raise ``StoreError``."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._attempts: list[deliveries.Attempt] = []
        self.save_attempts: Callable[[list[deliveries.Attempt]], None] = lambda some: store.submit(
            deliveries.save, some
        )
        """Called with each batch. Where other processes must hear of them too, it is replaced."""

    def save(self, bulletin: Bulletin, alerts: list[Alert]) -> None:
        """Put a revision in the outbox."""
        self._store.submit(events.save_update, bulletin.update, bulletin.status, bulletin.open_until, alerts)

    def note(self, attempt: deliveries.Attempt, *, at_once: bool = False) -> None:
        """Record an attempt; ``at_once`` for one that it would be worst to repeat."""
        if at_once or not self._attempts:
            asyncio.get_running_loop().call_later(0 if at_once else BATCH_S, self.hand_over)
        self._attempts.append(attempt)

    def hand_over(self) -> None:
        """Give the store the attempts gathered so far."""
        if self._attempts:
            attempts, self._attempts = self._attempts, []
            self.save_attempts(attempts)

    async def committed(self, timeout_s: float) -> bool:
        """Wait until everything so far is on disk."""
        self.hand_over()
        return await self._store.flush(timeout_s)

    async def open_events(self, now: float, limit: int) -> list[str]:
        """The earthquakes about which something may still be owed."""
        return list(await self._store.read(events.still_open, now, limit))

    async def history(self, event_id: str) -> History | None:
        """An earthquake's revisions, and what everyone was told."""
        self.hand_over()
        return await self._store.read(_load, event_id)

"""Sends a replayed earthquake as an exercise, from a process that is not the service."""

import asyncio
import secrets
import sqlite3
import time
from collections.abc import AsyncIterator, Collection, Iterable, Sequence
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from eew.engine.types import Update
from eew.errors import InputError, UserError
from eew.eta.types import Target
from eew.notify.notifier import Notifier
from eew.notify.recipients import listed_members
from eew.notify.settings import NotifySettings, Recipient
from eew.notify.signing import key_path, read_key
from eew.store import recipients as stored
from eew.store.database import FILE_NAME, Store

DRAIN_S = 15.0
_SAME_PACE_S = 0.5


def moved(update: Update, by_s: float, event_id: str) -> Update:
    """The same update at another time, under another id."""
    s = update.solution
    solution = replace(
        s, event_id=event_id, issued_at=s.issued_at + by_s, origin_time=s.origin_time + by_s, arrivals=()
    )
    times = ("p_arrival", "s_arrival", "s_earliest", "s_latest", "shaking_ends")
    forecasts = tuple(replace(f, **{name: getattr(f, name) + by_s for name in times}) for f in update.forecasts)
    return replace(update, solution=solution, forecasts=forecasts)


class ExerciseRun:
    """Takes updates of any date. It has no way to send an actual alert."""

    def __init__(self, notifier: Notifier) -> None:
        self._notifier = notifier
        # Or receivers would drop a second run of the same record as a repeat of the first.
        self._tag = secrets.token_hex(3)
        self._offset_s: float | None = None
        self._event_ids: dict[str, None] = {}
        self.report: dict[str, Any] = {"recipients": [], "public": []}
        """After the run: the lines of each earthquake's delivery report, each with its ``event_id``."""

    def publish(self, update: Update) -> None:
        """Send an update as if it were issued now, with its lead times unchanged."""
        offset_s = time.time() - update.solution.issued_at
        if self._offset_s is None or abs(offset_s - self._offset_s) > _SAME_PACE_S:
            self._offset_s = offset_s
        current = moved(update, self._offset_s, f"{update.solution.event_id}-{self._tag}")
        self._event_ids[self._notifier.publish(current, "exercise")] = None

    async def finish(self) -> None:
        """Wait for the deliveries, and fill :attr:`report`."""
        await self._notifier.drain(DRAIN_S)
        for event_id in self._event_ids:
            report = await self._notifier.delivery_report(event_id) or {}
            for key, lines in self.report.items():
                lines += [line | {"event_id": event_id} for line in report.get(key, ())]


class _Anything(frozenset[str]):
    def __contains__(self, _: object) -> bool:
        return True


def _blocks(data_dir: Path | None) -> Collection[tuple[str, str]]:
    """The addresses that have told the service to stop. Its database is only read, and may be in use."""
    if data_dir is None or not (path := data_dir / FILE_NAME).exists():
        return ()
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", timeout=2, uri=True)) as db:
            db.row_factory = sqlite3.Row
            return stored.blocks(db)
    except sqlite3.Error as error:
        raise InputError(path, f"cannot be read to learn who has opted out: {error}") from None


def _taking_part(settings: NotifySettings, targets: frozenset[str], data_dir: Path | None) -> tuple[Recipient, ...]:
    """Those who opted in, and not out again. A replay has its own targets, so following others is no fault here."""
    try:
        members = listed_members(settings, targets)
    except UserError:
        members = listed_members(settings, _Anything())
    chosen, blocked = [], _blocks(data_dir)
    for recipient in (member.recipient for member in members.values()):
        followed = tuple(name for name in recipient.targets if name in targets)
        if (
            recipient.exercises
            and (recipient.channel, recipient.address) not in blocked
            and (followed or not recipient.targets)
            and (settings.mqtt or recipient.channel != "mqtt")
        ):
            chosen.append(recipient.model_copy(update={"targets": followed}))
    return tuple(chosen)


@asynccontextmanager
async def exercise_run(
    settings: NotifySettings, targets: Iterable[Target], data_dir: Path | None = None
) -> AsyncIterator[ExerciseRun]:
    """A notifier with a store in memory, and no heartbeat or will that could be taken for the service's.

    It signs with the service's key if ``data_dir`` holds one. Raises ``UserError`` if there is nobody to send to.
    """
    places = tuple(targets)
    recipients = _taking_part(settings, frozenset(target.name for target in places), data_dir)
    if not recipients and not settings.mqtt:
        raise UserError(
            "there is nobody to deliver to: set exercises = true on a recipient who follows one of the replay's "
            "targets, or name a broker under [mqtt]"
        )
    path = key_path(settings, data_dir) if data_dir else settings.signing_key
    key = read_key(path) if path and path.exists() else None
    chosen = settings.model_copy(update={"recipient": recipients, "recipients": None})
    async with Store() as store, Notifier(chosen, places, store, key=key, heartbeat=False, drain_s=0) as notifier:
        run = ExerciseRun(notifier)
        yield run
        await run.finish()


async def deliver_exercise(
    settings: NotifySettings,
    targets: Iterable[Target],
    updates: Sequence[Update],
    *,
    data_dir: Path | None = None,
    speed: float | None = 1.0,
) -> dict[str, Any]:
    """Play updates at ``speed`` times their own pace (``None``: with no pauses), and return the run's report."""
    async with exercise_run(settings, targets, data_dir) as run:
        started = time.monotonic()
        for update in updates:
            due_s = (update.solution.issued_at - updates[0].solution.issued_at) / speed if speed else 0
            await asyncio.sleep(max(started + due_s - time.monotonic(), 0.01))
            run.publish(update)
    return run.report

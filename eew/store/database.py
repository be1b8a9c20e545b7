"""The SQLite file, worked by threads of its own so that the event loop never waits on a disk.

Queries are plain functions whose first argument is the connection::

    async with Store(data_dir / "eew.sqlite") as store:
        store.submit(events.save_picks, picks)              # returns at once, and never raises
        await store.write(recipients.remove, "school-7")    # committed, or StoreError
        latest = await store.read(events.recent, limit=10)
"""

import asyncio
import contextlib
import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Concatenate, ParamSpec, Self, TypeVar

from eew.errors import InputError
from eew.store import retention
from eew.store.schema import MIGRATIONS, migrate
from eew.store.settings import StoreSettings

log = logging.getLogger(__name__)
P = ParamSpec("P")
T = TypeVar("T")
Job = Callable[[sqlite3.Connection], object]

FILE_NAME = "eew.sqlite"
MAX_WAITING = 5000
BATCH = 200
RETRY_S = 1.0
PRUNE_EVERY_S = 600.0
TIMEOUT_S = 30.0
_DISK_FAULTS = ("FULL", "IOERR", "BUSY", "LOCKED", "READONLY", "CANTOPEN", "NOMEM", "CORRUPT", "NOTADB", "PROTOCOL")


class StoreError(Exception):
    """The database could not be read or written, as on a full disk."""


def _is_disk_fault(error: Exception) -> bool:
    return getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").startswith(_DISK_FAULTS)


def connect(path: Path | None) -> sqlite3.Connection:
    """Open a database and bring it up to date, for code without an event loop. ``None`` is in memory."""
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)  # It holds phone numbers and webhook secrets.
    db = sqlite3.connect(path or ":memory:", timeout=2, check_same_thread=False)
    try:
        db.row_factory = sqlite3.Row
        migrate(db, str(path))
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304;")
    except BaseException:
        db.close()
        raise
    return db


def _open_sealed(path: Path | None) -> sqlite3.Connection | None:
    """Read a file without writing to it, and without the side files that even a reader must otherwise create.

    It is how a service that starts on a full or read-only disk learns its recipients.
    """
    if path is None or not path.exists():
        return None
    journal = Path(f"{path}-wal")
    how = "mode=ro" if journal.exists() and journal.stat().st_size else "immutable=1"
    db = sqlite3.connect(f"{path.resolve().as_uri()}?{how}", uri=True)
    db.row_factory = sqlite3.Row
    if db.execute("PRAGMA user_version").fetchone()[0] == len(MIGRATIONS):
        return db
    db.close()
    return None


class Store:
    """The database; an async context manager. With no path it lives in memory.

    While the disk fails, submitted writes wait in memory (the newest ``MAX_WAITING``) and are written when it
    recovers. Entering raises ``InputError`` for a file that is foreign or newer. It also does for one that is damaged
    or cannot be written, unless the store is ``optional``, as it is to a service that must warn all the same.
    """

    def __init__(
        self, path: Path | None = None, settings: StoreSettings | None = None, *, optional: bool = False
    ) -> None:
        self.path, self._optional = path, optional
        self._settings = settings or StoreSettings()
        self._writer = ThreadPoolExecutor(1, "eew-store")
        # Long reports must not hold up the outbox; only a file can be shared between two connections.
        self._reader = ThreadPoolExecutor(1, "eew-store-read") if path else self._writer
        self._connections: dict[ThreadPoolExecutor, sqlite3.Connection] = {}
        self._waiting: deque[Job] = deque()
        self._submitted = self._finished = self._dropped = 0
        self._error: str | None = None
        self._work = asyncio.Event()
        self._progress = asyncio.Event()

    async def __aenter__(self) -> Self:
        try:
            await asyncio.get_running_loop().run_in_executor(self._writer, self._open)
        except BaseException:
            self._writer.shutdown(wait=False)
            raise
        self._task = asyncio.create_task(self._keep_writing(), name="store")
        return self

    async def __aexit__(self, *_: object) -> None:
        self._error = None  # One last try, even at a disk that was failing.
        if not await self.flush(5):
            log.error("%d writes could not be saved in %s", self._submitted - self._finished, self.path)
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)
        for thread in dict.fromkeys((self._reader, self._writer)):
            closing = asyncio.get_running_loop().run_in_executor(thread, self._close, thread)
            await asyncio.wait([closing], timeout=5)
            thread.shutdown(wait=False)

    def submit(
        self, job: Callable[Concatenate[sqlite3.Connection, P], object], *args: P.args, **kwargs: P.kwargs
    ) -> None:
        """Write in the background, in order. Call it on the event loop."""
        if len(self._waiting) >= MAX_WAITING:
            self._waiting.popleft()
            self._dropped += 1
            self._finished += 1
        self._waiting.append(lambda db: job(db, *args, **kwargs))
        self._submitted += 1
        self._work.set()

    async def flush(self, timeout_s: float = TIMEOUT_S) -> bool:
        """Wait until all that was submitted is committed. False on a timeout, and at once while the disk fails."""
        goal = self._submitted
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while self._finished < goal and not self._error:
                    await self._progress.wait()
        return self._finished >= goal

    async def write(self, job: Callable[Concatenate[sqlite3.Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run a function in a transaction, after what was submitted, and commit. Raises ``StoreError``."""
        await self.flush(5)
        return await self._run(self._writer, lambda db: job(db, *args, **kwargs))

    async def read(self, job: Callable[Concatenate[sqlite3.Connection, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run a query that sees what was submitted before it. Raises ``StoreError``."""
        await self.flush(5)
        return await self._run(self._reader, lambda db: job(db, *args, **kwargs))

    def state(self) -> dict[str, object]:
        """For the status page: ``ok`` or ``failing``, the cause, and the writes that wait or were given up."""
        return {
            "state": "failing" if self._error else "ok",
            "error": self._error,
            "waiting": self._submitted - self._finished,
            "dropped": self._dropped,
        }

    def _open(self) -> None:
        try:
            self._connections[self._writer] = connect(self.path)
        except (sqlite3.Error, OSError) as error:
            code = getattr(error, "sqlite_errorname", "")
            is_full = code.startswith(("SQLITE_FULL", "SQLITE_IOERR")) or retention.is_out_of_space(error)
            if not (is_full or self._optional):
                cause = getattr(error, "strerror", None) or error
                raise InputError(str(self.path), f"cannot be used as the database: {cause}") from None
            self._fail(error)

    def _close(self, thread: ThreadPoolExecutor) -> None:
        if db := self._connections.pop(thread, None):
            db.close()

    def _transact(self, thread: ThreadPoolExecutor, job: Callable[[sqlite3.Connection], T]) -> T:
        try:
            if thread not in self._connections:
                if thread is not self._writer and self._error and (sealed := _open_sealed(self.path)):
                    with contextlib.closing(sealed):
                        return job(sealed)
                self._connections[thread] = connect(self.path)
            with self._connections[thread] as db:
                return job(db)
        except (sqlite3.Error, OSError) as error:
            if isinstance(error, OSError) or _is_disk_fault(error):
                raise StoreError(f"the database cannot be used: {getattr(error, 'strerror', None) or error}") from error
            raise

    async def _run(self, thread: ThreadPoolExecutor, job: Callable[[sqlite3.Connection], T]) -> T:
        try:
            async with asyncio.timeout(TIMEOUT_S):
                return await asyncio.get_running_loop().run_in_executor(thread, self._transact, thread, job)
        except TimeoutError:
            raise StoreError(f"the database did not answer within {TIMEOUT_S:g} s") from None

    async def _keep_writing(self) -> None:
        prune_at = 0.0
        while True:
            if self._waiting:
                await self._write_batch()
            elif time.monotonic() >= prune_at:
                prune_at = time.monotonic() + (1 if await self._prune() else PRUNE_EVERY_S)
            else:
                self._work.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(prune_at - time.monotonic()):
                        await self._work.wait()

    async def _prune(self) -> bool:
        try:
            return await self._run(self._writer, lambda db: retention.prune(db, self._settings, time.time()))
        except Exception as error:
            log.warning("old history could not be removed: %s", error)
            return False

    async def _write_batch(self) -> None:
        batch = [self._waiting.popleft() for _ in range(min(BATCH, len(self._waiting)))]
        try:
            # No timeout: a write that was given up on could still land, and would then be made twice.
            await asyncio.get_running_loop().run_in_executor(
                self._writer, self._transact, self._writer, lambda db: _apply(db, batch)
            )
        except Exception as error:
            self._waiting.extendleft(reversed(batch))
            self._fail(error)
        else:
            if self._error:
                log.info("the database is being written again")
            self._error = None
            self._finished += len(batch)
        self._progress.set()
        self._progress = asyncio.Event()
        if self._error:
            await asyncio.sleep(RETRY_S)

    def _fail(self, error: Exception) -> None:
        if not self._error:
            log.error("%s: %s; alerts go on, and their record waits in memory", self.path, error)
        self._error = getattr(error, "strerror", None) or str(error)


def _apply(db: sqlite3.Connection, batch: list[Job]) -> None:
    """Run jobs in one transaction. A job that is itself at fault is undone alone, lest it block the rest for ever."""
    db.execute("BEGIN IMMEDIATE")
    for job in batch:
        db.execute("SAVEPOINT job")
        try:
            job(db)
        except Exception as error:
            if _is_disk_fault(error):
                raise
            log.exception("a write to the database was refused")
            db.execute("ROLLBACK TO job")
        db.execute("RELEASE job")

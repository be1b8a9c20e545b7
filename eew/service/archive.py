"""Saves each earthquake's waveforms as a record that ``eew replay`` opens, away from the path of alerts."""

import asyncio
import contextlib
import errno
import logging
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from eew.config import ArchiveSettings
from eew.errors import UserError
from eew.notify.bulletin import EXERCISE_PREFIX
from eew.replay.record import Record, write_record
from eew.service.catalog import EventNews
from eew.service.recent import Recent, Window
from eew.service.setup import Setup

log = logging.getLogger(__name__)

_EARLIEST_ORIGIN_S = 60.0
"""An earthquake is declared up to this long after its origin, so the buffer holds this much more than `before_s`."""
_LONGEST_S = 900.0
_MOST_WAITING = 16
_MOST_EXERCISES = 10
_PARTIAL = ".partial-"


@dataclass(slots=True)
class _Pending:
    start: float
    end: float
    active: bool = True


@dataclass(frozen=True, slots=True)
class _Job:
    name: str
    window: Window
    setup: Setup

    def record(self) -> Record:
        setup, data = self.setup, (tuple(self.window.traces()), tuple(self.window.summaries()))
        synthetic = any(played.synthetic for played in setup.records.values())
        times = self.window.arrival_times()
        return Record(self.name, setup.inventory, *data, setup.targets, synthetic=synthetic, arrival_times=times)


class Archive:
    """Tell it of each revision, ``tick`` it each second, and keep ``run`` under a supervisor."""

    def __init__(self, folder: Path, recent: Recent, setup: Callable[[], Setup]) -> None:
        self.folder = folder
        self.saved = self.lost = 0
        self.error: str | None = None
        """Why the latest record was not saved; ``None`` if it was."""
        self._recent, self._setup = recent, setup
        self._pending: dict[str, _Pending] = {}
        self._jobs: asyncio.Queue[_Job] = asyncio.Queue(_MOST_WAITING)

    @property
    def _settings(self) -> ArchiveSettings:
        return self._setup().config.archive

    def note(self, news: EventNews) -> None:
        """Keep the data around an earthquake until it is over."""
        settings, solution = self._settings, news.update.solution
        is_drill = solution.method == "manual" and news.status == "exercise"
        if settings.enabled and solution.revision == 1 and not is_drill:
            origin = solution.origin_time
            self._pending[news.event_id] = _Pending(origin - settings.before_s, origin + settings.after_s)
        if pending := self._pending.get(news.event_id):
            pending.active = news.update.state == "active"

    def tick(self, now: float) -> None:
        """Queue the records that are complete, and forget the data that none needs."""
        most_bytes = self._settings.memory_mb * 1e6
        self._recent.trim(self._needed_since(now), float("inf"))
        for name, pending in list(self._pending.items()):
            if now >= pending.end + (_LONGEST_S if pending.active else 0):
                self._queue(name)
            elif self._recent.size > most_bytes:
                log.warning("the record of %s is cut short: raise memory_mb under [archive] to keep it whole", name)
                self._queue(name)
        if not self._pending:  # half is left free for what follows an earthquake's start
            self._recent.trim(self._needed_since(now), most_bytes / 2)

    async def run(self) -> None:
        """Write queued records, one at a time."""
        while True:
            job = await self._jobs.get()
            try:
                await asyncio.to_thread(_save, self.folder, job, self._settings)
            except Exception as error:
                self._lose(job.name, error)
            else:
                self.saved, self.error = self.saved + 1, None
                log.info("saved the waveforms of %s in %s", job.name, self.folder / _folder_name(job.name))
            finally:
                self._jobs.task_done()
                del job

    async def flush(self, timeout_s: float) -> None:
        """Save what there is of every earthquake under way."""
        for name in list(self._pending):
            self._queue(name)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._jobs.join(), timeout_s)

    def state(self) -> dict[str, object]:
        """For the status page."""
        state = "off" if not self._settings.enabled else "failing" if self.error else "ok"
        counts = {"saved": self.saved, "lost": self.lost, "waiting": len(self._pending) + self._jobs.qsize()}
        return {"state": state, "error": self.error, **counts, "buffer_mb": round(self._recent.size / 1e6, 1)}

    def _needed_since(self, now: float) -> float:
        return min([now - self._settings.before_s - _EARLIEST_ORIGIN_S, *(p.start for p in self._pending.values())])

    def _queue(self, name: str) -> None:
        window = self._recent.window(self._pending.pop(name).start)
        if not window.has_data:
            log.warning("there are no waveforms to save of %s", name)
            return
        try:
            self._jobs.put_nowait(_Job(name, window, self._setup()))
        except asyncio.QueueFull:
            self._lose(name, UserError("the disk is too slow for so many earthquakes"))

    def _lose(self, name: str, error: Exception) -> None:
        expected = isinstance(error, OSError | UserError)
        self.lost += 1
        self.error = getattr(error, "strerror", None) or getattr(error, "cause", None) or str(error)
        log.error("the waveforms of %s were not saved: %s", name, self.error, exc_info=None if expected else error)


def _folder_name(event_id: str) -> str:
    return re.sub(r"[^\w.-]|^\.", "_", event_id)


def _save(folder: Path, job: _Job, settings: ArchiveSettings) -> None:
    """Written aside and then renamed, so that a record is either whole or absent."""
    name = _folder_name(job.name)
    folder.mkdir(parents=True, exist_ok=True)
    for leftover in folder.glob(f"{_PARTIAL}*"):
        shutil.rmtree(leftover, ignore_errors=True)
    if shutil.disk_usage(folder).free < settings.min_free_mb * 1e6:
        raise OSError(errno.ENOSPC, f"the disk has less than {settings.min_free_mb:g} MB free")
    partial = folder / f"{_PARTIAL}{name}"
    try:
        write_record(partial, job.record())
        partial.rename(folder / name)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    prune(folder, settings.max_mb * 1e6)


def prune(folder: Path, most_bytes: float) -> None:
    """Remove the oldest records, exercises first, until the rest fit. What is not a record is left alone."""
    records = [path.parent for path in folder.glob("*/record.json")]
    records.sort(key=lambda path: (not path.name.startswith(EXERCISE_PREFIX), (path / "record.json").stat().st_mtime))
    sizes = [sum(file.stat().st_size for file in path.rglob("*") if file.is_file()) for path in records]
    total, exercises = sum(sizes), sum(path.name.startswith(EXERCISE_PREFIX) for path in records)
    # The last stays even if it is over the limit alone: it is the newest real earthquake.
    for number, (path, size) in enumerate(zip(records[:-1], sizes, strict=False)):
        if total > most_bytes or number < exercises - _MOST_EXERCISES:
            shutil.rmtree(path, ignore_errors=True)
            total -= size

"""What a person sees while a replay runs: a progress bar and, when it is paced, each warning as it is issued."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from eew.engine.alerts import AlertLedger
from eew.engine.types import Step
from eew.errors import UserError
from eew.replay import wording
from eew.replay.packets import MAX_PACKET_S
from eew.replay.record import Record
from eew.replay.run import Observer
from eew.replay.terminal import open_console, plain

MIN_SPEED = 0.01


def check_speed(speed: float | None) -> None:
    """Refuse a speed at which a replay would never end."""
    if speed is not None and not speed >= MIN_SPEED:
        raise UserError(f"the speed is {speed:g}; it must be at least {MIN_SPEED:g}, where 1 is real time")


class Pacer:
    """Holds the record's clock to the wall clock. A stretch without data is not waited through."""

    def __init__(
        self, speed: float, clock: Callable[[], float] = time.monotonic, sleep: Callable[[float], None] = time.sleep
    ) -> None:
        self._speed, self._clock, self._sleep = speed, clock, sleep
        self._previous: float | None = None
        self._due = 0.0

    def wait_for(self, now: float) -> None:
        """Return when the record's time ``now`` is due. Time lost in one step is made up in the next."""
        if self._previous is None or now - self._previous > MAX_PACKET_S + 1:
            self._due = self._clock()
        else:
            self._due += (now - self._previous) / self._speed
        self._previous = now
        self._sleep(max(self._due - self._clock(), 0.0))


@contextmanager
def watching(record: Record, speed: float | None, min_chance: float, *, quiet: bool) -> Iterator[Observer]:
    """An observer for :func:`eew.replay.run.replay`. It draws on standard error; if ``quiet``, only on a terminal."""
    console = open_console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()
    pacer, ledger = Pacer(speed) if speed else None, AlertLedger(min_chance=min_chance)
    with Progress(*columns, console=console, disable=quiet and not console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task("Preparing the engine (slow on the first run)", total=None)

        def observe(now: float, step: Step) -> None:
            if pacer:
                pacer.wait_for(now)
                for line in _announcements(step, ledger):
                    console.print(plain(line, "yellow"))
            text = f"Replaying {wording.clock(now)[:8]} UTC"
            bar.update(task, description=text, completed=now - record.start, total=record.end - record.start)

        yield observe
        bar.update(task, description="Replayed", completed=1, total=1)


def _announcements(step: Step, ledger: AlertLedger) -> Iterator[str]:
    for update in step.updates:
        alerts, solution = ledger.alerts(update), update.solution
        for kind, verb in (("warning", "warning"), ("cancel", "cancelled")):
            if names := [alert.forecast.target.name for alert in alerts if alert.kind == kind]:
                size = wording.size(solution.magnitude)
                yield f"{wording.clock(solution.issued_at)}  {size}, {verb} for {wording.listed(names)}"

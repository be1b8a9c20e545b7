"""Keeps long-running tasks running: one that fails is logged and started again, and never takes another with it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from eew.errors import UserError

log = logging.getLogger(__name__)

Job = Callable[[], Awaitable[None]]

_SETTLED_S = 30.0
"""A task that has run this long is taken to be sound again, and its next restart is a quick one."""
_STOP_TIMEOUT_S = 5.0


@dataclass(slots=True)
class TaskState:
    """How one supervised task has fared."""

    name: str
    failing: bool = False
    """Has failed, and is waiting to be started again."""
    restarts: int = 0
    error: str | None = None
    """The latest failure."""


class Supervisor:
    """Runs named jobs. A job that returns is done; one that raises is restarted after a growing pause."""

    def __init__(self, first_pause_s: float = 0.1, longest_pause_s: float = 10.0) -> None:
        self._first_pause_s = first_pause_s
        self._longest_pause_s = longest_pause_s
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self.states: dict[str, TaskState] = {}

    def start(self, name: str, job: Job) -> None:
        """Run ``job()`` under a name that no running job has."""
        if name in self._tasks and not self._tasks[name].done():
            raise ValueError(f"a task named {name!r} is running")
        self.states[name] = TaskState(name)
        self._tasks[name] = asyncio.create_task(self._keep(self.states[name], job), name=name)

    async def stop(self, *names: str, timeout_s: float = _STOP_TIMEOUT_S) -> None:
        """Cancel the named jobs, or all of them, and give them a few seconds to end."""
        chosen = [name for name in names or list(self._tasks) if name in self._tasks]
        tasks = [self._tasks.pop(name) for name in chosen]
        for name, task in zip(chosen, tasks, strict=True):
            del self.states[name]
            task.cancel()
        if tasks:
            _, stuck = await asyncio.wait(tasks, timeout=timeout_s)
            for task in stuck:
                log.warning("%s did not stop when asked", task.get_name())

    async def _keep(self, state: TaskState, job: Job) -> None:
        pause_s = self._first_pause_s
        while True:
            began = time.monotonic()
            state.failing = False
            try:
                await job()
            except Exception as error:
                _record(state, error)
            else:
                return
            if self.states.get(state.name) is not state:
                return  # it failed while being stopped, which swallowed the cancellation
            if time.monotonic() - began > _SETTLED_S:
                pause_s = self._first_pause_s
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, self._longest_pause_s)


def _record(state: TaskState, error: Exception) -> None:
    expected = isinstance(error, UserError | OSError)
    cause = str(error) if expected else f"{type(error).__name__}: {error}"
    if cause != state.error or state.restarts % 100 == 0:
        log.error("%s failed and will be restarted: %s", state.name, cause, exc_info=None if expected else error)
    state.failing, state.error = True, cause
    state.restarts += 1

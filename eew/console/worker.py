"""A process of low priority for heavy work, which so takes neither the interpreter's lock nor a core from alerts.

``concurrent.futures`` will not do: it cannot stop a job that runs too long, and its processes outlive a parent that
is killed. This one reads jobs from a pipe, which the system closes however the parent dies.
"""

import asyncio
import contextlib
import heapq
import importlib
import itertools
import logging
import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from eew.errors import Unavailable, UserError
from eew.service import child

NICENESS = 15
IDLE_S = 300.0
"""The process is let go after this long without work, and its memory with it."""


class Worker:
    """Runs one job at a time, urgent ones first. The process starts with the first job."""

    def __init__(self, name: str, most_waiting: int, timeout_s: float) -> None:
        self._name, self._most_waiting, self._timeout_s = name, most_waiting, timeout_s
        self._thread = ThreadPoolExecutor(1, f"eew-{name}")
        self._process: subprocess.Popen[bytes] | None = None
        self._waiting: list[tuple[bool, int, asyncio.Future[None]]] = []
        self._order = itertools.count()
        self._busy = self._closed = False
        self._idle: asyncio.TimerHandle | None = None

    async def run(self, job: str, *arguments: object, urgent: bool = False) -> Any:
        """Call ``module:function``, named so that the service need not import what it imports.

        Raises the job's ``UserError``, or ``Unavailable``. Urgent jobs are never refused for a long queue: their
        callers bound them.
        """
        async with self._turn(urgent):
            abandoned = threading.Event()
            try:
                async with asyncio.timeout(self._timeout_s):
                    loop = asyncio.get_running_loop()
                    result, error = await loop.run_in_executor(self._thread, self._exchange, job, arguments, abandoned)
            except (OSError, EOFError, pickle.PickleError) as fault:
                abandoned.set()
                self._kill()
                cause = f"took over {self._timeout_s:g} s" if isinstance(fault, TimeoutError) else "was cut short"
                raise Unavailable(f"the work {cause}; try again") from None
            except asyncio.CancelledError:
                abandoned.set()
                self._kill()
                raise
        if isinstance(error, UserError):
            raise error
        if error:
            logging.getLogger(__name__).error("%s failed in the worker for %s:\n%s", job, self._name, error)
            raise Unavailable("the work failed; the service's log says why")
        return result

    def close(self) -> None:
        """End the process, and whatever it is doing."""
        self._closed = True
        if self._idle:
            self._idle.cancel()
        self._kill()
        self._thread.shutdown(wait=False)

    @contextlib.asynccontextmanager
    async def _turn(self, urgent: bool) -> AsyncIterator[None]:
        if len(self._waiting) >= self._most_waiting and not urgent:
            raise Unavailable(f"too many requests for {self._name} are waiting; try again in a minute")
        if self._busy:
            ticket = asyncio.get_running_loop().create_future()
            heapq.heappush(self._waiting, (not urgent, next(self._order), ticket))
            try:
                await ticket
            except asyncio.CancelledError:
                if not ticket.cancelled():  # its turn had just come
                    self._pass_on()
                raise
        self._busy = True
        if self._idle:
            self._idle.cancel()
        try:
            if self._closed:
                raise Unavailable("the service is stopping")
            yield
        finally:
            self._pass_on()

    def _pass_on(self) -> None:
        while self._waiting:
            ticket = heapq.heappop(self._waiting)[-1]
            if not ticket.done():
                return ticket.set_result(None)
        self._busy = False
        if not self._closed:
            self._idle = asyncio.get_running_loop().call_later(IDLE_S, self._kill)
        return None

    def _kill(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()  # which also frees the thread, if that is waiting on the pipe
            with contextlib.suppress(RuntimeError):  # the thread has been let go
                self._thread.submit(_reap, process)

    def _exchange(
        self, job: str, arguments: tuple[object, ...], abandoned: threading.Event
    ) -> tuple[Any, UserError | str | None]:
        if self._process is not None and self._process.poll() is not None:
            _reap(self._process)
            self._process = None
        process = self._process = self._process or _start()
        assert process.stdin
        assert process.stdout
        # A job given up while its process was starting was missed by the kill, and must not run.
        if not (self._closed or abandoned.is_set()):
            # Straight into the pipe: pickling minutes of waveforms in one piece would hold the interpreter's lock.
            pickle.dump((job, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
        else:
            self._process = None
            process.kill()
            _reap(process)
            raise EOFError
        answer: tuple[Any, UserError | str | None] = pickle.load(process.stdout)
        return answer


def _start() -> "subprocess.Popen[bytes]":
    command, pipe = child.command(__name__, str(NICENESS)), subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=child.environment(), process_group=0)


def _reap(process: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError), process:
        pass


def _answer(job: str, arguments: tuple[object, ...]) -> tuple[object, UserError | str | None]:
    module, _, function = job.partition(":")
    try:
        return getattr(importlib.import_module(module), function)(*arguments), None
    except UserError as error:
        return None, error
    except Exception:
        return None, traceback.format_exc()


def _serve() -> None:
    os.nice(int(sys.argv[1]))
    with contextlib.suppress(AttributeError, OSError):  # Linux then takes the core back at once, not after a slice.
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # short of memory, Linux ends this and not the service
    answers = child.take_output()
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            pickle.dump(_answer(*pickle.load(sys.stdin.buffer)), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
    os._exit(0)


if __name__ == "__main__":
    _serve()

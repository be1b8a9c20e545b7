"""How the service starts one of its own modules as a process, and what such a process does first."""

import contextlib
import ctypes
import os
import signal
import sys
from pathlib import Path
from typing import BinaryIO

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
_SET_PARENT_DEATH_SIGNAL = 1


def command(module: str, *arguments: str) -> list[str]:
    """Start it with :func:`environment`, and in a process group of its own: Ctrl-C is the service's to handle."""
    return [sys.executable, "-P", "-m", module, *arguments]


def environment() -> dict[str, str]:
    """Ours is the eew to import, whatever lies in the working folder."""
    search = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])]))
    return os.environ | _ONE_THREAD | {"PYTHONPATH": search}


def take_output() -> BinaryIO:
    """In the child, the pipe to the service. A library's stray print goes to standard error from now on."""
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return pipe


def die_with_parent() -> None:
    """In the child. Linux then ends it even if it is frozen, when it could not see that the service has gone."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def lower_priority(by: int) -> None:
    """In the child. On Linux each thread has a priority of its own."""
    niceness = os.nice(by)
    for thread in Path("/proc/self/task").glob("*"):
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, int(thread.name), niceness)

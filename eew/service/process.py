"""What the service needs of its process: signals, systemd's notices, and an interpreter tuned for short delays."""

import asyncio
import contextlib
import gc
import logging
import os
import resource
import signal
import socket
import sys
import time
from collections.abc import Callable

from eew.errors import UserError
from eew.service import health
from eew.service.node import Node

log = logging.getLogger(__name__)

_SWITCH_INTERVAL_S = 0.001
_COLLECT_AFTER = (50_000, 10, 100)
"""Python's own collections are only a backstop."""
_COLLECT_YOUNG_S, _COLLECT_ALL_S, _COLLECT_ALL_LATEST_S = 0.05, 600.0, 3600.0
_OPEN_FILES = 65_536
_WATCHDOG_S = 5.0


class Signals:
    """SIGTERM and SIGINT ask for a stop, and SIGHUP for a reload. Make it on the running loop, before starting up."""

    def __init__(self) -> None:
        self.stop = asyncio.Event()
        self._reload = asyncio.Event()
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, self._reload.set)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._asked_to_stop, number)

    async def obey(self, node: Node) -> None:
        """Reload whenever asked to, and return when asked to stop."""
        node.supervisor.start("signals", lambda: self._keep_reloading(node))
        node.supervisor.start("watchdog", lambda: _keep_reassuring(node))
        tell_systemd("READY=1")
        await self.stop.wait()
        tell_systemd("STOPPING=1")
        log.info("stopping, once what is queued has been sent")
        await node.supervisor.stop("signals", "watchdog")

    def _asked_to_stop(self, number: signal.Signals) -> None:
        if self.stop.is_set() and number == signal.SIGINT:
            os._exit(128 + number)  # a second Ctrl-C means now; the outbox survives it as it does a crash
        self.stop.set()

    async def _keep_reloading(self, node: Node) -> None:
        while True:
            await self._reload.wait()
            self._reload.clear()
            with contextlib.suppress(UserError):  # the service has logged it
                await node.reload("SIGHUP")


async def _keep_reassuring(node: Node) -> None:
    """systemd restarts a service that stops saying this: one whose engine or event loop is stuck."""
    while True:
        if not health.is_stalled(node):
            tell_systemd("WATCHDOG=1\nSTATUS={}: {}".format(*health.assess(node)))
        await asyncio.sleep(_WATCHDOG_S)


def tell_systemd(state: str) -> None:
    """Send a notice if systemd started this process as ``Type=notify``."""
    if path := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(state.encode(errors="replace"), "\0" + path[1:] if path.startswith("@") else path)


def allow_many_sockets() -> None:
    """The usual limit of 1,024 open files is less than one fan-out needs."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def favour_latency(is_busy: Callable[[], bool] = lambda: False) -> None:
    """Call once started up, on the running loop. While ``is_busy``, a full collection of garbage is put off.

    An alert crosses between the loop's thread and the engine's several times, each of which would wait up to 5 ms
    for the interpreter's lock; and a full collection would walk all that the libraries made on import.
    """
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.collect()
    gc.freeze()
    gc.set_threshold(*_COLLECT_AFTER)
    _collect(is_busy, time.monotonic())


def _collect(is_busy: Callable[[], bool], all_at: float) -> None:
    """Little and often. Python goes by objects made less those freed, so in a fan-out it waits, and then takes long."""
    now = time.monotonic()
    everything = now - all_at > (_COLLECT_ALL_LATEST_S if is_busy() else _COLLECT_ALL_S)
    gc.collect(2 if everything else 1)
    asyncio.get_running_loop().call_later(_COLLECT_YOUNG_S, _collect, is_busy, now if everything else all_at)

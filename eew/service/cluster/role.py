"""What the roles without an API share: starting, reloading and stopping."""

import asyncio
import contextlib
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from typing import Any

from eew.config import Config
from eew.errors import UserError
from eew.service.cluster.node import Node
from eew.service.core import read_again
from eew.service.setup import Setup, read_setup
from eew.service.supervisor import Supervisor

log = logging.getLogger(__name__)


class Role(ABC):
    """Works for the length of :meth:`running`, which raises ``UserError`` if it cannot start."""

    setup: Setup

    def __init__(self, node: Node, config: Config, reread: Callable[[], Config]) -> None:
        self.node = node
        self.exercise = node.exercise
        self.supervisor = Supervisor()
        self._first, self._reread = config, reread
        self._reload_refused = False
        self._reloading = asyncio.Lock()
        self._reload_wanted = asyncio.Event()
        node.facts = lambda: {"reload_refused": self._reload_refused, **self._facts()}
        node.bus.on("reload", lambda message: self._reload_wanted.set())

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """What it holds is handed over only once its work has been wound up."""
        async with contextlib.AsyncExitStack() as stack:
            self.setup = await asyncio.to_thread(read_setup, self._first)
            await asyncio.to_thread(self.node.use, self.setup)
            stack.push_async_callback(self.supervisor.stop)
            await self._start(stack)
            await stack.enter_async_context(self.node.joined())
            self.supervisor.start("ticker", self._keep_ticking)
            self.supervisor.start("cluster reloader", self._keep_reloading)
            yield
            await self.supervisor.stop("ticker", "cluster reloader")
            await self._wind_up()

    async def reload(self, actor: str) -> None:
        """Read its own files again. ``UserError`` leaves all as it was."""
        async with self._reloading:
            try:
                setup, needs_restart = await asyncio.to_thread(lambda: read_again(self.setup.config, self._reread()))
                await self._adopt(setup)
            except UserError as error:
                self._reload_refused = True
                log.error("not reloaded; the old settings stay in force: %s", error)
                raise
            self.setup, self._reload_refused = setup, False
            await asyncio.to_thread(self.node.use, setup)
            log.info("reload by %s", actor)
            if needs_restart:
                log.warning("changes to %s take effect only after a restart", ", ".join(needs_restart))

    def vitals(self) -> str | None:
        """A line on how it fares; ``None`` if it is stuck."""
        return f"{self.node.name}: {'in touch with' if self.node.in_touch else 'cut off from'} the bus"

    @abstractmethod
    async def _start(self, stack: contextlib.AsyncExitStack) -> None:
        """Build the parts and name the topics, before the bus is joined."""

    @abstractmethod
    async def _adopt(self, setup: Setup) -> None:
        """Take a new setup, or raise ``UserError`` with nothing changed."""

    @abstractmethod
    async def _tick(self, now: float) -> None:
        """The work of each second."""

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """What its beat says. ``down`` names its parts that do not work."""

    @abstractmethod
    async def _wind_up(self) -> None:
        """Finish what needs the bus."""

    def _failing_tasks(self) -> list[str]:
        return [f"the {task.name}" for task in self.supervisor.states.values() if task.failing]

    async def _keep_ticking(self) -> None:
        while True:
            await self._tick(time.time())
            await asyncio.sleep(1)

    async def _keep_reloading(self) -> None:
        while True:
            await self._reload_wanted.wait()
            self._reload_wanted.clear()
            with contextlib.suppress(UserError):
                await self.reload("the web role")

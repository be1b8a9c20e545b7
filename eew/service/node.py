"""One process of the service: what its roles share, and how they start, beat, reload and stop together."""

import asyncio
import contextlib
import logging
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import blake2s
from typing import Any, Self, TypeVar

from eew import __version__
from eew.bus.core import Bus, Message
from eew.config import Config
from eew.errors import UserError
from eew.service.clock import Clock
from eew.service.peers import BEATS_PER_LEASE, Beat, Peers
from eew.service.setup import Setup, read_again
from eew.service.supervisor import Supervisor
from eew.stations.settings import is_exercise

log = logging.getLogger(__name__)

LOCAL_LEASE_S = 3.0
"""How long a process may be silent on one machine, where a death is noticed at once and only a hang is waited for."""
_RELOAD_S = 30.0


class Role(ABC):
    """A part of the service. It subscribes to the bus when it is made, and knows no other role."""

    name: str
    """As ``--role`` and the status call it."""
    ready = True
    """Whether it could do its work now."""

    @abstractmethod
    async def start(self, stack: contextlib.AsyncExitStack) -> None:
        """Begin to work, and put on the stack what must be closed afterwards. Raises ``UserError``."""

    @abstractmethod
    async def adopt(self, setup: Setup) -> None:
        """Take a new setup. Only the first role of a process may refuse it with ``UserError``."""

    @abstractmethod
    def tick(self, now: float) -> None:
        """The work of each second."""

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """What its beat says. ``down`` names its parts that do not work."""

    @abstractmethod
    async def stop(self) -> None:
        """Finish what needs the bus."""


R = TypeVar("R", bound=Role)


@dataclass(frozen=True, slots=True)
class Reloaded:
    """What a service runs on after a reload."""

    stations: int
    targets: int
    sources: int
    needs_restart: tuple[str, ...]
    """Settings that were changed in the file, but keep their old values."""


class Node:
    """An async context manager. Within it, :meth:`add` roles and :meth:`join` the bus; leaving stops them."""

    def __init__(self, name: str, bus: Bus, setup: Setup, reread: Callable[[], Config]) -> None:
        cluster = setup.config.cluster
        self.name, self.bus, self.setup = name, bus, setup
        self.in_cluster = cluster is not None
        self.exercise = is_exercise(setup.config.source)
        """Whether all that it detects is an exercise. No reload changes this."""
        self.started = time.time()
        self.clock = Clock()
        self.supervisor = Supervisor()
        self.peers = Peers(bus, cluster.lease_s if cluster else LOCAL_LEASE_S)
        self.roles: list[Role] = []
        self.on_reload: Callable[[str, Reloaded | str], None] = lambda actor, outcome: None
        """Called with who asked for a reload, and its result or why it was refused."""
        self.reread, self._stack = reread, contextlib.AsyncExitStack()
        self._reloading = asyncio.Lock()
        self._requests: asyncio.Queue[Message] = asyncio.Queue(10)
        self._reload_refused, self._reloaded_for, self._files = False, "", ""
        bus.subscribe("reload", self._hear_reload)

    @property
    def config(self) -> Config:
        """The settings in force."""
        return self.setup.config

    async def __aenter__(self) -> Self:
        self._stack.push_async_callback(self.supervisor.stop)
        await self._note_files()
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._stack:
            await self.supervisor.stop("monitor", "reloader")
            for role in reversed(self.roles):
                await role.stop()
            await self.supervisor.stop("beat")
            self.peers.announce(self._beats(leaving=True), regular=False)

    async def add(self, role: R) -> R:
        """Start a role. Roles stop in the reverse order."""
        await role.start(self._stack)
        self.roles.append(role)
        return role

    async def join(self) -> None:
        """Connect to the bus, and begin to beat. Raises ``UserError``."""
        await self._stack.enter_async_context(self.bus.connected())
        self.supervisor.start("beat", self._keep_beating)
        self.supervisor.start("monitor", self._keep_ticking)
        self.supervisor.start("reloader", self._keep_reloading)

    def tick(self) -> None:
        """The work of each second, whose news does not wait for the next beat."""
        now = self.clock.now()
        for role in self.roles:
            role.tick(now)
        self.beat()

    def beat(self) -> None:
        """Tell the others of a change now."""
        self.peers.announce(self._beats(), regular=False)

    async def reload(self, actor: str) -> Reloaded:
        """Read the configuration and its files again, with no gap in watching. ``UserError`` leaves all as it was.

        Once its own files have proved sound, the other processes read theirs. In a cluster only web has them do so.
        """
        spreads = not self.in_cluster or any(role.name == "web" for role in self.roles)
        try:
            done = await self._reload(actor, secrets.token_hex(6))
        except UserError as error:
            if spreads:
                self.bus.publish("reload", {"actor": actor, "refused": str(error)})
            raise
        if spreads:
            self.bus.publish("reload", {"actor": actor, "id": self._reloaded_for})
            await self._until_all_have_reloaded(self._reloaded_for)
        return done

    async def _reload(self, actor: str, request: str) -> Reloaded:
        async with self._reloading:
            try:
                setup, needs_restart = await asyncio.to_thread(lambda: read_again(self.config, self.reread()))
                for role in self.roles:
                    await role.adopt(setup)
                self.setup, self._reload_refused = setup, False
            except UserError as error:
                self._reload_refused = True
                log.error("not reloaded; the old settings stay in force: %s", error)
                self.on_reload(actor, str(error))
                raise
            finally:
                self._reloaded_for = request
                self.beat()
        await self._note_files()
        done = Reloaded(len(setup.inventory.stations), len(setup.targets), len(setup.config.source), needs_restart)
        self.on_reload(actor, done)
        return done

    async def _until_all_have_reloaded(self, request: str) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_RELOAD_S):
                while any(b.facts.get("reloaded_for", request) != request for b in self.peers.beats.values()):
                    if self._reloaded_for != request or self.peers.cut_off:
                        return
                    await asyncio.sleep(0.02)

    def _hear_reload(self, message: Message) -> None:
        if message.sender == self.bus.id:
            return
        if "refused" in message.head:
            self.on_reload(message.head["actor"], message.head["refused"])
        elif not self._requests.full():
            self._requests.put_nowait(message)

    async def _keep_reloading(self) -> None:
        while True:
            head = (await self._requests.get()).head
            with contextlib.suppress(UserError):  # It has been logged.
                await self._reload(head.get("actor", "the web role"), head.get("id", ""))

    async def _note_files(self) -> None:
        """A digest of its stations and targets, by which a machine with other files is noticed."""
        if self.in_cluster:
            text = await asyncio.to_thread(repr, (list(self.setup.inventory), self.setup.targets))
            self._files = blake2s(text.encode(), digest_size=4).hexdigest()

    async def _keep_ticking(self) -> None:
        while True:
            self.tick()
            await asyncio.sleep(1)

    async def _keep_beating(self) -> None:
        while True:
            self.peers.announce(self._beats())
            await asyncio.sleep(self.peers.lease_s / BEATS_PER_LEASE)

    def _beats(self, *, leaving: bool = False) -> list[Beat]:
        tasks = [(task.name, task.failing, task.restarts) for task in self.supervisor.states.values()]
        shared = {
            "version": __version__,
            "exercise": self.exercise,
            "files": self._files,
            "unreadable": self.bus.unreadable,
            "servers": sum(self.bus.servers),
            "reload_refused": self._reload_refused,
            "reloaded_for": self._reloaded_for,
            "clock_ahead_s": self.clock.ahead_s,
        }
        return [
            Beat(role.name, self.name, self.started, role.ready, shared | role.facts() | own, leaving)
            for role, own in zip(self.roles, [{"tasks": tasks}, *[{}] * len(self.roles)], strict=False)
        ]

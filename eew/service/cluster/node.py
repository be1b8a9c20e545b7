"""One process's place in the cluster: its bus, its lease and its history, and the tasks that keep them."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import fields
from functools import partial
from hashlib import blake2s
from typing import Any

from eew import __version__
from eew.config import ClusterSettings
from eew.notify.channels.base import tls_context
from eew.service.cluster.bus import Bus, Handler
from eew.service.cluster.history import History
from eew.service.cluster.lease import BEATS_PER_LEASE, Beat, Lease
from eew.service.cluster.wire import Message, Topic
from eew.service.setup import Setup
from eew.service.supervisor import Supervisor

log = logging.getLogger(__name__)

_FIRST_CONNECTION_S = 3.0
_BEAT_FIELDS = [field.name for field in fields(Beat)]


class Node:
    """A role sets the hooks and names its topics, and then enters :meth:`joined`."""

    def __init__(self, settings: ClusterSettings, role: str, name: str, exercise: bool) -> None:
        self.role, self.name, self.exercise = role, name, exercise
        self.started = time.time()
        self.bus = Bus(settings, name)
        self.history = History(settings, self.bus)
        self.lease = Lease(self.bus.id, role, name, self.started)
        self.files = ""
        """A digest of its stations and targets."""
        self.able: Callable[[], bool] = lambda: True
        self.idle: Callable[[], bool] = lambda: False
        self.facts: Callable[[], dict[str, Any]] = dict
        self.on_held: Callable[[int, int], None] = lambda before, after: None
        self._settings = settings
        self._held = self._unanswered = 0
        self._echoed_at = -settings.lease_s
        self._stirred = asyncio.Event()
        self._kept_at: dict[str, float] = {}
        self.bus.on("beat", self._hear)

    @property
    def in_touch(self) -> bool:
        """Whether a beat of the last lease has come back, before which nobody can have taken over unheard."""
        return time.monotonic() - self._echoed_at < self._settings.lease_s

    @property
    def cut_off(self) -> bool:
        """Whether it has been beating for a whole lease with no echo."""
        return self._unanswered > BEATS_PER_LEASE

    async def sure(self) -> None:
        """After a pause, wait to hear what has changed. With no bus at all, carry on: twice is better than never."""
        while not (self.in_touch or self.cut_off):
            self._stirred.clear()
            await self._stirred.wait()

    def peers(self, role: str) -> list[Beat]:
        """The other live processes of a role."""
        return [beat for beat in self.lease.peers.values() if beat.role == role]

    def use(self, setup: Setup) -> None:
        """Say which stations and targets it works with, so that a machine with other files is noticed."""
        self.files = blake2s(repr((list(setup.inventory), setup.targets)).encode(), digest_size=4).hexdigest()

    def publish(self, topic: Topic, head: dict[str, Any], body: bytes) -> Message:
        """Send a message now, and log it for those who are away."""
        message = self.bus.send(topic, head, body)
        self.history.record(topic, message)
        return message

    def follow(self, handlers: dict[Topic, tuple[Handler, Handler]], back_s: float | None) -> None:
        """Hear topics, each with a handler for the live bus and one for the log."""
        for topic, (live, _) in handlers.items():
            self.bus.on(topic, live)
        self.history.follow("log", {topic: logged for topic, (_, logged) in handlers.items()}, back_s)

    def keep(self, what: str, key: tuple[str, ...], value: object, at: float) -> None:
        """Set a value for every process, present and future."""
        name = blake2s(repr((what, key)).encode(errors="replace"), digest_size=16).hexdigest()
        self._kept_at[name] = at = max(at, self._kept_at.get(name, 0) + 1e-3)
        head = {"name": name, "what": what, "key": key, "value": value, "at": at}
        self.history.record("kept", self.bus.send("kept", head), name)

    def follow_kept(self, handler: Callable[[str, tuple[str, ...], Any, float], None]) -> None:
        """Hear what others :meth:`keep`. Of two values for a key, the later holds."""

        def take(message: Message) -> None:
            head = message.head
            if head["at"] > self._kept_at.get(head["name"], 0):
                self._kept_at[head["name"]] = head["at"]
                handler(head["what"], tuple(head["key"]), head["value"], head["at"])

        self.bus.on("kept", take)
        self.history.follow("kept", {"kept": take}, None)

    def see_term(self, term: int) -> None:
        """Learn of a decider's term from its messages."""
        self.lease.see_term(term)
        self._note_held()

    @contextlib.asynccontextmanager
    async def joined(self) -> AsyncIterator[None]:
        """Servers that are down are waited for in the background. Raises ``UserError`` if all that answer refuse."""
        settings, links, tasks = self._settings, self.bus.links, Supervisor()
        tls = await asyncio.to_thread(tls_context, settings.ca_file) if settings.tls else None
        try:
            for link in links:
                tasks.start(f"link to {link.address}", partial(link.run, tls, self.bus.takers))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*(link.tried.wait() for link in links)), _FIRST_CONNECTION_S)
            refusals = [link.refusal for link in links if link.refusal]
            if refusals and not any(link.client for link in links):
                raise refusals[0]
            tasks.start("beat", self._keep_beating)
            tasks.start("streams", self.history.keep_streams)
            tasks.start("log writer", self.history.write)
            for reader in self.history.readers:
                tasks.start(f"reader of {reader.stream}", reader.run)
            yield
            self.able = lambda: False
            await tasks.stop("beat")
            self.lease.held = 0
            self._note_held()
            self._beat(leaving=True)
            await asyncio.gather(*(link.flush() for link in links), self.history.flush(2))
        finally:
            await tasks.stop()

    def own_beat(self, *, leaving: bool = False) -> Beat:
        """What it says of itself."""
        facts = {
            "version": __version__,
            "exercise": self.exercise,
            "files": self.files,
            "servers": sum(link.client is not None for link in self.bus.links),
            "unreadable": self.bus.unreadable,
        }
        return self.lease.beat(self._ready(), facts | self.facts(), leaving=leaving)

    def _ready(self) -> bool:
        return self.history.caught_up and self.lease.has_listened and self.able()

    async def _keep_beating(self) -> None:
        while True:
            self._unanswered += 1
            self._stirred.set()
            self._beat(regular=True)
            await asyncio.sleep(self._settings.lease_s / BEATS_PER_LEASE)

    def _beat(self, *, regular: bool = False, leaving: bool = False) -> None:
        beat = self.own_beat(leaving=leaving)
        head = {name: getattr(beat, name) for name in _BEAT_FIELDS}
        self.bus.send("beat", head | {"held": f"{beat.held:x}", "sent": time.monotonic() if regular else None})

    def _hear(self, message: Message) -> None:
        head = message.head
        if message.sender != self.bus.id:
            known = {name: head[name] for name in _BEAT_FIELDS}
            self.lease.hear(message.sender, message.number, Beat(**known | {"held": int(head["held"], 16)}))
        elif head["sent"] and head["sent"] > self._echoed_at:
            # Echoes that were held up come in a burst, and say nothing of how long others have been silent.
            late = time.monotonic() - head["sent"] > self._settings.lease_s
            self.lease.echo(after_break=late or self.cut_off)
            self._echoed_at, self._unanswered = head["sent"], 0
            if not late:
                self.lease.settle(time.time(), ready=self._ready(), idle=self.idle())
            self._stirred.set()
        self._note_held()

    def _note_held(self) -> None:
        before, self._held = self._held, self.lease.held
        if before != self._held:
            self._beat()
            self.on_held(before, self._held)

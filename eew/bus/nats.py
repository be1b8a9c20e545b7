"""The bus of a cluster. Each message goes through several NATS servers at once, and the first copy to arrive counts.

A server that dies or freezes therefore delays nothing: there is no election or reconnection to wait for.
"""

import asyncio
import contextlib
from collections import OrderedDict, deque
from collections.abc import AsyncIterator

from eew.bus.core import DURABLE, Bus, Message, Topic, decode
from eew.bus.jetstream import History
from eew.bus.nats_link import Link
from eew.config import ClusterSettings
from eew.notify.channels.base import tls_context

_FIRST_CONNECTION_S = 3.0
_REMEMBERED = 10_000
_MOST_HELD = 10_000


class Repeats:
    """Tells a message's first copy from the others, unless they come thousands of messages apart."""

    def __init__(self) -> None:
        self._seen: OrderedDict[tuple[str, str, int], None] = OrderedDict()

    def is_new(self, topic: str, sender: str, number: int) -> bool:
        """True once for each message."""
        if (topic, sender, number) in self._seen:
            return False
        self._seen[topic, sender, number] = None
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        return True


class NatsBus(Bus):
    """A process's own beats reach it only through the servers, and so prove that it is heard."""

    def __init__(self, settings: ClusterSettings, name: str) -> None:
        super().__init__()
        self.links = [Link(settings, lane, name) for lane in range(len(settings.servers))]
        self.history = History(settings, self.links, self._hear_stored, self._release_held)
        self._settings = settings
        self._repeats = Repeats()
        self._held: deque[tuple[Topic, Message]] = deque(maxlen=_MOST_HELD)
        """Durable messages that came live while older ones were still being read."""

    @property
    def caught_up(self) -> bool:
        """Whether JetStream has been read, or is no longer waited for."""
        return self.history.caught_up

    @property
    def servers(self) -> list[bool]:
        """In the order of the configuration."""
        return [link.client is not None for link in self.links]

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Servers that are down are waited for in the background. Raises ``UserError`` if all that answer refuse."""
        settings, links, topics = self._settings, self.links, list(self._handlers)
        tls = await asyncio.to_thread(tls_context, settings.ca_file) if settings.tls else None
        tasks = [asyncio.create_task(link.run(tls, topics, self.receive)) for link in links]
        try:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*(link.tried.wait() for link in links)), _FIRST_CONNECTION_S)
            refusals = [link.refusal for link in links if link.refusal]
            if refusals and not any(link.client for link in links):
                raise refusals[0]
            tasks += map(asyncio.create_task, self.history.jobs(topics, self.history_since, self.history_wait_s))
            yield
            await asyncio.gather(*(link.flush() for link in links), self.history.flush(2))
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=5)

    def _route(self, topic: Topic, message: Message) -> None:
        links, data = [link for link in self.links if link.client], message.encode()
        if topic == "waves":  # They can be spared; and on one link alone, they can delay no pick on the others.
            links = links[-1:] if self._settings.waveforms else []
        elif topic == "seen" and "picks" not in message.head:
            links = links[:2]  # Peaks are most of the traffic, and two copies outlast a server.
        for link in links:
            link.send(topic, data)
        if topic in DURABLE:
            self.history.record(topic, message, data)
        if topic != "beat":
            self._hand_out(topic, message)

    def _receive(self, topic: Topic, message: Message) -> None:
        if topic in DURABLE and not self.caught_up:
            self._held.append((topic, message))
        else:
            self._hand_out_once(topic, message)

    def _hear_stored(self, topic: Topic, data: bytes) -> None:
        try:
            self._hand_out_once(topic, decode(data))
        except ValueError as error:
            self._count_fault(topic, error)

    def _release_held(self) -> None:
        while self._held:
            self._hand_out_once(*self._held.popleft())

    def _hand_out_once(self, topic: Topic, message: Message) -> None:
        if (message.sender != self.id or topic == "beat") and self._repeats.is_new(
            topic, message.sender, message.number
        ):
            self._hand_out(topic, message)

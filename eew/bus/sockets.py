"""The bus between the processes of one machine: a socket from the main process to each of its children."""

import asyncio
import contextlib
import socket
import struct
from collections import deque
from collections.abc import AsyncIterator, Callable, Collection
from typing import get_args

from eew.bus.core import DURABLE, Bus, Message, Topic

TOPICS: tuple[Topic, ...] = get_args(Topic)
MOST_HISTORY_BYTES = 16 << 20
MOST_UNSENT_BYTES = 64 << 20
"""A process that has left this much unread is cut off. Waveforms for it are dropped from a quarter of that."""
_FRAME = struct.Struct("<BI")
"""Before each message: the number of its topic, and its length."""


class MainBus(Bus):
    """The main process's end. It passes on what one child says to the others, and keeps the history for new ones."""

    def __init__(self) -> None:
        super().__init__()
        self._children: dict[asyncio.StreamWriter, Collection[Topic]] = {}
        self._history: deque[tuple[Topic, bytes]] = deque()
        self._history_bytes = 0

    async def serve(self, link: socket.socket, topics: Collection[Topic]) -> None:
        """Send a child these topics and hear what it says, until it has gone."""
        reader, writer = await asyncio.open_connection(sock=link, limit=1 << 20)
        for topic, data in self._history:
            _write(writer, topic, data)
        self._children[writer] = topics

        def hear(topic: Topic, data: bytes) -> None:
            self._pass_on(topic, data, but_to=writer)
            self.receive(topic, data)

        try:
            await _read(reader, hear)
        finally:
            del self._children[writer]
            writer.transport.abort()

    def _route(self, topic: Topic, message: Message) -> None:
        self._hand_out(topic, message)
        if topic in DURABLE or any(topic in topics for topics in self._children.values()):
            self._pass_on(topic, message.encode())

    def _pass_on(self, topic: Topic, data: bytes, but_to: asyncio.StreamWriter | None = None) -> None:
        for writer, topics in self._children.items():
            if topic in topics and writer is not but_to:
                _write(writer, topic, data)
        if topic in DURABLE:
            self._history.append((topic, data))
            self._history_bytes += len(data)
            while self._history_bytes > MOST_HISTORY_BYTES:
                self._history_bytes -= len(self._history.popleft()[1])


class ChildBus(Bus):
    """A child's end. ``on_lost`` is called when the main process has gone."""

    def __init__(self, link: socket.socket, on_lost: Callable[[], object]) -> None:
        super().__init__()
        self._link, self._on_lost = link, on_lost
        self._writer: asyncio.StreamWriter | None = None
        self._heard_a_beat = False

    @property
    def caught_up(self) -> bool:
        """The history comes first, so it has all come once a beat has."""
        return self._heard_a_beat

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """See :meth:`Bus.connected`."""
        reader, self._writer = await asyncio.open_connection(sock=self._link, limit=1 << 20)
        reading = asyncio.create_task(_read(reader, self.receive))
        reading.add_done_callback(lambda task: task.cancelled() or self._on_lost())
        try:
            yield
        finally:
            reading.cancel()
            self._writer.close()
            with contextlib.suppress(OSError):
                await asyncio.wait_for(self._writer.wait_closed(), 2)

    def _route(self, topic: Topic, message: Message) -> None:
        if self._writer is not None:
            _write(self._writer, topic, message.encode())
        self._hand_out(topic, message)

    def _receive(self, topic: Topic, message: Message) -> None:
        self._heard_a_beat |= topic == "beat"
        self._hand_out(topic, message)


def _write(writer: asyncio.StreamWriter, topic: Topic, data: bytes) -> None:
    unsent = writer.transport.get_write_buffer_size()
    if unsent > MOST_UNSENT_BYTES:
        writer.transport.abort()
    elif not writer.is_closing() and (topic != "waves" or unsent < MOST_UNSENT_BYTES / 4):
        writer.write(_FRAME.pack(TOPICS.index(topic), len(data)) + data)


async def _read(reader: asyncio.StreamReader, hear: Callable[[Topic, bytes], None]) -> None:
    with contextlib.suppress(EOFError, OSError):
        while True:
            number, length = _FRAME.unpack(await reader.readexactly(_FRAME.size))
            hear(TOPICS[number], await reader.readexactly(length))

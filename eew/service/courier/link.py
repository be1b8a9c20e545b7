"""What the service and its courier say to one another, over a pair of pipes that nobody else holds."""

import asyncio
import pickle
import struct
from typing import Any, NamedTuple

from eew.engine.alerts import Status
from eew.notify.plan import Member
from eew.notify.settings import NotifySettings
from eew.notify.told import Told

BEAT_S = 0.25
SILENCE_S = 3.0
"""A courier that says nothing, or reads nothing, for this long is ended."""
SERVICE, COURIER = 0, 1
"""The two slots of a roster."""

_LENGTH = struct.Struct("<Q")


class Listing(NamedTuple):
    """What a reload changes."""

    settings: NotifySettings
    """Without their recipients."""
    targets: frozenset[str]
    listed: dict[str, Member]


class Handover(NamedTuple):
    """An earthquake that is new to the courier. Updates are packed as the store packs them."""

    status: Status
    before_restart: list[bytes]
    latest: bytes
    record: dict[tuple[str, str], Told]


def slot_of(member: Member | None) -> int:
    """Shutdown triggers, the public topics and the feed stay with the engine."""
    return SERVICE if member is None or member.role == "trigger" else COURIER


def pack(message: object) -> bytes:
    """For a large part of a message, to be made and read on a thread."""
    return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)


unpack = pickle.loads


class Link:
    """Carries messages: a word, and its arguments."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.WriteTransport) -> None:
        self._reader, self._writer = reader, writer

    @property
    def unsent_bytes(self) -> int:
        """What the other end has yet to take."""
        return self._writer.get_write_buffer_size()

    def send(self, word: str, *arguments: object) -> None:
        """It never waits. What is sent to a process that has gone is lost."""
        if not self._writer.is_closing():
            data = pack((word, arguments))
            self._writer.write(_LENGTH.pack(len(data)) + data)

    def close(self) -> None:
        """Send no more."""
        self._writer.close()

    async def receive(self) -> tuple[str, tuple[Any, ...]]:
        """Raises ``EOFError`` once the other end has gone."""
        (length,) = _LENGTH.unpack(await self._reader.readexactly(_LENGTH.size))
        message: tuple[str, tuple[Any, ...]] = unpack(await self._reader.readexactly(length))
        return message

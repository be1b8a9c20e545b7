"""The bus that a role is handed, and its simplest form, which stays within one process.

========== ========= ==========================================================================================
topic      from      carries
========== ========= ==========================================================================================
seen       ingest    picks and peaks (:mod:`eew.bus.observations`)
waves      ingest    waveforms, for the console, maps and archive (:mod:`eew.bus.waves`)
stations   ingest    what each station has sent (:mod:`eew.bus.stations`)
network    detect    each station as the engine sees it, and the latest picks (:mod:`eew.bus.stations`)
update     detect    a revision of an earthquake; from web, one that an operator entered or cancelled
told       deliver   the outcomes of deliveries
kept       any       a value that holds until it is replaced: an added recipient, an opt-out, the boreholes
beat       every     a sign of life, with the role's state
reload     any       a request to read the configuration again
========== ========= ==========================================================================================
"""

import contextlib
import json
import logging
import math
import secrets
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from eew.store.codec import plain

log = logging.getLogger(__name__)

VERSION = 1
"""Readers ignore keys and topics that they do not know, so those need no new version. Any other change does."""

Topic = Literal["seen", "waves", "stations", "network", "update", "told", "kept", "beat", "reload"]
DURABLE: tuple[Topic, ...] = ("update", "told", "kept")
"""A process that starts later is given these too. Their handlers must bear a message that comes twice."""


@dataclass(frozen=True, slots=True)
class Message:
    """``sender`` is one run of one process, and ``number`` counts what it has sent on the topic."""

    sender: str
    number: int
    head: dict[str, Any]
    body: bytes = b""
    unpacked: object = field(default=None, compare=False)
    """What the body holds, for a reader in the sender's own process."""

    @property
    def id(self) -> str:
        """Unique on its topic."""
        return f"{self.sender}-{self.number}"

    def encode(self) -> bytes:
        """A version byte, a line of JSON, and the body."""
        line = json.dumps([self.sender, self.number, self.head], separators=(",", ":"), default=plain)
        return b"%c%b\n%b" % (VERSION, line.encode(), self.body)


def decode(data: bytes) -> Message:
    """The reverse of :meth:`Message.encode`. Raises ``ValueError``."""
    if data[:1] != bytes([VERSION]):
        raise ValueError("it is from a version of eew that this one cannot read")
    end = data.index(b"\n")
    match json.loads(data[1:end]):
        case [str(sender), int(number), dict(head)] if number >= 0:
            return Message(sender, number, head, data[end + 1 :])
    raise ValueError("its first line is damaged")


Handler = Callable[[Message], None]


class Bus:
    """Subscribe first, and then enter :meth:`connected`. Use it on the event loop."""

    def __init__(self) -> None:
        self.id = secrets.token_hex(6)
        self.unreadable = 0
        self.history_since = 0.0
        """From when the durable messages are wanted. Set it before connecting."""
        self.history_wait_s = math.inf
        """How long live messages may wait for them in all. Set it before connecting."""
        self._handlers: dict[Topic, list[Handler]] = defaultdict(list)
        self._sent: Counter[Topic] = Counter()

    @property
    def caught_up(self) -> bool:
        """Whether the durable messages from before this process started have been heard."""
        return True

    @property
    def servers(self) -> list[bool]:
        """Whether each of the servers that it relies on can be reached."""
        return []

    def subscribe(self, topic: Topic, handler: Handler) -> None:
        """Call a function with each message of a topic, those of this process included."""
        self._handlers[topic].append(handler)

    def publish(self, topic: Topic, head: dict[str, Any], body: bytes = b"", unpacked: object = None) -> Message:
        """Never waits. Subscribers in this process have the message when it returns."""
        self._sent[topic] += 1
        message = Message(self.id, self._sent[topic], head, body, unpacked)
        self._route(topic, message)
        return message

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Reach the other processes for the length of the block. Raises ``UserError`` if that can never work."""
        yield

    def receive(self, topic: Topic, data: bytes) -> None:
        """Take a message from another process."""
        try:
            message = decode(data)
        except ValueError as error:
            self._count_fault(topic, error)
        else:
            self._receive(topic, message)

    def _route(self, topic: Topic, message: Message) -> None:
        self._hand_out(topic, message)

    def _receive(self, topic: Topic, message: Message) -> None:
        self._hand_out(topic, message)

    def _hand_out(self, topic: Topic, message: Message) -> None:
        """One handler that fails holds back neither the others nor the next message."""
        for handler in self._handlers.get(topic, ()):
            try:
                handler(message)
            except Exception as error:
                self._count_fault(topic, error)

    def _count_fault(self, topic: Topic, error: Exception) -> None:
        self.unreadable += 1
        if self.unreadable.bit_count() == 1:  # ever more rarely, so that a flood cannot fill the disk
            trace = None if isinstance(error, ValueError) else error
            log.error("a message on %s is ignored (%d so far): %s", topic, self.unreadable, error, exc_info=trace)

"""The durable side of the bus: JetStream keeps what a process that was away, or is new, must know.

All of it has been sent live first, so no alert waits for a disk or an election. Readers ask for one message after
another from whichever replica answers, which leaves no consumer on the servers to lose or to clean up.
"""

import asyncio
import json
import logging
import random
import time
from collections import deque
from dataclasses import replace

from nats.aio.client import Client
from nats.errors import Error as NatsError
from nats.js.api import StreamConfig
from nats.js.errors import NotFoundError

from eew.config import ClusterSettings
from eew.service.cluster.bus import Bus, Handler, not_cancelled
from eew.service.cluster.wire import Message, Topic
from eew.times import iso

log = logging.getLogger(__name__)

LOG_S = 7 * 86_400.0
LOG_BYTES = 1 << 30
_MOST_WAITING = 20_000
_ANSWER_S = 2.0
_POLL_S = 0.5
_CHECK_S = 5.0
_PATIENCE_S = 3.0
"""A process that starts while JetStream is out of order goes to work without its history after this long."""
_FAULTS = (NatsError, OSError)


class History:
    """Two streams: a log of revisions and deliveries, and the newest value of each key that is kept for good."""

    def __init__(self, settings: ClusterSettings, bus: Bus) -> None:
        self.available = False
        self.readers: list[Reader] = []
        self._name, self._bus = settings.name, bus
        self._waiting: deque[tuple[str, Message]] = deque(maxlen=_MOST_WAITING)
        self._work = asyncio.Event()
        self._fault = ""
        common = StreamConfig(num_replicas=3 if len(settings.servers) >= 3 else 1, allow_direct=True)
        name = settings.name
        self._streams = (
            replace(common, name=f"{name}-log", subjects=[f"{name}.log.>"], max_age=LOG_S, max_bytes=LOG_BYTES),
            replace(common, name=f"{name}-kept", subjects=[f"{name}.kept.>"], max_msgs_per_subject=1),
        )

    @property
    def waiting(self) -> int:
        """Messages that JetStream has yet to take."""
        return len(self._waiting)

    @property
    def caught_up(self) -> bool:
        """Whether all has been read that can be."""
        return all(reader.caught_up for reader in self.readers)

    def record(self, topic: Topic, message: Message, key: str = "") -> None:
        """Store a message in the background; under a key, in place of the last one."""
        self._waiting.append((f"{self._name}.kept.{key}" if key else f"{self._name}.log.{topic}", message))
        self._work.set()

    def follow(self, stream: str, handlers: dict[str, Handler], back_s: float | None) -> None:
        """Have a stream read from so long ago, or from its start. Handlers must bear what they have heard live."""
        topic = next(iter(handlers)) if stream == "log" and len(handlers) == 1 else "*"
        since = None if back_s is None else time.time() - back_s
        self.readers.append(Reader(self, f"{self._name}-{stream}", f"{self._name}.{stream}.{topic}", handlers, since))

    def client(self) -> Client:
        """Any live connection: by chance, so that a frozen server is not asked again and again."""
        if clients := [link.client for link in self._bus.links if link.client]:
            return random.choice(clients)
        raise ConnectionError("no server can be reached")

    def deliver(self, topic: str, handler: Handler, data: bytes) -> None:
        """Hand over a stored message."""
        self._bus.deliver(topic, handler, None, data)

    async def keep_streams(self) -> None:
        """Make the streams if they are missing, and notice if they have been made anew."""
        failing_since = time.monotonic()
        while not_cancelled():
            try:
                for config in self._streams:
                    await self._check(config)
            except _FAULTS as error:
                self.available = False
                if time.monotonic() - failing_since > 4 * _CHECK_S and not self._fault:
                    self._fault = str(error) or type(error).__name__
                    log.warning("JetStream is out of order (%s); alerts go on, and their record waits", self._fault)
            else:
                if self._fault:
                    log.info("JetStream works again")
                self.available, self._fault, failing_since = True, "", time.monotonic()
            await asyncio.sleep(_CHECK_S if self.available else _POLL_S)

    async def _check(self, config: StreamConfig) -> None:
        streams = self.client().jetstream(timeout=_ANSWER_S)
        readers = {reader: reader.position for reader in self.readers if reader.stream == config.name}
        try:
            info = await streams.stream_info(str(config.name))
        except NotFoundError:
            info = await streams.add_stream(config)
        for reader, position in readers.items():
            if position > info.state.last_seq:
                reader.position = 0

    async def write(self) -> None:
        """Store what waits, in order, until cancelled."""
        while not_cancelled():
            await self._work.wait()
            self._work.clear()
            while not_cancelled() and self._waiting:
                entry = subject, message = self._waiting[0]
                headers = {"Nats-Msg-Id": f"{subject}-{message.id}"}
                try:
                    client, data = self.client(), message.encode()
                    if len(data) < client.max_payload - 1000:  # The live bus has reported one that is too large.
                        await client.jetstream().publish(subject, data, _ANSWER_S, headers=headers)
                except _FAULTS:
                    await asyncio.sleep(_POLL_S)
                    continue
                if self._waiting[0] is entry:
                    self._waiting.popleft()

    async def flush(self, timeout_s: float) -> None:
        """Give what waits some time to be stored."""
        deadline = time.monotonic() + timeout_s
        while self._waiting and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.02)


class Reader:
    """Follows one stream."""

    def __init__(
        self, history: History, stream: str, subject: str, handlers: dict[str, Handler], since: float | None
    ) -> None:
        self.stream = stream
        self.position = 0
        self.caught_up = False
        self._history, self._subject, self._handlers, self._since = history, subject, handlers, since

    async def run(self) -> None:
        """Work until cancelled."""
        answered_at = time.monotonic()
        while not_cancelled():
            try:
                while not_cancelled() and await self._next():
                    answered_at = time.monotonic()
                self.caught_up = True
            except _FAULTS:
                self.caught_up = self.caught_up or time.monotonic() - answered_at > _PATIENCE_S
            await asyncio.sleep(_POLL_S)

    async def _next(self) -> bool:
        start = {"start_time": iso(self._since)} if self._since and not self.position else {"seq": self.position + 1}
        request = json.dumps({"next_by_subj": self._subject, **start}).encode()
        reply = await self._history.client().request(f"$JS.API.DIRECT.GET.{self.stream}", request, _ANSWER_S)
        headers = reply.headers or {}
        if "Nats-Sequence" not in headers:
            if headers.get("Status") == "404":
                return False
            raise ConnectionError(headers.get("Description"))
        self.position = int(headers["Nats-Sequence"])
        _, stream, topic = headers["Nats-Subject"].split(".", 2)
        if handler := self._handlers.get(topic if stream == "log" else stream):
            self._history.deliver(topic, handler, reply.data)
        return True

"""The history of a cluster's bus: JetStream keeps what a process that was away, or is new, must know.

All of it has been sent live first, so only a process that is starting waits for it. Readers ask for one message after
another from whichever replica answers, which leaves no consumer on the servers to lose or to clean up.
"""

import asyncio
import json
import logging
import random
import time
from collections import deque
from collections.abc import Callable, Collection, Coroutine, Mapping, Sequence
from dataclasses import dataclass, replace

from nats.aio.client import Client
from nats.errors import Error as NatsError
from nats.js.api import StreamConfig
from nats.js.errors import NotFoundError

from eew.bus.core import Message, Topic
from eew.bus.nats_link import Link, not_cancelled
from eew.config import ClusterSettings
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


@dataclass
class _Cursor:
    """How far one stream has been read."""

    stream: str
    subject: str
    topics: Mapping[str, Topic]
    since: float = 0.0
    position: int = 0
    caught_up: bool = False


class History:
    """Two streams: a log of revisions and deliveries, and the newest value of each key that is kept for good."""

    def __init__(
        self,
        settings: ClusterSettings,
        links: Sequence[Link],
        hear: Callable[[Topic, bytes], None],
        on_caught_up: Callable[[], None],
    ) -> None:
        self.available = self.caught_up = False
        self.waiting: deque[tuple[str, str, bytes]] = deque(maxlen=_MOST_WAITING)
        """The subject, id and data of each message that JetStream has yet to take."""
        self._name, self._links, self._hear, self._on_caught_up = settings.name, links, hear, on_caught_up
        self._cursors: list[_Cursor] = []
        self._work = asyncio.Event()
        common = StreamConfig(num_replicas=3 if len(settings.servers) >= 3 else 1, allow_direct=True)
        name = settings.name
        self._streams = (
            replace(common, name=f"{name}-log", subjects=[f"{name}.log.>"], max_age=LOG_S, max_bytes=LOG_BYTES),
            replace(common, name=f"{name}-kept", subjects=[f"{name}.kept.>"], max_msgs_per_subject=1),
        )

    def jobs(self, topics: Collection[Topic], since: float, wait_s: float) -> list[Coroutine[None, None, None]]:
        """What must run for these topics to be read, and for :meth:`record` to work."""
        name = self._name
        if logged := {str(topic): topic for topic in topics if topic in ("update", "told")}:
            subject = next(iter(logged)) if len(logged) == 1 else "*"
            self._cursors.append(_Cursor(f"{name}-log", f"{name}.log.{subject}", logged, since))
        if "kept" in topics:
            self._cursors.append(_Cursor(f"{name}-kept", f"{name}.kept.*", {"kept": "kept"}))
        self.caught_up = not self._cursors
        readers = map(self._keep_reading, self._cursors)
        return [self._keep_streams(), self._keep_writing(), self._limit_wait(wait_s), *readers]

    def record(self, topic: Topic, message: Message, data: bytes) -> None:
        """Store a message in the background. One that is ``kept`` replaces the last of its name."""
        subject = f"kept.{message.head['name']}" if topic == "kept" else f"log.{topic}"
        self.waiting.append((f"{self._name}.{subject}", message.id, data))
        self._work.set()

    async def flush(self, timeout_s: float) -> None:
        """Give what waits some time to be stored."""
        deadline = time.monotonic() + timeout_s
        while self.waiting and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    def client(self) -> Client:
        """Any live connection: by chance, so that a frozen server is not asked again and again."""
        if clients := [link.client for link in self._links if link.client]:
            return random.choice(clients)
        raise ConnectionError("no server can be reached")

    async def _keep_streams(self) -> None:
        """Make the streams if they are missing, and notice if they have been made anew."""
        failing_since, complained = time.monotonic(), False
        while not_cancelled():
            try:
                for config in self._streams:
                    await self._check(config)
            except _FAULTS as error:
                self.available = False
                if time.monotonic() - failing_since > 4 * _CHECK_S and not complained:
                    complained = True
                    log.warning("JetStream is out of order (%r); alerts go on, and their record waits", error)
            else:
                if complained:
                    log.info("JetStream works again")
                self.available, complained, failing_since = True, False, time.monotonic()
            await asyncio.sleep(_CHECK_S if self.available else _POLL_S)

    async def _check(self, config: StreamConfig) -> None:
        streams = self.client().jetstream(timeout=_ANSWER_S)
        positions = [(cursor, cursor.position) for cursor in self._cursors if cursor.stream == config.name]
        try:
            info = await streams.stream_info(str(config.name))
        except NotFoundError:
            info = await streams.add_stream(config)
        for cursor, position in positions:
            if position > info.state.last_seq:
                cursor.position = 0

    async def _keep_writing(self) -> None:
        while not_cancelled():
            await self._work.wait()
            self._work.clear()
            while not_cancelled() and self.waiting:
                entry = subject, message_id, data = self.waiting[0]
                headers = {"Nats-Msg-Id": f"{subject}-{message_id}"}
                try:
                    client = self.client()
                    if len(data) < client.max_payload - 1000:  # The live bus has reported one that is too large.
                        await client.jetstream().publish(subject, data, _ANSWER_S, headers=headers)
                except _FAULTS:
                    await asyncio.sleep(_POLL_S)
                    continue
                if self.waiting[0] is entry:
                    self.waiting.popleft()

    async def _keep_reading(self, cursor: _Cursor) -> None:
        answered_at = time.monotonic()
        while not_cancelled():
            try:
                while not_cancelled() and await self._read_next(cursor):
                    answered_at = time.monotonic()
                cursor.caught_up = True
            except _FAULTS:
                cursor.caught_up |= time.monotonic() - answered_at > _PATIENCE_S
            if all(one.caught_up for one in self._cursors):
                self._stop_waiting()
            await asyncio.sleep(_POLL_S)

    async def _limit_wait(self, wait_s: float) -> None:
        """However long the log is, or however slow its servers. The rest of it is read beside the live messages."""
        await asyncio.sleep(wait_s)
        self._stop_waiting()

    def _stop_waiting(self) -> None:
        if not self.caught_up:
            self.caught_up = True
            self._on_caught_up()

    async def _read_next(self, cursor: _Cursor) -> bool:
        by_time = cursor.since and not cursor.position
        start = {"start_time": iso(cursor.since)} if by_time else {"seq": cursor.position + 1}
        request = json.dumps({"next_by_subj": cursor.subject, **start}).encode()
        reply = await self.client().request(f"$JS.API.DIRECT.GET.{cursor.stream}", request, _ANSWER_S)
        headers = reply.headers or {}
        if "Nats-Sequence" not in headers:
            if headers.get("Status") == "404":
                return False
            raise ConnectionError(headers.get("Description"))
        cursor.position = int(headers["Nats-Sequence"])
        _, stream, last_word = headers["Nats-Subject"].split(".", 2)
        if topic := cursor.topics.get(last_word if stream == "log" else stream):
            self._hear(topic, reply.data)
        return True

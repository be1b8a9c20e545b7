"""The connection to one NATS server."""

import asyncio
import contextlib
import logging
import ssl
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.errors import Error as NatsError
from nats.errors import MaxPayloadError, SecureConnWantedError

from eew.bus.core import Topic
from eew.config import ClusterSettings
from eew.errors import UserError

log = logging.getLogger(__name__)

_MOST_WAITING = 2000
_RECONNECT_S = 0.5
_CONNECT_S = 5


class Refused(UserError):
    """A server and this process do not accept one another, which waiting will not mend."""


def not_cancelled() -> bool:
    """True, or raises the cancellation that one of the NATS client's waits has swallowed."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
    return True


class Link:
    """The connection to one server, remade for ever. What is sent while it is down is left to the others."""

    def __init__(self, settings: ClusterSettings, lane: int, name: str) -> None:
        host, port = settings.addresses[lane]
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self.client: Client | None = None
        self.refusal: Refused | None = None
        self.tried = asyncio.Event()
        self._settings, self._name = settings, name
        # Subjects of its own keep a copy from being routed to those who already get one from another server.
        self._prefix = f"{settings.name}.live.{lane}."
        self._waiting: deque[tuple[str, bytes]] = deque(maxlen=_MOST_WAITING)
        self._work = asyncio.Event()

    def send(self, topic: Topic, data: bytes) -> None:
        """Never waits."""
        if self.client:
            self._waiting.append((self._prefix + topic, data))
            self._work.set()

    async def flush(self) -> None:
        """Give what is queued a second to leave."""
        with contextlib.suppress(NatsError, OSError):
            async with asyncio.timeout(1):
                await self._publish_waiting()
                if self.client:
                    await self.client.flush()

    async def run(
        self, tls: ssl.SSLContext | None, topics: Iterable[Topic], hear: Callable[[Topic, bytes], None]
    ) -> None:
        """Work until cancelled."""
        warned = False
        while not_cancelled():
            client = Client()
            try:
                await self._connect(client, tls)
                for topic in topics:
                    await client.subscribe(self._prefix + topic, cb=partial(_pass_on, hear, topic))
                if warned:
                    log.info("connected to the NATS server at %s", self.address)
                self.client, self.refusal, warned = client, None, False
                self.tried.set()
                await self._serve(client)
            except Exception as error:
                self.refusal = error if isinstance(error, Refused) else None
                if not warned:
                    log.warning("no NATS server at %s: %s", self.address, str(error) or type(error).__name__)
                warned = True
                self.tried.set()
            finally:
                self.client = None
                self._waiting.clear()
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(client.close(), 1)
            await asyncio.sleep(_RECONNECT_S)

    async def _connect(self, client: Client, tls: ssl.SSLContext | None) -> None:
        async def closed() -> None:
            self._work.set()

        async def failed(error: Exception) -> None:
            log.log(logging.ERROR if "permissions" in str(error) else logging.DEBUG, "%s: %s", self.address, error)

        settings = self._settings
        try:
            await client.connect(
                f"{'tls' if tls else 'nats'}://{self.address}",
                name=self._name,
                user=settings.username,
                password=settings.password.get_secret_value(),
                tls=tls,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                connect_timeout=_CONNECT_S,
                ping_interval=2,
                max_outstanding_pings=3,
                inbox_prefix=f"{settings.name}.inbox",
                closed_cb=closed,
                error_cb=failed,
            )
        except ssl.SSLCertVerificationError as error:
            raise Refused(f"the certificate of {self.address} is not trusted: {error.verify_message}") from None
        except SecureConnWantedError:
            raise Refused(f"{self.address} does not offer TLS, and tls under [cluster] is true") from None
        except NatsError as error:
            if "authorization" in str(error).lower():
                raise Refused(f"{self.address} refuses the username and password under [cluster]") from None
            raise
        if not client._server_info.get("auth_required"):
            raise Refused(f"{self.address} lets anyone in, who could then send alerts: give it a user and a password")

    async def _serve(self, client: Client) -> None:
        while not_cancelled() and client.is_connected:
            self._work.clear()
            await self._publish_waiting()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._work.wait()
        raise ConnectionError("the connection was lost")

    async def _publish_waiting(self) -> None:
        while self._waiting and self.client:
            subject, data = self._waiting.popleft()
            try:
                async with asyncio.timeout(_CONNECT_S) as wait:
                    await self.client.publish(subject, data)
                if wait.expired():  # The client swallows the interruption.
                    raise TimeoutError("it has stopped reading")
            except MaxPayloadError:
                log.error("%d bytes on %s are too many for %s: raise its max_payload", len(data), subject, self.address)


async def _pass_on(hear: Callable[[Topic, bytes], None], topic: Topic, message: Msg) -> None:
    hear(topic, message.data)

"""MQTT: alerts, shutdown triggers, the heartbeat and the last will. All are signed, QoS 1, and never retained."""

import asyncio
import contextlib
import logging
import math
import secrets
import time
from collections.abc import Callable
from itertools import pairwise

import aiomqtt
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from eew.engine.alerts import Status
from eew.notify import topics
from eew.notify.channels.base import Channel, DeliveryError
from eew.notify.messages import Message, Notice, encode
from eew.notify.mqtt_client import MISSED_BEATS, TIMEOUT_S, broker_tls, make_client, reconnect_wait_s
from eew.notify.plan import Member, trigger_terms
from eew.notify.settings import MqttSettings
from eew.notify.signing import sign
from eew.times import iso

log = logging.getLogger(__name__)

FIRST_CONNECTION_S = 2.0
REGROUP_S, LAST_REGROUP_S = 3.0, 10.0
"""A restarted broker has forgotten its subscribers, who may come back after we do; one whose attempt to connect was
left unanswered takes a timeout longer. For each of these times, a trigger that is sent so soon after a reconnection is
therefore sent again, unchanged, so much later."""


class MqttChannel(Channel):
    """One connection, remade for as long as the channel is open. Without ``heartbeat`` it has no will either.

    ``status`` is that of the heartbeat: a rehearsal's must not pass for a sign that the real service lives.
    """

    timeout_s = TIMEOUT_S
    window = 32
    patience_s = TIMEOUT_S

    def __init__(
        self, settings: MqttSettings, key: Ed25519PrivateKey, *, heartbeat: bool = True, status: Status = "actual"
    ) -> None:
        self._settings = settings
        self._key = key
        self._heartbeat = heartbeat
        self._status, self._beat_topic = status, topics.for_status(topics.HEARTBEAT, status)
        self._identifier = f"eew-{secrets.token_hex(6)}"
        self._client: aiomqtt.Client | None = None
        self._unacknowledged: set[asyncio.Timeout] = set()
        self._tried = asyncio.Event()
        self._closing = False
        self._reconnected_at = -math.inf
        self._repeats: dict[tuple[str, str], asyncio.Task[None]] = {}
        self.down = "not connected yet"
        self._detection: str | None = None
        self._detection_changed = asyncio.Event()
        self.beats: Callable[[], bool] = lambda: heartbeat
        """Whether to send the next heartbeat. Of several workers one does, and none leaves a will."""
        self.on_connect: Callable[[], None] = lambda: None

    def set_detection(self, state: str) -> None:
        """Whether the service can detect earthquakes. A change does not wait for the next heartbeat."""
        if state != self._detection:
            self._detection = state
            self._detection_changed.set()

    async def open(self) -> None:
        """Wait briefly for the first connection, and carry on trying without it."""
        self._tls = await asyncio.to_thread(broker_tls, self._settings)
        self._task = asyncio.create_task(self._stay_connected(), name="mqtt")
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._tried.wait(), FIRST_CONNECTION_S)

    async def close(self) -> None:
        """Say goodbye, since a broker sends no will after a clean exit."""
        self._closing = True
        for repeat in self._repeats.values():
            repeat.cancel()
        if self._heartbeat:
            with contextlib.suppress(DeliveryError, TimeoutError):
                async with asyncio.timeout(1):
                    await self._publish(self._beat_topic, self._beat("offline"), None)
        while not self._task.done():
            self._task.cancel()  # More than once: aiomqtt's waits can swallow a cancellation.
            await asyncio.wait([self._task], timeout=1)

    async def send(self, member: Member, message: Message | Notice) -> None:
        """Publish, and wait for the broker to acknowledge."""
        recipient, lasts_s = member.recipient, message.expires_at - time.time()
        if isinstance(message, Notice):
            chosen, body = [topics.notice_topic(recipient.name)], message.body
        elif member.role != "trigger":
            chosen, body = [topics.alert_topic(message.forecasts[0].target.name, message.status)], message.body
        else:
            body = encode(message.to_json() | trigger_terms(member, message))
            topic = topics.cancel_topic if message.kind == "cancel" else topics.shutdown_topic
            chosen = [topic(recipient.name, message.status)]
            if recipient.address and message.kind != "cancel":
                chosen.append(topics.for_status(recipient.address, message.status))
        payload, chosen = sign(self._key, body), list(dict.fromkeys(chosen))
        for name in chosen:
            await self._publish(name, payload, lasts_s)
        if isinstance(message, Message) and member.role == "trigger":
            self._plan_repeat((recipient.name, message.solution.event_id), chosen, payload, message.expires_at)

    def _plan_repeat(self, key: tuple[str, str], chosen: list[str], payload: bytes, expires_at: float) -> None:
        async def repeat(waits_s: list[float]) -> None:
            for waited_s, wait_s in pairwise([0, *waits_s]):
                await asyncio.sleep(wait_s - waited_s)
                with contextlib.suppress(DeliveryError):
                    for topic in chosen if time.time() < expires_at else ():
                        await self._publish(topic, payload, expires_at - time.time())
            del self._repeats[key]

        if earlier := self._repeats.pop(key, None):
            earlier.cancel()  # A trigger must not follow its own cancellation.
        since_s = time.monotonic() - self._reconnected_at
        if waits_s := [wait_s for wait_s in (REGROUP_S, LAST_REGROUP_S) if since_s < wait_s]:
            self._repeats[key] = asyncio.create_task(repeat(waits_s))

    async def _publish(self, topic: str, payload: bytes, lasts_s: float | None) -> None:
        if self._client is None:
            raise DeliveryError(f"the broker is not connected: {self.down}")
        properties = None
        if lasts_s is not None and self._settings.version == "5":
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = max(1, math.ceil(lasts_s))
        try:
            async with asyncio.timeout(None) as wait:
                self._unacknowledged.add(wait)
                await self._client.publish(topic, payload, qos=1, retain=False, properties=properties)
        except (aiomqtt.MqttError, TimeoutError):
            raise DeliveryError("the broker did not acknowledge", unanswered=True) from None
        finally:
            self._unacknowledged.discard(wait)

    def _beat(self, state: str) -> bytes:
        now, interval_s = time.time(), self._settings.heartbeat_s
        beat: dict[str, object] = {"kind": "heartbeat", "state": state, "issued_at": iso(now)}
        beat |= {"status": self._status, "sender": self._identifier}
        if state == "online":
            expires_at = iso(now + MISSED_BEATS * interval_s)
            beat |= {"expires_at": expires_at, "interval_s": interval_s, "detection": self._detection}
        return sign(self._key, encode(beat))

    async def _stay_connected(self) -> None:
        failures = 0
        while not self._closing:
            will = aiomqtt.Will(self._beat_topic, self._beat("offline"), qos=1) if self._heartbeat else None
            try:
                async with make_client(self._settings, self._tls, self._identifier, will) as client:
                    if failures:
                        log.info("connected to the MQTT broker")
                        self._reconnected_at = time.monotonic()
                    failures = 0
                    await self._serve(client)
            except Exception as error:
                self.down = str(error) or type(error).__name__
            if not failures and not self._closing:
                log.warning("no MQTT broker at %s:%d: %s", self._settings.host, self._settings.port, self.down)
            self._tried.set()
            failures += 1
            await asyncio.sleep(reconnect_wait_s(failures))

    async def _serve(self, client: aiomqtt.Client) -> None:
        self._client, self.down = client, None
        self._tried.set()
        self.on_connect()
        beating = asyncio.create_task(self._keep_beating())
        try:
            async for _ in client.messages:  # Nothing is subscribed to; this is how a lost connection shows.
                pass
        finally:
            self._client, self.down = None, "the connection was lost"
            beating.cancel()
            for wait in self._unacknowledged:
                if not wait.expired():
                    wait.reschedule(0)

    async def _keep_beating(self) -> None:
        interval_s = self._settings.heartbeat_s
        while self._client and not self._closing:
            self._detection_changed.clear()
            if self.beats():
                with contextlib.suppress(DeliveryError):
                    await self._publish(self._beat_topic, self._beat("online"), MISSED_BEATS * interval_s)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(interval_s):
                    await self._detection_changed.wait()

"""Builds the channels that the settings call for, and runs a lane for each."""

import asyncio
import logging
from collections.abc import Callable, Iterator

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from eew.engine.alerts import Status
from eew.notify.cap import CapWriter
from eew.notify.channels.base import Channel
from eew.notify.channels.email import EmailChannel
from eew.notify.channels.feed import FeedChannel
from eew.notify.channels.mqtt import MqttChannel
from eew.notify.channels.ntfy import NtfyChannel
from eew.notify.channels.sms import SmsChannel
from eew.notify.channels.webhook import WebhookChannel
from eew.notify.fanout import Fanout
from eew.notify.lanes import Lane
from eew.notify.plan import Member
from eew.notify.settings import MqttSettings, NotifySettings
from eew.notify.wording import Wording
from eew.store.database import Store

log = logging.getLogger(__name__)
COUNTERS = ("sent", "retried", "failed", "expired")


class Dispatcher:
    """Fills ``lanes``, which it shares with the fan-out."""

    def __init__(
        self, lanes: dict[str, Lane], fanout: Fanout, store: Store, key: Ed25519PrivateKey, wording: Wording
    ) -> None:
        self.lanes = lanes
        self.mqtt: MqttChannel | None = None
        self._fanout = fanout
        self._store = store
        self._key = key
        self._wording = wording
        self._built_from: dict[str, object] = {}
        self._tasks: list[asyncio.Task[None]] = []

    async def connect_broker(self, broker: MqttSettings, *, heartbeat: bool, status: Status) -> None:
        """Triggers and alerts share a connection, but not a queue."""
        channel = self.mqtt = MqttChannel(broker, self._key, heartbeat=heartbeat, status=status)
        first = self._fanout.triggers_first
        triggers, alerts = Lane(channel, opens=first), Lane(channel, (first.passed,))

        def retry_now() -> None:
            triggers.wake_all()
            alerts.wake_all()

        channel.on_connect = retry_now
        try:
            await channel.open()
        except BaseException:
            self.mqtt = None
            raise
        self._start("trigger", triggers)
        self._start("mqtt", alerts)

    async def configure(self, settings: NotifySettings) -> None:
        """Open the channels whose settings are new, and swap them in only once all have opened."""
        opened: dict[str, tuple[object, Channel]] = {}
        try:
            for name, source, channel in self._channels(settings):
                if self._built_from.get(name) != source:
                    await channel.open()
                    opened[name] = source, channel
        except BaseException:
            await asyncio.gather(*(channel.close() for _, channel in opened.values()))
            raise
        retired = []
        for name, (self._built_from[name], channel) in opened.items():
            if name in self.lanes:
                retired.append(self.lanes[name].channel)
                self.lanes[name].channel = channel
                self.lanes[name].wake_all()
            else:
                self._start(name, Lane(channel, (self._fanout.sorting.passed, self._fanout.triggers_first.passed)))
        await asyncio.gather(*(channel.close() for channel in retired))

    def _channels(self, settings: NotifySettings) -> Iterator[tuple[str, object, Channel]]:
        s, wording = settings, self._wording
        cap = CapWriter(s.cap, wording)
        yield "feed", s.cap, FeedChannel(self._store, cap)
        yield "webhook", (s.webhook, s.cap), WebhookChannel(s.webhook, self._key, cap, self._members_of("webhook"))
        yield "ntfy", s.webhook, NtfyChannel(s.webhook, wording, self._members_of("ntfy"))
        if s.smtp:
            yield "email", s.smtp, EmailChannel(s.smtp, wording)
        if s.twilio:
            yield "sms", s.twilio, SmsChannel(s.twilio, wording)

    def _members_of(self, lane: str) -> Callable[[], Iterator[Member]]:
        roster = self._fanout.roster
        return lambda: (m for m in roster.others if m.lane == lane and not roster.blocked(m.recipient))

    def _start(self, name: str, lane: Lane) -> None:
        self.lanes[name] = lane
        self._tasks.append(asyncio.create_task(lane.run(), name=f"lane-{name}"))

    async def close(self) -> None:
        """Stop sending, and close every channel."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(channel.close() for channel in {lane.channel for lane in self.lanes.values()}))

    def state(self) -> dict[str, dict[str, object]]:
        """See ``Notifier.state``."""
        return {
            name: {
                "state": "down" if lane.channel.down else "failing" if lane.failing else "ok",
                "queued": lane.busy + lane.resting,
                **{counter: lane.counts[counter] for counter in COUNTERS},
                "last_error": lane.channel.down or lane.last_error,
            }
            for name, lane in self.lanes.items()
            if name != "feed"
        }

"""OpenEEW accelerometers, through the MQTT broker that they publish to."""

import time
from collections import deque

import aiomqtt
import numpy as np

from eew.stations.settings import OpenEEWSettings
from eew.stations.sources.base import LiveSource, SourceDown
from eew.stations.sources.payloads import Junk, OpenEEWMessage, parse_openeew
from eew.stations.sources.timebase import ARRIVAL_STAMP, DEVICE_STAMP, WHOLE_SECOND_STAMP, StampQuality, Timebase
from eew.stations.sources.tls import tls_context
from eew.stations.types import Channel, Inventory, Motion, Packet

_SLOW_HZ, _FAST_HZ = 31.25, 125.0
_RATE_WINDOW = 16
_OTHER_RATE = 0.3
_KEEPALIVE_S = 10
_TIMEOUT_S = 5.0
_MAX_QUEUED = 10_000
_FIRST_REFUSAL = 0x80


class DeviceClock:
    """Gives one device's messages an even time base, whichever firmware it runs."""

    def __init__(self, nominal_rate: float | None) -> None:
        self._timebase = Timebase(nominal_rate or _SLOW_HZ)
        self._recent: deque[tuple[float, int, int]] = deque(maxlen=_RATE_WINDOW)
        self._fractional = False

    def place(self, message: OpenEEWMessage, now: float) -> tuple[float, float] | None:
        """The message's start and sample rate, or ``None`` if it has come before."""
        stamp, quality = self._stamp(message, now)
        count = len(message.axes["x"])
        content = hash((message.device_time, np.concatenate(list(message.axes.values())).tobytes()))
        if message.device_time is not None and any(content == seen for _, _, seen in self._recent):
            return None
        self._recent.append((stamp, count, content))
        rate = message.sample_rate or self._rate_setting()
        if abs(rate / self._timebase.nominal_rate - 1) > _OTHER_RATE:
            self._timebase = Timebase(rate)
        return self._timebase.place(count, stamp, quality)

    def _stamp(self, message: OpenEEWMessage, now: float) -> tuple[float, StampQuality]:
        if message.device_time is None:
            return now, ARRIVAL_STAMP
        self._fractional |= not message.device_time.is_integer()
        if self._fractional:
            return message.device_time, DEVICE_STAMP
        return message.device_time + 0.5, WHOLE_SECOND_STAMP

    def _rate_setting(self) -> float:
        """Which of its two rates a device that does not say runs at. A burst or a pause fits neither."""
        span_s = self._recent[-1][0] - self._recent[0][0]
        if len(self._recent) == _RATE_WINDOW and span_s > 0:
            rate = sum(count for _, count, _ in list(self._recent)[1:]) / span_s
            for setting in (_SLOW_HZ, _FAST_HZ):
                if abs(rate / setting - 1) < _OTHER_RATE / 2:
                    return setting
        return self._timebase.nominal_rate


class OpenEEWSource(LiveSource):
    """Any number of devices on one broker. Their counts are gal."""

    def __init__(self, settings: OpenEEWSettings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._clocks: dict[str, DeviceClock] = {}

    def _expected(self, inventory: Inventory) -> list[str]:
        return list(self._settings.devices.values())

    def _silence_advice(self) -> str:
        return f"check that the sensors stream continuously to this broker, on {' or '.join(self._settings.topics)}"

    async def _session(self) -> None:
        settings = self._settings
        client = aiomqtt.Client(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password.get_secret_value() if settings.password else None,
            tls_context=await tls_context(settings.ca_file) if settings.tls or settings.ca_file else None,
            keepalive=_KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            max_queued_incoming_messages=_MAX_QUEUED,
        )
        try:
            async with client:
                for topic in settings.topics:
                    if any(getattr(code, "value", code) >= _FIRST_REFUSAL for code in await client.subscribe(topic)):
                        raise SourceDown(f"the broker refuses the topic {topic}: check its access list")
                self._opened()
                async for message in client.messages:
                    # A retained message is old, and may carry no time to show it.
                    if not message.retain and isinstance(message.payload, bytes):
                        self._receive(message.payload, time.time())
        except aiomqtt.MqttError as error:
            raise SourceDown(
                f"no connection to the MQTT broker {settings.host}:{settings.port} ({error}): "
                "check that it runs, and host, port, tls, ca_file, username and password"
            ) from None

    def _receive(self, payload: bytes, now: float) -> None:
        try:
            message = parse_openeew(payload)
        except Junk as cause:
            self._junk(cause)
            return
        if self._settings.only_listed and message.device_id not in self._settings.devices:
            self._complain(
                "refused", f"refused the device {message.device_id!r:.60}: if it is yours, add it to devices"
            )
            return
        station_id = self._matcher.named(self._station_of(message))
        channels = self._channels_by_axis(station_id)
        if not channels:
            self._deliver(Packet(f"{station_id}..BNZ", now, _SLOW_HZ, message.axes["x"]), now)
            return
        if station_id not in self._clocks:
            self._clocks[station_id] = DeviceClock(next(iter(channels.values())).sample_rate)
        placed = self._clocks[station_id].place(message, now)
        if placed is None:
            self._intake.tallies[station_id].repeats += len(channels)
            return
        for axis, channel in channels.items():
            self._deliver(Packet(channel.id, *placed, message.axes[axis]), now)

    def _station_of(self, message: OpenEEWMessage) -> str:
        if message.device_id in self._settings.devices:
            return self._settings.devices[message.device_id]
        if message.station_id in self._intake.inventory.stations:
            return str(message.station_id)
        return self._matcher.station_called(message.device_id) or message.station_id or f"openeew.{message.device_id}"

    def _channels_by_axis(self, station_id: str) -> dict[str, Channel]:
        channels = [c for c in self._matcher.channels(station_id) if c.motion is Motion.ACCELERATION]
        channels.sort(key=lambda c: c.code.endswith("E"))  # North before east, as 1 comes before 2.
        up = self._settings.vertical
        by_axis: dict[str, Channel] = dict(zip([up], (c for c in channels if c.vertical), strict=False))
        return by_axis | dict(zip("xyz".replace(up, ""), (c for c in channels if not c.vertical), strict=False))

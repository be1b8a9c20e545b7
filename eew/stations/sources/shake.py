"""The Raspberry Shake's UDP datacast."""

import math

from eew.stations.settings import ShakeSettings
from eew.stations.sources.payloads import Junk, ShakeMessage, parse_shake
from eew.stations.sources.timebase import RateFromStarts
from eew.stations.sources.udp import Address, UdpSource
from eew.stations.types import Inventory, Packet

_SENDER_KEPT_S = 5.0
_PRESSURE_CHANNEL = "HDF"


class ShakeSource(UdpSource):
    """One Shake on a port of its own, or several told apart by their addresses."""

    def __init__(self, settings: ShakeSettings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._rates: dict[str, RateFromStarts] = {}
        self._sender: Address | None = None
        self._sender_at = -math.inf

    def _expected(self, inventory: Inventory) -> list[str]:
        return [self._settings.station] if self._settings.station else list(self._settings.senders.values())

    def _silence_advice(self) -> str:
        return (
            f"on the Shake's page, under Settings, Datacast, add this machine's address and port {self._port}; "
            + self._reach_advice()
        )

    def _receive(self, datagram: bytes, sender: Address, now: float) -> None:
        station_id = self._settings.senders.get(sender, self._settings.station)
        if self._settings.senders and not station_id:
            self._complain("refused", f"refused data from {sender}: if that is your Shake, add it to senders")
            return
        try:
            message = parse_shake(datagram)
        except Junk as cause:
            self._junk(cause, station_id)
            return
        if message.drill_sensor:
            channel_id = self._matcher.by_id(f"{message.drill_sensor}.{message.code}")
            self._deliver(self._packet(channel_id, message), now, marked=True)
        elif not station_id:
            self._complain("refused", f"refused data from {sender}: name its station under station or senders")
        elif self._is_the_sender(sender, now) and message.code != _PRESSURE_CHANNEL:
            self._deliver(self._packet(self._matcher.by_code(station_id, message.code), message), now)

    def _is_the_sender(self, sender: Address, now: float) -> bool:
        """Two Shakes aimed at one station's port would be spliced into one trace; a new address may take over."""
        if not self._settings.senders and sender != self._sender and 0 <= now - self._sender_at < _SENDER_KEPT_S:
            self._complain("refused", f"{sender} and {self._sender} both send here: use a port each, or senders")
            return False
        self._sender, self._sender_at = sender, now
        return True

    def _packet(self, channel_id: str, message: ShakeMessage) -> Packet:
        rate = 50.0 if message.code.startswith("S") else 100.0
        channel = self._intake.inventory.channels.get(channel_id)
        # A refused drill must not disturb what is known of the real channel.
        if channel and (self.exercise or not message.drill_sensor):
            if channel_id not in self._rates:
                self._rates[channel_id] = RateFromStarts(channel.sample_rate or rate)
            rate = self._rates[channel_id].rate(message.start, len(message.samples))
        return Packet(channel_id, message.start, rate, message.samples)

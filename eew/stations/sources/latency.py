"""How many seconds of warning a source's telemetry costs, for ``eew check``."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from eew.stations.intake import Data
from eew.stations.sources.diagnosis import Finding
from eew.stations.types import Inventory, Packet

COSTLY_S = 1.5
"""Chosen: a cost above this is a warning. It widens the blind zone by about 5 km."""
SHORT_PACKET_S, SHORT_TRANSPORT_S = 0.25, 0.5
"""Chosen: what a Raspberry Shake's UDP packets hold, and what a sound link takes. Longer times get advice."""

_SHORTER_PACKETS = {
    "seedlink": "set the digitiser and its server to send shorter records (256 or 128 bytes) or to flush them every "
    "second, and take the channel with the highest sample rate; take a Raspberry Shake by UDP (shake-udp)",
    "shake-udp": "these are longer than the quarter second of a present Shake; look for a relay that gathers them",
    "openeew": "have the device publish fewer samples in each message",
    "dss": "summaries give no P picks either, so send waveforms where the link allows",
}
_SHORTER_TRANSPORT = {
    "seedlink": "connect to the station or its own network's server, not to a data centre that relays it",
    "openeew": "use a broker near the devices",
}
_ANY_LINK = "prefer a cable to a radio, mobile or satellite link, and set both clocks by NTP"


@dataclass(slots=True)
class _Stream:
    packets: int = 0
    data_s: float = 0.0
    least_age_s: float = float("inf")
    """Of a packet's end on arrival. The least is taken, since a connection may begin with older data."""


@dataclass(frozen=True, slots=True)
class Cost:
    """The delay of one station's data."""

    station_id: str
    packet_s: float
    transport_s: float

    @property
    def filling_s(self) -> float:
        """An onset can fall anywhere in a packet, so on average it waits for half of one."""
        return self.packet_s / 2

    @property
    def total_s(self) -> float:
        return self.filling_s + self.transport_s


class LatencyMeter:
    """Give :meth:`note` every packet as it arrives, as ``Intake.tap`` does."""

    def __init__(self, inventory: Inventory, clock: Callable[[], float] = time.time) -> None:
        self._inventory, self._clock = inventory, clock
        self._streams: dict[tuple[str, bool], _Stream] = {}

    def note(self, data: Data, _source: str = "") -> None:
        """Time one packet or summary."""
        stream = self._streams.setdefault((data.channel_id, isinstance(data, Packet)), _Stream())
        stream.packets += 1
        stream.data_s += data.end - data.start
        stream.least_age_s = min(stream.least_age_s, self._clock() - data.end)

    def findings(self, source: str, kind: str) -> list[Finding]:
        """The cost at the median station, the slowest station if it is far slower, and what would shorten them."""
        if not (costs := sorted(self.costs(), key=lambda cost: cost.total_s)):
            return []
        shown, slowest = [costs[len(costs) // 2]], costs[-1]
        text = f"costs each warning {_split(shown[0])}"
        if slowest.total_s > shown[0].total_s + SHORT_TRANSPORT_S:
            text += f". The slowest station, {slowest.station_id}, costs {_split(slowest)}"
            shown.append(slowest)
        if (spare_s := (max(cost.packet_s for cost in shown) - SHORT_PACKET_S) / 2) >= 0.1:
            advice = _SHORTER_PACKETS.get(kind, "have the instrument send more often")
            text += f". Packets of {SHORT_PACKET_S:g} s would save up to {spare_s:.1f} s: {advice}"
        if max(cost.transport_s for cost in shown) > SHORT_TRANSPORT_S:
            text += ". To shorten transport: " + "; ".join(filter(None, [_SHORTER_TRANSPORT.get(kind), _ANY_LINK]))
        return [Finding("warning" if slowest.total_s > COSTLY_S else "ok", f"{source} telemetry", text)]

    def costs(self) -> Iterator[Cost]:
        """A station is as quick as its quickest vertical waveform, on which P is picked, or else as what it has."""
        ranked: dict[str, list[tuple[bool, Cost]]] = {}
        for (channel_id, is_waveform), stream in self._streams.items():
            channel = self._inventory.channels[channel_id]
            cost = Cost(channel.station_id, stream.data_s / stream.packets, max(stream.least_age_s, 0.0))
            ranked.setdefault(channel.station_id, []).append((is_waveform and channel.vertical, cost))
        for streams in ranked.values():
            yield min(streams, key=lambda stream: (not stream[0], stream[1].total_s))[1]


def _split(cost: Cost) -> str:
    filling_s, transport_s = round(cost.filling_s, 1), round(cost.transport_s, 1)
    return (
        f"about {filling_s + transport_s:.1f} s: {filling_s:.1f} s while a packet of {round(cost.packet_s, 2):g} s "
        f"fills, and {transport_s:.1f} s in transport"
    )

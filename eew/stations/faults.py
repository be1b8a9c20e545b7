"""What may be wrong with a station that is sending data, in the words of ``eew check`` and ``/status``."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import numpy as np

from eew.stations.types import Channel, Inventory, Packet, SensorFault
from eew.tables.swaps import some

FLAT = "is flat, giving one value and nothing else: check the sensor's cable and power"
RAILED = "is railed, stuck at the end of its range: level the sensor or centre its mass"
NO_VERTICAL = (
    "no channel is vertical, so it gives no P pick and no magnitude; "
    "in the station file, give the vertical channel a dip of -90"
)

# The limits here are all chosen.
CLOCK_OFF_S = 7.5
"""Data that is this late from every station points to this machine's clock: links differ, and few are so slow."""
CLOCK_AHEAD_S = 0.5
CLOCK_SPREAD_S = 4.0
"""The stations must agree on that delay within this."""
SILENT_RECORDS = 2.0
"""A stream is not silent until this many of its own records are overdue."""
LONGEST_RECORD_S = 150.0
"""About what 512 bytes hold at the lowest sample rate. A longer record earns no more patience."""
_FULL_SCALE = 2.0**23
_FLAT_S = 0.5


def without_vertical(inventory: Inventory) -> list[str]:
    """The stations that cannot pick."""
    return [name for name, station in inventory.stations.items() if not any(c.vertical for c in station.channels)]


def no_vertical_message(inventory: Inventory) -> str | None:
    """Names them, if there are any."""
    names = without_vertical(inventory)
    return f"{some(names)}: {NO_VERTICAL}" if names else None


def silence_limit_s(silence_s: float, record_s: float) -> float:
    """How long a stream may send nothing. A quiet station fills its records slowly."""
    return max(silence_s, SILENT_RECORDS * min(record_s, LONGEST_RECORD_S))


def describe(fault: SensorFault) -> str:
    """What is wrong, and what to do about it."""
    if fault.kind != "wrong gain":
        return f"{fault.subject} {FLAT if fault.kind == 'flat' else RAILED}"
    how = f"{fault.factor:.0f} times too high" if fault.factor > 1 else f"{1 / fault.factor:.0f} times too low"
    return f"{fault.subject} has a wrong gain: it read an earthquake about {how}; check its sensitivity"


class StationFaults:
    """What the station file and the engine say is wrong, by station."""

    def __init__(self) -> None:
        self.states: dict[str, Literal["flat", "railed", "no_vertical"]] = {}
        """Of the stations that cannot pick, having no vertical channel that works."""
        self._inventory = Inventory(())
        self._without_vertical: set[str] = set()
        self._found: dict[str, list[SensorFault]] = {}

    def update(self, inventory: Inventory, found: Sequence[SensorFault]) -> None:
        """Take what the engine has found."""
        if inventory is not self._inventory:
            self._inventory, self._without_vertical = inventory, set(without_vertical(inventory))
        self._found, self.states = {}, dict.fromkeys(self._without_vertical, "no_vertical")
        for fault in found:
            if fault.station_id in inventory.stations:
                self._found.setdefault(fault.station_id, []).append(fault)
        for name, faults in self._found.items():
            stuck = {fault.subject: fault.kind for fault in faults}
            kinds = [stuck.get(channel.id) for channel in inventory.stations[name].channels if channel.vertical]
            if kinds and all(kinds):
                self.states[name] = "railed" if "railed" in kinds else "flat"

    def messages(self, station_id: str) -> list[str]:
        """Each says what is wrong at the station, and what to do."""
        own = [NO_VERTICAL] if station_id in self._without_vertical else []
        return own + [describe(fault) for fault in self._found.get(station_id, ())]

    def remarks(self) -> list[str]:
        """For the network's summary, which would not otherwise show it: a station with a wrong gain still picks."""
        names = [name for name, faults in self._found.items() if any(fault.kind == "wrong gain" for fault in faults)]
        return [f"wrong gain at {some(names)}"] if names else []


def host_clock_offset_s(ages_s: Sequence[float]) -> float | None:
    """How far this machine's clock seems ahead of the stations', given the age of each one's data on arrival."""
    if len(ages_s) < 2:
        return None
    # One station in ten may have a wrong clock of its own.
    least, middle = sorted(ages_s)[len(ages_s) // 10], float(np.median(ages_s))
    if middle - least > CLOCK_SPREAD_S:
        return None
    if least > CLOCK_OFF_S:
        return least
    return middle if max(middle, sorted(ages_s)[1]) < -CLOCK_AHEAD_S else None


def host_clock_message(offset_s: float) -> str:
    """For what :func:`host_clock_offset_s` has found."""
    if offset_s < 0:
        return f"this machine's clock seems {-offset_s:.0f} s behind the stations': set it by NTP"
    return (
        f"this machine's clock seems {offset_s:.0f} s ahead of the stations': set it by NTP; "
        "if it is right, all their data is that late"
    )


class SampleRanges:
    """The lowest and highest count of each channel, from which a short listen tells a dead sensor."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._ranges: dict[str, tuple[float, float, float]] = {}

    def add(self, packets: Iterable[object]) -> None:
        """Take waveform packets. Anything else is passed over."""
        for packet in packets:
            if isinstance(packet, Packet) and len(packet.samples):
                low, high, seconds = self._ranges.get(packet.channel_id, (np.inf, -np.inf, 0.0))
                low, high = min(low, float(packet.samples.min())), max(high, float(packet.samples.max()))
                self._ranges[packet.channel_id] = low, high, seconds + packet.end - packet.start

    def messages(self) -> Iterator[str]:
        """One for the flat channels, and one for those at full scale."""
        found: dict[str, list[str]] = {FLAT: [], RAILED: []}
        for name, (low, high, seconds) in sorted(self._ranges.items()):
            if _at_rail(self._inventory.channels[name], low, high):
                found[RAILED].append(name)
            elif low == high and seconds >= _FLAT_S:
                found[FLAT].append(name)
        return (f"{some(names)} {fault}" for fault, names in found.items() if names)


def _at_rail(channel: Channel, low: float, high: float) -> bool:
    full_scale = channel.clip_counts or _FULL_SCALE
    if channel.sensitivity is None and low != high:
        return False  # A school instrument may rest at half of its unsigned range.
    return low * high > 0 and all(abs(abs(count) / full_scale - 1) <= 0.02 for count in (low, high))

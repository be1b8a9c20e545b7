"""Instruments and their data, as the engine sees them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from numpy.typing import NDArray

MIN_RATE_HZ, MAX_RATE_HZ = 5.0, 1000.0
"""Sample rates the engine takes."""


class Motion(StrEnum):
    """What a channel's counts are proportional to."""

    VELOCITY = "velocity"
    ACCELERATION = "acceleration"


def station_of(channel_id: str) -> str:
    """``NET.STA`` of ``NET.STA.LOC.CHA``."""
    return channel_id.rsplit(".", 2)[0]


@dataclass(frozen=True, slots=True)
class Channel:
    """One component of one sensor. Channels that differ only in the code's last letter are one sensor."""

    network: str
    station: str
    location: str
    code: str
    latitude: float
    longitude: float
    elevation_m: float = 0.0
    sample_rate: float | None = None
    """Nominal; each packet carries its own."""
    motion: Motion = Motion.VELOCITY
    sensitivity: float | None = None
    """Counts per m/s or per m/s², positive; ``None`` for an uncalibrated instrument."""
    vertical: bool = True
    corner_hz: float | None = None
    """Natural frequency of a velocity sensor, below which its response falls; ``None`` if unknown."""
    clip_counts: float | None = None
    """Full scale, where it is known."""
    model: str | None = None

    @property
    def id(self) -> str:
        """``NET.STA.LOC.CHA``."""
        return f"{self.network}.{self.station}.{self.location}.{self.code}"

    @property
    def station_id(self) -> str:
        """``NET.STA``."""
        return f"{self.network}.{self.station}"


@dataclass(frozen=True, slots=True)
class Station:
    """The channels under one ``NET.STA``."""

    id: str
    latitude: float
    longitude: float
    elevation_m: float
    channels: tuple[Channel, ...]


class Inventory:
    """A network's channels by id, and its stations by id. Both are in order of id."""

    def __init__(self, channels: Iterable[Channel]) -> None:
        self.channels: dict[str, Channel] = {c.id: c for c in sorted(channels, key=lambda c: (c.station_id, c.id))}
        grouped: dict[str, list[Channel]] = {}
        for channel in self.channels.values():
            grouped.setdefault(channel.station_id, []).append(channel)
        self.stations: dict[str, Station] = {
            name: Station(name, group[0].latitude, group[0].longitude, group[0].elevation_m, tuple(group))
            for name, group in grouped.items()
        }

    def __iter__(self) -> Iterator[Channel]:
        return iter(self.channels.values())

    def __len__(self) -> int:
        return len(self.channels)


class Packet(NamedTuple):
    """Consecutive samples of one channel, in counts. A whole trace is one long packet."""

    channel_id: str
    start: float
    """Time of the first sample."""
    sample_rate: float
    samples: NDArray[Any]

    @property
    def end(self) -> float:
        """Time at which the next packet should start."""
        return self.start + len(self.samples) / self.sample_rate


class Summary(NamedTuple):
    """One second of one channel reduced to three counts, for thin links."""

    channel_id: str
    start: float
    minimum: float
    maximum: float
    mean: float

    @property
    def end(self) -> float:
        """Time at which the next summary should start."""
        return self.start + 1.0

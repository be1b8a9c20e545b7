"""Instruments and their data, as the engine sees them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from itertools import groupby
from typing import Any, Literal, NamedTuple, cast

import numpy as np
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


@dataclass(frozen=True, slots=True)
class SensorFault:
    """Something that the engine has found wrong with a channel or, for a gain, with a sensor."""

    station_id: str
    subject: str
    kind: Literal["flat", "railed", "wrong gain"]
    factor: float = 1.0
    """For a wrong gain, how many times the truth the sensor reads."""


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

    @cached_property
    def channel_ids(self) -> tuple[str, ...]:
        """A channel's place here is its number."""
        return tuple(self.channels)

    @cached_property
    def numbers(self) -> dict[str, int]:
        """By channel id."""
        return {name: number for number, name in enumerate(self.channels)}

    @cached_property
    def vertical(self) -> NDArray[np.bool_]:
        """By channel number."""
        return np.array([channel.vertical for channel in self], np.bool_)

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


@dataclass(frozen=True, slots=True)
class Bundle:
    """Packets of whole counts as columns, in which a large network's thousands a second cost no Python each."""

    inventory: Inventory
    channels: NDArray[np.int64]
    """By their numbers in the inventory."""
    starts: NDArray[np.float64]
    rates: NDArray[np.float64]
    counts: NDArray[np.int64]
    samples: NDArray[np.int32]
    """End to end."""

    @classmethod
    def joined(cls, bundles: Sequence["Bundle"]) -> "Bundle":
        """Several of one inventory as one."""
        if len(bundles) == 1:
            return bundles[0]
        columns = zip(*((b.channels, b.starts, b.rates, b.counts, b.samples) for b in bundles), strict=True)
        return cls(bundles[0].inventory, *map(np.concatenate, columns))

    @property
    def ends(self) -> NDArray[np.float64]:
        """Each packet's ``end``."""
        return self.starts + self.counts / self.rates

    def where(self, chosen: NDArray[np.bool_]) -> "Bundle":
        """Some of its packets."""
        if chosen.all():
            return self
        columns = self.channels[chosen], self.starts[chosen], self.rates[chosen], self.counts[chosen]
        return Bundle(self.inventory, *columns, self.samples[np.repeat(chosen, self.counts)])

    def packets(self) -> list[Packet]:
        """One by one."""
        names, lasts = self.inventory.channel_ids, np.cumsum(self.counts)
        columns = (column.tolist() for column in (self.channels, self.starts, self.rates, lasts - self.counts, lasts))
        return [
            Packet(names[channel], start, rate, self.samples[first:last])
            for channel, start, rate, first, last in zip(*columns, strict=True)
        ]


Batch = Sequence[Packet | Summary | Bundle]
"""What has arrived, with each channel in order."""


def packets_in(batch: Batch) -> int:
    """How many packets and summaries a batch holds."""
    return sum(len(item.channels) if type(item) is Bundle else 1 for item in batch)


def unbundled(batch: Batch) -> list[Packet | Summary]:
    """A batch's packets and summaries one by one."""
    return [data for item in batch for data in (item.packets() if isinstance(item, Bundle) else (item,))]


def stretches(batch: Batch) -> Iterator[Bundle | list[Packet | Summary]]:
    """A batch in order, with neighbouring bundles joined, and what lies between them in lists."""
    batch = list(batch)
    if Bundle not in set(map(type, batch)):
        yield cast(list[Packet | Summary], batch)
        return
    for inventory, items in groupby(batch, lambda item: item.inventory if type(item) is Bundle else None):
        stretch: list[Any] = list(items)
        yield stretch if inventory is None else Bundle.joined(stretch)

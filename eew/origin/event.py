"""An earthquake while it is being followed."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from hashlib import blake2s
from itertools import islice
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats
from eew.origin.locate import Location, spreading
from eew.origin.network import Network
from eew.origin.onsets import Onset, in_order
from eew.origin.quantiles import median
from eew.origin.size import Size

MAX_ONSETS = 100
LG_KM_S = 3.0
"""The slowest of the strong waves that follow S through the crust."""


def rupture_s(magnitude: float | None) -> float:
    """How long a rupture of this size goes on: 1.6 s at magnitude 5, and ten times that at 7."""
    return float(10 ** (0.5 * min(5.5 if magnitude is None else magnitude, 9.0) - 2.3))


def name_event(time: float, first: str) -> str:
    """An id made of the first sign's time and source, so that any engine given the same data agrees on it."""
    return f"{datetime.fromtimestamp(time, UTC):%Y%m%dT%H%M%S}-{blake2s(first.encode(), digest_size=2).hexdigest()}"


@dataclass(eq=False, slots=True)
class Event:
    """The state that association, sizing and the shaking watch share."""

    id: str
    began: float
    """Time of its first pick or shaking."""
    location: Location
    members: dict[int, Onset] = field(default_factory=dict)
    """Its P picks, by site."""
    s_times: dict[int, float] = field(default_factory=dict)
    """S onsets by site."""
    weighed_at: float = -math.inf
    """When S onsets and silent stations were last consulted."""
    chance: float = 0.0
    """How often noise would produce its picks, as a share of what is allowed."""
    supported_at: float = -math.inf
    size: Size | None = None
    measured_at: float = -math.inf
    heard: Floats = field(default_factory=lambda: np.zeros(0))
    """What ``Sizer.heard`` gave when it was last measured."""
    readings: dict[int, tuple[float, float]] = field(default_factory=dict)
    """Magnitude and weight, by site."""
    cuts: dict[int, float] = field(default_factory=dict)
    """By site, when waves arrive that must not be measured as this earthquake's."""
    shaken: dict[int, float] = field(default_factory=dict)
    """Confirmed PGA in g, by station."""
    shaken_at: float = -math.inf
    broke_s: float = 0.0
    """How long after its origin its rupture was last seen to break a new segment."""
    in_sequence: bool = False
    """Declared in the minutes after a large earthquake."""
    state: Literal["active", "cancelled", "ended"] = "active"
    reason: str = ""

    @property
    def magnitude(self) -> float | None:
        """As the amplitudes read, with no prior. What its waves can explain depends on this, and not on the odds."""
        return None if self.size is None else self.size.reading

    @property
    def onsets(self) -> list[Onset]:
        """The first members to join, in order of time. Those of a large network's far stations change nothing."""
        return in_order(islice(self.members.values(), MAX_ONSETS))

    @property
    def minor_aftershock(self) -> bool:
        """One of a crowd: sized in another's coda and so overrated, with the next one likely seconds behind it."""
        return self.in_sequence and (self.magnitude or 0) < 6

    @property
    def support(self) -> float:
        """The share of the stations that should have confirmed the first two, and did. Begins at one."""
        confirmed = max(len(self.members) - 2, 0) + 1
        return confirmed / (confirmed + self.location.misses)

    @property
    def confidence(self) -> float:
        """From 0 to 1. Few stations never give certainty, since a blast or a thunderclap reaches several at once."""
        witnesses = len(self.members) or len(self.shaken)
        return (1 - 0.55**witnesses) * math.sqrt(self.support) / (1 + min(self.chance, 1.0) / 4)


@dataclass(frozen=True, slots=True)
class Passage:
    """When an earthquake's waves pass some stations."""

    distance_km: Floats
    p: Floats
    s: Floats
    over: Floats
    """When only coda remains."""


def passage(network: Network, times: TravelTimes, event: Event, stations: ArrayLike) -> Passage:
    """The event's waves at these stations."""
    source = event.location
    distance = network.distances_km(source.point, stations)
    s = source.origin_time + times.s(distance, source.depth_km)
    last = np.maximum(s, source.origin_time + np.hypot(distance, source.depth_km) / LG_KM_S)
    slack_s = 1.5 + min(source.uncertainty_km, 50) / 8
    p = source.origin_time + times.p(distance, source.depth_km)
    lasts_s = max(1.5 * rupture_s(event.magnitude), event.broke_s + rupture_s(event.magnitude))
    return Passage(distance, p, s, last + slack_s + lasts_s)


def expected_amplitude(network: Network, event: Event, distance_km: ArrayLike) -> Floats:
    """P's amplitude at a distance in m/s², from the amplitudes of the event's own picks."""
    onsets, source = event.onsets[:8], event.location
    theirs = spreading(network.distances_km(source.point, [o.station for o in onsets]), source.depth_km)
    level = median(np.log([o.amplitude for o in onsets] / theirs)) if onsets else math.inf
    return np.asarray(np.exp(level) * spreading(distance_km, source.depth_km))

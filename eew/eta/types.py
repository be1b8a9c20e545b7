"""The places that are warned."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Target:
    """A city or facility. Names are unique within a list."""

    name: str
    latitude: float
    longitude: float
    vs30: float | None = None
    station: str | None = None
    """``NET.STA`` of a seismograph at the target, at which lead time can be measured."""
    population: float | None = None
    timezone: str | None = None
    """IANA name, for local clock times in messages."""

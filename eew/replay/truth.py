"""The catalogue's answer, and how the engine's events are matched with it."""

from collections.abc import Iterable
from dataclasses import dataclass

from eew.geo import distance_km
from eew.origin.types import Solution
from eew.replay.catalog import CatalogEvent
from eew.replay.result import ReplayedEvent

MATCH_KM, MATCH_S = 100.0, 30.0
"""ShakeAlert's rule for a solution and a catalogue entry being the same earthquake."""
_USUAL_DEPTH_KM = 10.0


@dataclass(frozen=True, slots=True)
class Earthquake:
    """A source whose time and place are known."""

    time: float
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float | None

    @classmethod
    def from_solution(cls, solution: Solution) -> "Earthquake":
        return cls(solution.origin_time, solution.latitude, solution.longitude, solution.depth_km, solution.magnitude)

    def error_km(self, solution: Solution) -> float:
        return float(distance_km(self.latitude, self.longitude, solution.latitude, solution.longitude))

    def error_s(self, solution: Solution) -> float:
        return solution.origin_time - self.time

    def error_magnitude(self, solution: Solution) -> float | None:
        return None if self.magnitude is None or solution.magnitude is None else solution.magnitude - self.magnitude

    def matches(self, solution: Solution) -> bool:
        return abs(self.error_s(solution)) <= MATCH_S and self.error_km(solution) <= MATCH_KM


def earthquake_of(entry: CatalogEvent | None) -> Earthquake | None:
    """The local earthquake that an entry describes; none for noise or a distant one."""
    if entry is None or entry.kind in ("noise", "teleseism"):
        return None
    depth_km = _USUAL_DEPTH_KM if entry.depth_km is None else max(entry.depth_km, 0.0)
    return Earthquake(entry.time, entry.latitude, entry.longitude, depth_km, entry.magnitude)


def matching_events(events: Iterable[ReplayedEvent], earthquake: Earthquake) -> list[ReplayedEvent]:
    """The events whose last solution is this earthquake, the nearest in time first."""
    matches = (event for event in events if earthquake.matches(event.last))
    return sorted(matches, key=lambda event: abs(earthquake.error_s(event.last)))

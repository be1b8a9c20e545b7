"""An earthquake, as far as it is known."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from eew.shaking.rupture import Rupture
from eew.times import iso

Method = Literal["picks", "shaking", "manual"]


@dataclass(frozen=True, slots=True)
class Arrival:
    """A pick that an earthquake explains."""

    channel_id: str
    phase: Literal["P", "S"]
    time: float
    residual_s: float
    distance_km: float
    magnitude: float | None = None


@dataclass(frozen=True, slots=True)
class Solution:
    """One revision of an earthquake's source."""

    event_id: str
    revision: int
    """Counts from 1."""
    issued_at: float
    origin_time: float
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float | None
    """``None`` while no calibrated station has recorded it."""
    stations: int
    confidence: float = 1.0
    """From 0 to 1: how far the evidence goes to show a real local earthquake."""
    uncertainty_km: float = 0.0
    """Radius that holds the epicentre with a probability of 90%."""
    depth_uncertainty_km: float = 0.0
    magnitude_uncertainty: float | None = None
    method: Method = "picks"
    """Located from P picks, placed at the strongest shaking, or entered by an operator."""
    arrivals: tuple[Arrival, ...] = ()
    rupture: Rupture | None = None
    """The fault that has broken so far, once the pattern of shaking shows its direction."""

    def to_json(self) -> dict[str, object]:
        """The public form, without the arrivals."""
        return {
            "revision": self.revision,
            "issued_at": iso(self.issued_at),
            "origin_time": iso(self.origin_time),
            "latitude": round(self.latitude, 4),
            "longitude": round(self.longitude, 4),
            "depth_km": round(self.depth_km, 1),
            "magnitude": _rounded(self.magnitude),
            "stations": self.stations,
            "confidence": round(self.confidence, 2),
            "uncertainty_km": round(self.uncertainty_km, 1),
            "depth_uncertainty_km": round(self.depth_uncertainty_km, 1),
            "magnitude_uncertainty": _rounded(self.magnitude_uncertainty),
            "method": self.method,
            "rupture": None if self.rupture is None else _rupture_json(self.rupture),
        }


def _rupture_json(rupture: Rupture) -> dict[str, object]:
    return {
        "length_km": round(float(rupture.length_km), 1),
        "strike_deg": round(float(rupture.strike_deg), 1),
        "ends": [{"latitude": latitude, "longitude": longitude} for latitude, longitude in _ends(rupture)],
    }


@lru_cache(maxsize=64)  # Every alert of a revision repeats them.
def _ends(rupture: Rupture) -> tuple[tuple[float, float], ...]:
    return tuple((round(float(y), 4), round(float(x), 4)) for y, x in zip(*rupture.trace(2), strict=True))


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 2)

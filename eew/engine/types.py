"""What comes out of the engine."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from eew.eta.types import Target
from eew.geo import Floats
from eew.origin.types import Solution
from eew.trigger.types import Note, Pick

EventState = Literal["active", "cancelled", "ended"]


@dataclass(frozen=True, slots=True)
class Forecast:
    """How hard and how soon one target will shake."""

    target: Target
    distance_km: float
    mmi: float | None
    """``None`` while the earthquake's size is unknown; so are the two peaks."""
    pga_g: float | None
    pgv_cms: float | None
    p_arrival: float
    s_arrival: float
    s_earliest: float
    s_latest: float
    """With ``s_earliest``, the range that the location's uncertainty allows."""
    shaking_ends: float
    basis: Literal["source", "neighbours"] = "source"
    """Which forecast was the stronger: that from the source, or that from stations near the target."""
    covered_by: str | None = None
    """A stronger earthquake of the last minutes for which the target was warned. While set, no new warning is due."""


@dataclass(frozen=True, slots=True)
class Update:
    """A revision of one earthquake, with a forecast for every target.

    An earthquake's last update is ``cancelled`` or ``ended``; it repeats the last source under a new revision.
    """

    solution: Solution
    forecasts: tuple[Forecast, ...]
    state: EventState = "active"
    reason: str = ""
    """Why it was cancelled."""


@dataclass(frozen=True, slots=True)
class Step:
    """What one call of the engine found."""

    updates: tuple[Update, ...] = ()
    picks: tuple[Pick, ...] = ()
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, slots=True)
class NetworkState:
    """Every station at one moment, a column per fact in the order of ``Inventory.stations``. NaN is unknown."""

    station_ids: tuple[str, ...]
    data_until: Floats
    """End of the newest data."""
    ready: NDArray[np.bool_]
    """Has had enough live, unbroken data to pick."""
    noise: Floats
    """Background level in the picking band: m/s² or, for an uncalibrated station, counts."""
    pga_g: Floats
    """Peak acceleration in the newest second."""
    clipped_at: Floats
    """When a channel last clipped."""
    clock_offset_s: Floats
    """How late the station's clock seems to be, where an earthquake has shown it to be wrong."""

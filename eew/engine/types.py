"""What comes out of the engine."""

import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from eew.engine.chance import DEFAULT_CHANCE as DEFAULT_CHANCE
from eew.eta.types import Target
from eew.geo import Floats
from eew.origin.types import Solution
from eew.shaking.intensity import SCALES
from eew.shaking.settings import Measure, ScaleName
from eew.stations.types import SensorFault
from eew.trigger.types import Note, Pick

EventState = Literal["active", "cancelled", "ended"]


@dataclass(slots=True, unsafe_hash=True)  # Never changed, but a frozen class takes four times as long to build.
class Forecast:
    """How hard and how soon one target will shake.

    The peaks are lognormal. ``mmi``, ``pga_g`` and ``pgv_cms`` are medians, and PGA is the larger horizontal's.
    """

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
    sigma: float = 0.0
    """Standard deviation of the peaks' natural logarithm. At 0 the forecast states no odds, and counts as certain."""
    scale: ScaleName = "worden2012"
    intensity_from: Measure = "pga"

    def chance(self, level_g: float) -> float:
        """The probability that PGA at the target will reach this level. It is 0 while the size is unknown."""
        return _exceedance(self.pga_g, level_g, self.sigma)

    def chance_of_mmi(self, mmi: float) -> float:
        """The probability that intensity at the target will reach this value."""
        if self.mmi is None or not self.sigma:
            return float(self.mmi is not None and self.mmi >= mmi)
        return _exceedance(self._peak, _peak_at(self.scale, self.intensity_from, mmi), self.sigma)

    def mmi_at(self, chance: float) -> float | None:
        """The intensity that will be reached with this probability, which lies between 0 and 1."""
        if self._peak is None or not self.sigma:
            return self.mmi
        return float(SCALES[self.scale][self.intensity_from].mmi(self._peak * self._factor(chance)))

    def pga_at(self, chance: float) -> float | None:
        """The PGA in g that will be reached with this probability, which lies between 0 and 1."""
        return None if self.pga_g is None else self.pga_g * self._factor(chance)

    def _factor(self, chance: float) -> float:
        return math.exp(-NormalDist().inv_cdf(chance) * self.sigma)

    @property
    def mmi_low(self) -> float | None:
        """The 10th percentile of intensity."""
        return self.mmi_at(0.9)

    @property
    def mmi_high(self) -> float | None:
        """The 90th percentile of intensity."""
        return self.mmi_at(0.1)

    @property
    def _peak(self) -> float | None:
        return self.pga_g if self.intensity_from == "pga" else self.pgv_cms


@lru_cache(maxsize=1024)
def _peak_at(scale: ScaleName, measure: Measure, mmi: float) -> float:
    return float(SCALES[scale][measure].peak(mmi)) if mmi > 1 else 0.0


def _exceedance(median: float | None, level: float, sigma: float) -> float:
    if median is None:
        return 0.0
    if not sigma or level <= 0 or median <= 0:
        return float(median >= level)
    return 0.5 * math.erfc(math.log(level / median) / (sigma * math.sqrt(2)))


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
    faults: tuple[SensorFault, ...] = ()
    """Not a column: an entry for each channel or sensor that is out of order."""

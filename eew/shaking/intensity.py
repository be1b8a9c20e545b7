"""Modified Mercalli intensity from peak motion and back, and the words for each level."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from eew.geo import Floats
from eew.shaking.settings import Measure, ScaleName

GAL_PER_G = 980.665
MIN_MMI, MAX_MMI = 1.0, 10.0
_TINY = 1e-30  # stands in for a peak of zero, whose logarithm would warn


class Relation(Protocol):
    """Intensity against one kind of peak: PGA in g, or PGV in cm/s. NaN stays NaN."""

    def mmi(self, peak: ArrayLike) -> Floats:
        """From 1 to 10."""

    def peak(self, mmi: ArrayLike) -> Floats:
        """The peak that gives this intensity."""


def _log10(peak: ArrayLike) -> Floats:
    return np.asarray(np.log10(np.maximum(np.asarray(peak, dtype=np.float64), _TINY)))


class Worden:
    """Worden et al. 2012: two lines in the logarithm of the peak, and ShakeMap's third for intensities under 2."""

    def __init__(
        self,
        unit: float,
        intercepts: tuple[float, float, float],
        slopes: tuple[float, float, float],
        breaks: tuple[float, float],
        source_term: tuple[float, float, float],
    ) -> None:
        self._log_unit = math.log10(unit)
        self._intercepts, self._slopes, self._breaks = np.array(intercepts), np.array(slopes), np.array(breaks)
        self._mmi_breaks = self._intercepts[1:] + self._slopes[1:] * self._breaks
        self._source_term = source_term
        self._lines = intercepts, slopes, breaks

    def _unclipped(self, peak: ArrayLike) -> Floats:
        x = _log10(peak) + self._log_unit
        line = self._breaks.searchsorted(x, side="right")
        return np.asarray(self._intercepts[line] + self._slopes[line] * x)

    def mmi(self, peak: ArrayLike) -> Floats:
        if isinstance(peak, float) and peak > 0:  # Every alert asks for single values, at which numpy is slow.
            (intercepts, slopes, breaks), x = self._lines, math.log10(peak) + self._log_unit
            line = bisect_right(breaks, x)
            return np.asarray(min(max(intercepts[line] + slopes[line] * x, MIN_MMI), MAX_MMI))
        return np.asarray(np.clip(self._unclipped(peak), MIN_MMI, MAX_MMI))

    def mmi_for_source(self, peak: ArrayLike, magnitude: ArrayLike, rupture_km: ArrayLike) -> Floats:
        """With the paper's optional term for magnitude and distance."""
        constant, by_distance, by_magnitude = self._source_term
        distance = np.clip(np.asarray(rupture_km, dtype=np.float64), 10, 300)
        size = np.clip(np.asarray(magnitude, dtype=np.float64), 3, 7.3)
        term = constant + by_distance * np.log10(distance) + by_magnitude * size
        return np.asarray(np.clip(self._unclipped(peak) + term, MIN_MMI, MAX_MMI))

    def peak(self, mmi: ArrayLike) -> Floats:
        level = np.asarray(mmi, dtype=np.float64)
        line = self._mmi_breaks.searchsorted(level, side="right")
        return np.asarray(10 ** ((level - self._intercepts[line]) / self._slopes[line] - self._log_unit))


class Thresholds:
    """The USGS table made continuous: each row starts half a unit below its lowest numeral."""

    _MMI = np.array([MIN_MMI, 1.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 9.5, MAX_MMI])

    def __init__(self, row_starts: tuple[float, ...]) -> None:
        x = _log10(row_starts)
        # The ends continue the slope of the nearest row for half a unit.
        self._x = np.array([x[0] - (x[1] - x[0]) / 4, *x, x[-1] + (x[-1] - x[-2]) / 2])

    def mmi(self, peak: ArrayLike) -> Floats:
        return np.asarray(np.interp(_log10(peak), self._x, self._MMI))

    def peak(self, mmi: ArrayLike) -> Floats:
        return np.asarray(10 ** np.interp(np.asarray(mmi, dtype=np.float64), self._MMI, self._x))


# ShakeMap turns g into cm/s² with 981, not with standard gravity.
WORDEN_PGA = Worden(981.0, (1.71, 1.78, -1.60), (2.08, 1.55, 3.70), (0.14, 1.57), (-0.91, 1.02, -0.17))
WORDEN_PGV = Worden(1.0, (4.62, 3.78, 2.89), (2.17, 1.47, 3.16), (-1.21, 0.53), (0.90, 0.0, -0.18))

SCALES: dict[ScaleName, dict[Measure, Relation]] = {
    "worden2012": {"pga": WORDEN_PGA, "pgv": WORDEN_PGV},
    "table": {
        "pga": Thresholds((0.0017, 0.014, 0.039, 0.092, 0.18, 0.34, 0.65, 1.24)),
        "pgv": Thresholds((0.1, 1.1, 3.4, 8.1, 16, 31, 60, 116)),
    },
}


def mmi_from_pga(pga_g: ArrayLike) -> Floats:
    """Intensity by Worden 2012, from 1 to 10."""
    return WORDEN_PGA.mmi(pga_g)


def pga_from_mmi(mmi: ArrayLike) -> Floats:
    """The PGA in g that gives an intensity by Worden 2012."""
    return WORDEN_PGA.peak(mmi)


@dataclass(frozen=True, slots=True)
class Level:
    """A whole intensity, with what people feel and what it may do to buildings."""

    number: int
    roman: str
    shaking: str
    damage: str


LEVELS = (
    Level(1, "I", "not felt", "none"),
    Level(2, "II", "weak", "none"),
    Level(3, "III", "weak", "none"),
    Level(4, "IV", "light", "none"),
    Level(5, "V", "moderate", "very light"),
    Level(6, "VI", "strong", "light"),
    Level(7, "VII", "very strong", "moderate"),
    Level(8, "VIII", "severe", "moderate to heavy"),
    Level(9, "IX", "violent", "heavy"),
    Level(10, "X+", "extreme", "very heavy"),
)


def level_of(mmi: float) -> Level:
    """The nearest whole intensity: V runs from 4.5 up to 5.5."""
    return LEVELS[math.floor(min(max(mmi, MIN_MMI), MAX_MMI) + 0.5) - 1]

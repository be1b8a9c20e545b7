"""The final magnitude as a probability distribution, given what the stations have read so far."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eew.geo import Floats

B_VALUE = 1.0
"""Published (Gutenberg and Richter 1944): each unit of magnitude is ten times rarer than the one below."""
MIN_MAGNITUDE, MAX_MAGNITUDE = -1.0, 9.5
SHOWN_IN_ONE_SECOND = 5.5
"""Chosen: the largest magnitude that one second of P can show. An M5.5 lasts three seconds, and peaks after one. The
duration grows tenfold for every two units."""
SHOWN_SCATTER = 0.4
"""Chosen: ruptures of one size differ in duration by a factor of about 1.6."""
SCALE_ERROR = 0.25
"""Chosen: how far the relations miss with many stations. They were regressed on real earthquakes, so this part of the
error already allows for how rare large ones are, and does not draw a reading down."""
FIRST_SECOND = 0.45
"""Fitted: the extra error of a reading that rests on one second of P. It falls in proportion to the time."""
GROWTH_COUNTS_S = 12.0
"""Chosen: P's growth counts in full for this long, and not at all after twice as long. By then the amplitudes say
more, and a rupture that paused may have broken on."""
MAX_ERROR = 0.8
"""Chosen: however little is known, a small earthquake cannot give a great one's amplitudes. The prior then takes off
1.5 units."""

_MAGNITUDES = np.arange(MIN_MAGNITUDE, MAX_MAGNITUDE + 0.01, 0.05)
_LN_PRIOR = -math.log(10) * B_VALUE * _MAGNITUDES
_DEVIATES = np.array([-1.28, -0.52, 0.0, 0.52, 1.28])[:, None]
"""Five equally likely values of a standard normal variable."""


class Vote(NamedTuple):
    """One station's word on whether the rupture was growing at some time after it began."""

    at_s: float
    ln_odds: float


@dataclass(frozen=True, eq=False)
class Size:
    """The network's reading of the magnitude, and how far it can be trusted."""

    reading: float
    scatter: float
    """The standard error that comes from the stations and the location."""
    heard_s: float = math.inf
    """The longest record since P that could be measured. It stops growing if every sensor clips."""
    age_s: float = math.inf
    """How long ago P reached the first station, by that station's data."""
    growth: tuple[Vote, ...] = ()
    first_second: float = FIRST_SECOND

    def quantiles(self, shares: ArrayLike) -> Floats:
        """The final magnitudes below which these shares of the probability lie."""
        return np.asarray(np.interp(np.asarray(shares), self._cumulative, _MAGNITUDES))

    @property
    def median(self) -> float:
        """The magnitude that is reported."""
        return float(self.quantiles(0.5))

    @property
    def uncertainty(self) -> float:
        """Its standard error."""
        return math.hypot(np.diff(self.quantiles([0.16, 0.84]))[0] / 2, SCALE_ERROR)

    @cached_property
    def _cumulative(self) -> Floats:
        """The prior is Gutenberg and Richter's law, so an uncertain reading is drawn down.

        A reading that is as large as the time allows fits every larger earthquake too. So the upper tail stays long
        while the rupture may be growing, and P's own growth says whether it is.
        """
        error = min(math.hypot(self.scatter, self.first_second / max(self.age_s, 0.1), 0.03), MAX_ERROR)
        shown = np.minimum(_MAGNITUDES, _can_show(max(self.heard_s, 0.5)))
        ln_density = _LN_PRIOR - ((self.reading - shown) / error) ** 2 / 2
        trust = min(2 - self.age_s / GROWTH_COUNTS_S, 1)
        for at_s, ln_odds in self.growth if trust > 0 else ():
            ln_density += trust * ln_odds * np.clip(0.5 + 2 * (_MAGNITUDES - _can_show(at_s)), 0, 1)
        density = np.exp(ln_density - ln_density.max()).sum(axis=0)
        return np.asarray((np.cumsum(density) - density / 2) / density.sum())


def _can_show(heard_s: float) -> Floats:
    """The magnitude whose P peaks after this long, with a row for each of five ruptures from slow to quick."""
    return np.asarray(SHOWN_IN_ONE_SECOND + 2 * math.log10(heard_s) + SHOWN_SCATTER * _DEVIATES)

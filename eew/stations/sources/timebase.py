"""Sample rates and times for instruments that do not state them, or state them roughly."""

import math
from dataclasses import dataclass

from eew.stations.types import MAX_RATE_HZ, MIN_RATE_HZ

_STEER_S = 4.0
_MOST_STEER = 0.01
_RATE_DOUBT = 0.05
_RATE_RANGE = 1.5
_RATE_WANDER = 1e-5
_OUTLIER_SIGMAS = 3.0
_LONGEST_STALL_S = 10.0


@dataclass(frozen=True, slots=True)
class StampQuality:
    """How far a kind of time stamp can be trusted."""

    jitter_s: float
    jump_s: float
    """A stamp further than this from where the samples lead means that data was lost, or the clock was set."""
    patience_s: float = 0.0
    """How long such a jump must last. Data stamped on arrival may only have been held up, and then catches up."""


DEVICE_STAMP = StampQuality(jitter_s=0.03, jump_s=0.5)
WHOLE_SECOND_STAMP = StampQuality(jitter_s=0.3, jump_s=1.2)
ARRIVAL_STAMP = StampQuality(jitter_s=0.1, jump_s=1.0, patience_s=2.0)


class Timebase:
    """Lays blocks of samples end to end, at a rate measured from rough stamps of each block's last sample.

    A Kalman filter tracks the time of the last sample and the sample period. Its estimate is followed by bending
    the rate by up to 1%, never by moving a block, so the engine sees no gap that the data does not have.
    """

    def __init__(self, nominal_rate: float) -> None:
        self.nominal_rate = nominal_rate
        self._period_s = 1 / nominal_rate
        self._last = self._next_start = math.nan
        self._time_var = self._covariance = 0.0
        self._period_var = (_RATE_DOUBT * self._period_s) ** 2
        self._astray_since: float | None = None

    @property
    def sample_rate(self) -> float:
        """As measured so far."""
        return 1 / self._period_s

    def place(self, count: int, stamp: float, quality: StampQuality) -> tuple[float, float]:
        """The start and sample rate of the next ``count`` samples, the last of which was taken at about ``stamp``."""
        self._predict(count)
        error_s = stamp - self._last
        if abs(error_s) <= quality.jump_s:
            self._astray_since = None
            self._correct(error_s, quality)
        elif self._has_jumped(error_s, stamp, quality):
            self._astray_since = None
            self._last, self._time_var, self._covariance = stamp, quality.jitter_s**2, 0.0
            self._next_start = stamp - (count - 1) * self._period_s
        start, span_s = self._next_start, count * self._period_s
        behind_s = self._last + self._period_s - (start + span_s)
        stretch = 1 + min(max(behind_s / max(_STEER_S, span_s), -_MOST_STEER), _MOST_STEER)
        rate = min(max(self.sample_rate / stretch, MIN_RATE_HZ), MAX_RATE_HZ)
        self._next_start = start + count / rate
        return start, rate

    def _has_jumped(self, error_s: float, stamp: float, quality: StampQuality) -> bool:
        if not 0 < error_s < _LONGEST_STALL_S:
            return True
        if self._astray_since is None:
            self._astray_since = stamp
        return stamp - self._astray_since >= quality.patience_s

    def _predict(self, count: int) -> None:
        self._last += count * self._period_s
        self._time_var += 2 * count * self._covariance + count**2 * self._period_var
        self._covariance += count * self._period_var
        self._period_var += (_RATE_WANDER * self._period_s) ** 2 * count * self._period_s

    def _correct(self, error_s: float, quality: StampQuality) -> None:
        spread = self._time_var + quality.jitter_s**2
        limit_s = _OUTLIER_SIGMAS * math.sqrt(spread)
        error_s = min(max(error_s, -limit_s), limit_s)
        time_gain, period_gain = self._time_var / spread, self._covariance / spread
        self._last += time_gain * error_s
        period_s, nominal_s = self._period_s + period_gain * error_s, 1 / self.nominal_rate
        self._period_s = min(max(period_s, nominal_s / _RATE_RANGE), nominal_s * _RATE_RANGE)
        self._period_var -= period_gain * self._covariance
        self._time_var *= 1 - time_gain
        self._covariance *= 1 - time_gain


class RateFromStarts:
    """The rate of a channel whose packets have exact start times, beginning from a guess so that none has to wait.

    Losing every other packet looks just like half the rate, so a rate that has been seen to hold is slow to fall.
    """

    _SAME = 0.006
    _VOTES, _VOTES_TO_FALL = 2, 12

    def __init__(self, guess: float) -> None:
        self._rate = guess
        self._confirmed = False
        self._start, self._count = math.nan, 0
        self._rival, self._votes = math.nan, 0

    def rate(self, start: float, count: int) -> float:
        """The sample rate of the packet that has just arrived."""
        if start == self._start:
            return self._rate
        implied = self._count / (start - self._start)
        self._start, self._count = start, count
        if abs(implied / self._rate - 1) < self._SAME:
            self._confirmed, self._votes = True, 0
        elif MIN_RATE_HZ <= implied <= MAX_RATE_HZ:
            self._vote(implied)
        return self._rate

    def _vote(self, implied: float) -> None:
        self._votes = self._votes + 1 if abs(implied / self._rival - 1) < 2 * self._SAME else 1
        self._rival = implied
        if self._votes >= (self._VOTES_TO_FALL if self._confirmed and implied < self._rate else self._VOTES):
            round_rate = 5.0 * round(implied / 5)  # Stamps are cut to the millisecond.
            self._rate = round_rate if abs(implied / round_rate - 1) < self._SAME else implied
            self._confirmed, self._votes = False, 0

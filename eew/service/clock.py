"""The time by which the service judges its data."""

import logging
import math
import time

log = logging.getLogger(__name__)

STEP_S = 1.0
"""NTP makes smaller corrections gradually, so a greater change between two readings is a step."""


class Clock:
    """The machine's clock, with two exceptions.

    A replay that is played faster than real time runs ahead of it. And when the machine's clock is set back, this one
    runs on as before for as long as the stations agree, since all their data would otherwise seem to lie ahead.
    """

    def __init__(self) -> None:
        self.ahead_s = 0.0
        """How far the machine's clock has been set back without being followed."""
        self._played_until = -math.inf
        self._offset_s = time.time() - time.monotonic()

    def now(self) -> float:
        """Seconds since the epoch."""
        before, machine, after = time.monotonic(), time.time(), time.monotonic()
        if after - before < STEP_S / 10:  # Otherwise the process was paused between the readings.
            step_s, self._offset_s = machine - after - self._offset_s, machine - after
            if step_s < -STEP_S:
                log.warning("this machine's clock was set back by %.0f s", -step_s)
            if abs(step_s) > STEP_S:
                self.ahead_s = self.ahead_s - step_s if self.ahead_s - step_s > STEP_S else 0.0
        return max(machine + self.ahead_s, self._played_until)

    def run_ahead(self, until: float) -> None:
        """Stand at ``until`` until the machine's clock gets there."""
        self._played_until = max(self._played_until, until)

    def compare(self, data_until: float) -> None:
        """Follow the machine's clock again if the stations' newest data is nearer to it."""
        if self.ahead_s and not self.now() - data_until < self.ahead_s / 2:
            log.info("the stations do not contradict this machine's clock, so it is followed again")
            self.ahead_s = 0.0

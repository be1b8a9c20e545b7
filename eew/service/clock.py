"""The time by which the service judges its data."""

import math
import time


class Clock:
    """The machine's clock, unless a replay played faster than real time has run ahead of it."""

    def __init__(self) -> None:
        self._played_until = -math.inf

    def now(self) -> float:
        """Seconds since the epoch."""
        return max(time.time(), self._played_until)

    def run_ahead(self, until: float) -> None:
        """Stand at ``until`` until the machine's clock gets there."""
        self._played_until = max(self._played_until, until)

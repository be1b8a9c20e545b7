"""Sparing a target a string of warnings for the lesser aftershocks of an earthquake it was just warned of."""

from dataclasses import replace

import numpy as np

from eew.engine.settings import ForecastSettings
from eew.engine.types import Forecast, Update
from eew.geo import Floats
from eew.origin.types import Solution

WARNED_MMI = 4.5
SMALLER_BY = 1.0
MIN_STATIONS = 3
"""An earthquake that rests on fewer stations covers nothing: it may yet be cancelled."""


class Cover:
    """Remembers the highest median intensity that each warned target was told in recent earthquakes."""

    def __init__(self, settings: ForecastSettings) -> None:
        self._settings = settings
        self._recent: dict[str, tuple[Solution, dict[str, float]]] = {}

    def remember(self, update: Update, levels: Floats) -> None:
        """Take note of an update that has been issued, with its intensities as ``Outlook`` gives them."""
        solution = update.solution
        _, strong = self._recent.pop(solution.event_id, (solution, {}))
        oldest = solution.issued_at - 2 * self._settings.cover_s
        self._recent = {name: entry for name, entry in self._recent.items() if entry[0].issued_at > oldest}
        if update.state == "cancelled" or solution.stations < MIN_STATIONS:
            return
        warned = np.flatnonzero(levels[1] >= WARNED_MMI)
        for index, mmi in zip(warned.tolist(), levels[0, warned].tolist(), strict=True):
            name = update.forecasts[index].target.name
            strong[name] = max(mmi, strong.get(name, 0))
        if strong:
            self._recent[solution.event_id] = solution, strong

    def apply(self, solution: Solution, forecasts: tuple[Forecast, ...]) -> tuple[Forecast, ...]:
        """The forecasts, marked where an earlier earthquake covers them."""
        if solution.magnitude is None or solution.magnitude >= self._settings.cover_below_magnitude:
            return forecasts
        for name, (earlier, strong) in self._recent.items():
            lately = 0 < solution.origin_time - earlier.origin_time < self._settings.cover_s
            if lately and name != solution.event_id and solution.magnitude <= (earlier.magnitude or 0) - SMALLER_BY:
                forecasts = tuple(
                    replace(f, covered_by=name) if f.mmi and f.mmi < strong.get(f.target.name, 0) else f
                    for f in forecasts
                )
        return forecasts

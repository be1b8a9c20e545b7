"""Sparing a target a string of warnings for the lesser aftershocks of an earthquake it was just warned of."""

from dataclasses import replace

from eew.engine.settings import ForecastSettings
from eew.engine.types import Forecast, Update

WARNED_MMI = 4.5
MARGIN_MMI = 1.0
MIN_STATIONS = 3
"""An earthquake that rests on fewer stations covers nothing: it may yet be cancelled."""


class Cover:
    """Remembers the newest forecasts of recent earthquakes."""

    def __init__(self, settings: ForecastSettings) -> None:
        self._settings = settings
        self._recent: dict[str, tuple[float, dict[str, float]]] = {}

    def remember(self, update: Update) -> None:
        """Take note of an update that has been issued."""
        solution = update.solution
        self._recent.pop(solution.event_id, None)
        strong = {f.target.name: f.mmi for f in update.forecasts if f.mmi and f.mmi >= WARNED_MMI and not f.covered_by}
        if strong and update.state != "cancelled" and solution.stations >= MIN_STATIONS:
            self._recent[solution.event_id] = solution.origin_time, strong

    def apply(self, event_id: str, origin_time: float, forecasts: tuple[Forecast, ...]) -> tuple[Forecast, ...]:
        """The forecasts, marked where an earlier earthquake covers them."""
        settings = self._settings
        self._recent = {name: e for name, e in self._recent.items() if origin_time - e[0] < 2 * settings.cover_s}
        for name, (time, strong) in self._recent.items():
            if name != event_id and 0 < origin_time - time < settings.cover_s:
                forecasts = tuple(
                    replace(f, covered_by=name)
                    if f.mmi and f.mmi < settings.cover_below_mmi and f.mmi <= strong.get(f.target.name, 0) - MARGIN_MMI
                    else f
                    for f in forecasts
                )
        return forecasts

"""An alert, and the rule for when a target's forecast deserves one."""

import math
from dataclasses import dataclass, replace
from hashlib import blake2s
from typing import Literal

from eew.engine.types import DEFAULT_CHANCE, Forecast, Update
from eew.origin.types import Solution
from eew.times import iso

Kind = Literal["warning", "update", "cancel"]
Status = Literal["actual", "exercise"]
STATED_LEVELS = range(2, 11)
"""The whole intensities whose chances an alert states."""


@dataclass(frozen=True, slots=True)
class Alert:
    """What one target is told about one revision of an earthquake."""

    id: str
    kind: Kind
    status: Status
    solution: Solution
    forecast: Forecast

    def to_json(self) -> dict[str, object]:
        """The public form: the body of a webhook and of an MQTT alert."""
        forecast, now = self.forecast, self.solution.issued_at
        return {
            "id": self.id,
            "event_id": self.solution.event_id,
            "kind": self.kind,
            "status": self.status,
            "expires_at": iso(forecast.shaking_ends),
            "target": forecast.target.name,
            "mmi": stated_or_unknown(forecast.mmi),
            "pga_g": stated_pga(forecast.pga_g),
            **_odds_json(forecast),
            "basis": forecast.basis,
            "distance_km": round(forecast.distance_km, 1),
            "p_arrival": iso(forecast.p_arrival),
            "s_arrival": iso(forecast.s_arrival),
            "p_lead_s": round(forecast.p_arrival - now, 2),
            "s_lead_s": round(forecast.s_arrival - now, 2),
            "s_lead_min_s": round(forecast.s_earliest - now, 2),
            "s_lead_max_s": round(forecast.s_latest - now, 2),
            "shaking_begun": forecast.s_arrival <= now,
            **self.solution.to_json(),
        }


def stated_mmi(mmi: float) -> float:
    """An intensity to one decimal, rounded down so that it never states a threshold that it did not reach."""
    return math.floor(mmi * 10 + 1e-9) / 10


def stated_or_unknown(mmi: float | None) -> float | None:
    """As :func:`stated_mmi`, of an intensity that is ``None`` while the earthquake's size is unknown."""
    return None if mmi is None else stated_mmi(mmi)


def stated_pga(pga_g: float | None) -> float | None:
    """To three figures."""
    return None if pga_g is None else float(f"{pga_g:.3g}")


def _odds_json(forecast: Forecast) -> dict[str, object]:
    known = forecast.mmi is not None
    return {
        "mmi_low": stated_or_unknown(forecast.mmi_low),
        "mmi_high": stated_or_unknown(forecast.mmi_high),
        "mmi_chances": {str(mmi): round(forecast.chance_of_mmi(mmi), 3) for mmi in STATED_LEVELS} if known else None,
        "sigma_ln_pga": round(forecast.sigma, 3) if known else None,
    }


def make_alert(kind: Kind, status: Status, solution: Solution, forecast: Forecast) -> Alert:
    """An alert that has the same id in every process. A target has one warning, whichever revision brings it."""
    # The two sides of a split cluster number their revisions alike, but issue them at different instants.
    instant = "" if kind == "warning" else f"{float(solution.issued_at)!r}\n"
    place = blake2s((instant + forecast.target.name).encode(errors="replace"), digest_size=5).hexdigest()
    revision = "" if kind == "warning" else f"-{solution.revision}"
    alert_id = f"{solution.event_id}{revision}-{kind}-{place}"
    return Alert(alert_id, kind, status, replace(solution, arrivals=()) if solution.arrivals else solution, forecast)


class AlertLedger:
    """The alerts due to someone who follows every target from one intensity up.

    A target is warned when the chance of ``min_mmi`` first reaches ``min_chance``, and updated whenever the median
    crosses a whole intensity. With ``unknown_size``, targets are also warned of earthquakes that have no magnitude.
    """

    def __init__(
        self,
        min_mmi: float = 3.0,
        *,
        min_chance: float = DEFAULT_CHANCE,
        status: Status = "exercise",
        unknown_size: bool = False,
    ) -> None:
        self._min_mmi = min_mmi
        self._min_chance = min_chance
        self._status = status
        self._unknown_size = unknown_size
        self._told: dict[str, dict[str, int | None]] = {}

    def alerts(self, update: Update) -> list[Alert]:
        """What this update adds to what has been said."""
        solution = replace(update.solution, arrivals=())
        if update.state != "active":
            told = self._told.pop(solution.event_id, {})
            warned = [f for f in update.forecasts if f.target.name in told and update.state == "cancelled"]
            return [make_alert("cancel", self._status, solution, forecast) for forecast in warned]
        told = self._told.setdefault(solution.event_id, {})
        due = []
        for forecast in update.forecasts:
            name, level = forecast.target.name, None if forecast.mmi is None else int(stated_mmi(forecast.mmi))
            if forecast.shaking_ends <= solution.issued_at:
                continue
            if name in told:
                if level != told[name]:
                    due.append(make_alert("update", self._status, solution, forecast))
                    told[name] = level
            elif forecast.covered_by:
                continue
            elif self._unknown_size if level is None else forecast.chance_of_mmi(self._min_mmi) >= self._min_chance:
                due.append(make_alert("warning", self._status, solution, forecast))
                told[name] = level
        return due

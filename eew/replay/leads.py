"""When a recipient with each threshold would have been warned, and how long before the S wave that was."""

from collections.abc import Sequence
from dataclasses import dataclass

from eew.engine.alerts import AlertLedger, stated_or_unknown
from eew.engine.types import Forecast, Update
from eew.errors import UserError
from eew.times import iso

THRESHOLDS_MMI = (4, 5, 6)
"""As a recipient's ``min_mmi``: shaking that is widely felt, that wakes people, and that begins to do damage."""


@dataclass(frozen=True, slots=True)
class Lead:
    """The warning of one target for one threshold."""

    min_mmi: int
    warned_at: float
    forecast: Forecast
    """What the warning said."""
    s_arrival: float
    """By the earthquake's last solution, which knows best."""

    @property
    def s_lead_s(self) -> float:
        """Negative if the warning came after the S wave."""
        return self.s_arrival - self.warned_at

    def to_json(self) -> dict[str, object]:
        """The public form."""
        forecast = self.forecast
        return {
            "target": forecast.target.name,
            "min_mmi": self.min_mmi,
            "warned_at": iso(self.warned_at),
            "s_lead_s": round(self.s_lead_s, 2),
            "stated_s_lead_s": round(forecast.s_arrival - self.warned_at, 2),
            "chance": round(forecast.chance_of_mmi(self.min_mmi), 3),
            "mmi": stated_or_unknown(forecast.mmi),
            "mmi_low": stated_or_unknown(forecast.mmi_low),
            "mmi_high": stated_or_unknown(forecast.mmi_high),
        }


def check_chance(min_chance: float) -> None:
    """Refuse a chance at which a recipient would always act, or never."""
    if not 0 < min_chance < 1:
        raise UserError(f"the chance is {min_chance:g}; it must be above 0 and below 1, such as 0.2 for one in five")


def find_leads(updates: Sequence[Update], min_chance: float) -> list[Lead]:
    """From one earthquake's active updates, by threshold and then by time. A target never warned has no entry."""
    s_arrivals = {forecast.target.name: forecast.s_arrival for forecast in updates[-1].forecasts}
    leads = []
    for min_mmi in THRESHOLDS_MMI:
        ledger = AlertLedger(min_mmi, min_chance=min_chance)
        for alert in (alert for update in updates for alert in ledger.alerts(update) if alert.kind == "warning"):
            s_arrival = s_arrivals.get(alert.forecast.target.name, alert.forecast.s_arrival)
            leads.append(Lead(min_mmi, alert.solution.issued_at, alert.forecast, s_arrival))
    return leads

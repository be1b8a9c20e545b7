"""One revision of an earthquake, with what planning needs worked out once for all recipients."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

from eew.engine.alerts import Status
from eew.engine.types import DEFAULT_CHANCE, Forecast, Update
from eew.notify.messages import Kind, Message, Reference, digest

EXERCISE_PREFIX = "exercise-"
QUIET_S = 60.0
"""An earthquake with no revision for this long counts as ended, as when the service died during it."""
AFTERWARDS_S = 3600.0
"""How long a cancellation or a message after the shaking is worth sending."""


class Interest(NamedTuple):
    """Which forecasts a recipient wants. Thousands of recipients share a few of these."""

    targets: frozenset[str] = frozenset()
    min_mmi: float | None = None
    min_pga_g: float | None = None
    min_confidence: float = 0
    min_stations: int = 0
    unknown_size: bool = False
    even_if_covered: bool = False
    """Also where the target has just been warned of a stronger earthquake."""
    min_chance: float = DEFAULT_CHANCE

    def chance_in(self, forecast: Forecast) -> float:
        """The probability that the shaking will reach the threshold, or the likelier of the two."""
        by_mmi = 0.0 if self.min_mmi is None else forecast.chance_of_mmi(self.min_mmi)
        return by_mmi if self.min_pga_g is None else max(by_mmi, forecast.chance(self.min_pga_g))

    def is_reached_by(self, forecast: Forecast) -> bool:
        """Whether strong enough shaking is likely enough, and is news."""
        if forecast.covered_by and not self.even_if_covered:
            return False
        return self.unknown_size if forecast.mmi is None else self.chance_in(forecast) >= self.min_chance


def public_id(event_id: str, status: Status) -> str:
    """An exercise gets an id of its own, so that no receiver drops a real alert as a repeat of it."""
    return event_id if status == "actual" or event_id.startswith(EXERCISE_PREFIX) else EXERCISE_PREFIX + event_id


def cancelled(update: Update, reason: str) -> Update:
    """The revision by which an operator withdraws an earthquake now."""
    solution = replace(update.solution, revision=update.solution.revision + 1, issued_at=time.time())
    return Update(solution, update.forecasts, "cancelled", reason.encode(errors="replace").decode())


def _is_sound(forecast: Forecast) -> bool:
    f = forecast
    times = f.p_arrival + f.s_arrival + f.s_earliest + f.s_latest + f.shaking_ends
    return math.isfinite(times + (f.mmi or 0) + (f.pga_g or 0) + f.sigma)


class Bulletin:
    """An update under its public id. It never changes; it only remembers what it has worked out."""

    def __init__(self, update: Update, status: Status) -> None:
        if status == "actual" and update.solution.event_id.startswith(EXERCISE_PREFIX):
            raise ValueError(f"{update.solution.event_id} is an exercise, and cannot be sent as an actual alert")
        self.status = status
        self.solution = replace(update.solution, event_id=public_id(update.solution.event_id, status))
        self.update = replace(update, solution=self.solution, forecasts=tuple(filter(_is_sound, update.forecasts)))
        self.forecasts = {f.target.name: f for f in self.update.forecasts}
        final = update.state != "active" or self.solution.method == "manual"
        self.final_at = self.solution.issued_at + (0 if final else QUIET_S)
        """From when no further revision is expected."""
        self.settled_at = max([self.final_at, *(f.shaking_ends for f in self.update.forecasts)])
        """From when the passing of time makes no new message due."""
        self.open_until = self.settled_at + AFTERWARDS_S
        self._reached: dict[Interest, dict[str, Forecast]] = {}
        self._messages: dict[object, Message] = {}

    def reached(self, interest: Interest) -> dict[str, Forecast]:
        """The forecasts that meet a recipient's thresholds, by target."""
        found = self._reached.get(interest)
        if found is None:
            solution = self.solution
            enough = solution.method == "manual" or solution.stations >= interest.min_stations
            trusted = enough and solution.confidence >= interest.min_confidence
            names = (interest.targets or self.forecasts) if trusted else ()
            found = self._reached[interest] = {}
            for name in names:  # A plain loop, since every shutdown trigger waits for this.
                if (forecast := self.forecasts.get(name)) and interest.is_reached_by(forecast):
                    found[name] = forecast
        return found

    def message(
        self, kind: Kind, names: frozenset[str], references: tuple[Reference, ...] = (), once: tuple[str, ...] = ()
    ) -> Message:
        """The message about some targets.

        With ``once``, its id is made of those words and no revision: however often it is sent, by whichever process
        and with whatever news, a receiver can tell that it is one message.
        """
        key = kind, names, references, once
        if key not in self._messages:
            self._messages[key] = self._compose(*key)
        return self._messages[key]

    def _compose(
        self, kind: Kind, names: frozenset[str], references: tuple[Reference, ...], once: tuple[str, ...]
    ) -> Message:
        solution = self.solution
        forecasts = tuple(sorted((self.forecasts[name] for name in names), key=lambda f: (f.s_arrival, f.target.name)))
        issued_at, expires_at = solution.issued_at, float(max(f.shaking_ends for f in forecasts))
        if kind in ("summary", "missed"):
            issued_at, expires_at = max(issued_at, expires_at), max(issued_at, expires_at) + AFTERWARDS_S
        elif kind == "cancel":
            expires_at = issued_at + AFTERWARDS_S
        if once:
            name = f"{solution.event_id}-{kind}-{digest(*once)}"
        else:
            content = digest(
                repr(float(solution.issued_at)), *sorted(names), *(reference.id for reference in references)
            )
            name = f"{solution.event_id}-{solution.revision}-{kind}-{content}"
        reason = self.update.reason
        return Message(name, kind, self.status, solution, forecasts, issued_at, expires_at, reason, references)

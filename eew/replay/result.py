"""What the engine said during a replay."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from eew.engine.alerts import Alert
from eew.engine.types import DEFAULT_CHANCE, EventState, Update
from eew.eta.types import Target
from eew.origin.types import Solution
from eew.replay.leads import Lead, find_leads
from eew.replay.telemetry import Telemetry
from eew.times import iso
from eew.trigger.types import Note, Pick


@dataclass(frozen=True, slots=True)
class ReplayedEvent:
    """One earthquake as the engine followed it."""

    id: str
    updates: tuple[Update, ...]
    """Its active updates; there is at least one."""
    alerts: tuple[Alert, ...]
    state: EventState
    """``active`` only if the replay was stopped while the event was open."""
    reason: str
    closed_at: float | None
    min_chance: float

    @property
    def leads(self) -> list[Lead]:
        """Each target's warning for intensities IV, V and VI."""
        return find_leads(self.updates, self.min_chance)

    @property
    def solutions(self) -> list[Solution]:
        return [update.solution for update in self.updates]

    @property
    def first(self) -> Solution:
        return self.updates[0].solution

    @property
    def last(self) -> Solution:
        return self.updates[-1].solution

    def to_json(self) -> dict[str, object]:
        return {
            "id": self.id,
            "state": self.state,
            "reason": self.reason,
            "solutions": [solution.to_json() for solution in self.solutions],
            "min_chance": self.min_chance,
            "leads": [lead.to_json() for lead in self.leads],
        }


@dataclass(frozen=True)
class ReplayResult:
    """Everything in the order it was issued."""

    targets: tuple[Target, ...]
    updates: tuple[Update, ...]
    picks: tuple[Pick, ...]
    notes: tuple[Note, ...]
    alerts: tuple[Alert, ...]
    telemetry: Telemetry = field(default_factory=Telemetry)
    min_chance: float = DEFAULT_CHANCE

    @cached_property
    def events(self) -> tuple[ReplayedEvent, ...]:
        """The updates and alerts grouped by earthquake, in the order they were declared."""
        updates: dict[str, list[Update]] = {}
        for update in self.updates:
            updates.setdefault(update.solution.event_id, []).append(update)
        alerts: dict[str, list[Alert]] = {}
        for alert in self.alerts:
            alerts.setdefault(alert.solution.event_id, []).append(alert)
        return tuple(_event(name, group, alerts.get(name, ()), self.min_chance) for name, group in updates.items())

    def to_json(self, *, explain: bool = False) -> dict[str, object]:
        """The public form. With ``explain``, also the engine's reasons."""
        public: dict[str, object] = {
            "events": [event.to_json() for event in self.events],
            "alerts": [alert.to_json() for alert in self.alerts],
        }
        if explain:
            public["notes"] = [
                {"time": iso(n.time), "subject": n.subject, "verdict": n.verdict, "reason": n.reason}
                for n in self.notes
            ]
        return public


def _event(name: str, updates: Sequence[Update], alerts: Sequence[Alert], min_chance: float) -> ReplayedEvent:
    last = updates[-1]
    active = tuple(update for update in updates if update.state == "active") or (last,)
    closed_at = None if last.state == "active" else last.solution.issued_at
    return ReplayedEvent(name, active, tuple(alerts), last.state, last.reason, closed_at, min_chance)

"""Judges a replay afterwards: who was warned, how early, and how near the truth the engine came."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from eew.engine.alerts import Alert
from eew.engine.types import Forecast
from eew.eta.traveltimes import TravelTimes
from eew.eta.types import Target
from eew.geo import distance_km
from eew.origin.types import Solution
from eew.replay.leads import THRESHOLDS_MMI, Lead
from eew.replay.measure import Observation, Waveforms, observe
from eew.replay.record import Record
from eew.replay.result import ReplayedEvent, ReplayResult
from eew.replay.truth import Earthquake, earthquake_of, matching_events
from eew.stations.types import Inventory, Station

log = logging.getLogger(__name__)

SAME_SITE_KM = 1.0
"""A station this near a target counts as the target's own."""
_MAX_SLACK_S = 10.0


@dataclass(frozen=True, slots=True)
class TargetReview:
    """One target's share of an earthquake. ``told_at`` is its first warning or, with none, the first solution."""

    told_at: float
    warned: bool
    first: Forecast
    """The forecast at ``told_at``."""
    last: Forecast
    observed: Observation | None
    leads: Mapping[int, Lead]
    """By threshold, of those that it was warned of."""

    @property
    def p_lead_s(self) -> float:
        return self.first.p_arrival - self.told_at

    @property
    def s_lead_s(self) -> float:
        return self.first.s_arrival - self.told_at

    @property
    def final_s_lead_s(self) -> float:
        """By the last solution, which knows best."""
        return self.last.s_arrival - self.told_at

    @property
    def measured_p_lead_s(self) -> float | None:
        onset = self.observed.p_onset if self.observed else None
        return None if onset is None else onset - self.told_at

    def reached_at(self, min_mmi: int) -> float | None:
        """When its own seismograph first showed an intensity."""
        return self.observed.reached_mmi_at(min_mmi) if self.observed else None


@dataclass(frozen=True, slots=True)
class EventReview:
    """The record's main earthquake."""

    event: ReplayedEvent
    alert_at: float
    """The first warning or, if nobody was warned, the first solution."""
    blind_zone_km: float
    """How far from the epicentre S had come by ``alert_at``."""
    targets: tuple[TargetReview, ...]
    """Nearest first."""

    @property
    def in_blind_zone(self) -> list[TargetReview]:
        """The targets that S had reached by ``alert_at``."""
        return [row for row in self.targets if row.last.s_arrival <= self.alert_at]

    @property
    def at_thresholds(self) -> list[TargetReview]:
        """The targets that were warned of the lowest threshold, or should have been."""
        return [row for row in self.targets if row.leads or row.reached_at(min(THRESHOLDS_MMI)) is not None]


@dataclass(frozen=True, slots=True)
class Review:
    """All that the terminal and the report show."""

    record: Record
    result: ReplayResult
    times: TravelTimes
    truth: Earthquake | None
    found: bool
    """Whether ``main`` is the catalogue's earthquake."""
    main: EventReview | None
    others: tuple[ReplayedEvent, ...]


def review(record: Record, result: ReplayResult, times: TravelTimes) -> Review:
    """The main earthquake is the catalogue's if the engine found it, and otherwise the largest."""
    truth = earthquake_of(record.event)
    event, found = main_event(record, result)
    main = _review_event(record, event, truth if found else None, times) if event else None
    return Review(record, result, times, truth, found, main, tuple(e for e in result.events if e is not event))


def main_event(record: Record, result: ReplayResult) -> tuple[ReplayedEvent | None, bool]:
    """The main earthquake, and whether it is the catalogue's."""
    truth = earthquake_of(record.event)
    matches = matching_events(result.events, truth) if truth else []
    return matches[0] if matches else max(result.events, key=_importance, default=None), bool(matches)


def _importance(event: ReplayedEvent) -> tuple[bool, float, int]:
    return event.state != "cancelled", event.last.magnitude or 0.0, event.last.stations


def first_warnings(alerts: Iterable[Alert]) -> dict[str, Alert]:
    """By target, in the order they were issued."""
    return {alert.forecast.target.name: alert for alert in alerts if alert.kind == "warning"}


def _review_event(record: Record, event: ReplayedEvent, truth: Earthquake | None, times: TravelTimes) -> EventReview:
    warnings, waveforms = first_warnings(event.alerts), Waveforms(record)
    source = truth or Earthquake.from_solution(event.last)
    # Without a catalogue the onset is sought around the engine's own prediction, which its doubt about the place blurs.
    slack_s = 0.0 if truth else min(event.last.uncertainty_km / 6, _MAX_SLACK_S)
    earliest = {forecast.target.name: forecast for forecast in event.updates[0].forecasts}
    leads: dict[str, dict[int, Lead]] = {}
    for lead in event.leads:
        leads.setdefault(lead.forecast.target.name, {})[lead.min_mmi] = lead
    rows = []
    for last in sorted(event.updates[-1].forecasts, key=lambda forecast: forecast.distance_km):
        warning, station = warnings.get(last.target.name), seismograph_of(last.target, record.inventory)
        rows.append(
            TargetReview(
                told_at=(warning.solution if warning else event.first).issued_at,
                warned=warning is not None,
                first=warning.forecast if warning else earliest.get(last.target.name, last),
                last=last,
                observed=observe(waveforms, station, source, times, slack_s=slack_s) if station else None,
                leads=leads.get(last.target.name, {}),
            )
        )
    alert_at = min((warning.solution.issued_at for warning in warnings.values()), default=event.first.issued_at)
    return EventReview(event, alert_at, blind_zone_km(event.last, alert_at, times), tuple(rows))


def blind_zone_km(solution: Solution, at: float, times: TravelTimes) -> float:
    """The radius of the S front at the surface; zero while S is still on its way up."""
    reach_km = np.arange(0, 2000, 0.25)
    return float(np.interp(at - solution.origin_time, times.s(reach_km, solution.depth_km), reach_km))


def seismograph_of(target: Target, inventory: Inventory) -> Station | None:
    """The station that a target names, or else one that stands at it."""
    stations = list(inventory.stations.values())
    if target.station:
        wanted = target.station.upper()
        named = next((s for s in stations if wanted in (s.id.upper(), s.id.upper().partition(".")[2])), None)
        if named is None:
            log.warning("%s: its station %s is not in this record, so no lead is measured", target.name, target.station)
        return named
    away_km = distance_km(
        target.latitude, target.longitude, [s.latitude for s in stations], [s.longitude for s in stations]
    )
    return stations[int(away_km.argmin())] if stations and away_km.min() <= SAME_SITE_KM else None

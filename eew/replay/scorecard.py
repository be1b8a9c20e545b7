"""Scores replays against what really happened."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from eew.engine.alerts import Alert, stated_mmi
from eew.origin.types import Solution
from eew.replay.measure import Observation
from eew.replay.result import ReplayedEvent, ReplayResult
from eew.replay.truth import Earthquake, matching_events

WARNING_MMI, UNFELT_MMI = 4.0, 3.0
EARLY_S = 5.0
"""The early magnitude is the one that stood this long after P reached the second station."""
REACTION_S = 1.0
"""A site that shakes sooner than this after that P could not have been warned by two stations."""
HEAD_START_S = 2.0
"""An event opened longer than this before that P began on a foreshock or on noise."""
SEQUENCE_MATCH_S = 3.0

Kind = Literal["earthquake", "sequence", "noise", "teleseism", "unlabelled"]
Figures = dict[str, float | None]


@dataclass(frozen=True, slots=True)
class Marks:
    """What a replay is judged by. They do not depend on the settings under test."""

    kind: Kind
    earthquake: Earthquake | None = None
    catalogue: tuple[Earthquake, ...] = ()
    sites: tuple[Observation, ...] = ()

    @property
    def second_p(self) -> float | None:
        """The earliest moment at which two stations can know of the earthquake."""
        onsets = sorted(site.p_onset for site in self.sites if site.p_onset is not None)
        return onsets[1] if len(onsets) > 1 else None


@dataclass(frozen=True, slots=True)
class Score:
    """One record under one set of settings. ``None`` does not apply; an infinite error is a miss."""

    kind: Kind
    events: int
    alerted: int
    false: int | None = None
    duplicate: int | None = None
    found: bool | None = None
    delay_s: float | None = None
    early_dm: float | None = None
    final_dm: float | None = None
    error_km: float | None = None
    warnable: int | None = None
    in_time: int | None = None
    warning_s: float | None = None
    possible_s: float | None = None
    unfelt: int | None = None
    needless: int | None = None
    unfelt_all: int | None = None
    needless_all: int | None = None
    sequence_size: int | None = None
    sequence_found: int | None = None


def score(result: ReplayResult, marks: Marks) -> Score:
    """Score a replay in which every station was a target, named by its id."""
    warnings = [alert for alert in result.alerts if _is_warning(alert)]
    alerted = {alert.solution.event_id for alert in warnings}
    card = Score(marks.kind, len(result.events), len(alerted))
    if marks.catalogue:
        found = _catalogued_found(result.events, marks.catalogue)
        card = replace(card, sequence_size=len(marks.catalogue), sequence_found=found)
    # A sequence's catalogue is never complete, so an event that it lacks is not shown to be false.
    if marks.kind in ("sequence", "unlabelled"):
        return card
    listed = {event.id for entry in marks.catalogue for event in matching_events(result.events, entry)}
    if marks.earthquake is None:
        return replace(card, false=len(alerted - listed))
    same = matching_events(result.events, marks.earthquake)
    card = replace(
        card,
        found=bool(same),
        false=len(alerted - listed - {event.id for event in same}),
        duplicate=sum(event.id in alerted and not _is_another(event, marks) for event in same[1:]),
    )
    card = _with_source(card, same[0].solutions if same else [], marks.earthquake, marks.second_p)
    return _with_sites(card, warnings, marks)


def _is_warning(alert: Alert) -> bool:
    """By the median, as the alert states it."""
    return alert.kind != "cancel" and stated_mmi(alert.forecast.mmi or 0.0) >= WARNING_MMI


def _is_another(event: ReplayedEvent, marks: Marks) -> bool:
    """Whether the catalogue lists this event as an earthquake of its own."""
    main_time = marks.earthquake.time if marks.earthquake else math.nan
    others = (entry for entry in marks.catalogue if abs(entry.time - main_time) > SEQUENCE_MATCH_S)
    return any(abs(entry.error_s(event.last)) <= SEQUENCE_MATCH_S for entry in others)


def _catalogued_found(events: Sequence[ReplayedEvent], catalogue: Iterable[Earthquake]) -> int:
    return sum(any(abs(entry.error_s(event.last)) <= SEQUENCE_MATCH_S for event in events) for entry in catalogue)


def _with_source(card: Score, solutions: Sequence[Solution], truth: Earthquake, second_p: float | None) -> Score:
    error_km = truth.error_km(solutions[-1]) if solutions else math.inf
    card = replace(card, final_dm=_magnitude_error(solutions, truth), error_km=error_km)
    if second_p is None:
        return card
    delay_s = solutions[0].issued_at - second_p if solutions else math.inf
    early = [solution for solution in solutions if solution.issued_at <= second_p + EARLY_S]
    return replace(
        card,
        delay_s=max(delay_s, 0.0) if delay_s > -HEAD_START_S else math.inf,
        early_dm=_magnitude_error(early, truth),
    )


def _magnitude_error(solutions: Sequence[Solution], truth: Earthquake) -> float | None:
    if truth.magnitude is None:
        return None
    error = truth.error_magnitude(solutions[-1]) if solutions else None
    return math.inf if error is None else error


def _with_sites(card: Score, warnings: Sequence[Alert], marks: Marks) -> Score:
    warned_at = {alert.forecast.target.name: alert.solution.issued_at for alert in reversed(warnings)}
    unfelt = [site for site in marks.sites if site.mmi is not None and round(site.mmi, 1) < UNFELT_MMI]
    warned_all = [site.station_id in warned_at for site in unfelt]
    warned = [site.station_id in warned_at for site in unfelt if site.by_accelerometer]
    card = replace(card, unfelt=len(warned), needless=sum(warned), unfelt_all=len(unfelt), needless_all=sum(warned_all))
    if (second_p := marks.second_p) is None:
        return card
    races = [
        (warned_at.get(site.station_id, math.inf), site.strong_at)
        for site in marks.sites
        if site.strong_at is not None and site.strong_at > second_p + REACTION_S
    ]
    return replace(
        card,
        warnable=len(races),
        in_time=sum(warned < shaken for warned, shaken in races),
        warning_s=sum(max(shaken - max(warned, second_p), 0.0) for warned, shaken in races),
        possible_s=sum(shaken - second_p for _, shaken in races),
    )


def summarise(scores: Sequence[Score]) -> Figures:
    """Totals, medians of absolute errors, and shares, over an archive."""

    def known(name: str) -> list[float]:
        return [value for card in scores if (value := getattr(card, name)) is not None]

    def share(part: str, whole: str) -> float | None:
        return sum(known(part)) / sum(known(whole)) if sum(known(whole)) else None

    return {
        "earthquakes": len(known("found")),
        **{name: sum(known(name)) for name in ("found", "false", "duplicate")},
        **{
            name: statistics.median(map(abs, known(name))) if known(name) else None
            for name in ("delay_s", "early_dm", "final_dm", "error_km")
        },
        "in_time": share("in_time", "warnable"),
        "warning_kept": share("warning_s", "possible_s"),
        "needless": share("needless", "unfelt"),
        "needless_all": share("needless_all", "unfelt_all"),
        "sequence_found": share("sequence_found", "sequence_size"),
    }

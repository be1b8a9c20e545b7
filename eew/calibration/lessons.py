"""What one record shows of its stations, and how well the engine does on it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from eew.engine.decider import Decider
from eew.engine.settings import EngineSettings
from eew.engine.types import Update
from eew.eta.traveltimes import TravelTimes, travel_times
from eew.notify.bulletin import EXERCISE_PREFIX
from eew.origin.types import Solution
from eew.replay.evaluate import kind_of
from eew.replay.measure import Observation, Waveforms, observe, recorded_pga
from eew.replay.nearby import station_targets
from eew.replay.record import Record
from eew.replay.result import ReplayedEvent
from eew.replay.run import replay
from eew.replay.scenario import open_record_or_scenario
from eew.replay.scorecard import EARLY_S, Marks
from eew.replay.truth import Earthquake, earthquake_of, matching_events
from eew.stations.types import Inventory, station_of

MIN_STATIONS = 3
"""Chosen: with fewer, the network's own solution is too loose to hold its stations against."""
MAX_DISTANCE_KM = 200.0
"""Chosen: about where the crustal ground-motion models end. Further out, a residual tells of the path, not the site."""
MIN_SNR, NOISE_S = 2.0, 10.0
"""Chosen: a peak counts if it is this many times the largest of the seconds before P."""
_BEFORE_P_S = 3.0
_MAGNITUDE_STEP = 0.25


class NothingToLearnError(Exception):
    """The record is sound, but is of no use here. The message says why."""


class Peak(NamedTuple):
    """The PGA at one station, on the larger horizontal."""

    ln_recorded: float
    ln_expected: float
    """What the forecaster gives there for the known source, with no word from any station."""
    per_magnitude: float
    """How much ``ln_expected`` rises with one unit of magnitude."""
    s_arrival: float


class Errors(NamedTuple):
    """The engine's values less the true ones, in one replay. Magnitudes need a catalogue's."""

    early_magnitude: float | None
    final_magnitude: float | None
    ln_pga: Mapping[str, float]
    """By station, of the last forecast before S arrived there."""


@dataclass(frozen=True, slots=True)
class Lesson:
    """One earthquake, without its waveforms."""

    record: str
    synthetic: bool
    inventory: Inventory
    earthquake: Earthquake
    magnitude: float
    catalogued: bool
    """Whether ``magnitude`` is a catalogue's. If not, it is the network's own."""
    second_p: float | None
    readings: Mapping[str, float]
    """Each station's last reading of the magnitude."""
    peaks: Mapping[str, Peak]
    uncorrected: Errors = Errors(None, None, {})  # noqa: RUF009

    def errors_under(self, settings: EngineSettings) -> Errors:
        """Replay the record again."""
        events = _events(open_record_or_scenario(self.record, with_targets=False), settings)
        return _errors(self, _updates_of(events, self.earthquake))


def study(source: str, settings: EngineSettings) -> Lesson:
    """Replay a record under settings that name no corrections, and measure its largest earthquake."""
    if Path(source).name.startswith(EXERCISE_PREFIX):
        raise NothingToLearnError("it is the record of an exercise")
    record = open_record_or_scenario(source, with_targets=False)
    if kind_of(record, source) in ("noise", "teleseism"):
        raise NothingToLearnError("it is labelled as noise or as a distant earthquake")
    events, listed = _events(record, settings), earthquake_of(record.event)
    earthquake = listed or _own_solution(events)
    updates = _updates_of(events, earthquake)
    last = updates[-1].solution if updates else None
    magnitude = last.magnitude if last and earthquake.magnitude is None else earthquake.magnitude
    if magnitude is None:
        raise NothingToLearnError("neither its catalogue entry nor the engine gives a magnitude")

    times, waveforms, stations = travel_times(settings.eta), Waveforms(record), record.inventory.stations.values()
    sites = tuple(observe(waveforms, station, earthquake, times) for station in stations)
    arrivals = last.arrivals if last else ()
    lesson = Lesson(
        source,
        record.synthetic,
        record.inventory,
        earthquake,
        magnitude,
        catalogued=listed is not None and listed.magnitude is not None,
        second_p=Marks("earthquake", sites=sites).second_p,
        readings={station_of(each.channel_id): each.magnitude for each in arrivals if each.magnitude is not None},
        peaks=_peaks(record.inventory, waveforms, sites, earthquake, magnitude, settings, times),
    )
    if not (lesson.readings or lesson.peaks):
        raise NothingToLearnError("no station gives a magnitude, or a PGA above its noise")
    return replace(lesson, uncorrected=_errors(lesson, updates))


def _events(record: Record, settings: EngineSettings) -> list[ReplayedEvent]:
    events = replay(record, station_targets(record.inventory), settings).events
    return [event for event in events if event.state != "cancelled"]


def _updates_of(events: Sequence[ReplayedEvent], earthquake: Earthquake) -> Sequence[Update]:
    same = matching_events(events, earthquake)
    return same[0].updates if same else ()


def _own_solution(events: Sequence[ReplayedEvent]) -> Earthquake:
    located = [e.last for e in events if e.last.method == "picks" and e.last.stations >= MIN_STATIONS]
    if not (sized := [solution for solution in located if solution.magnitude is not None]):
        raise NothingToLearnError(f"it has no catalogue entry, and no earthquake that {MIN_STATIONS} stations measure")
    return Earthquake.from_solution(max(sized, key=lambda solution: solution.magnitude or 0.0))


def _peaks(
    inventory: Inventory,
    waveforms: Waveforms,
    sites: Sequence[Observation],
    earthquake: Earthquake,
    magnitude: float,
    settings: EngineSettings,
    times: TravelTimes,
) -> dict[str, Peak]:
    decider = Decider(inventory, station_targets(inventory), settings)
    origin = earthquake.time, earthquake.latitude, earthquake.longitude, earthquake.depth_km
    expected, if_larger = (
        decider.forecast(Solution("known", 1, earthquake.time, *origin, size, 0))
        for size in (magnitude, magnitude + _MAGNITUDE_STEP)
    )
    peaks = {}
    for site, usual, larger in zip(sites, expected, if_larger, strict=True):
        if not (site.pga and site.by_accelerometer and usual.pga_g and larger.pga_g):
            continue
        quiet_until = usual.p_arrival - _BEFORE_P_S
        noise_g = recorded_pga(
            waveforms, inventory.stations[site.station_id], quiet_until - NOISE_S, quiet_until
        ).peak_g
        # Where less than the noise is expected, only the high peaks would be seen, and the site would seem soft.
        if site.distance_km <= MAX_DISTANCE_KM and site.pga.peak_g >= MIN_SNR * noise_g and usual.pga_g >= noise_g:
            s_arrival = earthquake.time + float(times.s(site.distance_km, earthquake.depth_km))
            slope = math.log(larger.pga_g / usual.pga_g) / _MAGNITUDE_STEP
            peaks[site.station_id] = Peak(math.log(site.pga.peak_g), math.log(usual.pga_g), slope, s_arrival)
    return peaks


def _errors(lesson: Lesson, updates: Sequence[Update]) -> Errors:
    def magnitude_error(until: float) -> float | None:
        stated = [update.solution.magnitude for update in updates if update.solution.issued_at <= until]
        return stated[-1] - lesson.magnitude if lesson.catalogued and stated and stated[-1] is not None else None

    ln_pga = {}
    for update in updates:
        for forecast in update.forecasts:
            peak = lesson.peaks.get(forecast.target.name)
            if peak and forecast.pga_g and update.solution.issued_at < peak.s_arrival:
                ln_pga[forecast.target.name] = math.log(forecast.pga_g) - peak.ln_recorded
    early = None if lesson.second_p is None else magnitude_error(lesson.second_p + EARLY_S)
    return Errors(early, magnitude_error(math.inf), ln_pga)

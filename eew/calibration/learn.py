"""Corrections from the lessons of many earthquakes, and the file that holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from eew.calibration.effects import Effects, Residuals, Spreads, Term, fit
from eew.calibration.lessons import Lesson
from eew.forecast.corrections import (
    FOR_THE_READER,
    MAX_LN_PGA,
    MAX_MAGNITUDE,
    OPTIONAL,
    REQUIRED,
    WHOLE_NETWORK,
    Correction,
)
from eew.shaking.predict import Predictor
from eew.stations.types import Station
from eew.tables import write_table

MAGNITUDE_SPREADS = Spreads(network=0.2, event=0.25, station=0.2, scatter=0.3)
"""Chosen: the event's is the engine's own error of scale, and the last two make up its 0.35 between stations."""
LN_PGA_SPREADS = Spreads(network=0.4, event=0.5, station=0.45, scatter=0.5)
"""Chosen: the last two make up the published 0.68 within one earthquake. The event's is the published 0.35, with as
much again for the error of a catalogue's magnitude and depth."""

COLUMNS = (*REQUIRED, *OPTIONAL, *FOR_THE_READER)


@dataclass(frozen=True, slots=True)
class Learned:
    """Both kinds of term, with the sign in which they are added."""

    magnitude: Effects
    ln_pga: Effects
    stations: Mapping[str, Station]
    """Each as its newest record has it."""
    vs30: Mapping[str, float]
    moved: tuple[str, ...]
    """Stations that once stood elsewhere. What they recorded there is not used."""

    @property
    def beyond_limits(self) -> list[str]:
        """The rows whose terms are cut to what the file allows."""
        kinds = (self.magnitude, MAX_MAGNITUDE), (self.ln_pga, MAX_LN_PGA)
        terms = ((e.stations.items() | {(WHOLE_NETWORK, e.network)}, limit) for e, limit in kinds)
        return sorted({name for named, limit in terms for name, term in named if abs(term.value) > limit})

    def rows(self) -> list[dict[str, object]]:
        """The whole network, then each station of which something was learned."""
        rows = [_row(WHOLE_NETWORK, self.magnitude.network, self.ln_pga.network)]
        for name in sorted({*self.magnitude.stations, *self.ln_pga.stations}):
            station, site = self.stations[name], self.ln_pga.stations.get(name)
            place = {"latitude": round(station.latitude, 5), "longitude": round(station.longitude, 5)}
            ground = {"vs30": round(self.vs30[name]) if site else None}
            rows.append(_row(name, self.magnitude.stations.get(name), site) | place | ground)
        return rows

    def write(self, path: Path) -> None:
        """As ``read_corrections`` takes it."""
        write_table(path, COLUMNS, (tuple(row.values()) for row in self.rows()))


def learn(lessons: Sequence[Lesson], predictor: Predictor) -> Learned:
    """``predictor`` must have the ground that the lessons were studied with."""
    in_order = sorted(lessons, key=lambda lesson: lesson.earthquake.time)
    stations = {name: station for lesson in in_order for name, station in lesson.inventory.stations.items()}
    elsewhere = [_elsewhere(lesson, stations) for lesson in lessons]
    magnitude = fit(list(map(_magnitude_residuals, lessons, elsewhere)), MAGNITUDE_SPREADS)
    ln_pga = fit([_pga_residuals(*pair, magnitude) for pair in zip(lessons, elsewhere, strict=True)], LN_PGA_SPREADS)
    vs30 = predictor.vs30_at([s.latitude for s in stations.values()], [s.longitude for s in stations.values()])
    moved = tuple(sorted(set().union(*elsewhere)))
    return Learned(magnitude, ln_pga, stations, dict(zip(stations, vs30.tolist(), strict=True)), moved)


def _elsewhere(lesson: Lesson, newest: Mapping[str, Station]) -> set[str]:
    then = {name: Correction(position=(s.latitude, s.longitude)) for name, s in lesson.inventory.stations.items()}
    return {name for name, old in then.items() if not old.holds_at(newest[name].latitude, newest[name].longitude)}


def _magnitude_residuals(lesson: Lesson, elsewhere: set[str]) -> Residuals:
    residuals = {name: lesson.magnitude - read for name, read in lesson.readings.items() if name not in elsewhere}
    return Residuals(residuals, absolute=lesson.catalogued)


def _pga_residuals(lesson: Lesson, elsewhere: set[str], magnitude: Effects) -> Residuals:
    """The network's own magnitude is taken as it will be once corrected, or one fault would be mended twice."""
    larger = 0.0 if lesson.catalogued else fmean([*map(magnitude.at, lesson.readings)] or [0.0])
    peaks = ((name, peak) for name, peak in lesson.peaks.items() if name not in elsewhere)
    return Residuals({name: p.ln_recorded - p.ln_expected - larger * p.per_magnitude for name, p in peaks})


def _row(name: str, magnitude: Term | None, site: Term | None) -> dict[str, object]:
    row: dict[str, object] = dict.fromkeys(COLUMNS) | {"station": name}
    for column, kind, term, limit in (
        ("magnitude_correction", "magnitude", magnitude, MAX_MAGNITUDE),
        ("site_ln_pga", "site", site, MAX_LN_PGA),
    ):
        if term is not None:
            row[column] = round(min(max(term.value, -limit), limit), 2) + 0.0  # Never "-0.0".
            row[f"{kind}_error"], row[f"{kind}_earthquakes"] = round(term.error, 2), term.earthquakes
    return row

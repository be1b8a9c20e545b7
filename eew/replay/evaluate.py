"""Runs an archive of records under one or two sets of settings, and scores each."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from eew.engine.settings import EngineSettings
from eew.errors import InputError, UserError
from eew.eta.traveltimes import TravelTimes, travel_times
from eew.replay.catalog import read_event
from eew.replay.measure import RecordedPga, Waveforms, observe, recorded_pga
from eew.replay.nearby import station_targets
from eew.replay.odds import CHANCES, Odds, judge_odds
from eew.replay.record import Record, shipped_records
from eew.replay.record_folder import list_contents
from eew.replay.run import replay
from eew.replay.scenario import find_scenario, open_record_or_scenario
from eew.replay.scorecard import Figures, Kind, Marks, Score, score, summarise
from eew.replay.telemetry import Telemetry
from eew.replay.truth import earthquake_of

log = logging.getLogger(__name__)

MAX_FOLDER_DEPTH = 4


@dataclass(frozen=True, slots=True)
class Outcome:
    """One record: a score for each set of settings, or why there are none."""

    record: str
    scores: tuple[Score, ...] = ()
    odds: tuple[Odds, ...] = ()
    """For each set of settings too, if the record is of an earthquake that two stations show."""
    error: str | None = None


def find_records(sources: Sequence[str]) -> list[str]:
    """The records among and under ``sources``, each once. Shipped names and scenario files count as records."""
    found: dict[Path, str] = {}
    for source in sources:
        if not (Path(source).exists() or source in shipped_records() or find_scenario(source)):
            raise InputError(source, "no such folder")
        for record in _records_under(Path(source), MAX_FOLDER_DEPTH) or [Path(source)]:
            found.setdefault(record.resolve(), str(record))
    return list(found.values())


def _records_under(folder: Path, depth: int) -> list[Path]:
    if not folder.is_dir():
        return []
    try:
        contents = list_contents(folder)
    except InputError:
        return [folder]  # It is listed as a failure, rather than passed over in silence.
    if contents.waveforms or contents.named.keys() & {"summaries.csv", "event.json"}:
        return [folder]
    inside = sorted(path for path in folder.iterdir() if depth and not path.name.startswith("."))
    below = [record for path in inside for record in _records_under(path, depth - 1)]
    return below or ([folder] if contents.stations else [])


def evaluate(
    sources: Sequence[str],
    settings: Sequence[EngineSettings],
    telemetry: Telemetry | None = None,
    chances: Sequence[float] = CHANCES,
) -> Iterator[Outcome]:
    """An outcome for each record, as it is finished. A record that fails does not stop the rest."""
    times, conditions = travel_times(settings[0].eta), asdict(telemetry or Telemetry())
    for source in sources:
        try:
            record = open_record_or_scenario(source, with_targets=False)
            marks, targets = measure_marks(record, times, kind_of(record, source)), station_targets(record.inventory)
            results = [replay(record, targets, each, **conditions) for each in settings]
            odds: list[Odds] = []
            if (second_p := marks.second_p) is not None:
                recorded = measure_pga(record, marks)
                odds = [judge_odds(result.updates, recorded, second_p, chances) for result in results]
            yield Outcome(source, tuple(score(result, marks) for result in results), tuple(odds))
        except UserError as error:
            yield Outcome(source, error=str(error))
        except Exception as error:
            log.debug("%s failed", source, exc_info=True)
            yield Outcome(source, error=f"{source}: eew failed on it ({error!r}); eew -v evaluate shows where")


def kind_of(record: Record, source: str) -> Kind:
    """What the record's own files say that it holds."""
    if record.event is None:
        label = list_contents(Path(source)).named.get("event.json") if Path(source).is_dir() else None
        # Reading it again tells a label of noise from a damaged file, which raises.
        return "noise" if label and read_event(label) is None else "unlabelled"
    kinds: dict[str, Kind] = {"sequence": "sequence", "teleseism": "teleseism", "noise": "noise"}
    return kinds.get(record.event.kind, "earthquake")


def measure_marks(record: Record, times: TravelTimes, kind: Kind) -> Marks:
    """The catalogue's sources, and the onsets and intensities in the waveforms."""
    catalogue = tuple(filter(None, map(earthquake_of, record.catalog)))
    catalogue = tuple(entry for entry in catalogue if record.start - 60 <= entry.time <= record.end)
    earthquake = earthquake_of(record.event) if kind == "earthquake" else None
    if earthquake is None:
        return Marks(kind, catalogue=catalogue)
    waveforms = Waveforms(record)
    sites = tuple(observe(waveforms, station, earthquake, times) for station in record.inventory.stations.values())
    return Marks(kind, earthquake, catalogue, sites)


def measure_pga(record: Record, marks: Marks) -> dict[str, RecordedPga]:
    """Over the whole record, at the stations whose accelerometers saw the earthquake through."""
    waveforms, stations = Waveforms(record), record.inventory.stations
    names = [site.station_id for site in marks.sites if site.pga and site.by_accelerometer]
    return {name: recorded_pga(waveforms, stations[name], record.start, record.end) for name in names}


def pooled_odds(outcomes: Sequence[Outcome], run: int = 0) -> Odds:
    """The archive's precision, recall and reliability under one of the sets of settings."""
    return sum((outcome.odds[run] for outcome in outcomes if outcome.odds), Odds(()))


def summary(outcomes: Sequence[Outcome], run: int = 0) -> Figures:
    """The archive's figures under one of the sets of settings."""
    return summarise([outcome.scores[run] for outcome in outcomes if outcome.scores])


def to_json(outcomes: Sequence[Outcome], run: int = 0) -> dict[str, object]:
    """The public form of one run. JSON has no infinity, so the error of a miss is the text ``missed``."""

    def public(figures: dict[str, object]) -> dict[str, object]:
        return {
            key: ("missed" if math.isinf(value) else round(value, 2)) if isinstance(value, float) else value
            for key, value in figures.items()
        }

    records = [
        {"record": o.record} | (public(asdict(o.scores[run])) if o.scores else {"error": o.error}) for o in outcomes
    ]
    figures, odds = public(dict(summary(outcomes, run))), pooled_odds(outcomes, run).to_json()
    return {"records": records, "summary": figures, "odds": odds}

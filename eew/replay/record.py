"""A record: the waveforms of a network over some minutes, with its stations, targets and catalogued earthquake."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

from eew.errors import InputError, UserError
from eew.eta.targets import read_targets, write_targets
from eew.eta.types import Target
from eew.replay.archives import Unpacker
from eew.replay.arrival_times import FILE_NAME as ARRIVAL_TIMES_FILE
from eew.replay.arrival_times import ArrivalTimes, read_arrival_times, write_arrival_times
from eew.replay.catalog import CatalogEvent, largest, parse_catalog, read_catalog, write_catalog, write_event
from eew.replay.findings import Findings
from eew.replay.record_channels import find_channels
from eew.replay.record_folder import Contents, File, find_contents
from eew.replay.record_matching import Matched
from eew.replay.recordings import Recording, read_recordings, summary_recordings
from eew.replay.spool import Spool
from eew.replay.window import Window
from eew.stations.faults import no_vertical_message
from eew.stations.formats.mseed import format_mseed
from eew.stations.formats.traces import EARLIEST, LATEST
from eew.stations.inventory import read_epochs, write_stations_csv
from eew.stations.types import Inventory, Packet, Summary, station_of
from eew.tables import Row, read_table, write_table
from eew.tables.swaps import warn_if_swapped
from eew.tables.text import read_bytes, read_json

DEFAULT_RECORD = "ridgecrest-2019"
FORMAT_VERSION = 1

_LONGEST_TRAVEL_S = 1200.0
"""Waves from the far side of the Earth arrive some twenty minutes after their origin."""
_SUMMARY_COLUMNS = ("channel", "start", "minimum", "maximum", "mean")


class NoWaveformsError(InputError):
    """Nothing is at fault in the files, but none of them holds waveforms."""


@dataclass(frozen=True)
class Record:
    """Everything that a replay needs. A channel with gaps has several traces."""

    name: str
    inventory: Inventory
    traces: tuple[Packet, ...]
    summaries: tuple[Summary, ...] = ()
    targets: tuple[Target, ...] = ()
    event: CatalogEvent | None = None
    synthetic: bool = False
    catalog: tuple[CatalogEvent, ...] = ()
    """The earthquakes of ``catalog.csv``, for a record that holds several."""
    arrival_times: ArrivalTimes | None = None
    """When its packets reached the service that archived it."""

    @cached_property
    def start(self) -> float:
        """Time of the first sample."""
        return min((part.start for part in self._parts()), default=0.0)

    @cached_property
    def end(self) -> float:
        """Time just after the last sample."""
        return max((part.end for part in self._parts()), default=0.0)

    def _parts(self) -> tuple[Packet | Summary, ...]:
        return self.traces + self.summaries


def shipped_folder() -> Path:
    """``replay_data``, which is inside the package once installed and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "replay_data" if (package / "replay_data").is_dir() else package.parent / "replay_data"


def shipped_records() -> list[str]:
    """The names that :func:`open_record` takes in place of a path."""
    return sorted(path.parent.name for path in shipped_folder().glob("*/waveforms"))


def open_record(
    source: Path | str | None = None,
    *,
    with_targets: bool = True,
    start: float | None = None,
    end: float | None = None,
    streamed: bool = False,
) -> Record:
    """Read a folder, an archive, one file with what lies beside it, or a shipped record (by default the real one).

    ``start`` and ``end``, in seconds since the epoch, cut the data. With ``streamed``, long traces wait in a scratch
    file, and their ``samples`` can only be sliced.

    Faults that leave something to replay are logged; the others raise ``UserError``.
    """
    path, findings, window = locate_record(source), Findings(), Window.between(start, end)
    try:
        with closing(Unpacker(findings)) as unpacker:
            contents = find_contents(path, findings, window, unpacker)
            return read_record(path, contents, findings, window, with_targets=with_targets, streamed=streamed)[0]
    finally:
        findings.log()


def read_record(
    path: Path, contents: Contents, findings: Findings, window: Window, *, with_targets: bool, streamed: bool
) -> tuple[Record, list[Matched]]:
    """The record that some files make, and the recordings in it."""
    recordings = _read_recordings(path, contents, findings, window, Spool() if streamed else None)
    matches, silent = find_channels(path, recordings, contents, findings)
    parts = [part._replace(channel_id=matched.channel.id) for matched in matches for part in matched.recording.parts]
    parts.sort(key=lambda part: (part.channel_id, part.start))
    inventory = Inventory([*silent, *(matched.channel for matched in matches)])
    if message := no_vertical_message(inventory):
        findings.remarks.append(f"{path}: {message}")
    span = min(part.start for part in parts), max(part.end for part in parts)
    event, catalog = _read_answers(contents, findings, matches, *span)
    name, synthetic = _read_label(contents, findings)
    record = Record(
        name or path.resolve().name,
        inventory,
        tuple(part for part in parts if isinstance(part, Packet)),
        tuple(part for part in parts if isinstance(part, Summary)),
        _read_own_targets(contents, inventory) if with_targets else (),
        event,
        synthetic,
        catalog,
        _read_arrival_times(contents, findings),
    )
    return record, matches


def cut_record(record: Record, start: float | None, end: float | None) -> Record:
    """The part of a record that is already in memory. Raises ``OutsideWindowError`` if there is none."""
    window = Window.between(start, end)
    traces = tuple(filter(None, map(window.cut, record.traces)))
    summaries = tuple(filter(window.holds, record.summaries))
    if not traces and not summaries:
        raise window.nothing_in(record.name)
    return replace(record, traces=traces, summaries=summaries)


def locate_record(source: Path | str | None) -> Path:
    """The path that was given, or that of a shipped record. Raises ``UserError``."""
    if source is None:
        return shipped_folder() / DEFAULT_RECORD
    try:
        if Path(source).exists():
            return Path(source)
    except OSError as error:
        raise InputError(source, f"cannot be read ({error.strerror})") from None
    if str(source) in shipped_records():
        return shipped_folder() / source
    raise UserError(f"{source}: no such folder or file; the shipped records are {', '.join(shipped_records())}")


def _read_recordings(
    path: Path, contents: Contents, findings: Findings, window: Window, spool: Spool | None
) -> list[Recording]:
    summaries = contents.named.get("summaries.csv")
    files = findings.read_each(
        contents.waveforms, lambda file: read_recordings(file, window, spool), needed=summaries is None
    )
    recordings = list(chain(*files))
    if summaries:
        found = findings.read_each([summaries], _read_summaries, needed=not files)
        recordings += summary_recordings(summaries, chain(*found), window)
    if recordings:
        return recordings
    if math.isfinite(window.first_seen):
        raise window.nothing_in(path)
    for file in (*contents.stations, *contents.responses, *contents.catalogs):
        if file.name == path:
            if file not in contents.responses:  # Read first, so that a fault in the file itself is the one reported.
                (read_epochs if file in contents.stations else read_catalog)(path)
            what = file.kind.value if file.kind else "a station file"
            raise NoWaveformsError(path, f"is {what}, which holds no waveforms; put it in a folder with them")
    raise NoWaveformsError(path, "no waveform files at any depth; eew inspect shows what each file was taken for")


def _read_summaries(path: Path) -> list[Summary]:
    def summary(row: Row) -> Summary:
        if row.text("channel").count(".") != 3:
            raise row.error(f"channel {row.text('channel')!r} is not NET.STA.LOC.CHA")
        values = (row.number(column) for column in _SUMMARY_COLUMNS[2:])
        return Summary(row.text("channel"), row.number("start", EARLIEST, LATEST), *values)

    return read_table(path, _SUMMARY_COLUMNS).collect(summary)


def _read_answers(
    contents: Contents, findings: Findings, matches: Sequence[Matched], start: float, end: float
) -> tuple[CatalogEvent | None, tuple[CatalogEvent, ...]]:
    """The record's earthquake and its catalogue. They are only for comparison, so no fault in them is fatal."""

    def events(files: Sequence[File]) -> tuple[CatalogEvent, ...]:
        return tuple(chain(*findings.read_each(files, lambda file: parse_catalog(read_bytes(file.path), file.name))))

    def named(name: str) -> tuple[CatalogEvent, ...]:
        return events([File(path, path)]) if (path := contents.named.get(name)) else ()

    def largest_within(found: Iterable[CatalogEvent]) -> CatalogEvent | None:
        return largest(event for event in found if start - _LONGEST_TRAVEL_S <= event.time <= end)

    catalog = named("catalog.csv")
    if "event.json" in contents.named:
        return largest(named("event.json")), catalog
    origins = filter(None, (matched.recording.about.origin for matched in matches))
    in_headers = (CatalogEvent(*origin, catalogue="the headers of the waveform files") for origin in origins)
    return largest_within(catalog + events(contents.catalogs)) or largest_within(in_headers), catalog


def _read_label(contents: Contents, findings: Findings) -> tuple[str | None, bool]:
    """The record's name, and whether it is synthetic."""
    path = contents.named.get("record.json")
    match findings.read_each([path] if path else [], read_json):
        case [{"version": int(version)}] if version > FORMAT_VERSION:
            raise InputError(str(path), f"is of version {version}, written by a newer eew; upgrade to read it")
        case [dict(label)]:
            return str(label.get("name") or "") or None, bool(label.get("synthetic"))
    return None, False


def _read_arrival_times(contents: Contents, findings: Findings) -> ArrivalTimes | None:
    """The waveforms can be replayed without them, so no fault is fatal."""
    path = contents.named.get(ARRIVAL_TIMES_FILE)
    return next(iter(findings.read_each([path] if path else [], read_arrival_times)), None)


def _read_own_targets(contents: Contents, inventory: Inventory) -> tuple[Target, ...]:
    if not (path := contents.named.get("targets.csv")):
        return ()
    targets = read_targets(path)
    check_targets(targets, inventory, path)
    return targets


def check_targets(targets: Sequence[Target], inventory: Inventory, file: Path | str) -> None:
    """Log the targets that would lie among the stations if latitude and longitude were exchanged."""
    places = {target.name: (target.latitude, target.longitude) for target in targets}
    warn_if_swapped(file, places, [(s.latitude, s.longitude) for s in inventory.stations.values()], "the stations")


def write_record(folder: Path | str, record: Record) -> None:
    """Write into a new or empty folder what :func:`open_record` gives back, with consecutive packets joined."""
    folder = Path(folder)
    by_station = defaultdict(list)
    for trace in record.traces:
        by_station[re.sub(r"[^\w.-]|^\.", "_", station_of(trace.channel_id)).upper()].append(trace)
    try:
        require_empty(folder)
        (folder / "waveforms").mkdir(parents=True)
        # The label goes first, so that synthetic data is never on disk without it.
        label = {"version": FORMAT_VERSION, "name": record.name, "synthetic": record.synthetic}
        (folder / "record.json").write_text(json.dumps(label, indent=2) + "\n")
        write_stations_csv(record.inventory, folder / "stations.csv")
        for station, traces in by_station.items():
            if data := format_mseed(traces):
                (folder / "waveforms" / f"{station}.mseed").write_bytes(data)
        if record.summaries:
            write_table(folder / "summaries.csv", _SUMMARY_COLUMNS, record.summaries)
        if record.targets:
            write_targets(record.targets, folder / "targets.csv")
        if record.event:
            write_event(record.event, folder / "event.json")
        if record.catalog:
            write_catalog(record.catalog, folder / "catalog.csv")
        if record.arrival_times:
            write_arrival_times(record.arrival_times, folder / ARRIVAL_TIMES_FILE)
    except OSError as error:
        raise InputError(folder, f"cannot be written ({error.strerror})") from error


def require_empty(folder: Path) -> None:
    """Refuse a folder that holds files: they would be overwritten, or replayed with the new ones."""
    try:
        taken = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    except OSError as error:
        raise InputError(folder, f"cannot be written ({error.strerror})") from None
    if taken:
        raise InputError(folder, "already exists and is not an empty folder; choose another, or remove it")

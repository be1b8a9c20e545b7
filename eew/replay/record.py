"""A record: the waveforms of a network over some minutes, with its stations, targets and catalogued earthquake."""

import json
import logging
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

from eew.errors import InputError, UserError
from eew.eta.targets import read_targets, write_targets
from eew.eta.types import Target
from eew.replay.arrival_times import FILE_NAME as ARRIVAL_TIMES_FILE
from eew.replay.arrival_times import ArrivalTimes, read_arrival_times, write_arrival_times
from eew.replay.catalog import CatalogEvent, largest, read_catalog, write_catalog, write_event
from eew.replay.record_folder import Contents, list_contents, read_each
from eew.replay.record_matching import match_channels
from eew.stations.faults import no_vertical_message
from eew.stations.formats.detect import CATALOGS, STATIONS, WAVEFORMS, detect_file
from eew.stations.formats.epochs import Epoch
from eew.stations.formats.mseed import format_mseed
from eew.stations.formats.traces import EARLIEST, LATEST
from eew.stations.formats.waveforms import read_waveforms
from eew.stations.inventory import read_epochs, write_stations_csv
from eew.stations.types import Inventory, Packet, Summary, station_of
from eew.tables import Row, read_table, write_table
from eew.tables.swaps import some, warn_if_swapped
from eew.tables.text import read_json
from eew.times import iso

log = logging.getLogger(__name__)

DEFAULT_RECORD = "ridgecrest-2019"
FORMAT_VERSION = 1

_LONGEST_SILENCE_S = 86_400.0
_SUMMARY_COLUMNS = ("channel", "start", "minimum", "maximum", "mean")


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


def open_record(source: Path | str | None = None, *, with_targets: bool = True) -> Record:
    """Read a folder, one waveform file with what lies beside it, or a shipped record (by default the real one).

    Faults that leave something to replay are logged; the others raise ``UserError``.
    """
    path = _locate(source)
    contents = _contents(path)
    files = read_each(contents.waveforms, read_waveforms, needed="summaries.csv" not in contents.named)
    parts: list[Packet | Summary] = [trace for file in files for trace in file.traces]
    if summaries := contents.named.get("summaries.csv"):
        parts += chain(*read_each([summaries], _read_summaries, needed=not parts))
    if not parts:
        kinds = ", ".join(kind.value for kind in WAVEFORMS)
        raise InputError(path, f"no waveform files, here or under waveforms/; the formats read are {kinds}")
    # The longest trace dates a channel, as a short one may be from before its clock was set.
    starts = {p.channel_id: p.start for p in sorted(parts, key=lambda p: (p.channel_id, p.end - p.start))}
    epochs = _read_stations(contents.stations, needed=not any(file.channels for file in files))
    channels, silent = match_channels(path, starts, epochs, files)
    parts = [part._replace(channel_id=channels[part.channel_id].id) for part in parts if part.channel_id in channels]
    parts = sorted(_main_period(parts, path), key=lambda part: (part.channel_id, part.start))
    inventory = Inventory([*silent, *channels.values()])
    if message := no_vertical_message(inventory):
        log.warning("%s: %s", path, message)
    event, catalog = _read_answers(contents, min(part.start for part in parts), max(part.end for part in parts))
    name, synthetic = _read_label(contents)
    return Record(
        name or path.resolve().name,
        inventory,
        tuple(part for part in parts if isinstance(part, Packet)),
        tuple(part for part in parts if isinstance(part, Summary)),
        _read_own_targets(contents, inventory) if with_targets else (),
        event,
        synthetic,
        catalog,
        _read_arrival_times(contents),
    )


def _locate(source: Path | str | None) -> Path:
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


def _contents(path: Path) -> Contents:
    if path.is_dir():
        return list_contents(path)
    kind = detect_file(path)
    if kind and kind in STATIONS + CATALOGS:
        # Read first, so that a fault in the file itself is the one reported.
        (read_epochs if kind in STATIONS else read_catalog)(path)
        raise InputError(path, f"is {kind.value}, which holds no waveforms; put it in a folder with them")
    folder = path.resolve().parent
    contents = list_contents(folder.parent if folder.name == "waveforms" else path.parent)
    contents.waveforms = [path]
    contents.named.pop("summaries.csv", None)
    return contents


def _main_period(parts: list[Packet | Summary], where: Path) -> list[Packet | Summary]:
    """Without data from another day altogether: a stray file, or a clock that was never set."""
    periods: list[list[Packet | Summary]] = []
    end = -math.inf
    for part in sorted(parts, key=lambda part: part.start):
        if part.start - end > _LONGEST_SILENCE_S:
            periods.append([])
        periods[-1].append(part)
        end = max(end, part.end)
    main = max(periods, key=lambda p: (len({station_of(x.channel_id) for x in p}), sum(x.end - x.start for x in p)))
    for period in periods:
        if period is not main:
            names, when = some(sorted({part.channel_id for part in period})), iso(period[0].start)
            log.warning("%s: %s at %s is more than a day from the rest; left out", where, names, when)
    return main


def _read_stations(paths: Sequence[Path], *, needed: bool) -> list[Epoch]:
    """A channel that two files describe is taken from the first."""
    epochs: list[Epoch] = []
    described: set[str] = set()
    for found in read_each(paths, read_epochs, needed=needed):
        epochs += [epoch for epoch in found if epoch.channel.id not in described]
        described.update(epoch.channel.id for epoch in found)
    return epochs


def _read_summaries(path: Path) -> list[Summary]:
    def summary(row: Row) -> Summary:
        if row.text("channel").count(".") != 3:
            raise row.error(f"channel {row.text('channel')!r} is not NET.STA.LOC.CHA")
        values = (row.number(column) for column in _SUMMARY_COLUMNS[2:])
        return Summary(row.text("channel"), row.number("start", EARLIEST, LATEST), *values)

    return read_table(path, _SUMMARY_COLUMNS).collect(summary)


def _read_answers(contents: Contents, start: float, end: float) -> tuple[CatalogEvent | None, tuple[CatalogEvent, ...]]:
    """The record's earthquake and its catalogue. They are only for comparison, so no fault in them is fatal."""

    def events(*paths: Path | None) -> tuple[CatalogEvent, ...]:
        return tuple(chain(*read_each(filter(None, paths), read_catalog, needed=False)))

    catalog = events(contents.named.get("catalog.csv"))
    if "event.json" in contents.named:
        return largest(events(contents.named["event.json"])), catalog
    # Waves from the far side of the Earth arrive some twenty minutes after their origin.
    return largest(e for e in catalog + events(*contents.catalogs) if start - 1200 <= e.time <= end), catalog


def _read_label(contents: Contents) -> tuple[str | None, bool]:
    """The record's name, and whether it is synthetic."""
    path = contents.named.get("record.json")
    match read_each([path] if path else [], read_json, needed=False):
        case [{"version": int(version)}] if version > FORMAT_VERSION:
            raise InputError(str(path), f"is of version {version}, written by a newer eew; upgrade to read it")
        case [dict(label)]:
            return str(label.get("name") or "") or None, bool(label.get("synthetic"))
    return None, False


def _read_arrival_times(contents: Contents) -> ArrivalTimes | None:
    """The waveforms can be replayed without them, so no fault is fatal."""
    path = contents.named.get(ARRIVAL_TIMES_FILE)
    return next(iter(read_each([path] if path else [], read_arrival_times, needed=False)), None)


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

"""The catalogue's answer, which is shown beside ours and never used to reach it."""

import io
import json
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar
from xml.etree.ElementTree import Element

from eew.errors import InputError
from eew.stations.formats.detect import HEAD_BYTES, Format, detect
from eew.stations.formats.foreign import obspy_reading
from eew.stations.formats.obspy_waveforms import obspy_format
from eew.stations.formats.traces import EARLIEST, LATEST
from eew.stations.formats.xml import completed, number_at, text_at
from eew.tables import Row, parse_table, write_table
from eew.tables.text import decode, parse_json, read_bytes, wide_encoding
from eew.times import iso, parse_time

log = logging.getLogger(__name__)

T = TypeVar("T")

_REQUIRED = ("time", "latitude", "longitude")
_OPTIONAL = ("depth_km", "magnitude", "magnitude_type", "name", "id")
_ALIASES = {
    "time": ("origin_time", "datetime"),
    "magnitude_type": ("mag_type",),
    "name": ("place", "event_location_name"),
    "id": ("event_id",),
}
_USUAL_EXTRAS = (
    *("kind", "author", "catalog", "contributor", "contributor_id", "mag_author", "event_type", "type", "status"),
    *("nst", "gap", "dmin", "rms", "net", "updated", "horizontal_error", "depth_error", "mag_error", "mag_nst"),
    *("location_source", "mag_source", "catalogue", "credit", "licence", "notes"),
)
"""The other columns of FDSN event text and of the USGS's tables, and those that ``event.json`` also has."""
_JSON_ALIASES = {"origin_time": "time", "lat": "latitude", "lon": "longitude", "depth": "depth_km", "mag": "magnitude"}
_WORDS = ("magnitude_type", "name", "id", "kind", "catalogue", "credit", "licence", "notes")


@dataclass(frozen=True, slots=True)
class CatalogEvent:
    """An earthquake as a catalogue gives it."""

    time: float
    latitude: float
    longitude: float
    depth_km: float | None = None
    magnitude: float | None = None
    magnitude_type: str | None = None
    name: str | None = None
    id: str | None = None
    kind: str = "earthquake"
    """Or ``teleseism``, or ``sequence`` when it stands for the several in ``catalog.csv``."""
    catalogue: str | None = None
    credit: str | None = None
    """Who made the recordings."""
    licence: str | None = None
    notes: str | None = None


def read_event(path: Path | str) -> CatalogEvent | None:
    """The largest earthquake in a file; ``None`` if it says that there was none. Raises ``InputError``."""
    return largest(read_catalog(path))


def largest(events: Iterable[CatalogEvent]) -> CatalogEvent | None:
    """The event of the highest magnitude."""
    return max(events, key=lambda event: -math.inf if event.magnitude is None else event.magnitude, default=None)


def read_catalog(path: Path | str) -> tuple[CatalogEvent, ...]:
    """The earthquakes in ``event.json``, GeoJSON, QuakeML, a table or a bulletin, in order of time."""
    return parse_catalog(read_bytes(path), path)


def parse_catalog(data: bytes, file: Path | str) -> tuple[CatalogEvent, ...]:
    """As :func:`read_catalog`, from bytes."""
    first = data[:HEAD_BYTES].decode(wide_encoding(data) or "utf-8", "ignore").lstrip("\ufeff \t\r\n")[:1]
    if (kind := detect(data)) in (Format.SEISCOMP, Format.SEISCOMP_EVENTS, Format.BULLETIN):
        events = list(parse_catalog(_as_quakeml(data, file, kind), file))
    elif first == "<":
        text = decode(data, file)
        if "quakeml" not in text[:HEAD_BYTES].lower():
            raise InputError(file, "is XML, but not QuakeML")
        events = _each((element for element, _ in completed(text, file, "event")), _from_quakeml, file)
    elif first in ("{", "[") or Path(file).suffix.lower() in (".json", ".geojson"):
        events = _each(_json_entries(parse_json(decode(data, file), file)), _from_json, file)
    else:
        events = parse_table(data, file, _REQUIRED, _OPTIONAL, aliases=_ALIASES, ignored=_USUAL_EXTRAS).collect(
            _from_row
        )
    return tuple(sorted(events, key=lambda event: event.time))


def _as_quakeml(data: bytes, file: Path | str, kind: Format) -> bytes:
    """Through ObsPy, some of whose readers take only a file's name."""
    with TemporaryDirectory(prefix="eew-") as folder, obspy_reading(file, kind.value) as obspy:
        (path := Path(folder) / "events").write_bytes(data)
        if not (name := obspy_format(path, file, "event")):
            raise InputError(file, f"looks like {kind.value}, but is in no form that ObsPy reads; save it as QuakeML")
        obspy.read_events(str(path), format=name).write(quakeml := io.BytesIO(), format="QUAKEML")
    return quakeml.getvalue()


def _each(entries: Iterable[T], parse: Callable[[T], CatalogEvent | None], file: Path | str) -> list[CatalogEvent]:
    events, faults = [], []
    for entry in entries:
        try:
            if event := parse(entry):
                events.append(event)
        except InputError as error:
            faults.append(error.cause)
        except (ValueError, OverflowError) as error:
            faults.append(str(error))
    if faults and not events:
        raise InputError(file, faults[0])
    if faults:
        log.warning("%s: %d events are left out; in the first, %s", file, len(faults), faults[0])
    return events


def _from_row(row: Row) -> CatalogEvent:
    time = row.time("time")
    if not EARLIEST < time < LATEST:
        raise row.error(f"time {row.text('time')} is not between the years 1900 and 2200")
    event = CatalogEvent(
        time, *row.position(), row.optional_number("depth_km", -10, 800), row.optional_number("magnitude", -5, 10)
    )
    words: dict[str, Any] = {key: text for key in _WORDS if (text := row.optional_text(key))}
    return replace(event, **words | {"kind": words.get("kind", event.kind).lower()})


def _from_fields(fields: Mapping[str, object]) -> CatalogEvent:
    """Every format is checked as a table's row is."""
    cells = {key: str(value).strip() for key, value in fields.items() if isinstance(value, str | int | float)}
    if missing := [key for key in _REQUIRED if not cells.get(key)]:
        raise ValueError(f"the event has no {', '.join(missing)}")
    return _from_row(Row("", 0, cells))


def _json_entries(content: object) -> list[Any]:
    entries = content.get("features", [content]) if isinstance(content, dict) else content
    return entries if isinstance(entries, list) else [entries]


def _from_json(entry: object) -> CatalogEvent | None:
    match entry:
        case {"geometry": {"coordinates": [longitude, latitude, *depth]}, "properties": dict(properties)}:
            time = properties.get("time")
            fields = {
                "time": iso(time / 1000) if isinstance(time, int | float) and abs(time) < LATEST * 1000 else time,
                "latitude": latitude,
                "longitude": longitude,
                # EMSC gives the depth as a property, and a height in the geometry.
                "depth_km": properties.get("depth", depth[0] if depth else None),
                "magnitude": properties.get("mag"),
                "magnitude_type": properties.get("magType"),
                "name": properties.get("place"),
                "id": entry.get("id") if isinstance(entry, dict) else None,
            }
            return _from_fields(fields)
        case {"kind": "noise"}:
            return None
        case dict():
            keys = {key: key.strip().lower() for key in entry}
            return _from_fields({_JSON_ALIASES.get(keys[key], keys[key]): value for key, value in entry.items()})
    raise ValueError("an event must be an object with time, latitude and longitude")


def _preferred(event: Element, tag: str) -> Element | None:
    wanted, found = text_at(event, f"preferred{tag.capitalize()}ID"), event.findall(tag)
    return next((element for element in found if element.get("publicID") == wanted), found[0] if found else None)


def _from_quakeml(event: Element) -> CatalogEvent | None:
    if text_at(event, "type") == "not existing":
        return None
    origin, magnitude = _preferred(event, "origin"), _preferred(event, "magnitude")
    depth_m = number_at(origin, "depth", "value")
    fields = {
        "depth_km": None if depth_m is None else depth_m / 1000,
        "magnitude": text_at(magnitude, "mag", "value"),
        "magnitude_type": text_at(magnitude, "type"),
        "name": text_at(event, "description", "text"),
        "id": event.get("publicID"),
    }
    return _from_fields(fields | {key: text_at(origin, key, "value") for key in _REQUIRED})


def _exact_iso(time: float) -> str:
    return iso(time) if parse_time(iso(time)) == time else datetime.fromtimestamp(time, UTC).isoformat()[:26] + "Z"


def write_event(event: CatalogEvent, path: Path) -> None:
    """Write ``event.json``."""
    fields = {key: value for key, value in asdict(event).items() if value is not None or key not in _WORDS}
    text = json.dumps(fields | {"time": _exact_iso(event.time)}, indent=2, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


def write_catalog(events: Iterable[CatalogEvent], path: Path) -> None:
    """Write ``catalog.csv``."""
    columns = _REQUIRED + _OPTIONAL
    write_table(path, columns, ([_exact_iso(e.time), *(getattr(e, key) for key in columns[1:])] for e in events))

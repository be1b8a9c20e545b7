"""SeedLink 3 and 4 as a server reads and writes them, with no sockets."""

import json
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from xml.etree.ElementTree import Element, SubElement, tostring

from eew import __version__
from eew.stations.miniseed import encode_text, fits_version_2
from eew.stations.sharing.ring import Entry
from eew.stations.types import station_of
from eew.times import iso, parse_time

MAX_COMMAND_BYTES = 255
V3_NUMBERS = 1 << 24
SOFTWARE = f"SeedLink v4.0 (eew {__version__}) :: SLPROTO:4.0 SLPROTO:3.1 CAP NSWILDCARD BATCH"

_V4_HEADER = struct.Struct("<2s2sIQB")
_V3_SELECTOR = re.compile(r"(!?)(?:([\w?-]{1,2})??([\w?]{3}))?(?:\.?([DECOTL]))?", re.ASCII)
_V4_SELECTOR = re.compile(r"(!?)([\w*?-]+)(?:\.([\w*?]{1,2}))?(?::native)?", re.ASCII)
_V3_CAPABILITIES = ("dialup", "multistation", "window-extraction", "info:id", "info:stations", "info:streams")

Spans = Mapping[str, tuple[float, float]]
"""The times that each channel's data covers."""


class Refusal(Exception):
    """A command that is answered with ``ERROR``."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(f"{code} {text}")
        self.code = code


class Commands:
    """Splits a client's bytes into commands, which end in CR, LF or both."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, chunk: bytes) -> list[list[str]]:
        """The words of each command that the chunk completes."""
        *lines, self._partial = re.split(rb"[\r\n]", self._partial + chunk)
        if any(len(line) > MAX_COMMAND_BYTES for line in (*lines, self._partial)):
            raise Refusal("LIMIT", f"a command is at most {MAX_COMMAND_BYTES} characters")
        return [words for line in lines if (words := line.decode("ascii", "replace").split())]


@dataclass(frozen=True, slots=True)
class Selector:
    """A ``SELECT`` of either version, as patterns for ``LOC_B_S_SS`` and for the format and subformat."""

    stream: str
    format: str = "*"
    exclude: bool = False

    def matches(self, channel_id: str) -> bool:
        """Whether the pattern fits, be it to include or to exclude."""
        return fnmatchcase(_stream_id(channel_id), self.stream) and fnmatchcase(format_of(channel_id), self.format)


def parse_selector(text: str, version: int) -> Selector:
    """Read ``[!][LL]CCC[.T]`` or ``[!]LOC_B_S_SS[.FORMAT]``."""
    found = (_V4_SELECTOR if version == 4 else _V3_SELECTOR).fullmatch(text)
    if not found:
        raise Refusal("ARGUMENTS", "not a selector")
    if version == 4:
        return Selector(found[2], f"{found[3] or ''}*", bool(found[1]))
    location = "*" if found[2] in (None, "??") else found[2].strip("-")
    return Selector(f"{location}_{'_'.join(found[3] or '???')}", f"?{found[4] or '?'}", bool(found[1]))


def parse_number(text: str, version: int) -> int:
    """Read a sequence number: hexadecimal in version 3, decimal in version 4."""
    if not re.fullmatch(r"[0-9]{1,20}" if version == 4 else r"(0[xX])?[0-9A-Fa-f]{1,8}", text):
        raise Refusal("ARGUMENTS", "not a sequence number")
    return int(text, 10 if version == 4 else 16)


def parse_moment(text: str) -> float:
    """Read ``2009,04,06,01,32,40`` or an ISO 8601 time."""
    try:
        if "," not in text:
            return parse_time(text)
        year, month, day, hour, minute, second = text.split(",")
        whole = datetime(int(year), int(month), int(day), int(hour), int(minute), int(float(second)), tzinfo=UTC)
        return whole.timestamp()
    except (ValueError, OverflowError):
        raise Refusal("ARGUMENTS", "not a time") from None


def format_of(channel_id: str) -> str:
    """Version 4's format and subformat."""
    return "2D" if fits_version_2(channel_id) else "3D"


def data_frame(entry: Entry, version: int) -> bytes:
    """A record behind its header."""
    if version == 3:
        return b"SL%06X" % (entry.number % V3_NUMBERS) + entry.record
    station = station_of(entry.channel_id).replace(".", "_")
    return _v4_frame(format_of(entry.channel_id), entry.record, entry.number, station)


def info_frames(level: str, version: int, organisation: str, spans: Spans, numbers: range, now: float) -> bytes:
    """The answer to ``INFO``, listing the channels in ``spans``."""
    stations: dict[str, list[str]] = {}
    for channel_id in sorted(spans):
        stations.setdefault(station_of(channel_id), []).append(channel_id)
    if version == 4:
        return _v4_info(level, organisation, stations, spans, numbers)
    root = Element("seedlink", software=SOFTWARE, organization=organisation, started=_v3_time(now))
    if level == "CAPABILITIES":
        root.extend([Element("capability", name=name) for name in _V3_CAPABILITIES])
    for station_id, channels in stations.items():
        root.append(_v3_station(station_id, channels if level == "STREAMS" else [], spans, numbers))
    *first, last = encode_text('<?xml version="1.0"?>' + tostring(root, "unicode"), now)
    return b"".join(b"SLINFO *" + record for record in first) + b"SLINFO  " + last


def _v3_station(station_id: str, channels: Sequence[str], spans: Spans, numbers: range) -> Element:
    network, name = station_id.split(".")
    first, last = (f"{number % V3_NUMBERS:06X}" for number in (numbers.start, numbers.stop - 1))
    station = Element("station", name=name, network=network, description="", begin_seq=first, end_seq=last)
    for channel_id in channels:
        location, code = channel_id.split(".")[2:]
        begin, end = map(_v3_time, spans[channel_id])
        SubElement(station, "stream", location=location, seedname=code, type="D", begin_time=begin, end_time=end)
    return station


def _v4_info(level: str, organisation: str, stations: dict[str, list[str]], spans: Spans, numbers: range) -> bytes:
    body: dict[str, object] = {"software": SOFTWARE, "organization": organisation}
    if level == "CAPABILITIES":
        body["capability"] = ["SLPROTO:4.0", "SLPROTO:3.1", "AUTH:USERPASS", "TIME"]
    elif level in ("FORMATS", "STATIONS", "STREAMS"):
        body["format"] = {v: {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data"}} for v in "23"}
        body["filter"] = {"native": "native format"}
    elif level != "ID":
        body["error"] = {"code": "ARGUMENTS", "message": "no such INFO item here"}
    if level in ("STATIONS", "STREAMS"):
        body["station"] = [
            {"id": name.replace(".", "_"), "description": "", "start_seq": numbers.start, "end_seq": numbers.stop}
            | ({"stream": [_v4_stream(one, *spans[one]) for one in channels]} if level == "STREAMS" else {})
            for name, channels in stations.items()
        ]
    return _v4_frame("JE" if "error" in body else "JI", json.dumps(body).encode())


def _v4_stream(channel_id: str, start: float, end: float) -> dict[str, str]:
    times = {"start_time": iso(start), "end_time": iso(end)}
    return {"id": _stream_id(channel_id), "format": format_of(channel_id)[0], "subformat": "D", **times}


def _v4_frame(payload_format: str, payload: bytes, number: int = 0, station: str = "") -> bytes:
    name = station.encode()
    return _V4_HEADER.pack(b"SE", payload_format.encode(), len(payload), number, len(name)) + name + payload


def _stream_id(channel_id: str) -> str:
    location, code = channel_id.split(".")[2:]
    return "_".join([location, *code])


def _v3_time(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y/%m/%d %H:%M:%S.%f")[:-2]

"""Tells formats apart by their first bytes, since file names follow no rule."""

import re
from enum import Enum
from pathlib import Path

from eew.errors import InputError
from eew.tables.text import wide_encoding

HEAD_BYTES = 4096

MSEED_HEADER = re.compile(rb"MS\x03|[0-9 \0]{6}[DRQM][ \0]")


class Format(Enum):
    """The formats that are known by their content."""

    MSEED = "miniSEED"
    SAC = "SAC"
    KNET = "K-NET"
    ESM = "ESM ASCII"
    SHAKE = "Raspberry Shake UDP text"
    OPENEEW = "OpenEEW JSONL"
    STATIONXML = "StationXML"
    DATALESS = "dataless SEED"
    FDSN_TEXT = "FDSN station text"
    DEVICES = "OpenEEW device list"
    QUAKEML = "QuakeML"
    GEOJSON = "GeoJSON"


WAVEFORMS = (Format.MSEED, Format.SAC, Format.KNET, Format.ESM, Format.SHAKE, Format.OPENEEW)
STATIONS = (Format.STATIONXML, Format.DATALESS, Format.FDSN_TEXT, Format.DEVICES)
CATALOGS = (Format.QUAKEML, Format.GEOJSON)

_TEXT_SIGNS = tuple(
    (re.compile(pattern, re.I | re.S), kind)
    for pattern, kind in (
        (r"<.*FDSNStationXML", Format.STATIONXML),
        (r"<.*quakeml", Format.QUAKEML),
        (r"Origin Time.*Station Code", Format.KNET),
        (r"EVENT_NAME:", Format.ESM),
        (r"(?:[^\n]*\n){0,5}\{'\w{3}', ?\d", Format.SHAKE),
        (r"#? ?Network *\|(?=[^\n]*StartTime)", Format.FDSN_TEXT),
        (r'\{.*"[xyz]" ?: ?\[', Format.OPENEEW),
        (r'\[.*"device_id"', Format.DEVICES),
        (r'\{.*"type"\s*:\s*"Feature', Format.GEOJSON),
    )
)
_SAC_VERSIONS = (b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7")


def detect(data: bytes) -> Format | None:
    """The format that begins so."""
    head = data[:HEAD_BYTES]
    if MSEED_HEADER.match(head):
        return Format.MSEED
    if re.match(rb"\d{6}V[ *]0", head):
        return Format.DATALESS
    if head[304:308] in _SAC_VERSIONS:
        return Format.SAC
    text = head.decode(wide_encoding(head) or "utf-8", errors="ignore").lstrip("\ufeff \t\r\n")
    return next((kind for sign, kind in _TEXT_SIGNS if sign.match(text)), None)


def detect_file(path: Path) -> Format | None:
    """The format of a file."""
    try:
        with path.open("rb") as file:
            return detect(file.read(HEAD_BYTES))
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from None

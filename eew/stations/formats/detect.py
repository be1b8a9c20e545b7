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
    OTHER_WAVEFORMS = "another format that ObsPy reads"

    STATIONXML = "StationXML"
    DATALESS = "dataless SEED"
    FDSN_TEXT = "FDSN station text"
    DEVICES = "OpenEEW device list"
    SEISCOMP = "SeisComP XML"
    XSEED = "XML-SEED"
    ARCLINK = "ArcLink XML"

    POLE_ZERO = "SAC pole-zero"
    RESP = "RESP"

    QUAKEML = "QuakeML"
    GEOJSON = "GeoJSON"
    EVENT_TABLE = "a table of earthquakes"
    SEISCOMP_EVENTS = "SeisComP event XML"
    BULLETIN = "an earthquake bulletin"

    COSMOS = "COSMOS"
    CESMD = "CESMD (CSMIP) volume 1 or 2"
    GEONET = "GeoNet V1A or V2A"
    CWB = "CWB (CWA) ASCII"
    BHRC = "BHRC volume 1"
    OLD_AFAD = "AFAD's older ASCII"
    SMC = "USGS SMC"
    USC = "USC volume 1"
    UNAM = "UNAM's ASA"
    RENADIC = "RENADIC"
    PEER = "PEER NGA"
    SPECTRA = "a table of response spectra"
    HDF5 = "HDF5 (such as ASDF)"


WAVEFORMS = (Format.MSEED, Format.SAC, Format.KNET, Format.ESM, Format.SHAKE, Format.OPENEEW, Format.OTHER_WAVEFORMS)
STATIONS = (
    *(Format.STATIONXML, Format.DATALESS, Format.FDSN_TEXT, Format.DEVICES),
    *(Format.SEISCOMP, Format.XSEED, Format.ARCLINK),
)
RESPONSES = (Format.POLE_ZERO, Format.RESP)
"""They give a channel's gain, and seldom its place."""
CATALOGS = (Format.QUAKEML, Format.GEOJSON, Format.EVENT_TABLE, Format.SEISCOMP_EVENTS, Format.BULLETIN)

_FROM_THE_CENTRE = "download miniSEED with StationXML instead (eew fetch does so), or convert it to SAC with gmprocess"
UNREAD = {
    **dict.fromkeys((Format.COSMOS, Format.CESMD, Format.GEONET, Format.CWB, Format.BHRC), _FROM_THE_CENTRE),
    **dict.fromkeys((Format.SMC, Format.USC, Format.UNAM, Format.RENADIC), _FROM_THE_CENTRE),
    Format.OLD_AFAD: "download the same record from AFAD in its newer ASCII (.asc) or as miniSEED",
    Format.PEER: "it has no start time and no coordinates, so get the recording from the network that made it",
    Format.SPECTRA: "it holds no waveform, so use the file of acceleration",
    Format.HDF5: "export its waveforms as miniSEED and its stations as StationXML, for example with pyasdf",
}
"""Sound formats that eew knows but does not read, and what to do about each."""

_LINES = r"(?:[^\n]*\n)"
_TEXT_SIGNS = tuple(
    (re.compile(pattern, re.I | re.S), kind)
    for pattern, kind in (
        (r"<.*FDSNStationXML", Format.STATIONXML),
        (r"(?=<).*<(?:\w+:)?seiscomp\b(?!.*<(?:\w+:)?Inventory).*<(?:\w+:)?EventParameters", Format.SEISCOMP_EVENTS),
        (r"(?=<).*<(?:\w+:)?seiscomp\b", Format.SEISCOMP),
        (r"(?=<).*<xseed\b", Format.XSEED),
        (r"<.*gfz-potsdam\.de/ns/Inventory", Format.ARCLINK),
        (r"<.*quakeml", Format.QUAKEML),
        (r"Origin Time.*Station Code", Format.KNET),
        (r"EVENT_NAME:", Format.ESM),
        (_LINES + r"{0,5}\{'\w{3}', ?\d", Format.SHAKE),
        (r"#? ?Network *\|(?=[^\n]*StartTime)", Format.FDSN_TEXT),
        (r'\{.*"[xyz]" ?: ?\[', Format.OPENEEW),
        (r'\[.*"device_id"', Format.DEVICES),
        (r'\{.*"type"\s*:\s*"Feature', Format.GEOJSON),
        (r"#? ?EventID *\| *Time|time,latitude,longitude,depth,mag", Format.EVENT_TABLE),
        (r"(?:[ \t]*(?:\*[^\n]*|\r)?\n)*(?:CONSTANT[^\n]*\n)?[ \t]*(?:ZEROS|POLES)\s+\d", Format.POLE_ZERO),
        (_LINES + r"{0,40}B050F03 ", Format.RESP),
        (r"[^\n]*\(Format v\d", Format.COSMOS),
        (r"[^\n]*accelerogram[^\n]*GNS Science", Format.GEONET),
        (_LINES + r"{0,8}[^\n]*RENADIC", Format.RENADIC),
        (r"[^\n]*OF UNCORRECTED ACCELEROGRAM DATA OF", Format.USC),
        (r"\d (?:un)?corrected accelerogram", Format.SMC),
        (r"(?:un)?corrected accelerogram", Format.CESMD),
        (r"Response and Fourier amplitude spectra", Format.SPECTRA),
        (r"#Earthquake Information", Format.CWB),
        (r"\* VOL", Format.BHRC),
        (r"STRONG GROUND MOTION RECORDS OF T", Format.OLD_AFAD),
        (_LINES + r"{0,12}ARCHIVO ESTANDAR DE ACELERACION", Format.UNAM),
        (r"(?:PEER|PACIFIC ENGINEERING)[^\n]*(?:DATABASE|STRONG.MOTION)", Format.PEER),
        # SLIST and TSPAIR, GSE, Seismic Handler, PDAS and alphanumeric SAC.
        (rf"TIMESERIES |{_LINES}{{0,20}}WID[12] |DELTA: |43981 |DATASET ", Format.OTHER_WAVEFORMS),
        (r"(?=.*-12345)(?:(?:[ \t]*-?\d+\.\d+(?:e[-+]\d+)?(?![\d])){5}\s*\n){3}", Format.OTHER_WAVEFORMS),
        # CMTSOLUTION, NDK, NonLinLoc, GSE and IMS bulletins, and SEISAN's Nordic.
        (rf"{_LINES}event name:|{_LINES}{{2}}CENTROID: |NLLOC |{_LINES}{{0,8}}DATA_TYPE BULLETIN", Format.BULLETIN),
        (r"[12]\d{3} [ \d]{4}.[ \d]{4} [ \d.]{4}.[LRD][^\n]{57}1\r?\n", Format.BULLETIN),
    )
)
_SAC_VERSIONS = (b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7")


def detect(data: bytes) -> Format | None:
    """The format that begins so. A full SEED volume begins as a dataless one does."""
    head = data[:HEAD_BYTES]
    if MSEED_HEADER.match(head):
        return Format.MSEED
    if re.match(rb"\d{6}V[ *][0 ]", head):
        return Format.DATALESS
    if head[304:308] in _SAC_VERSIONS:
        return Format.SAC
    if head.startswith(b"\x89HDF"):
        return Format.HDF5
    text = head.decode(wide_encoding(head) or "utf-8", errors="ignore").lstrip("\ufeff \t\r\n")
    return next((kind for sign, kind in _TEXT_SIGNS if sign.match(text)), None)


def read_head(path: Path, name: Path | str | None = None) -> bytes:
    """Enough of a file to tell its format. ``name`` is what a message calls it."""
    try:
        with path.open("rb") as file:
            return file.read(HEAD_BYTES)
    except OSError as error:
        raise InputError(name or path, f"cannot be read ({error.strerror})") from None


def is_binary(head: bytes) -> bool:
    """Whether a file begins with something other than text."""
    return b"\0\0\0\0" in head or (b"\0" in head and not wide_encoding(head))

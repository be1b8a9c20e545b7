"""SAC, K-NET and ESM: one trace a file, with coordinates and units in the header."""

import io
import logging
import math
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from eew.errors import InputError
from eew.stations.formats.epochs import is_vertical, position_fault
from eew.stations.formats.foreign import obspy_reading
from eew.stations.formats.response import motion_units
from eew.stations.formats.traces import EARLIEST, LATEST, Origin, Processing, Waveforms
from eew.stations.instruments import motion_of
from eew.stations.types import Channel, Motion, Packet
from eew.tables.text import decode

log = logging.getLogger(__name__)

_SAC_HEADER_BYTES = 632
_SAC_TIME = ("nzyear", "nzjday", "nzhour", "nzmin", "nzsec", "nzmsec")
_SAC_REALS = {"delta": 0, "scale": 3, "b": 5, "stla": 31, "stlo": 32, "stel": 33, "cmpinc": 58}
_SAC_INTEGERS = {key: i for i, key in enumerate(_SAC_TIME)} | {"npts": 9, "iftype": 15, "idep": 16, "leven": 35}
_SAC_TEXTS = {"kstnm": 440, "khole": 464, "kuser0": 576, "kcmpnm": 600, "knetwk": 608}
_SAC_DISPLACEMENT = 6
_SAC_MOTIONS = {7: Motion.VELOCITY, 8: Motion.ACCELERATION}
_SAC_LEAST_PEAK_NM = {Motion.VELOCITY: 100.0, Motion.ACCELERATION: 5000.0}
"""Chosen. A smaller peak is below a sensor's own noise if it is in nanometres, so it is in some larger unit."""
_COMPONENTS = {"UD": "Z", "U": "Z", "UP": "Z", "V": "Z", "VERT": "Z", "NS": "N", "NORTH": "N", "EW": "E", "EAST": "E"}
_ESM_TIME = re.compile(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)[ _T]+(\d\d):?(\d\d):?(\d\d(?:\.\d*)?)Z?")
_ESM_DAY_FIRST = re.compile(r"^(\d\d)[/.](\d\d)[/.](\d{4})")
_KNET_COMPONENTS = {"UD": "HNZ", "NS": "HNN", "EW": "HNE"}


def _one_trace(channel: Channel, start: float, samples: Any, file: Path | str) -> Waveforms:
    if fault := position_fault(channel.latitude, channel.longitude):
        # Headers are often left unfilled, and a station file may yet place the channel.
        log.log(logging.DEBUG if fault == "no coordinates" else logging.WARNING, "%s: %s in the header", file, fault)
    return Waveforms([Packet(channel.id, start, channel.sample_rate or 0.0, samples)], [channel])


def clean_code(text: object) -> str:
    """A header's code without what an id cannot hold. Dashes alone stand for a blank."""
    code = "".join(c for c in str(text) if c.isascii() and (c.isalnum() or c in "_-"))
    return code.removeprefix("--") if code.strip("-_") else ""


def component_code(text: object) -> str:
    """A channel code, with the names that strong-motion networks give to components made into SEED's letters."""
    code = clean_code(text)
    return _COMPONENTS.get(code.upper().replace("-", ""), code)


def _sac_header(data: bytes, order: str) -> dict[str, Any]:
    """The fields that are set. Reals are single precision, so each is taken as its shortest decimal."""
    reals, integers = np.frombuffer(data, f"{order}f4", 70), np.frombuffer(data, f"{order}i4", 40, 280)
    header: dict[str, Any] = {key: float(str(reals[i])) for key, i in _SAC_REALS.items() if np.isfinite(reals[i])}
    header |= {key: int(integers[i]) for key, i in _SAC_INTEGERS.items()}
    header |= {key: data[at : at + 8].partition(b"\0")[0].decode("latin-1").strip() for key, at in _SAC_TEXTS.items()}
    return {key: value for key, value in header.items() if value not in (-12345, "-12345")}


def _sac_start(header: dict[str, Any], file: Path | str) -> float:
    try:
        year, day, hour, minute, second, milli = (header[key] for key in _SAC_TIME)
        since = timedelta(days=day - 1, hours=hour, minutes=minute, seconds=second, milliseconds=milli)
        return float((datetime(year, 1, 1, tzinfo=UTC) + since).timestamp() + header.get("b", 0.0))
    except (KeyError, ValueError, OverflowError):
        raise InputError(file, f"has no start time in its header ({', '.join(_SAC_TIME)})") from None


def parse_sac(data: bytes, file: Path | str) -> Waveforms:
    """Binary SAC of either byte order. Read directly, since ObsPy never returns if a longitude is damaged."""
    if len(data) < _SAC_HEADER_BYTES:
        raise InputError(file, "is cut off within its SAC header")
    order = "<" if data[304] else ">"
    header = _sac_header(data, order)
    if header.get("iftype", 1) != 1 or not header.get("leven", 1) or header.get("delta", 0) <= 0:
        raise InputError(file, "is not an evenly sampled time series")
    if header.get("idep") == _SAC_DISPLACEMENT:
        raise InputError(file, "is SAC that holds displacement; counts, velocity or acceleration are needed")
    promised, present = max(header.get("npts", 0), 0), (len(data) - _SAC_HEADER_BYTES) // 4
    _warn_if_short(file, present, promised)
    samples = np.frombuffer(data, f"{order}f4", min(promised, present), _SAC_HEADER_BYTES).astype(np.float32)
    network, station, location, code = _sac_codes(header, file)
    motion, sensitivity = _sac_calibration(header, code, samples)
    # An inclination of zero is also what careless writers leave on a horizontal.
    dip_deg = header["cmpinc"] - 90 if "cmpinc" in header and not code.endswith(("Z", "N", "E")) else None
    channel = Channel(
        *(network, station, location, code),
        *(header.get("stla", math.nan), header.get("stlo", math.nan), header.get("stel", 0.0)),
        sample_rate=float(f"{1 / header['delta']:.7g}"),
        motion=motion,
        sensitivity=sensitivity,
        vertical=is_vertical(code, dip_deg),
    )
    found = _one_trace(channel, _sac_start(header, file), samples, file)
    return _in_units(found) if header.get("idep") in _SAC_MOTIONS else found


def _in_units(found: Waveforms, processing: Processing = Processing.RECORDED) -> Waveforms:
    (channel,) = found.headers
    derived = channel.motion == Motion.VELOCITY and motion_of(channel.code) == Motion.ACCELERATION
    return replace(found, in_units=True, processing=Processing.DERIVED if derived else processing)


def _sac_codes(header: dict[str, Any], file: Path | str) -> tuple[str, str, str, str]:
    station, location = header.get("kstnm", ""), header.get("khole", "")
    # Some converters write SEED's five letters of station and two of location into the one field.
    if not clean_code(location) and (both := re.fullmatch(r"(\S+) +(\S\S)", station)):
        station, location = both.groups()
    station = clean_code(station) or clean_code(Path(file).name.partition(".")[0]).upper()
    return clean_code(header.get("knetwk", "")), station, clean_code(location), component_code(header.get("kcmpnm", ""))


def _sac_calibration(header: dict[str, Any], code: str, samples: Any) -> tuple[Motion, float | None]:
    if motion := _SAC_MOTIONS.get(header.get("idep", 0)):
        return motion, 1e9 if np.any(np.abs(samples) >= _SAC_LEAST_PEAK_NM[motion]) else None
    # Data centres put the sensitivity in scale, and its units in kuser0.
    units, scale = motion_units(header.get("kuser0", "")), abs(float(header.get("scale", 0)))
    if units and 1 < scale < math.inf:
        return units[0], scale / units[1]
    return motion_of(code), None


def parse_knet(data: bytes, file: Path | str) -> Waveforms:
    """K-NET and KiK-net ASCII. ObsPy allows for Japan time and for the 15 s that precede the record time."""
    text = decode(data, file).lstrip()
    with obspy_reading(file, "K-NET ASCII") as obspy:
        (trace,) = obspy.read(io.BytesIO(text.encode()), format="KNET")
        stats, header = trace.stats, trace.stats.knet
        code = _KNET_COMPONENTS[stats.channel[:2]]
        channel = Channel(
            # KiK-net numbers its borehole sensor 1 and its surface sensor 2.
            *("BO", clean_code(stats.station), f"0{stats.channel[2]}" if stats.channel[2:] else "", code),
            *(header.stla, header.stlo, header.stel, float(stats.sampling_rate)),
            motion=Motion.ACCELERATION,
            sensitivity=abs(1 / float(stats.calib)),
            vertical=is_vertical(code),
        )
        _warn_if_short(file, len(trace.data), round(header.duration * stats.sampling_rate))
    return _one_trace(channel, stats.starttime.timestamp, trace.data, file)


def _warn_if_short(file: Path | str, found: int, promised: int) -> None:
    if found < promised:
        log.warning("%s: cut off after %d of %d samples", file, found, promised)


def parse_esm(data: bytes, file: Path | str) -> Waveforms:
    """The ASCII of the Engineering Strong-Motion database and of ITACA (DYNA 1.2)."""
    lines = decode(data, file).rstrip().split("\n")
    body = next((i for i, line in enumerate(lines) if line.strip() and ":" not in line), len(lines))
    header = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines[:body])}

    def number(key: str, default: float | None = None) -> float:
        try:
            if math.isfinite(value := float(header.get(key, ""))):
                return value
        except ValueError:
            pass
        if default is None:
            raise InputError(file, f"the header has no number for {key}")
        return default

    units = motion_units(header.get("UNITS", ""))
    if units is None or "SPECTRUM" in header.get("DATA_TYPE", "").upper():
        held = f"{header.get('DATA_TYPE', '').lower()[:40] or 'data'} in {header.get('UNITS', '')[:20]!r}"
        raise InputError(file, f"holds {held}, not a time series of acceleration or velocity; use the ACC file")
    if (interval_s := number("SAMPLING_INTERVAL_S")) <= 0:
        raise InputError(file, "SAMPLING_INTERVAL_S must be above zero")
    network, station, location, code = (
        clean_code(header.get(k, "")) for k in ("NETWORK", "STATION_CODE", "LOCATION", "STREAM")
    )
    channel = Channel(
        *(network, station, location, code),
        *(number("STATION_LATITUDE_DEGREE", math.nan), number("STATION_LONGITUDE_DEGREE", math.nan)),
        *(number("STATION_ELEVATION_M", 0.0), round(1 / interval_s, 6)),
        motion=units[0],
        sensitivity=1 / units[1],
        vertical=is_vertical(code),
    )
    samples = _esm_samples(lines, body, file)
    _warn_if_short(file, len(samples), int(number("NDATA", 0)))
    key = "DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS"
    if (start := _esm_time(header.get(key, ""))) is None:
        raise InputError(file, f"has no time of its first sample: {key} is {header.get(key, '')[:40]!r}")
    filtered = number("LOW_CUT_FREQUENCY_HZ", 0.0) > 0 or number("HIGH_CUT_FREQUENCY_HZ", 0.0) > 0
    found = _in_units(_one_trace(channel, start, samples, file), Processing(filtered))
    return replace(found, origin=_esm_origin(header, number))


def _esm_time(text: str) -> float | None:
    """ESM writes ``20201030_115101.926``, and AFAD ``2020/10/30 11:51:01.9260240`` or the day first."""
    if not (match := _ESM_TIME.fullmatch(_ESM_DAY_FIRST.sub(r"\3/\2/\1", text))):
        return None
    year, month, day, hour, minute = map(int, match.groups()[:5])
    try:
        return (datetime(year, month, day, hour, minute, tzinfo=UTC) + timedelta(seconds=float(match[6]))).timestamp()
    except (ValueError, OverflowError):
        return None


def _esm_origin(header: dict[str, str], number: Callable[[str, float], float]) -> Origin | None:
    def within(key: str, low: float, high: float) -> float | None:
        return value if low <= (value := number(key, math.nan)) <= high else None

    time = _esm_time(f"{header.get('EVENT_DATE_YYYYMMDD')} {header.get('EVENT_TIME_HHMMSS')}")
    place = number("EVENT_LATITUDE_DEGREE", math.nan), number("EVENT_LONGITUDE_DEGREE", math.nan)
    if time is None or not EARLIEST < time < LATEST or position_fault(*place):
        return None
    magnitude = within("MAGNITUDE_W", -5, 10) or within("MAGNITUDE_L", -5, 10)
    return Origin(time, *place, within("EVENT_DEPTH_KM", -10, 800), magnitude)


def _esm_samples(lines: list[str], body: int, file: Path | str) -> Any:
    samples: list[float] = []
    for number, line in enumerate(lines[body:], body + 1):
        try:
            samples.extend(map(float, line.split()))
        except ValueError:
            raise InputError(file, f"{line[:40]!r} is not a sample", number) from None
    return np.array(samples, dtype=np.float64)

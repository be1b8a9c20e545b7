"""SAC, K-NET and ESM: one trace a file, with coordinates and units in the header."""

import io
import logging
import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from eew.errors import InputError
from eew.stations.formats.epochs import is_vertical, position_fault
from eew.stations.formats.foreign import obspy_reading
from eew.stations.formats.response import motion_units
from eew.stations.formats.traces import Waveforms
from eew.stations.instruments import motion_of
from eew.stations.types import Channel, Motion, Packet
from eew.tables.text import decode

log = logging.getLogger(__name__)

_SAC_DISPLACEMENT = 6
_SAC_MOTIONS = {7: Motion.VELOCITY, 8: Motion.ACCELERATION}
_SAC_LEAST_PEAK_NM = 100.0
_KNET_COMPONENTS = {"UD": "HNZ", "NS": "HNN", "EW": "HNE"}


def _one_trace(channel: Channel, start: float, samples: Any, file: Path | str) -> Waveforms:
    trace = Packet(channel.id, start, channel.sample_rate or 0.0, samples)
    if fault := position_fault(channel.latitude, channel.longitude):
        # Headers are often left unfilled, and a station file may yet place the channel.
        log.log(logging.DEBUG if fault == "no coordinates" else logging.WARNING, "%s: %s in the header", file, fault)
        return Waveforms([trace])
    return Waveforms([trace], [channel])


def _code(text: object) -> str:
    return "".join(c for c in str(text) if c.isascii() and (c.isalnum() or c in "_-")).removeprefix("--")


def parse_sac(data: bytes, file: Path | str) -> Waveforms:
    """Binary SAC of either byte order."""
    with obspy_reading(file, "SAC") as obspy:
        (trace,) = obspy.read(io.BytesIO(data), format="SAC", fsize=False)
    stats, header, samples = trace.stats, trace.stats.sac, trace.data.astype(np.float32)
    if header.get("idep") == _SAC_DISPLACEMENT:
        raise InputError(file, "holds displacement; counts, velocity or acceleration are needed")
    if "nzyear" not in header:
        raise InputError(file, "has no start time in its header (nzyear, nzjday and so on)")
    code = _code(stats.channel)
    motion, sensitivity = _sac_calibration(header, code, samples, file)
    inclination = header.get("cmpinc")
    # Single precision holds about five decimals of a degree; the rest is noise.
    latitude, longitude, elevation_m = (round(float(header.get(key, math.nan)), 5) for key in ("stla", "stlo", "stel"))
    channel = Channel(
        *(_code(stats.network), _code(stats.station), _code(stats.location), code),
        *(latitude, longitude, elevation_m if math.isfinite(elevation_m) else 0.0, float(stats.sampling_rate)),
        motion=motion,
        sensitivity=sensitivity,
        # An inclination of zero is also what careless writers leave on a horizontal.
        vertical=is_vertical(
            code, None if inclination is None or code.endswith(("N", "E")) else float(inclination) - 90
        ),
    )
    return _one_trace(channel, stats.starttime.timestamp, samples, file)


def _sac_calibration(header: Any, code: str, samples: Any, file: Path | str) -> tuple[Motion, float | None]:
    if motion := _SAC_MOTIONS.get(header.get("idep")):
        if np.any(np.abs(samples) >= _SAC_LEAST_PEAK_NM):
            return motion, 1e9
        log.warning("%s: too small to be in nanometres, as SAC prescribes; give its units in stations.csv", file)
        return motion, None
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
            *("BO", _code(stats.station), f"0{stats.channel[2]}" if stats.channel[2:] else "", code),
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
        raise InputError(file, "is not a time series of acceleration or velocity; use the ACC file")
    if (interval_s := number("SAMPLING_INTERVAL_S")) <= 0:
        raise InputError(file, "SAMPLING_INTERVAL_S must be above zero")
    network, station, location, code = (
        _code(header.get(k, "")) for k in ("NETWORK", "STATION_CODE", "LOCATION", "STREAM")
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
    return _one_trace(channel, _esm_start(header, file), samples, file)


def _esm_start(header: dict[str, str], file: Path | str) -> float:
    key = "DATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS"
    text = header.get(key, "")
    try:
        return (
            datetime.strptime(text if "." in text else f"{text}.0", "%Y%m%d_%H%M%S.%f").replace(tzinfo=UTC).timestamp()
        )
    except ValueError:
        raise InputError(file, f"has no time of its first sample: {key} is {text[:40]!r}") from None


def _esm_samples(lines: list[str], body: int, file: Path | str) -> Any:
    samples = []
    for number, line in enumerate(lines[body:], body + 1):
        try:
            samples.extend(map(float, line.split()))
        except ValueError:
            raise InputError(file, f"{line[:40]!r} is not a sample", number) from None
    return np.array(samples, dtype=np.float64)

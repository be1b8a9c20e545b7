"""The text that instruments send, read with no sockets or clocks. Every parser raises only :class:`Junk`."""

import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eew.geo import Floats
from eew.stations.types import MAX_RATE_HZ, MIN_RATE_HZ, Summary

MAX_DATAGRAM_BYTES = 16_384
MAX_OPENEEW_BYTES = 262_144
DRILL_MARK = b"DRILL"
"""Opens each datagram of a drill, where it also stops other programs from reading it as real."""

_LATEST_TIME = 1e10
_MAX_GAL = 1e5
_NUMBER = rb"[-+]?\d{1,12}(?:\.\d{1,20})?(?:[eE][-+]?\d{1,2})?"
_TIME = rb"\d{1,10}(?:\.\d{1,9})?"
_SENSOR = rb"[\w-]{1,8}\.[\w-]{1,16}\.[\w-]{0,8}"
_SHAKE = re.compile(rb"(?:%b (%b) )?\{\s*['\"](\w{2,3})['\"]\s*,\s*(%b)\s*,([^{}]+)\}" % (DRILL_MARK, _SENSOR, _TIME))
_COUNTS = re.compile(rb" *-?\d{1,10} *(?:, *-?\d{1,10} *)*")
_DECIMALS = re.compile(rb" *%b *(?:, *%b *)*" % (_NUMBER, _NUMBER))
_DSS = re.compile(rb"(%b\s+)?(%b\.\w{2,3})\s+(%b)\s+(%b)\s+(%b)\s+(%b)" % (DRILL_MARK, _SENSOR, _TIME, *[_NUMBER] * 3))


class Junk(ValueError):
    """A message that is not what its source should send. The text says why."""


@dataclass(frozen=True, slots=True)
class ShakeMessage:
    """One Raspberry Shake datagram. It names neither its station nor its sample rate."""

    code: str
    start: float
    samples: NDArray[Any]
    drill_sensor: str | None = None
    """``NET.STA.LOC`` if the datagram is marked as a drill."""


def parse_shake(datagram: bytes) -> ShakeMessage:
    """Read ``{'EHZ', 1580372810.003, 16235, 16274, ...}``."""
    if len(datagram) > MAX_DATAGRAM_BYTES:
        raise Junk(f"longer than {MAX_DATAGRAM_BYTES} bytes")
    found = _SHAKE.fullmatch(datagram.strip(b" \t\r\n\0"))
    if not found:
        raise Junk("not of the form {'EHZ', time, count, ...}")
    sensor, code, start, values = found.groups()
    if sensor and _DECIMALS.fullmatch(values):  # Records in physical units are played too.
        return ShakeMessage(code.decode(), float(start), np.array(values.split(b","), np.float64), sensor.decode())
    if not _COUNTS.fullmatch(values):
        raise Junk("the counts are not whole numbers")
    try:
        return ShakeMessage(code.decode(), float(start), np.array(list(map(int, values.split(b","))), np.int32))
    except OverflowError:
        raise Junk("a count does not fit in 32 bits") from None


def format_shake_drill(channel_id: str, start: float, samples: NDArray[Any]) -> bytes:
    """A Shake datagram behind the drill mark and the name of its sensor."""
    sensor, code = channel_id.rsplit(".", 1)
    values = ", ".join(f"{value:.10g}" for value in samples.tolist())
    return DRILL_MARK + f" {sensor} {{'{code}', {start:.6f}, {values}}}".encode()


def parse_dss(line: bytes) -> tuple[Summary, bool]:
    """Read ``NET.STA.LOC.CHA TIME MINIMUM MAXIMUM MEAN``, and whether it is marked as a drill."""
    found = _DSS.fullmatch(line.strip()) if len(line) <= MAX_DATAGRAM_BYTES else None
    if not found:
        raise Junk("not of the form NET.STA.LOC.CHA TIME MINIMUM MAXIMUM MEAN")
    start, minimum, maximum, mean = map(float, found.groups()[2:])
    if not minimum <= mean <= maximum:
        raise Junk("the mean does not lie between the minimum and the maximum")
    return Summary(found[2].decode(), start, minimum, maximum, mean), bool(found[1])


@dataclass(frozen=True, slots=True)
class OpenEEWMessage:
    """One message from any OpenEEW firmware, or one line of its archive."""

    device_id: str
    axes: dict[str, Floats]
    """``x``, ``y`` and ``z`` in gal, equally long."""
    device_time: float | None
    """Roughly the time of the last sample, by the device's clock. Some firmware cuts it to the whole second."""
    sample_rate: float | None
    station_id: str | None = None
    """``NET.STA``, if the firmware sends it."""


def parse_openeew(payload: bytes | str) -> OpenEEWMessage:
    """Read ``traces`` as an object or a list, bare or wrapped in ``d``, or the archive's top-level axes."""
    if len(payload) > MAX_OPENEEW_BYTES:
        raise Junk(f"longer than {MAX_OPENEEW_BYTES} bytes")
    try:
        body = json.loads(payload)
    except (ValueError, RecursionError):
        raise Junk("not JSON") from None
    if not isinstance(body, dict):
        raise Junk("not a JSON object")
    if isinstance(body.get("d"), dict):
        body |= body["d"]
    traces = body.get("traces", body)
    blocks = traces if isinstance(traces, list) else [traces]
    axes = {axis: _axis(blocks, axis) for axis in "xyz"}
    if len({len(values) for values in axes.values()}) > 1:
        raise Junk("x, y and z differ in length")
    device_id = body.get("device_id")
    if type(device_id) not in (str, int) or not re.fullmatch(r"[\w:-]{1,64}", str(device_id), re.ASCII):
        raise Junk("device_id is missing or is not a plain name")
    station_id = f"{body.get('network') or ''}.{body.get('station') or ''}"
    return OpenEEWMessage(
        str(device_id),
        axes,
        _number(body, "device_t", 0, _LATEST_TIME),
        _number(body if "sr" in body else blocks[0], "sr", MIN_RATE_HZ, MAX_RATE_HZ),
        station_id if re.fullmatch(r"\w{1,8}\.[\w-]{1,16}", station_id, re.ASCII) else None,
    )


def _axis(blocks: list[Any], axis: str) -> Floats:
    values: list[Any] = []
    for block in blocks:
        if not isinstance(block, dict) or not isinstance(block.get(axis), list):
            raise Junk(f"there is no array {axis}")
        values += block[axis]
    if not values or not all(type(value) in (int, float) and abs(value) < _MAX_GAL for value in values):
        raise Junk(f"{axis} is not an array of accelerations in gal")
    return np.array(values, np.float64)


def _number(body: dict[str, Any], key: str, least: float, most: float) -> float | None:
    value = body.get(key)
    if value is None:
        return None
    if type(value) not in (int, float) or not least <= value <= most:
        raise Junk(f"{key} is not a number from {least:g} to {most:g}")
    return float(value)


class CountLines:
    """Reads a serial port's stream of one whole number a line, however it is cut into chunks."""

    _LONGEST_LINE = 16

    def __init__(self, full_scale: int) -> None:
        self._full_scale = full_scale
        self._partial = b""
        self._joined_midway = True

    def feed(self, chunk: bytes) -> tuple[list[int], int]:
        """The counts that the chunk completes, and how many lines were junk."""
        *lines, partial = re.split(rb"[\r\n]", self._partial + chunk)
        if lines and self._joined_midway:  # "768" may be the tail of "32768".
            self._joined_midway = False
            del lines[0]
        overlong = len(partial) > self._LONGEST_LINE
        self._partial = b"" if overlong else partial
        self._joined_midway |= overlong
        lines = [line.strip() for line in lines if line.strip()]
        numbers = [int(line) for line in lines if re.fullmatch(rb"[-+]?\d{1,8}", line)]
        counts = [number for number in numbers if abs(number) <= self._full_scale]
        return counts, len(lines) - len(counts) + overlong

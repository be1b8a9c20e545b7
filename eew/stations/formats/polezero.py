"""SAC pole-zero files, with or without the comments that data centres put above each response."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from eew.errors import InputError
from eew.stations.formats.epochs import Epoch, EpochList, is_vertical
from eew.stations.formats.response import Response, parse_units
from eew.stations.instruments import motion_of
from eew.stations.types import Channel, Motion
from eew.times import parse_time

_COMMENT = re.compile(r"\*\s*([A-Z][A-Z0-9 -]*?)\s*(\([A-Z]+\))?\s*(?::|\s\s)\s*(.*)", re.I)
_SAME_KEY = {"COMPONENT": "CHANNEL", "EFFECTIVE": "START", "ENDDATE": "END", "LAT-SEED": "LATITUDE"}
_SAME_KEY |= {"LONG-SEED": "LONGITUDE", "ELEV-SEED": "ELEVATION", "RATE": "SAMPLE RATE"}
_FILE_NAMES = (
    re.compile(r"PZs?_(?P<net>[A-Z0-9]{0,2})_(?P<sta>[A-Z0-9]+)_(?P<cha>[A-Z0-9]{3})(?:_(?P<loc>[A-Z0-9]{2})\b)?"),
    re.compile(
        r"(?<![A-Z0-9])(?P<net>[A-Z0-9]{1,2})\.(?P<sta>[A-Z0-9]+)\.(?P<loc>[A-Z0-9-]{0,2})\.(?P<cha>[A-Z0-9]{3})"
    ),
    re.compile(r"(?<![A-Z0-9])(?P<net>[A-Z0-9]{1,2})[._](?P<sta>[A-Z0-9]+)[._](?P<cha>[A-Z]{2}[A-Z0-9])(?![A-Z0-9])"),
)
_MOST_ROOTS = 100
_FLAT_HZ, _TIMES_THE_CORNER = 1.0, 4.0
"""Chosen: a response is evaluated at this frequency, or this far above a short-period sensor's corner."""
_SAME_GAIN = 0.1


@dataclass(slots=True)
class _Block:
    """One response: ground motion, by default displacement in metres, to counts."""

    comments: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    roots: dict[str, list[complex]] = field(default_factory=dict)
    constant: float | None = None

    def all_roots(self, kind: str) -> list[complex]:
        """Roots that are counted but not listed lie at the origin."""
        listed = self.roots.get(kind, [])
        return listed + [0j] * (self.counts.get(kind, 0) - len(listed))

    def number(self, key: str, default: float = math.nan) -> float:
        """The number with which a comment begins."""
        try:
            value = float(self.comments.get(key, "").partition("(")[0])
        except ValueError:
            return default
        return value if math.isfinite(value) else default

    def time(self, key: str, default: float) -> float:
        """The time in a comment."""
        try:
            return parse_time(self.comments.get(key, ""))
        except (ValueError, OverflowError):
            return default


def parse_pole_zero(text: str, file: Path | str) -> list[Epoch]:
    """An epoch for each response. Its coordinates are NaN if the comments give none."""
    epochs = EpochList(file, need_places=False)
    for block in _blocks(text, file):
        site = _site(block, file)
        epochs.add(site, _response(block, site.code), block.time("START", -math.inf), block.time("END", math.inf))
    return epochs.finish()


def _blocks(text: str, file: Path | str) -> Iterator[_Block]:
    block, listing = _Block(), ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line:
            continue
        word, *values = line.upper().split()
        if word in block.counts or (line[0] == "*" and block.counts and block.constant is not None):
            yield block
            block, listing = _Block(), ""
        try:
            if line[0] == "*":
                _add_comment(block, line)
            elif word == "CONSTANT":
                block.constant = float(values[0])
            elif word in ("ZEROS", "POLES"):
                listing, block.counts[word] = word, min(int(values[0]), _MOST_ROOTS)
                block.roots[word] = []
            else:
                block.roots[listing].append(complex(float(word), float(values[0])))
        except (ValueError, LookupError):
            raise InputError(file, f"{line[:40]!r} is not a pole, a zero or a constant", number) from None
    if block.counts:
        yield block


def _add_comment(block: _Block, line: str) -> None:
    if match := _COMMENT.fullmatch(line):
        # Programs disagree on whether a plain DIP is counted from the vertical or from the horizontal.
        key = match[1].upper() + ("-SEED" if (match[2] or "").upper() == "(SEED)" else "")
        block.comments[_SAME_KEY.get(key, key)] = match[3].strip()


def _site(block: _Block, file: Path | str) -> Channel:
    codes = [block.comments.get(key, "") for key in ("NETWORK", "STATION", "LOCATION", "CHANNEL")]
    if not (codes[1] and codes[3]):
        named = next(filter(None, (pattern.search(Path(file).name) for pattern in _FILE_NAMES)), None)
        if named is None:
            raise InputError(file, "is a pole-zero file that names no channel; call it SAC_PZs_NET_STA_CHA_LOC")
        codes = [named.groupdict().get(key) or "" for key in ("net", "sta", "loc", "cha")]
    network, station, location, code = codes
    return Channel(
        *(network, station, location.strip("-_?"), code),
        *(block.number("LATITUDE"), block.number("LONGITUDE"), block.number("ELEVATION", 0.0)),
        sample_rate=block.number("SAMPLE RATE", 0.0) or None,
        vertical=is_vertical(code, block.number("DIP-SEED", 0.0)),
    )


def _response(block: _Block, code: str) -> Response:
    """The stated sensitivity where there is one, except that a seismometer's may have been stated on the slope."""
    poles, zeros = tuple(block.all_roots("POLES")), block.all_roots("ZEROS")
    description = block.comments.get("INSTTYPE", "")
    stated_units = block.comments.get("SENSITIVITY", "").partition("(")[2].removesuffix(")")
    stated, (stated_order, stated_size) = block.number("SENSITIVITY", 0.0), parse_units(stated_units) or (0, 0.0)
    input_order, input_size = parse_units(block.comments.get("INPUT UNIT") or "m") or (0, math.nan)
    # Against displacement, an accelerometer has two zeros at the origin, and a seismometer three or more.
    at_origin = zeros.count(0) + input_order
    if stated and stated_order and (stated_order == 2 or at_origin < 3):
        return Response(stated, stated_units, description=description)
    if at_origin < 2 or (at_origin == 2 and motion_of(code) != Motion.ACCELERATION):
        return Response(description=description)
    order = 2 if at_origin == 2 else 1
    try:
        corner_hz = min(map(abs, poles), default=0.0) / (2 * math.pi) if order == 1 else 0.0
        flat_hz = max(_FLAT_HZ, _TIMES_THE_CORNER * corner_hz)
        s = 2j * math.pi * flat_hz
        shape = math.prod(abs(s - zero) for zero in zeros) / math.prod(abs(s - pole) for pole in poles)
        gain = (block.constant or 0.0) * shape / abs(s) ** (order - input_order) / input_size
    except ArithmeticError:
        return Response(description=description)
    if order == 2:
        return Response(gain, "m/s**2", description=description)
    if stated and stated_order and abs(gain * stated_size / stated - 1) < _SAME_GAIN:
        gain = stated / stated_size
    return Response(gain, "m/s", flat_hz, poles, at_origin - 1, description)

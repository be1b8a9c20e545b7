"""``stations.csv``, the station list that people type."""

import logging
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from eew.errors import InputError
from eew.stations.formats.epochs import CODE, Epoch, is_seismic, is_vertical, position_fault
from eew.stations.formats.response import motion_units
from eew.stations.instruments import (
    Instrument,
    find_instrument,
    model_names,
    motion_of,
    nominal_channels,
    shake_by_codes,
    with_nominal_response,
)
from eew.stations.types import Channel, Motion
from eew.tables import Row, parse_table, write_table

log = logging.getLogger(__name__)

_REQUIRED = ("network", "station", "channel", "latitude", "longitude")
_OPTIONAL = (
    *("location", "elevation_m", "sample_rate", "sensitivity", "units", "model"),
    *("vertical", "corner_hz", "clip_counts"),
)
_READ_ONLY = ("dip",)
_ALIASES = {
    "dip": ("dip_deg",),
    "network": ("net", "network_code"),
    "station": ("sta", "station_code"),
    "channel": ("cha", "chan", "channel_code"),
    "location": ("loc", "location_code"),
    "sample_rate": ("sampling_rate", "sample_rate_hz", "sps"),
    "sensitivity": ("gain",),
    "units": ("unit",),
}
_UNITS = {Motion.VELOCITY: "m/s", Motion.ACCELERATION: "m/s**2"}
_NONE = "none"
"""In a number's cell, sets aside the model's value, which an empty cell would take."""


def parse_stations_csv(data: bytes, file: Path | str, *, strict: bool = False) -> list[Epoch]:
    """A channel for each row, or all of a model's channels for a row that names none."""
    table = parse_table(data, file, _REQUIRED, _OPTIONAL + _READ_ONLY, aliases=_ALIASES)
    channels: dict[str, tuple[Channel, int]] = {}

    def add(row: Row) -> None:
        for channel in _channels(row):
            first, line = channels.setdefault(channel.id, (channel, row.line))
            if first != channel:
                raise row.error(f"{channel.id} is already described, differently, on line {line}")

    table.collect(add, strict=strict)
    if not channels:
        raise InputError(file, "lists no seismic channels")
    return [Epoch(channel) for channel, _ in channels.values()]


def _in_full(row: Row) -> bool:
    """Whether the row is as the writer gives it, and so is believed to the letter."""
    return "vertical" in row.cells


def _code(row: Row, column: str) -> str:
    code = row.optional_text(column) or ""
    if not CODE.fullmatch(code):
        raise row.error(f"{column} {code[:40]!r} must be at most 32 letters and digits, without spaces or dots")
    return code


def _channels(row: Row) -> list[Channel]:
    row.text("station")
    model = row.optional_text("model")
    instrument = find_instrument(model) if model else None
    if model and not instrument and not row.optional_text("sensitivity"):
        cause = f"model {model!r} is not one of {model_names()}; without a sensitivity it gives times, not magnitudes"
        log.warning("%s", row.error(cause))
    if instrument and not row.optional_text("channel"):
        codes = [channel.code for channel in nominal_channels(instrument.name, "", 0, 0)]
    else:
        row.text("channel")
        codes = [_code(row, "channel").upper()]
    return [_channel(row, code, instrument) for code in codes if is_seismic(code)]


def _position(row: Row, name: str) -> tuple[float, float]:
    if not row.optional_text("latitude") or not row.optional_text("longitude"):
        raise row.error(f"station {name} has no coordinates: fill in its latitude and longitude")
    position = row.position()
    # A row in full, as the writer gives it, may really be at 0, 0; a typed one holds a placeholder.
    if position_fault(*position) and not _in_full(row):
        raise row.error(f"station {name} has no coordinates: 0, 0 is in the ocean")
    return position


def _location(row: Row, instrument: Instrument | None) -> str:
    location = _code(row, "location") or (instrument.location if instrument else "")
    # A spreadsheet turns 00 into 0 and 01 into 1; only in a row written in full is a lone digit believed.
    if location == "0" or (location.isdigit() and not _in_full(row)):
        return location.zfill(2)
    return location.removeprefix("--")


def _channel(row: Row, code: str, instrument: Instrument | None) -> Channel:
    network, station = _code(row, "network"), _code(row, "station")
    if not _in_full(row):  # Instruments send their codes in capitals, however people type them.
        network, station = (unicodedata.normalize("NFKC", text).upper() for text in (network, station))
    channel = Channel(
        network,
        station,
        _location(row, instrument),
        code,
        *_position(row, f"{network}.{station}"),
        elevation_m=row.optional_number("elevation_m", -12_000, 9_000) or 0.0,
        motion=motion_of(code),
        vertical=row.flag("vertical", is_vertical(code, row.optional_number("dip", -90, 90))),
    )
    instrument = instrument or _assumed_instrument(row, channel)
    if instrument:
        try:
            channel = with_nominal_response(channel, instrument)
        except ValueError as error:
            if not row.optional_text("sensitivity"):
                raise row.error(str(error)) from None
    motion, sensitivity = _gain(row, channel)
    return replace(
        channel,
        motion=motion,
        sensitivity=sensitivity,
        sample_rate=_override(row, "sample_rate", channel.sample_rate, 1, 20_000),
        corner_hz=_override(row, "corner_hz", channel.corner_hz, 1e-6, 200),
        clip_counts=_override(row, "clip_counts", channel.clip_counts, 1e-9, 1e30),
        model=row.optional_text("model"),
    )


def _assumed_instrument(row: Row, channel: Channel) -> Instrument | None:
    """A Raspberry Shake is known by its codes, and without a gain it would warn nobody."""
    if any(row.optional_text(column) for column in ("model", "sensitivity", "units")) or _in_full(row):
        return None
    return shake_by_codes(channel.network, channel.code)


def _override(row: Row, column: str, nominal: float | None, minimum: float, maximum: float) -> float | None:
    if (row.optional_text(column) or "").casefold() == _NONE:
        return None
    return row.optional_number(column, minimum, maximum) or nominal


def _gain(row: Row, nominal: Channel) -> tuple[Motion, float | None]:
    gain, text = row.optional_number("sensitivity", -1e30, 1e30), row.optional_text("units")
    units = motion_units(text) if text else None
    if gain is None:
        if nominal.sensitivity and (row.optional_text("sensitivity") or "").casefold() != _NONE:
            return nominal.motion, nominal.sensitivity
        return units[0] if units else nominal.motion, None
    if units is None:
        fault = f"units {text[:40]!r} are unknown" if text else "a sensitivity needs its units"
        raise row.error(f"{fault}: write m/s for a seismometer or m/s**2 for an accelerometer (or nm/s, gal, g...)")
    if not gain:
        raise row.error("sensitivity is 0; leave it empty for an uncalibrated instrument")
    return units[0], abs(gain) / units[1]


def write_channels(channels: Iterable[Channel], path: Path | str) -> None:
    """Write every field of every channel."""

    def cells(c: Channel) -> tuple[object, ...]:
        absent = _NONE if c.model else None
        return (
            *(c.network, c.station, c.code, c.latitude, c.longitude),
            c.location or ("--" if c.model else ""),
            *(c.elevation_m, c.sample_rate or absent, c.sensitivity or absent, _UNITS[c.motion], c.model),
            *(bool(c.vertical), c.corner_hz or absent, c.clip_counts or absent),
        )

    write_table(path, _REQUIRED + _OPTIONAL, map(cells, channels))

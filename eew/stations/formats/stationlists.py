"""The lesser station formats: FDSN text, OpenEEW's device list, and those that ObsPy reads."""

import io
import math
import re
from pathlib import Path
from typing import Any

from eew.errors import InputError
from eew.stations.formats.detect import Format
from eew.stations.formats.epochs import CODE, Epoch, EpochList, is_vertical, position_fault
from eew.stations.formats.foreign import obspy_reading
from eew.stations.formats.response import Response
from eew.stations.instruments import nominal_channels
from eew.stations.types import Channel
from eew.tables import Row, parse_table
from eew.tables.text import parse_json

OPENEEW_NETWORK = "XX"
OBSPY_NAMES = {
    Format.DATALESS: "SEED",
    Format.RESP: "RESP",
    Format.XSEED: "XSEED",
    Format.SEISCOMP: "SCML",
    Format.ARCLINK: "INVENTORYXML",
}

_TEXT_REQUIRED = ("network", "station", "latitude", "longitude")
_TEXT_OPTIONAL = (
    *("location", "channel", "elevation_m", "dip", "sensor_description", "scale", "scale_freq", "scale_units"),
    *("sample_rate", "start_time", "end_time"),
)


def parse_fdsn_text(data: bytes, file: Path | str) -> list[Epoch]:
    """The ``format=text`` answer of an FDSN station service, at channel level."""
    aliases = {"sensor_description": ("instrument",), "scale_freq": ("scale_frequency",)}
    table = parse_table(data, file, _TEXT_REQUIRED, _TEXT_OPTIONAL, aliases=aliases, ignored=("depth", "azimuth"))
    epochs = EpochList(file)

    def add(row: Row) -> None:
        code = row.text("channel")
        site = Channel(
            row.text("network"),
            row.text("station"),
            (row.optional_text("location") or "").removeprefix("--"),
            code,
            *row.position(),
            elevation_m=row.optional_number("elevation_m") or 0.0,
            sample_rate=row.optional_number("sample_rate") or None,
            vertical=is_vertical(code, row.optional_number("dip")),
        )
        response = Response(
            row.optional_number("scale"),
            row.optional_text("scale_units") or "",
            row.optional_number("scale_freq"),
            description=row.optional_text("sensor_description") or "",
        )
        start = row.time("start_time") if row.optional_text("start_time") else -math.inf
        epochs.add(site, response, start, row.time("end_time") if row.optional_text("end_time") else math.inf)

    if "channel" in table.columns:
        table.collect(add)
    return epochs.finish()


def parse_with_obspy(data: bytes, file: Path | str, kind: Format) -> list[Epoch]:
    """SEED in its several forms, and the XML of SeisComP and ArcLink. RESP has no coordinates."""
    with obspy_reading(file, kind.value) as obspy:
        inventory = obspy.read_inventory(io.BytesIO(data), format=OBSPY_NAMES[kind])
        return _epochs_of(inventory, EpochList(file, need_places=kind != Format.RESP))


def _epochs_of(inventory: Any, epochs: EpochList) -> list[Epoch]:
    for network in inventory:
        for station in network:
            for c in station:
                site = Channel(
                    *(network.code, station.code, c.location_code, c.code),
                    *(float(c.latitude), float(c.longitude), float(c.elevation), float(c.sample_rate or 0) or None),
                    vertical=is_vertical(c.code, c.dip),
                )
                start = c.start_date.timestamp if c.start_date else -math.inf
                epochs.add(site, _seed_response(c), start, c.end_date.timestamp if c.end_date else math.inf)
    return epochs.finish()


def _seed_response(channel: Any) -> Response:
    if not channel.response or not (overall := channel.response.instrument_sensitivity):
        return Response()
    sensor = next(iter(channel.response.response_stages), None)
    scale = 2 * math.pi if "HERTZ" in (getattr(sensor, "pz_transfer_function_type", None) or "") else 1.0
    return Response(
        overall.value,
        overall.input_units or "",
        overall.frequency,
        tuple(scale * complex(pole) for pole in getattr(sensor, "poles", ())),
        sum(complex(zero) == 0 for zero in getattr(sensor, "zeros", ())),
        f"{channel.sensor.type} {channel.sensor.description}" if channel.sensor else "",
    )


def openeew_code(device_id: object) -> str:
    """The station code under which an OpenEEW device's data and its entry in a device list meet."""
    return re.sub(r"[^A-Za-z0-9_-]", "", str(device_id)).upper()


def parse_device_list(text: str, file: Path | str) -> list[Epoch]:
    """OpenEEW's JSON list of devices, each with ``device_id``, ``latitude`` and ``longitude``."""
    devices = parse_json(text, file)
    if not isinstance(devices, list) or not all(isinstance(d, dict) and "device_id" in d for d in devices):
        raise InputError(file, "is not an OpenEEW device list, whose entries have device_id, latitude and longitude")
    epochs = EpochList(file)
    for device in devices:
        code = openeew_code(device["device_id"])
        station = f"{OPENEEW_NETWORK}.{code}"
        try:
            place = [float(device[key]) for key in ("latitude", "longitude")]
            elevation_m, since = float(device.get("elev") or 0), float(device.get("time_entered") or 0)
        except (KeyError, TypeError, ValueError, OverflowError):
            epochs.leave_out(station, "no coordinates, or a value that is not a number")
            continue
        fault = position_fault(*place) or (not math.isfinite(elevation_m + since) and "a number is not finite")
        if fault or not CODE.fullmatch(code or "?"):
            epochs.leave_out(station[:40], fault or "device_id must be 1 to 32 letters and digits")
            continue
        epochs.extend(Epoch(c, since) for c in nominal_channels("OpenEEW", station, place[0], place[1], elevation_m))
    return epochs.finish()

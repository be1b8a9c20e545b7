"""Reads a network's channels from a station file of any format."""

import logging
import time
from collections.abc import Iterable
from pathlib import Path

from eew.errors import InputError
from eew.stations.formats.detect import RESPONSES, STATIONS, Format, detect
from eew.stations.formats.epochs import Epoch, by_channel, is_placed, nearest_epoch
from eew.stations.formats.polezero import parse_pole_zero
from eew.stations.formats.stationcsv import parse_stations_csv, write_channels
from eew.stations.formats.stationlists import OBSPY_NAMES, parse_device_list, parse_fdsn_text, parse_with_obspy
from eew.stations.formats.stationxml import parse_stationxml
from eew.stations.types import Channel, Inventory
from eew.tables.swaps import some, warn_if_swapped
from eew.tables.text import decode, read_bytes
from eew.times import iso

log = logging.getLogger(__name__)

MAX_INVENTORY_BYTES = 512 * 2**20

_BY_SUFFIX = {".xml": Format.STATIONXML, ".json": Format.DEVICES}


def read_inventory(path: Path | str, at: float | None = None, *, strict: bool = False) -> Inventory:
    """The channels in operation at a time, by default now. With ``strict``, a bad row of a table raises."""
    when = time.time() if at is None else at
    nearest = [nearest_epoch(epochs, when) for epochs in by_channel(read_epochs(path, strict=strict)).values()]
    inventory = Inventory(epoch.channel for epoch in nearest if not epoch.seconds_from(when))
    if not inventory:
        log.warning("%s: no channel is in operation at %s, so the nearest epochs are used", path, iso(when))
        return Inventory(epoch.channel for epoch in nearest)
    if closed := sorted({epoch.channel.station_id for epoch in nearest} - inventory.stations.keys()):
        log.info("%s: %s: not in operation at %s; left out", path, some(closed), iso(when))
    return inventory


def read_epochs(path: Path | str, *, strict: bool = False) -> list[Epoch]:
    """Every epoch of every seismic channel in a file."""
    return parse_epochs(read_bytes(path, MAX_INVENTORY_BYTES), path, strict=strict)


def parse_epochs(data: bytes, file: Path | str, *, strict: bool = False) -> list[Epoch]:
    """As :func:`read_epochs`, from bytes."""
    if not data:
        raise InputError(file, "is empty")
    match detect(data) or _BY_SUFFIX.get(Path(file).suffix.lower()):
        case Format.STATIONXML:
            epochs = parse_stationxml(decode(data, file), file)
        case Format.DEVICES:
            epochs = parse_device_list(decode(data, file), file)
        case kind if kind and kind in RESPONSES:
            if not (epochs := [epoch for epoch in parse_responses(data, file) if is_placed(epoch.channel)]):
                raise InputError(file, f"is {kind.value}, which gives responses but no coordinates; use StationXML")
        case kind if kind and kind in OBSPY_NAMES:
            epochs = parse_with_obspy(data, file, kind)
        case Format.FDSN_TEXT:
            epochs = parse_fdsn_text(data, file)
        case None:
            epochs = parse_stations_csv(data, file, strict=strict)
        case other:
            kinds = ", ".join(kind.value for kind in STATIONS)
            raise InputError(file, f"is {other.value}, where stations are needed: CSV, {kinds}")
    places = {epoch.channel.station_id: (epoch.channel.latitude, epoch.channel.longitude) for epoch in epochs}
    warn_if_swapped(file, places, list(places.values()), "the other stations")
    return epochs


def parse_responses(data: bytes, file: Path | str) -> list[Epoch]:
    """The channels of a RESP or pole-zero file, whose coordinates may be missing."""
    if detect(data) == Format.RESP:
        return parse_with_obspy(data, file, Format.RESP)
    return parse_pole_zero(decode(data, file), file)


def write_stations_csv(inventory: Iterable[Channel], path: Path | str) -> None:
    """Write a file that :func:`read_inventory` gives back unchanged."""
    write_channels(inventory, path)

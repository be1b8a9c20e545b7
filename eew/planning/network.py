"""The stations that exist, the sites on offer, and the station list that a plan leaves behind."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path

from eew.errors import InputError
from eew.planning.types import Sites
from eew.stations.inventory import read_inventory
from eew.stations.types import Channel, Inventory
from eew.tables import Table, read_table
from eew.trigger.settings import TriggerSettings

MAX_STATIONS = 5000
MAX_CANDIDATES = 10_000

_NO_NETWORK = "XX"
_NAME_ALIASES = {"name": ("site", "school", "station", "place", "code", "id")}


@dataclass(frozen=True, slots=True)
class Network:
    """The working stations, and every channel of the file they came from."""

    sites: Sites
    channels: tuple[Channel, ...] = ()

    def new_channels(self, sites: Sites) -> tuple[Channel, ...]:
        """An uncalibrated vertical channel for each site, under an unused code in the commonest network."""
        networks = Counter(channel.network for channel in self.channels)
        network = networks.most_common(1)[0][0] if networks else _NO_NETWORK
        taken = {channel.station for channel in self.channels}
        return _channels(sites, network, (code for n in count(1) if (code := f"NEW{n:02}") not in taken))


def _channels(sites: Sites, network: str, codes: Iterator[str]) -> tuple[Channel, ...]:
    rows = zip(islice(codes, len(sites)), sites.latitude.tolist(), sites.longitude.tolist(), strict=True)
    return tuple(Channel(network, code, "", "HHZ", latitude, longitude) for code, latitude, longitude in rows)


def _site_table(path: Path) -> Table:
    return read_table(path, ["latitude", "longitude"], ["name", "channel"], aliases=_NAME_ALIASES)


def _sites(table: Table, most: int) -> Sites:
    if not 1 <= len(table) <= most:
        raise InputError(table.file, f"lists {len(table):,} sites, but planning takes from 1 to {most:,}")
    places: dict[tuple[float, float], str] = {}
    for row in table:
        name = re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", row.optional_text("name") or "")
        places.setdefault(row.position(), name.strip()[:200])
    latitude, longitude = zip(*places, strict=True)
    return Sites.at(latitude, longitude, list(places.values()))


def read_sites(path: Path, most: int = MAX_CANDIDATES) -> Sites:
    """Places with optional names. One that is listed twice counts once."""
    return _sites(_site_table(path), most)


def _bare_list(path: Path) -> Table | None:
    """The file as places alone, if it is a table that names no channels."""
    try:
        table = _site_table(path)
    except InputError:
        return None
    return None if "channel" in table.columns else table


def read_network(path: Path, trigger: TriggerSettings) -> Network:
    """Any station file that the service reads, without the stations that are turned off; or a bare list of places."""
    try:
        inventory = read_inventory(path, strict=True)
    except InputError:
        if (table := _bare_list(path)) is None:
            raise
        sites = _sites(table, MAX_STATIONS)
        channels = _channels(sites, _NO_NETWORK, (f"S{n:04}" for n in count(1)))
        names = [name or channel.station_id for name, channel in zip(sites.names, channels, strict=True)]
        return Network(Sites.at(sites.latitude, sites.longitude, names), channels)
    if len(inventory.stations) > MAX_STATIONS:
        raise InputError(path, f"lists {len(inventory.stations):,} stations, but planning takes {MAX_STATIONS:,}")
    if not len(sites := _working_sites(inventory, trigger)):
        raise InputError(path, "every station is turned off in the configuration")
    return Network(sites, tuple(inventory))


def _working_sites(inventory: Inventory, trigger: TriggerSettings) -> Sites:
    """The stations that may pick, named ``NET.STA``."""
    stations = [station for station in inventory.stations.values() if trigger.for_station(station.id).enabled]
    return Sites.at([s.latitude for s in stations], [s.longitude for s in stations], [s.id for s in stations])

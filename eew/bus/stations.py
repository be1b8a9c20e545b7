"""The state of each station as it travels: what ingest has counted of it, and what the engine makes of it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from operator import attrgetter
from typing import Any

import numpy as np

from eew.bus.core import Message
from eew.engine.types import NetworkState
from eew.stations.intake import Tally
from eew.stations.types import Inventory, SensorFault

_STATIONS_AT_ONCE = 1000
_TALLIED = [field.name for field in fields(Tally) if field.name not in ("least_latency_s", "source")]
_COUNTS = {field.name for field in fields(Tally) if field.type is int}
_NETWORK_COLUMNS = [field.name for field in fields(NetworkState) if field.name not in ("station_ids", "faults")]


def pack_tallies(tallies: Mapping[str, Tally]) -> Iterator[tuple[dict[str, Any], bytes]]:
    """Heads and bodies for the stations that have been heard."""
    heard = [(name, tally) for name, tally in tallies.items() if tally.packets or tally.future or tally.junk]
    row_of = attrgetter(*_TALLIED)
    for at in range(0, len(heard), _STATIONS_AT_ONCE):
        some = heard[at : at + _STATIONS_AT_ONCE]
        head = {"columns": _TALLIED, "stations": [name for name, _ in some], "sources": [t.source for _, t in some]}
        yield head, np.array([row_of(tally) for _, tally in some], "<f8").tobytes()


def unpack_tallies(message: Message) -> Iterator[tuple[str, Tally]]:
    """One piece of :func:`pack_tallies`."""
    head = message.head
    table = np.frombuffer(message.body, "<f8").reshape(-1, len(head["columns"]))
    given = {
        name: column.astype(np.int64 if name in _COUNTS else np.float64).tolist()
        for name, column in zip(head["columns"], table.T, strict=True)
    }
    given |= {"least_latency_s": given["latency_s"], "source": head["sources"]}
    columns = (given.get(field.name) or [field.default] * len(table) for field in fields(Tally))
    return zip(head["stations"], map(Tally, *columns), strict=True)


def pack_network(network: NetworkState) -> tuple[dict[str, Any], bytes]:
    """A head and a body."""
    table = np.array([getattr(network, name) for name in _NETWORK_COLUMNS], "<f8")
    faults = [asdict(fault) for fault in network.faults]
    return {"columns": _NETWORK_COLUMNS, "stations": network.station_ids, "faults": faults}, table.tobytes()


def unpack_network(message: Message | None, inventory: Inventory) -> NetworkState:
    """In the order of this inventory. What the message lacks, or all if there is none, is unknown."""
    station_ids = tuple(inventory.stations)
    columns: dict[str, Any] = {name: np.full(len(station_ids), np.nan) for name in _NETWORK_COLUMNS}
    if message is not None:
        names, theirs = message.head["columns"], {name: row for row, name in enumerate(message.head["stations"])}
        rows = np.array([theirs.get(name, -1) for name in station_ids], np.int64)
        table = np.frombuffer(message.body, "<f8").reshape(len(names), len(theirs))
        for name in columns.keys() & names:
            columns[name][rows >= 0] = table[names.index(name), rows[rows >= 0]]
        columns["faults"] = tuple(SensorFault(**fault) for fault in message.head["faults"])
    return NetworkState(station_ids, **columns | {"ready": columns["ready"] == 1})

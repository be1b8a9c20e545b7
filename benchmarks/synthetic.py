"""A made-up national network for the benchmarks: three-component accelerometers on a grid, 100 samples a second."""

import math
from collections.abc import Iterator

import numpy as np

from eew.eta.types import Target
from eew.geo import from_plane
from eew.replay.record import Record
from eew.replay.simulate import Source, simulate
from eew.stations.types import Channel, Inventory, Motion, Packet

RATE_HZ, PACKET_S, PACKET = 100.0, 0.25, 25
START = 1_700_000_000.0
CENTRE = (38.0, 22.0)


def _grid(count: int, width_km: float) -> Iterator[tuple[float, float]]:
    side = math.ceil(math.sqrt(count))
    for n in range(count):
        east, north = ((index / side - 0.5) * width_km for index in divmod(n, side))
        latitude, longitude = from_plane(*CENTRE, east, north)
        yield float(latitude), float(longitude)


def network(stations: int, spacing_km: float = 15.0) -> Inventory:
    places = _grid(stations, spacing_km * math.sqrt(stations))
    return Inventory(
        Channel("XX", f"S{n}", "", "HN" + axis, *place, 0, RATE_HZ, Motion.ACCELERATION, 4e5, axis == "Z")
        for n, place in enumerate(places)
        for axis in "ZNE"
    )


def targets(count: int, width_km: float = 400) -> list[Target]:
    return [Target(f"T{n}", *place) for n, place in enumerate(_grid(count, width_km))]


def noise(inventory: Inventory, seconds: float) -> Record:
    """Every channel reads a stretch of one long series, so that the data take next to no memory."""
    count = round(seconds * RATE_HZ)
    series = np.random.default_rng(0).normal(0, 50, count + len(inventory) * 7).astype(np.int32)
    traces = (Packet(name, START, RATE_HZ, series[7 * n : 7 * n + count]) for n, name in enumerate(inventory.channels))
    return Record("Synthetic noise", inventory, tuple(traces), synthetic=True)


def earthquake(inventory: Inventory, quiet_s: float, seconds: float) -> Record:
    """An M7 near the middle of the network."""
    source = Source(START + quiet_s, CENTRE[0] + 0.03, CENTRE[1] + 0.05, 10.0, 7.0)
    return simulate([source], inventory, start=START, duration_s=seconds)

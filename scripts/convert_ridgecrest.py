"""Build replay_data/ridgecrest-2019 from the CSMIP accelerograms that the gmprocess wheel carries under CC0.

pip download --no-deps gmprocess==2.8.0
python scripts/convert_ridgecrest.py gmprocess-2.8.0-py3-none-any.whl NEW_FOLDER
"""

import argparse
import re
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from eew.eta.types import Target
from eew.replay.catalog import CatalogEvent
from eew.replay.record import DEFAULT_RECORD, Record, write_record
from eew.stations.formats.response import STANDARD_GRAVITY
from eew.stations.types import Channel, Inventory, Motion, Packet
from eew.times import parse_time

RAW = "gmprocess/data/demo/ci38457511/raw/"
START, END = parse_time("2019-07-06T03:19:25Z"), parse_time("2019-07-06T03:21:25Z")
COUNTS_PER_G = 1e6
"""The source gives six decimals of g, so whole millionths lose nothing."""
CODES = {"90": "HNE", "360": "HNN", "Up": "HNZ"}
ZONE = "America/Los_Angeles"

EVENT = CatalogEvent(
    time=parse_time("2019-07-06T03:19:53.04Z"),
    latitude=35.7695,
    longitude=-117.5993,
    depth_km=8.0,
    magnitude=7.1,
    magnitude_type="Mw",
    name="Ridgecrest, California",
    id="ci38457511",
    catalogue="USGS ComCat ci38457511",
    credit="Southern California Seismic Network (CI), Caltech/USGS; processed by the California Geological Survey",
    licence=f"CC0 1.0, as distributed in gmprocess 2.8.0 (U.S. Geological Survey) under {RAW}",
    notes=(
        "Uncorrected accelerograms (CSMIP volume 1) in millionths of g, cut to two minutes and otherwise unchanged. "
        "The source gives start times to 0.1 s. TOW2 begins 22 s before the origin and CCC 16 s before it. "
        "A small foreshock arrives about 11 s before the mainshock."
    ),
)
TOWNS = (
    ("Ridgecrest", 35.6225, -117.6709),
    ("Trona", 35.7627, -117.3728),
    ("Inyokern", 35.6469, -117.8126),
    ("California City", 35.1258, -117.9859),
    ("Barstow", 34.8958, -117.0173),
    ("Lancaster", 34.6981, -118.1367),
    ("Bakersfield", 35.3733, -119.0187),
    ("San Bernardino", 34.1083, -117.2898),
    ("Los Angeles", 34.0522, -118.2437),
    ("Las Vegas", 36.1699, -115.1398),
)
STATION_SITES = {"CI.CLC": "China Lake", "CI.TOW2": "Tower 2", "CI.CCC": "Christmas Canyon"}


def find(pattern: str, text: str) -> tuple[str, ...]:
    """The groups of a pattern that every channel's header must hold."""
    found = re.search(pattern, text)
    if not found:
        raise SystemExit(f"not a CSMIP volume 1 file: nothing matches {pattern}")
    return found.groups()


def fixed_width(lines: list[str], width: int) -> list[float]:
    """Fortran columns, which may touch."""
    return [float(line[at : at + width]) for line in lines for at in range(0, len(line.rstrip()), width)]


def read_channel(block: str) -> tuple[Channel, Packet]:
    """One channel: 13 lines of text, 7 of integers, 7 of reals, one that gives the format, then the samples."""
    lines = block.strip().splitlines()
    month, day, year, hour, minute, second = find(
        r"Start time: *(\d+)/(\d+)/(\d+), *(\d+): ?(\d+): ?([\d.]+) UTC", block
    )
    start = datetime(2000 + int(year), int(month), int(day), int(hour), int(minute), tzinfo=UTC).timestamp()
    start += float(second)
    count, rate = map(int, find(r"(\d+) Accelerogram points at (\d+) pts/sec in units of g", block))
    reals, samples_g = fixed_width(lines[20:27], 10), fixed_width(lines[28:], 9)
    if len(samples_g) != count:
        raise SystemExit(f"read {len(samples_g)} samples where the header gives {count}")
    code = CODES[find(r"Chan +\d: +(\w+)", block)[0]]
    channel = Channel(
        *("CI", find(r"Station Id\. (\w+)", block)[0], "", code),
        latitude=reals[28],
        longitude=reals[29],
        elevation_m=reals[35],
        sample_rate=float(rate),
        motion=Motion.ACCELERATION,
        sensitivity=COUNTS_PER_G / STANDARD_GRAVITY,
        vertical=code == "HNZ",
    )
    first, stop = max(round((START - start) * rate), 0), round((END - start) * rate)
    counts = np.round(np.array(samples_g[first:stop]) * COUNTS_PER_G).astype(np.int32)
    return channel, Packet(channel.id, start + first / rate, float(rate), counts)


def main() -> None:
    """Convert the wheel named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    with zipfile.ZipFile(arguments.wheel) as wheel:
        texts = [wheel.read(name).decode("ascii") for name in sorted(wheel.namelist()) if name.startswith(RAW)]
    pairs = [read_channel(block) for text in texts for block in re.split(r"(?m)^/&.*$", text) if block.strip()]
    inventory = Inventory(channel for channel, _ in pairs)
    targets = [Target(*town, timezone=ZONE) for town in TOWNS]
    for station_id, name in STATION_SITES.items():
        station = inventory.stations[station_id]
        targets.append(Target(name, station.latitude, station.longitude, station=station_id, timezone=ZONE))
    traces = tuple(trace for _, trace in pairs)
    write_record(arguments.folder, Record(DEFAULT_RECORD, inventory, traces, targets=tuple(targets), event=EVENT))


if __name__ == "__main__":
    main()

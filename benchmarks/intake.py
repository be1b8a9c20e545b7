"""What it costs to take in live data, beside the obvious way of doing each step. The data is synthetic."""

import ast
import io
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import obspy

from eew.stations.intake import Intake
from eew.stations.miniseed import encode
from eew.stations.sources.payloads import parse_shake
from eew.stations.sources.records import Records
from eew.stations.types import Channel, Inventory, Packet

CHANNELS, PACKET_S, TICKS = 10_000, 0.25, 20
START = 1_800_000_000.0
SAMPLES = np.random.default_rng(0).integers(16_000, 16_400, 25, np.int32)


def _each_us(work: Callable[[], object], times: int = 1000) -> float:
    work()
    began = time.process_time()
    for _ in range(times):
        work()
    return (time.process_time() - began) / times * 1e6


def _intake_load() -> float:
    inventory = Inventory(Channel("XX", f"S{number}", "", "HHZ", 0, 0) for number in range(CHANNELS))
    intake, spent_s = Intake(inventory), 0.0
    for tick in range(TICKS):
        start = START + tick * PACKET_S
        packets = [Packet(name, start, 100.0, SAMPLES) for name in inventory.channels]
        began = time.process_time()
        for packet in packets:
            intake.put(packet, start + 1)
        intake.drain(start + 1)
        spent_s += time.process_time() - began
    return spent_s / (TICKS * PACKET_S)


def main() -> None:
    """Print each cost beside its baseline."""
    print(f"intake, {CHANNELS} channels in {PACKET_S} s packets: {_intake_load():.1%} of real time on one core")
    datagram = f"{{'EHZ', {START}, {', '.join(map(str, SAMPLES))}}}"
    ours, theirs = _each_us(partial(parse_shake, datagram.encode())), _each_us(partial(ast.literal_eval, datagram))
    print(f"Shake datagram: {ours:.0f} µs; ast.literal_eval: {theirs:.0f} µs ({theirs / ours:.1f} times)")
    (record,) = encode(Packet("XX.A..HHZ", START, 100.0, SAMPLES))
    theirs = _each_us(lambda: obspy.read(io.BytesIO(record), "MSEED"), 200)
    for count in (1, 100):
        spans = len(record) * (np.arange(count)[:, None] + [0, 1])
        ours = _each_us(partial(Records, np.frombuffer(record * count, np.uint8), spans)) / count
        print(f"miniSEED, {count} at a time: {ours:.1f} µs each; obspy.read: {theirs:.0f} ({theirs / ours:.0f} times)")


if __name__ == "__main__":
    main()

"""The ``eew`` command, but replays deliver each station's packets at its own moment, as a live network does.

To score it: ``python ../shared/score.py --command ".venv/bin/python scripts/eew_out_of_step.py"``.
"""

import heapq
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from unittest.mock import patch

from eew.cli.main import main
from eew.replay.packets import Batch, batches
from eew.replay.record import Record
from eew.stations.types import Packet, station_of

MOMENTS = 16


def _delayed(record: Record, traces: list[Packet], by_s: float, packet_s: float, latency_s: float) -> Iterator[Batch]:
    earlier = replace(record, traces=tuple(t._replace(start=t.start - by_s) for t in traces), summaries=())
    for now, packets in batches(earlier, packet_s, latency_s):
        yield now + by_s, [packet._replace(start=packet.start + by_s) for packet in packets]


def out_of_step(record: Record, packet_s: float, latency_s: float) -> Iterator[Batch]:
    """In place of ``batches``. A station's moment follows from its id."""
    groups = defaultdict(list)
    for trace in record.traces:
        groups[zlib.crc32(station_of(trace.channel_id).encode()) % MOMENTS].append(trace)
    streams = (_delayed(record, own, n * packet_s / MOMENTS, packet_s, latency_s) for n, own in groups.items())
    return heapq.merge(*streams, key=itemgetter(0))


if __name__ == "__main__":
    with patch("eew.replay.run.batches", out_of_step):
        main()

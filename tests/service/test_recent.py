import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eew.service.recent import Recent
from eew.stations.types import Packet, Summary
from tests.support.streams import bundle_of, inventory_of, packet

START = 1_800_000_000.0
PIECES = st.lists(
    st.tuples(st.sampled_from("AB"), st.integers(1, 60), st.sampled_from([0, 0, 0, 0.004, 1.5]), st.booleans()),
    max_size=30,
)


def timed(packets):
    return sorted(
        (packet.channel_id, packet.start + index / packet.sample_rate, float(value))
        for packet in packets
        for index, value in enumerate(packet.samples)
    )


@given(PIECES, st.sampled_from([18.78, 31.25, 100.0]))
def test_every_sample_comes_back_with_its_time(pieces, rate):
    recent, ends, sent, random = Recent(), dict.fromkeys("AB", START), [], np.random.default_rng(0)
    for tick, (name, count, gap_s, whole) in enumerate(pieces):
        samples = random.integers(-(2**31), 2**31, count) if whole else random.normal(size=count)
        sent.append(Packet(name, ends[name] + gap_s, rate, samples))
        ends[name] = sent[-1].end
        recent.add(sent[-1:], START + tick / 10)
    kept, expected = timed(recent.window(0).traces()), timed(sent)
    assert [(name, value) for name, _, value in kept] == [(name, value) for name, _, value in expected]
    assert np.allclose([row[1] for row in kept], [row[1] for row in expected], rtol=0, atol=0.02 / rate)


def test_consecutive_packets_are_one_trace_and_summaries_are_kept():
    recent, summary = Recent(), Summary("S", START, -1.0, 2.0, 0.5)
    for tick in range(40):
        packets = [Packet(name, START + tick / 4, 100.0, np.full(25, tick)) for name in "AB"]
        recent.add(packets + [summary] * (tick == 0), START + tick / 4)
    (trace,) = recent.traces({"B"}, START + 5)
    assert (trace.channel_id, trace.start, len(trace.samples), trace.samples.dtype) == ("B", START + 5, 500, np.int32)
    assert recent.window(0).summaries() == [summary]
    assert recent.traces({"unknown"}, 0) == []


def test_bundles_of_changing_inventories_join_the_packets_around_them():
    recent, names = Recent(), ("XX.A..HHZ", "XX.B..HHZ")
    for tick in range(9):
        packets = [packet(name, START + tick / 4, 1000 * n + 25 * tick) for n, name in enumerate(names)]
        inventory = inventory_of(*names[:: 1 if tick % 3 == 1 else -1])
        recent.add([bundle_of(inventory, packets)] if tick % 3 else packets, START + tick / 10)
    found = {trace.channel_id: trace.samples.tolist() for trace in recent.window(0).traces()}
    assert found == {names[0]: [*range(225)], names[1]: [*range(1000, 1225)]}


def test_it_is_trimmed_by_age_and_by_size():
    recent = Recent()
    for tick in range(100):
        recent.add([Packet("A", START + tick, 100.0, np.zeros(100, np.int32))], START + tick)
    recent.trim(START + 50, 1e9)
    assert recent.window(0).traces()[0].start == START + 50
    half = recent.size / 2
    recent.trim(0, half)
    assert (recent.size, recent.window(0).traces()[0].start) == (half, START + 75)

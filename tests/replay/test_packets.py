import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.errors import UserError
from eew.replay.packets import batches
from eew.replay.record import Record
from eew.stations.types import Channel, Inventory, Packet, Summary
from tests.support.replays import ORIGIN

INVENTORY = Inventory(Channel("XX", f"S{n}", "", "HHZ", 0, n) for n in range(4))
IDS = list(INVENTORY.channels)


def record_of(*traces, summaries=()):
    return Record("test", INVENTORY, traces, summaries)


def trace(channel, start_s, rate, count):
    return Packet(IDS[channel], ORIGIN + start_s, rate, np.arange(count))


def flat(run):
    return [(now, [(p.channel_id, p.start, p.samples.tolist()) for p in packets]) for now, packets in run]


shapes = st.tuples(st.floats(0, 5), st.sampled_from([6.2, 18.78, 31.25, 100.0, 250.0]), st.integers(1, 150))
records = st.lists(shapes, min_size=1, max_size=4).map(lambda s: record_of(*(trace(i, *x) for i, x in enumerate(s))))
lengths = st.sampled_from([0.05, 0.1, 0.25, 1.0, 3.0])


@given(records, lengths)
def test_every_sample_is_sent_once_in_order_and_on_time(record, packet_s):
    run = list(batches(record, packet_s))
    for whole in record.traces:
        parts = [(now, p) for now, packets in run for p in packets if p.channel_id == whole.channel_id]
        assert np.concatenate([p.samples for _, p in parts]).tolist() == whole.samples.tolist()
        for now, part in parts:
            assert part.start == pytest.approx(whole.start + part.samples[0] / whole.sample_rate, abs=1e-6, rel=0)
            assert part.end <= now + 1e-6
            assert now - part.start <= packet_s + 1 / 6
    newest = np.maximum.accumulate([max(p.end for p in packets) for _, packets in run])
    assert [now for now, _ in run] == pytest.approx(newest, abs=1e-6, rel=0)


@given(records, lengths, st.floats(0, 20))
def test_until_gives_a_prefix_of_the_full_run(record, packet_s, until_s):
    until = round(ORIGIN + until_s, 3)
    expected = [batch for batch in flat(batches(record, packet_s)) if round(batch[0], 3) <= until]
    assert flat(batches(record, packet_s, until=until)) == expected


def test_ticks_lie_on_a_grid_of_absolute_time_and_a_sample_on_a_tick_waits_for_the_next():
    run = list(batches(record_of(trace(0, 0.1, 100.0, 60))))
    assert [len(packets[0].samples) for _, packets in run] == [15, 25, 20]
    assert [now - ORIGIN for now, _ in run] == pytest.approx([0.25, 0.5, 0.7], abs=1e-6)


def test_latency_delays_now_and_nothing_else():
    record = record_of(trace(0, 0, 100.0, 100))
    assert flat(batches(record, latency_s=2)) == [(now + 2, packets) for now, packets in flat(batches(record))]


def test_a_year_without_data_is_skipped():
    run = list(batches(record_of(trace(0, 0, 100.0, 25), trace(0, 3e7, 100.0, 25))))
    assert [now - ORIGIN for now, _ in run] == [0.25, 3e7 + 0.25]


def test_a_summary_is_sent_when_its_second_is_over():
    summary = Summary(IDS[1], ORIGIN, -1, 1, 0)
    run = batches(record_of(trace(0, 0, 100.0, 200), summaries=(summary,)))
    assert [now for now, packets in run if any(p is summary for p in packets)] == [ORIGIN + 1]


def test_a_slow_or_unknown_channel_does_not_set_the_clock():
    good = trace(0, 0, 100.0, 50)
    stray = trace(1, 0, 0.1, 5), good._replace(channel_id="ZZ.NONE..HHZ", sample_rate=6.0)
    assert flat(batches(record_of(good, *stray))) == flat(batches(record_of(good)))


@pytest.mark.parametrize(("packet_s", "latency_s"), [(0, 0), (-1, 0), (np.nan, 0), (np.inf, 0), (1, -1), (1, np.nan)])
def test_senseless_delivery_is_refused(packet_s, latency_s):
    with pytest.raises(UserError, match="must be from"):
        list(batches(record_of(trace(0, 0, 100.0, 10)), packet_s, latency_s))

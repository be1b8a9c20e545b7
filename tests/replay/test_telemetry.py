import io
from dataclasses import replace

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.cli.telemetry import read_telemetry
from eew.errors import UserError
from eew.replay.packets import batches
from eew.replay.record import Record
from eew.replay.telemetry import STEP_S, Telemetry, record_ends, transmit
from eew.stations.types import Channel, Inventory, Packet, Summary, station_of
from tests.support.replays import ORIGIN, accelerometer

INVENTORY = Inventory(Channel("XX", f"S{n}", "", f"HH{axis}", 0, n) for n in range(8) for axis in "ZN")
IDS = list(INVENTORY.channels)


def record_of(*traces, summaries=()):
    return Record("test", INVENTORY, traces, summaries)


def trace(channel, start_s=0.0, rate=100.0, count=2000):
    return Packet(IDS[channel], ORIGIN + start_s, rate, np.arange(count) ** 2)


NETWORK = record_of(*map(trace, range(len(IDS))))


def arrivals(record, **conditions):
    return [(now, packet) for now, packets in transmit(record, Telemetry(**conditions)) for packet in packets]


def flat(run):
    return [(now, [(p.channel_id, p.start, p.samples.tolist()) for p in packets]) for now, packets in run]


def least_delays_s(**conditions):
    delays = {}
    for now, packet in arrivals(NETWORK, **conditions):
        delays.setdefault(station_of(packet.channel_id), []).append(now - packet.end)
    return {name: min(values) for name, values in sorted(delays.items())}


shapes = st.tuples(st.floats(0, 5), st.sampled_from([6.2, 31.25, 100.0, 250.0]), st.integers(1, 900))
records = st.lists(shapes, min_size=1, max_size=4).map(lambda s: record_of(*(trace(i, *x) for i, x in enumerate(s))))


@given(records, st.booleans(), st.booleans(), st.integers(0, 9))
def test_every_sample_arrives_once_in_order_and_after_its_delay(record, seedlink, out_of_step, seed):
    sent = arrivals(record, seedlink=seedlink, out_of_step=out_of_step, latency_s=(1, 2), seed=seed)
    assert [now for now, _ in sent] == sorted(now for now, _ in sent)
    assert all(1 - 1e-5 <= now - packet.end <= 2 + STEP_S for now, packet in sent)
    for whole in record.traces:
        parts = [packet for _, packet in sent if packet.channel_id == whole.channel_id]
        assert np.concatenate([part.samples for part in parts]).tolist() == whole.samples.tolist()
        starts = [whole.start, *(part.end for part in parts[:-1])]
        assert [part.start for part in parts] == pytest.approx(starts, abs=1e-5, rel=0)


def test_one_length_and_one_delay_keep_the_stations_in_step():
    assert flat(transmit(NETWORK, Telemetry())) == flat(batches(NETWORK))
    assert flat(transmit(NETWORK, Telemetry(1.0, latency_s={"*": 2}))) == flat(batches(NETWORK, 1.0, 2))


def test_out_of_step_a_stations_channels_are_cut_together_and_apart_from_other_stations():
    cuts = {name: [] for name in IDS}
    for _, packet in arrivals(NETWORK, out_of_step=True):
        cuts[packet.channel_id].append(len(packet.samples))
    assert cuts["XX.S0..HHZ"] == cuts["XX.S0..HHN"]
    assert len({lengths[0] for lengths in cuts.values()}) > 4
    assert {length for lengths in cuts.values() for length in lengths[1:-1]} == {25}


def test_records_fill_where_another_library_fills_them():
    noise = np.random.default_rng(0).normal(0, 1, 8000) * np.repeat([10, 1e6], 4000)
    whole = Packet(IDS[0], ORIGIN, 100.0, noise.astype(np.int32))
    obspy.Trace(whole.samples).write(file := io.BytesIO(), "MSEED", encoding="STEIM2", reclen=512, byteorder=">")
    expected = np.frombuffer(file.getvalue(), ">u2").reshape(-1, 256)[:, 15].tolist()
    assert [len(packet.samples) for _, packet in arrivals(record_of(whole), seedlink=True)] == expected
    assert (expected[0] > 400, expected[-2]) == (True, 103)


def test_data_in_physical_units_fill_records_as_their_counts_would():
    channel = replace(accelerometer("A", 0)[0], sensitivity=1.0)
    counts = np.random.default_rng(0).normal(0, 300, 5000).round()
    metres = Packet(channel.id, ORIGIN, 100.0, counts * 2 * 9.80665 / 2**23)
    assert record_ends(metres, channel)[:5] == pytest.approx(
        record_ends(metres._replace(samples=counts), channel)[:5], abs=8
    )


def test_the_engine_is_stepped_while_records_fill_but_not_through_a_long_silence():
    quiet = [Packet(IDS[0], ORIGIN + start_s, 100.0, np.zeros(2000, np.int32)) for start_s in (0, 1e6)]
    steps = np.diff([now for now, _ in transmit(record_of(*quiet), Telemetry(seedlink=True))])
    assert np.sort(steps)[-2] <= 0.25 + STEP_S + 1e-6
    assert len(steps) < 400


def test_the_most_exact_name_gives_a_stations_delay(caplog):
    delays = least_delays_s(latency_s={"xx.s1": 3, "XX.*": 1, "S2": 5, "YY.*": 9})
    assert list(delays.values()) == pytest.approx([1, 3, 5, 1, 1, 1, 1, 1])
    assert "YY.*, but it has no such station" in caplog.text


def test_a_range_gives_each_station_a_delay_of_its_own():
    delays = list(least_delays_s(latency_s=(2, 8)).values())
    assert 2 <= min(delays) < max(delays) - 2 < 6 + STEP_S


def test_the_seed_and_a_stations_name_settle_what_it_loses():
    def kept(record, seed):
        return {(p.channel_id, p.start) for _, p in arrivals(record, loss=0.2, out_of_step=True, seed=seed)}

    assert kept(NETWORK, 1) == kept(NETWORK, 1) != kept(NETWORK, 2)
    assert kept(record_of(trace(5)), 1) == {packet for packet in kept(NETWORK, 1) if packet[0] == IDS[5]}
    assert len(kept(NETWORK, 1)) / (81 * len(IDS)) == pytest.approx(0.8, abs=0.04)


def test_a_summary_is_delayed_like_a_packet():
    summary = Summary(IDS[0], ORIGIN, -1, 1, 0)
    assert arrivals(record_of(summaries=(summary,)), seedlink=True, latency_s=2) == [(ORIGIN + 3, summary)]
    assert arrivals(record_of(), seedlink=True) == []


def test_delays_are_read_as_people_type_them():
    typed = ["1", "0.1..0.4", "CI.CLC=3", " AM.* = 2-8", "HL.ATH=1e-1"]
    telemetry = read_telemetry(None, True, False, typed, 0.03, 0)
    assert telemetry.latency_s == {"*": (0.1, 0.4), "CI.CLC": 3, "AM.*": (2, 8), "HL.ATH": 0.1}
    assert telemetry.describe(NETWORK) == (
        "512-byte SeedLink records, 0.1 to 0.4 s late, AM.* 2 to 8 s late, CI.CLC 3 s late, HL.ATH 0.1 s late, 3% lost"
    )
    for text in ("soon", "1,5", "CI.CLC", "1..2..3", ""):
        with pytest.raises(UserError, match="is not a delay"):
            read_telemetry(None, False, False, [text], 0, 0)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"latency_s": (3, 1)}, "shorter time first"),
        ({"latency_s": {"XX.S0": np.nan}}, "latency is nan s"),
        ({"loss": 3}, "0.03 for 3%"),
        ({"seed": -1}, "seed is -1"),
        ({"seedlink": True, "packet_s": 1}, "when they are full"),
    ],
)
def test_senseless_conditions_are_refused(conditions, message):
    with pytest.raises(UserError, match=message):
        Telemetry(**conditions)

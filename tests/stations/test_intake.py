import logging
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.stations.intake import FAULTS, MAX_UNKNOWN, Intake
from eew.stations.types import Packet, Summary
from tests.support.streams import bundle_of, inventory_of, packet

A, B = "XX.A..HHZ", "XX.B..HHZ"
T = 1_800_000_000.0


@pytest.fixture
def intake():
    return Intake(inventory_of(A, B))


def nth(number, channel_id=A):
    return packet(channel_id, T + number / 4, first=25 * number)


def samples(packets):
    return [value for one in packets for value in one.samples.tolist()]


def faults(intake, station="XX.A"):
    return {name: count for name in FAULTS if (count := getattr(intake.tallies[station], name))}


def test_swapped_packets_are_put_in_order_and_only_their_channel_waits(intake):
    for one in (nth(0), nth(2), nth(0, B)):
        intake.put(one, T + 1)
    assert [(one.channel_id, one.start) for one in intake.drain(T + 1)] == [(A, T), (B, T)]
    intake.put(nth(1), T + 1.1)
    assert samples(intake.drain(T + 1.1)) == list(range(25, 75))
    assert faults(intake) == {"reordered": 1}


def test_a_lost_packet_is_given_up_and_not_let_in_afterwards(intake):
    intake.put(nth(0), T + 1)
    intake.put(nth(2), T + 1)
    assert len(intake.drain(T + 1.3)) == 1
    assert samples(intake.drain(T + 1.5)) == list(range(50, 75))
    intake.put(nth(1), T + 2)
    assert intake.drain(T + 3) == []
    assert faults(intake) == {"gaps": 1, "reordered": 1}
    assert intake.tallies["XX.A"].gap_s == 0.25


def test_data_after_a_long_gap_does_not_wait(intake):
    intake.put(nth(0), T + 1)
    intake.put(nth(100), T + 26)
    assert len(intake.drain(T + 26)) == 2


def test_repeats_overlaps_and_rate_changes(intake):
    for one in (nth(0), nth(0), packet(A, T + 0.15, first=15), packet(A, T + 0.4, first=40, rate=50)):
        intake.put(one, T + 1)
    assert samples(intake.drain(T + 1)) == list(range(65))
    assert faults(intake) == {"repeats": 1, "overlaps": 1, "rate_changes": 1}


def test_future_data_cannot_shadow_what_follows(intake):
    for one in (nth(0), nth(40_000), nth(1)):
        intake.put(one, T + 1)
    assert samples(intake.drain(T + 1)) == list(range(50))
    assert faults(intake) == {"future": 1}


def test_a_channel_recovers_when_this_machines_clock_is_set_back(intake):
    intake.put(nth(14_400), T + 3601)
    intake.put(nth(0), T + 1)
    assert len(intake.drain(T + 1)) == 2


def test_a_backlog_is_passed_on_and_counted(intake):
    intake.put(nth(0), T + 100)
    assert len(intake.drain(T + 100)) == 1
    assert faults(intake) == {"stale": 1}


@pytest.mark.parametrize(
    "bad", [packet(A, T, count=0), packet(A, T, rate=0), packet(A, np.nan), packet(A, T, rate=1e6)]
)
def test_impossible_packets_are_junk(intake, bad):
    intake.put(bad, T + 1)
    assert intake.drain(T + 2) == []
    assert faults(intake) == {"junk": 1}


def test_summaries_keep_their_own_order_beside_waveforms(intake):
    first, second, third = (Summary(A, T + n, -1, 1, 0) for n in range(3))
    for one in (first, third, second, second):
        intake.put(one, T + 3)
    intake.put(nth(0), T + 3)
    *summaries, waveform = intake.drain(T + 3)
    assert summaries == [first, second, third]
    assert isinstance(waveform, Packet)


def test_unknown_channels_are_reported_once_and_bounded(intake, caplog):
    with caplog.at_level(logging.WARNING):
        for _ in range(3):
            intake.put(nth(0, "XX.C..HHZ"), T + 1, "the school")
    assert caplog.text.count("XX.C..HHZ") == 1
    for number in range(2 * MAX_UNKNOWN):
        intake.put(nth(0, f"XX.{number}..HHZ"), T + 1)
    assert (len(intake.unknown), intake.unknown_packets) == (MAX_UNKNOWN, 3 + 2 * MAX_UNKNOWN)
    assert intake.drain(T + 1) == []


def test_a_reload_keeps_what_stays(intake):
    for one in (nth(0), nth(0, B), nth(2, B), nth(0, "XX.C..HHZ")):
        intake.put(one, T + 1)
    intake.drain(T + 1)
    intake.reconfigure(inventory_of(A, "XX.C..HHZ"))
    for one in (nth(0), nth(1, "XX.C..HHZ")):
        intake.put(one, T + 1)
    assert [one.channel_id for one in intake.drain(T + 5)] == ["XX.C..HHZ"]
    assert faults(intake) == {"repeats": 1}
    assert not intake.unknown


def test_the_queue_is_bounded_and_keeps_the_newest(intake):
    one = nth(0)
    for number in range(60_000):
        intake.put(one._replace(start=T + number / 4), T + 20_000)
    kept = intake.drain(T + 20_000)
    assert len(kept) + intake.overflowed == 60_000
    assert intake.overflowed > 0
    assert kept[-1].start == T + 59_999 / 4


async def test_waiting_ends_with_data_or_with_the_timeout(intake):
    await intake.wait(0.01)
    intake.put(nth(0), T + 1)
    await intake.wait(3600)
    assert intake.drain(T + 1)


@given(st.lists(st.tuples(st.integers(0, 400), st.integers(2, 60), st.floats(0, 0.3)), max_size=60))
def test_whatever_arrives_comes_out_in_order(arrivals):
    intake, now, out = Intake(inventory_of(A)), T + 5, []
    for first, count, pause_s in arrivals:
        now += pause_s
        intake.put(packet(A, T + first / 100, first, count), now)
        out += intake.drain(now)
    out += intake.drain(now + 1)
    assert all(one.start == pytest.approx(T + one.samples[0] / 100, abs=1e-4, rel=0) for one in out)
    assert (np.diff(samples(out)) >= 0).all()
    assert max(samples(out), default=0) == max((first + count - 1 for first, count, _ in arrivals), default=0)


def test_memory_is_flat_over_a_day_on_a_bad_link(intake):
    luck, one = np.random.default_rng(1).random(21_600), packet(A, T, count=400)
    held = {}
    tracemalloc.start()
    for number, draw in enumerate(luck):
        slip = 1 if draw < 0.05 else -1 if draw < 0.1 else 900 if draw < 0.12 else 0
        intake.put(Packet(A, T + 4 * (number + slip), 100.0, one.samples), T + 4 * number + 8)
        intake.drain(T + 4 * number + 8)
        if number in (1000, 21_599):
            held[number] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert faults(intake).keys() >= {"gaps", "repeats", "future"}
    assert held[21_599] - held[1000] < 50_000


def test_data_from_the_future_is_logged_once(caplog):
    intake = Intake(inventory_of("XX.A..HHZ"))
    for start in (1120.0, 1120.25):
        intake.put(packet("XX.A..HHZ", start), 1000.0, "roof")
    assert [record.getMessage()[:51] for record in caplog.records] == [
        "roof: dropped data of XX.A..HHZ stamped 120 s ahead"
    ]


ARRIVAL = st.tuples(st.sampled_from([0, 0, 1]), st.sampled_from([0] * 8 + [-30, -25, -1, 1, 25, 900, 9000]))
SHAPE = st.sampled_from([(25, 100.0)] * 8 + [(0, 100.0), (25, 50.0), (7, 100.0)])


@given(st.lists(st.tuples(st.lists(st.tuples(ARRIVAL, SHAPE), min_size=1, max_size=5), st.integers(0, 9)), max_size=20))
def test_a_bundle_is_taken_as_its_packets_would_be(rounds):
    one_by_one, bundled = intakes = [Intake(inventory_of(A, B)) for _ in range(2)]
    now, clocks, outputs = T + 3, [T, T], ([], [])
    for arrivals, luck in rounds:
        packets = []
        for (channel, slip), (count, rate) in arrivals:
            packets.append(packet((A, B)[channel], clocks[channel] + slip / 100, len(packets), count, rate))
            clocks[channel] = packets[-1].end if slip < 9000 else clocks[channel]
        now, bundle = now + (20 if luck == 0 else 0.3), bundle_of(bundled.inventory, packets)
        if luck == 1:
            for intake in intakes:
                intake.reconfigure(inventory_of(B, A))
        for one in packets:
            one_by_one.put(one, now, "link")
        if luck == 2:
            for one in packets:
                bundled.put(one, now, "link")
        else:
            bundled.put_bundle(bundle, now, "link")
        for intake, output in zip(intakes, outputs, strict=True):
            output += [(*one[:3], one.samples.tolist()) for one in intake.drain(now)]
        # Which of a bundle's packets counts as a station's newest is left open.
        tallies = [{name: replace(tally, latency_s=0) for name, tally in one.tallies.items()} for one in intakes]
        assert tallies[0] == tallies[1]
    assert sorted(outputs[0], key=lambda one: one[0]) == sorted(outputs[1], key=lambda one: one[0])

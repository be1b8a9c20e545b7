"""Real records with synthetic damage."""

import logging
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from eew.replay.packets import batches
from eew.replay.record import open_record
from eew.stations.inventory import read_inventory
from tests.support.damage import FILLS, filled, misread, without
from tests.support.networks import Run, run


def peak(result):
    return max(update.solution.magnitude or 0 for update in result.updates)


def warned(result):
    return {alert.forecast.target.name for alert in result.alerts}


def play(record):
    return run(record, record.targets)


@pytest.fixture(scope="module")
def case(shared):
    return lambda name: open_record(shared / "cases" / name)


@pytest.fixture(scope="module", params=["gap-none", "one-wrong-gain-reference"], ids=["accelerometers", "seismometers"])
def sound(request, case):
    """A record, its result, and when P reached its first station."""
    record = case(request.param)
    result = play(record)
    return record, result, result.events[0][0].solution.arrivals[0].time


def test_a_quarter_second_lost_during_p_raises_nothing(case):
    reference, result = play(case("gap-none")), play(case("gap-quarter-second"))
    assert peak(reference) - 0.5 < peak(result) <= peak(reference) + 0.05
    assert "Fresno" not in warned(result)


def test_a_second_lost_during_p_cancels_nothing(case):
    reference, result = play(case("gap-none")), play(case("gap-cancels"))
    assert {update.state for update in result.updates} == {"active"}
    assert result.last.magnitude == pytest.approx(reference.last.magnitude, abs=0.4)


@pytest.mark.parametrize("name", ["winston-gap-value", "recentre-four-stations"])
def test_what_is_not_ground_motion_declares_nothing(case, name):
    assert play(case(name)).updates == []


def test_masses_centred_together_declare_nothing_when_stations_send_out_of_step(case):
    record = case("recentre-four-stations")
    late_s = dict(zip(record.inventory.stations, (0, 0.1, 1.3, 4), strict=True))
    arrivals = sorted(
        ((now + late_s[p.channel_id.rsplit(".", 2)[0]], [p]) for now, packets in batches(record) for p in packets),
        key=lambda arrival: arrival[0],
    )
    assert Run(record.inventory).feed(arrivals).updates == []


def test_one_wrong_gain_warns_nobody_more_and_is_named(case):
    reference, result = play(case("one-wrong-gain-reference")), play(case("one-wrong-gain"))
    assert warned(result) <= warned(reference)
    assert peak(result) < peak(reference) + 0.3
    assert result.last.magnitude == pytest.approx(reference.last.magnitude, abs=0.3)
    assert [note.subject for note in result.said("wrong gain")] == ["CL.PYR"]
    assert reference.said("wrong gain") == []


@pytest.mark.parametrize("factor", [1 / 1000, 1 / 100, 100, 1000])
@pytest.mark.parametrize("station", range(3))
def test_any_one_station_may_have_the_wrong_gain(sound, station, factor):
    record, reference, _ = sound
    name = list(record.inventory.stations)[station]
    result = play(misread(record, name.split(".")[1], factor))
    assert len(result.events) == 1
    assert peak(result) < peak(reference) + 0.5
    assert result.last.magnitude == pytest.approx(reference.last.magnitude, abs=0.5)
    assert [note.subject for note in result.said("wrong gain")] == [name]


def test_channels_numbered_1_to_3_are_said_to_lack_a_vertical_until_a_dip_is_given(shared, tmp_path, caplog):
    folder = shared / "cases" / "channels-123"
    with caplog.at_level(logging.WARNING):
        record = open_record(folder)
    assert "NC.C018, NC.CTA, NP.1691: no channel is vertical" in caplog.text

    vertical = min(record.traces, key=lambda t: ("CTA" not in t.channel_id, np.ptp(t.samples))).channel_id[-3:]
    head, *rows = (folder / "stations.csv").read_text().splitlines()
    lines = [f"{head},dip", *(f"{row},{-90 if vertical in row else 0}" for row in rows)]
    (tmp_path / "stations.csv").write_text("\n".join(lines))
    result = play(replace(record, inventory=read_inventory(tmp_path / "stations.csv")))
    assert result.last.magnitude == pytest.approx(
        play(open_record(shared / "cases" / "gap-none")).last.magnitude, abs=0.1
    )


def stretches(record, p_time, seed):
    """By channel, a short stretch near the earthquake's waves: the same everywhere, by station or by channel."""
    rng, letters = np.random.default_rng(seed), (0, 6, None)[seed % 3]
    drawn = defaultdict(lambda: (p_time + rng.uniform(-1, 5), rng.choice([0.02, 0.1, 0.25, 0.25, 0.5, 1.0])))
    return {trace.channel_id: drawn[trace.channel_id[:letters]] for trace in record.traces}


def assert_no_worse(result, reference):
    assert len(result.events) == 1
    assert result.updates[-1].state == "active"
    assert peak(result) <= peak(reference) + 0.3


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["lost", *FILLS])
def test_losing_or_filling_a_stretch_never_raises_the_magnitude_or_opens_an_event(sound, kind, seed):
    record, reference, p_time = sound
    where = stretches(record, p_time, seed + 6 * len(kind))
    damage = without if kind == "lost" else lambda *stretch: filled(*stretch, kind)
    traces = tuple(piece for trace in record.traces for piece in damage(trace, *where[trace.channel_id]))
    assert_no_worse(play(replace(record, traces=traces)), reference)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["lost", "overtaken", "repeated", "held up"])
def test_packets_that_go_astray_never_raise_the_magnitude_or_open_an_event(sound, kind, seed):
    record, reference, _ = sound
    rng, arrivals, clear_at = np.random.default_rng(seed), defaultdict(list), defaultdict(int)
    steps = list(batches(record))
    for tick, (_, packets) in enumerate(steps):
        for packet in packets:
            astray, later = rng.random() < 0.03, tick + int(rng.integers(1, 6))
            if kind == "held up":  # as on a TCP link, where nothing overtakes it
                clear_at[packet.channel_id] = max(clear_at[packet.channel_id], later if astray else tick)
                ticks = [clear_at[packet.channel_id]]
            else:
                ticks = {"lost": [], "overtaken": [later], "repeated": [tick, later]}[kind] if astray else [tick]
            for at in ticks:
                arrivals[at].append(packet)
    result = Run(record.inventory, record.targets).feed((now, arrivals[tick]) for tick, (now, _) in enumerate(steps))
    assert_no_worse(result, reference)


def test_a_mainshock_in_a_foreshocks_record_is_no_wrong_gain(shared):
    record = open_record(shared / "records" / "us-ridgecrest-2019")
    assert run(record, until=record.event.time + 15).said("wrong gain") == []

"""Dead sensors, missing verticals, slow records and the host's clock, as /status and eew check name them."""

from dataclasses import replace

import numpy as np
import pytest

from eew.engine.core import Engine
from eew.replay.packets import batches
from eew.replay.simulate import simulate
from eew.stations.faults import SampleRanges, host_clock_offset_s, no_vertical_message
from eew.stations.health import Health
from eew.stations.intake import Intake
from eew.stations.sources.diagnosis import examine_clock, examine_data
from eew.stations.types import Bundle, Inventory, Packet
from tests.support.damage import misread
from tests.support.networks import RING, T0, network, source

INVENTORY = network(RING[:4], "broadband")


def status_after(record, late_s=0.0):
    intake, engine = Intake(record.inventory), Engine(record.inventory, [])
    for now, packets in batches(record, packet_s=1.0):
        for packet in packets:
            intake.put(packet, now + late_s)
        engine.step(intake.take(now + late_s), now + late_s)
    health = Health(intake, now)
    health.update(now + late_s, engine.network())
    return health.status(now + late_s)


def stuck(channel_id, values, after_s):
    record = simulate([], INVENTORY, start=T0, duration_s=45)
    trace = next(trace for trace in record.traces if trace.channel_id == channel_id)
    trace.samples[100 * after_s :] = np.resize(values, len(trace.samples) - 100 * after_s)
    return record


@pytest.mark.parametrize("after_s", [0, 10])
@pytest.mark.parametrize(
    ("values", "state"), [([0], "flat"), ([1234], "flat"), ([2**23 - 1], "railed"), ([-(2**23), 3 - 2**23], "railed")]
)
def test_a_stuck_vertical_is_named_and_its_station_does_not_count(values, state, after_s):
    status = status_after(stuck("XX.S1..HHZ", values, after_s))
    assert [station["state"] for station in status["stations"]] == ["ok", state, "ok", "ok"]
    assert f"XX.S1..HHZ is {state}" in status["stations"][1]["faults"][0]
    assert f"1 {state}" in status["reason"]


def test_a_flat_horizontal_is_named_and_its_station_still_works():
    station = status_after(stuck("XX.S1..HHE", [7], 10))["stations"][1]
    assert (station["state"], station["faults"][0][:18]) == ("ok", "XX.S1..HHE is flat")


def test_a_station_with_no_vertical_is_named():
    inventory = Inventory(
        replace(channel, vertical=False) if channel.station == "S2" else channel for channel in INVENTORY
    )
    station = status_after(simulate([], inventory, start=T0, duration_s=10))["stations"][2]
    assert (station["state"], "dip of -90" in station["faults"][0]) == ("no_vertical", True)
    assert no_vertical_message(inventory).startswith("XX.S2: no channel is vertical")
    assert no_vertical_message(INVENTORY) is None


def test_a_wrong_gain_is_named_after_an_earthquake():
    status = status_after(misread(simulate([source(4)], INVENTORY, duration_s=40), "S1", 200))
    assert "wrong gain at XX.S1" in status["reason"]
    assert [len(station["faults"]) for station in status["stations"]] == [0, 1, 0, 0]


@pytest.mark.parametrize(("late_s", "state", "words"), [(10, "degraded", "10 s ahead"), (-10, "blind", "10 s behind")])
def test_a_host_clock_that_is_ten_seconds_off_is_named(late_s, state, words):
    status = status_after(simulate([], INVENTORY, start=T0, duration_s=10), late_s)
    assert (status["state"], f"this machine's clock seems {words}" in status["reason"]) == (state, True)


@pytest.mark.parametrize("ages_s", [[10], [0.3, 10, 10], [2, 3, 4], [-10, 0.2, 0.3], [8, 14, 25], [-10, 0.3]])
def test_slow_links_and_one_wrong_station_are_not_the_hosts_clock(ages_s):
    assert host_clock_offset_s(ages_s) is None


@pytest.mark.parametrize("late_s", [10, -10])
def test_a_check_names_the_hosts_clock_from_sources_of_one_station_each(late_s):
    findings = []
    for name in INVENTORY.stations:
        intake = Intake(INVENTORY)
        intake.put(Packet(f"{name}..HHZ", T0, 100.0, np.arange(25)), T0 + 0.25 + late_s)
        findings += examine_data(name, intake, [name], [])
    (finding,) = examine_clock(findings)
    assert "this machine's clock seems 10 s" in finding.message


def test_a_short_listen_tells_flat_and_railed_channels_from_live_ones():
    ranges = SampleRanges(INVENTORY)
    samples = {"Z": np.full(100, 5), "N": 2**23 - 1 - np.arange(100) % 2, "E": np.arange(100)}
    ranges.add(Packet(f"XX.S0..HH{axis}", T0, 100.0, counts) for axis, counts in samples.items())
    assert [message[:20] for message in ranges.messages()] == ["XX.S0..HHZ is flat, ", "XX.S0..HHN is railed"]


@pytest.mark.parametrize("bundled", [False, True])
def test_the_limit_for_silence_follows_the_streams_own_records(bundled):
    intake, engine = Intake(INVENTORY), Engine(INVENTORY, [])
    for start, seconds in ((T0 - 33, 1), (T0 - 32, 32)):
        slow = Packet("XX.S0..HHZ", start, 20.0, np.zeros(20 * seconds, np.int32))
        columns = map(np.array, ([INVENTORY.numbers[slow.channel_id]], [start], [20.0], [20 * seconds]))
        intake.put_bundle(Bundle(INVENTORY, *columns, slow.samples), slow.end) if bundled else intake.put(
            slow, slow.end
        )
    intake.put(Packet("XX.S1..HHZ", T0 - 1, 100.0, np.zeros(100)), T0)
    health, silent = Health(intake, T0), []
    for after_s in (15, 40, 70):
        health.update(T0 + after_s, engine.network())
        silent.append([name for name, state in health.states.items() if state == "silent"])
    assert silent == [[], ["XX.S1"], ["XX.S0", "XX.S1"]]

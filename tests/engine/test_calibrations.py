"""Synthetic calibration signals at several stations, and earthquakes that reach several at once."""

import numpy as np
import pytest

from eew.eta.types import Target
from eew.replay.simulate import simulate
from tests.support.damage import disturbed, misread
from tests.support.networks import RING, T0, network, place, run, source

SIZE = 300_000
BITS = np.random.default_rng(0).choice([-1, 1], 10_000)
SIGNALS = {
    "slow sine": lambda since: SIZE * np.sin(2 * np.pi * 0.3 * since),
    "sine": lambda since: SIZE * np.sin(2 * np.pi * since),
    "fast sine": lambda since: SIZE * np.sin(2 * np.pi * 10 * since),
    "square": lambda since: SIZE * np.sign(np.sin(2 * np.pi * 3 * since + 0.01)),
    "random binary": lambda since: SIZE * BITS[(since * 20).astype(int)],
    "white noise": lambda since: np.random.default_rng(1).normal(0, SIZE / 3, len(since)),
    "sweep": lambda since: SIZE * np.sin(2 * np.pi * (2 + 0.3 * since) * since),
}


def for_ten_seconds(signal):
    return lambda since: SIGNALS[signal](since) * (since < 10)


@pytest.mark.parametrize("stations", [2, 4])
@pytest.mark.parametrize("kind", ["accelerometer", "broadband"])
@pytest.mark.parametrize("signal", SIGNALS)
def test_any_signal_that_begins_at_one_instant_declares_nothing(signal, kind, stations):
    shapes = {f"S{n}": (0, for_ten_seconds(signal)) for n in range(stations)}
    assert run(disturbed(network(RING[:stations], kind), shapes, seconds=45)).updates == []


@pytest.mark.parametrize("kind", ["accelerometer", "broadband"])
@pytest.mark.parametrize("signal", ["slow sine", "sine", "fast sine", "square", "random binary"])
def test_a_sine_or_a_binary_signal_declares_nothing_whenever_it_begins(signal, kind):
    shapes = {f"S{n}": (0.7 * n, for_ten_seconds(signal)) for n in range(3)}
    assert run(disturbed(network(RING[:3], kind), shapes, seconds=45)).updates == []


@pytest.mark.parametrize("points", [[(-15, 0), (15, 0)], [(20, 0), (-20, 0), (0, 20), (0, -20)]])
def test_an_earthquake_equally_far_from_every_station_is_declared_as_it_grows(points):
    result = run(simulate([source(6)], network(points), duration_s=45))
    assert result.updates[0].solution.issued_at < result.picks[0].time + 4


def test_a_wrong_gain_far_from_the_source_does_not_warn_its_own_town():
    record = simulate([source(5)], network([*RING, (70, 0)]), start=T0 - 15, duration_s=60)
    town = [Target("town", *place(75, 0))]
    reference, result = run(record, town), run(misread(record, "S8", 100), town)
    highest = [max(update.forecasts[0].mmi for update in one.updates) for one in (reference, result)]
    assert highest[1] < highest[0] + 0.3
    assert [note.subject for note in result.said("wrong gain")] == ["XX.S8"]


def test_a_witness_that_has_only_just_picked_does_not_clear_a_wrong_gain():
    record = simulate([source(5, 3, 3)], network(RING[:4]), start=T0 - 12, duration_s=20)
    results = run(record), run(misread(record, "S0", 100))
    highest = [max(update.forecasts[0].mmi for update in one.updates) for one in results]
    assert highest[1] < highest[0] + 1

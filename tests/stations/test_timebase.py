import numpy as np
import pytest

from eew.stations.sources.openeew import DeviceClock
from eew.stations.sources.payloads import OpenEEWMessage, parse_openeew
from eew.stations.sources.timebase import ARRIVAL_STAMP, RateFromStarts, Timebase

T = 1_800_000_000.0


def breaks(placed, count):
    """Where one block does not start at the end of the one before."""
    starts, rates = np.array(placed).T
    return np.flatnonzero(np.abs(starts[1:] - starts[:-1] - count / rates[:-1]) > 1e-5).tolist()


def message(number, time, rate=None):
    return OpenEEWMessage("a", {axis: np.full(32, float(number)) for axis in "xyz"}, time, rate)


@pytest.mark.parametrize(("nominal", "true", "count"), [(18.78, 18.7, 4), (6.2, 5.7, 1), (6.2, 6.8, 2)])
def test_arrival_stamps_give_an_even_and_true_time_base(nominal, true, count):
    starts = T + np.arange(3000) * count / true
    stamps = starts + (count - 1) / true + np.random.default_rng(0).exponential(0.04, 3000)
    timebase = Timebase(nominal)
    placed = [timebase.place(count, stamp, ARRIVAL_STAMP) for stamp in stamps]
    assert breaks(placed, count) == []
    assert timebase.sample_rate == pytest.approx(true, rel=3e-4)
    assert np.abs(np.array(placed)[200:, 0] - starts[200:]).max() < 0.1
    assert np.abs(np.diff(np.log(np.array(placed)[:, 1]))).max() < 0.05


@pytest.mark.parametrize(("lost", "expected_breaks"), [(False, 0), (True, 1)])
def test_a_stall_is_not_a_gap_but_a_loss_is(lost, expected_breaks):
    stamps = T + np.arange(600) * 0.2
    stamps[300:] = stamps[300:] + 3 if lost else np.maximum(stamps[300:], stamps[300] + 3)
    timebase = Timebase(20.0)
    placed = [timebase.place(4, stamp, ARRIVAL_STAMP) for stamp in stamps]
    assert len(breaks(placed, 4)) == expected_breaks
    assert placed[-1][0] == pytest.approx(stamps[-1] - 0.15, abs=0.03, rel=0)


def test_a_real_openeew_device_is_slower_than_it_says(shared):
    lines = (shared / "formats/openeew_mx015_2020-01-30_0645.jsonl").read_text().splitlines()
    messages, clock = [parse_openeew(line) for line in lines], DeviceClock(31.25)
    placed = [clock.place(one, one.device_time + 0.4) for one in messages]
    assert breaks(placed, 32) == []
    assert placed[-1][1] == pytest.approx(31.06, abs=0.01)
    lasts = [start + 31 / rate for start, rate in placed]
    assert np.abs(np.subtract(lasts, [one.device_time for one in messages])).max() < 0.03


@pytest.mark.parametrize("rate", [31.06, 124.3])
@pytest.mark.parametrize("stamped", [True, False])
def test_firmware_that_gives_no_rate_and_whole_seconds_or_no_time(rate, stamped):
    lasts, clock = T + (np.arange(900) * 32 + 31) / rate, DeviceClock(None)
    placed = [clock.place(message(n, last // 1 if stamped else None), last + 0.02) for n, last in enumerate(lasts)]
    assert breaks(placed[40:], 32) == []
    assert placed[-1][1] == pytest.approx(rate, rel=0.005)
    assert placed[-1][0] == pytest.approx(lasts[-1] - 31 / rate, abs=0.1, rel=0)


def test_lost_and_repeated_openeew_messages():
    clock = DeviceClock(31.25)
    placed = [clock.place(message(n, T + 0.1 + n * 1.024, 31.25), T) for n in (0, 1, 2, 2, 3, 5, 6)]
    assert placed.pop(3) is None
    assert breaks(placed, 32) == [3]


def test_a_shakes_rate_is_learnt_from_a_wrong_guess():
    rates = RateFromStarts(100.0)
    assert [rates.rate(T + n / 2, 25) for n in range(5)] == [100, 100, 50, 50, 50]
    assert [rates.rate(T + 2 + n / 4, 25) for n in range(1, 4)] == [50, 100, 100]


def test_lost_swapped_and_repeated_datagrams_do_not_change_a_shakes_rate():
    rates = RateFromStarts(100.0)
    assert {rates.rate(T + n / 4, 25) for n in (0, 1, 2, 4, 6, 8, 10, 11, 11, 13, 12, 14, 15)} == {100}

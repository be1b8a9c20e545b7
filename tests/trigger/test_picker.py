"""The picker on synthetic signals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.signal import butter, sosfilt

from eew.stations.types import Channel, Inventory, Motion, Packet, Summary
from eew.trigger.coincidence import site_numbers, window_s
from eew.trigger.history import SPAN_S, PeakHistory
from eew.trigger.picker import Picker
from eew.trigger.settings import TriggerSettings
from eew.trigger.types import ACCELERATION, CLIPPED, DISPLACEMENT, LISTENING
from tests.support.networks import T0

ID = "XX.A..HNZ"
ACCELEROMETER = {"motion": Motion.ACCELERATION, "sensitivity": 4e5}
SENSORS = [ACCELEROMETER, {"sensitivity": 6e8}, {"sensitivity": 4e8, "corner_hz": 0.77}, {}]


def noise(rate=100.0, seconds=40, offset=16_000, seed=0):
    return offset + np.random.default_rng(seed).normal(0, 20, round(seconds * rate))


def quake(rate=100.0, at=20.0, size=2000, seconds=40, seed=1):
    """Band-limited noise that starts sharply and fades."""
    since = np.arange(round(seconds * rate)) / rate - at
    band = butter(2, [min(1.5, rate / 8), min(12, rate * 0.4)], "band", fs=rate, output="sos")
    wave = sosfilt(band, np.random.default_rng(seed).normal(0, 1, len(since)) * (since >= 0))
    return size * wave / wave.std() * np.exp(-np.maximum(since, 0) / 4)


class Seen:
    def __init__(self, sensor=ACCELEROMETER, **settings):
        self.picker = Picker(Inventory([Channel("XX", "A", "", "HNZ", 0, 0, **sensor)]), TriggerSettings(**settings))
        self.history = PeakHistory(1)
        self.picks, self.withdrawals, self.notes, self.flags = [], [], [], []

    def give(self, packet, late_s=0.0):
        seen = self.picker.process([packet], packet.end + late_s)
        self.history.absorb(seen.frames)
        self.picks += seen.picks
        self.withdrawals += seen.withdrawals
        self.notes += seen.notes
        self.flags += seen.frames["flags"].tolist()

    def stream(self, samples, rate=100.0, start=T0, size=25, late_s=0.0):
        for first in range(0, len(samples), size):
            self.give(Packet(ID, start + first / rate, rate, np.rint(samples[first : first + size])), late_s)
        return self

    @property
    def times(self):
        return [pick.time - T0 for pick in self.picks]

    def peak(self, kind, start=0, end=100):
        return self.history.largest([0], kind, T0 + start, T0 + end)[0]


@pytest.mark.parametrize("rate", [6.0, 6.2, 18.78, 31.25, 50.0, 100.0, 250.0])
@pytest.mark.parametrize("sensor", SENSORS)
def test_an_onset_is_timed_to_a_few_samples_on_any_instrument(rate, sensor):
    seen = Seen(sensor).stream(noise(rate, offset=3_580_000) + quake(rate), rate)
    assert seen.times[0] == pytest.approx(20, abs=0.03 + 2 / rate)
    assert seen.picks[0].detected_at - T0 < 20.2 + 7 / rate


@given(st.lists(st.integers(1, 700), min_size=1, max_size=12), st.sampled_from([18.78, 100.0]), st.integers(0, 5))
def test_picks_and_peaks_do_not_depend_on_packet_size(sizes, rate, seed):
    samples = np.rint(noise(rate, seed=seed) + quake(rate, 12, 300, seed=seed) + quake(rate, 24, 9000))
    whole, cut, first = Seen().stream(samples, rate, size=len(samples)), Seen(), 0
    while first < len(samples):
        size = sizes[first % len(sizes)]
        cut.give(Packet(ID, T0 + first / rate, rate, samples[first : first + size]))
        first += size
    assert len(whole.picks) >= 2
    assert cut.picks == whole.picks
    assert np.array_equal(cut.history.series(0, T0, T0 + 40), whole.history.series(0, T0, T0 + 40))


@given(
    st.lists(
        st.tuples(
            st.floats(-30, 30) | st.sampled_from([np.nan, np.inf, -1e18]),
            st.sampled_from([100.0, 100.0, 6.2, 0.0, -1.0, 1e9, np.nan]),
            st.lists(st.floats(width=32) | st.integers(-(2**31), 2**31), max_size=60),
        ),
        max_size=12,
    )
)
def test_junk_leaves_the_channel_able_to_pick(junk):
    seen = Seen().stream(noise(seconds=6), start=T0 - 70)
    for start, rate, samples in junk:
        seen.picker.process([Packet(ID, T0 - 64 + start, rate, np.array(samples, dtype=float))], T0 - 20)
    seen.picks.clear()
    assert seen.stream(noise() + quake()).times[0] == pytest.approx(20, abs=0.05)


def test_it_is_ready_after_five_seconds_and_not_before():
    assert Seen().stream(noise() + quake(at=5.2)).times[0] == pytest.approx(5.2, abs=0.05)
    assert not any(flags & LISTENING for flags in Seen().stream(noise(seconds=4.9)).flags)


def test_ten_minutes_of_noise_give_no_pick():
    assert Seen().stream(noise(seconds=600), size=1000).picks == []


def test_a_mainshock_is_picked_in_the_coda_of_a_foreshock():
    seen = Seen().stream(noise() + quake(at=15, size=400) + quake(at=18, size=20_000, seed=2))
    assert seen.times[:2] == pytest.approx([15, 18], abs=0.06)


def glitch(shape):
    since = np.arange(4000) / 100 - 20
    after = since >= 0
    return (
        200_000
        * {
            "spike": np.isclose(since, 0),
            "double spike": np.isclose(since, 0) * 1.0 - np.isclose(since, 0.01),
            "step": after,
            "boxcar": after & (since < 4),
            "relaxing step": after * np.exp(-np.abs(since) / 5),
            "calibration pulse": after * since / 3 * np.exp(-np.abs(since) / 3),
        }[shape]
    )


@pytest.mark.parametrize("shape", ["spike", "double spike", "step", "boxcar", "relaxing step", "calibration pulse"])
@pytest.mark.parametrize("sensor", SENSORS[:2])
def test_a_glitch_is_refused_and_says_why(shape, sensor):
    seen = Seen(sensor).stream(noise() + glitch(shape))
    assert seen.picks == []
    assert seen.notes[0].verdict == "refused"


@pytest.mark.parametrize("shape", ["spike", "step"])
def test_a_glitch_reaches_no_peak_and_does_not_hide_the_next_earthquake(shape):
    seen = Seen().stream(noise() + glitch(shape) + quake(at=23))
    assert seen.peak(ACCELERATION, 19, 22.5) < 100 / 4e5
    assert seen.peak(DISPLACEMENT, 19, 22.5) < 1e-4
    assert seen.times[0] == pytest.approx(23, abs=0.05)


def test_a_stamping_class_is_withdrawn():
    since = np.arange(4000) / 100 - 20
    blows = (since >= 0) * 5000 * np.sin(2 * np.pi * 14 * since) * np.exp(-(since % 0.5) / 0.05)
    seen = Seen().stream(noise() + blows)
    assert [withdrawal.time for withdrawal in seen.withdrawals] == [seen.picks[0].time]


@pytest.mark.parametrize("gap_s", [0.25, 1.5, 4.0])
@pytest.mark.parametrize("sensor", SENSORS[:2])
def test_the_edge_of_a_gap_is_no_onset_even_if_the_offset_moves(gap_s, sensor):
    seen = Seen(sensor).stream(noise(seconds=10))
    seen.stream(noise(offset=90_000, seed=3) + quake(), start=T0 + 10 + gap_s)
    assert seen.times[0] == pytest.approx(30 + gap_s, abs=0.05)


@pytest.mark.parametrize("offset", [150, 16_000])
def test_a_gap_filled_with_zeros_is_no_onset(offset):
    samples = noise(offset=offset)
    samples[:800] = samples[2000:2600] = 0
    assert Seen(SENSORS[1]).stream(samples).picks == []


def test_repeats_and_overlaps_change_nothing():
    samples, seen = np.rint(noise() + quake()), Seen()
    for first in range(0, 4000, 25):
        for back in (0, 0, 15):
            seen.give(Packet(ID, T0 + max(first - back, 0) / 100, 100.0, samples[max(first - back, 0) : first + 25]))
    assert seen.picks == Seen().stream(samples).picks


def test_a_change_of_rate_is_survived():
    seen = Seen().stream(noise(seconds=10)).stream(noise(50) + quake(50), 50.0, start=T0 + 10)
    assert seen.times[0] == pytest.approx(30, abs=0.08)


def test_a_backlog_and_data_from_the_future_give_no_pick():
    backlog = Seen().stream(noise() + quake(), late_s=60)
    assert (backlog.picks, backlog.notes[0].reason) == ([], "its data arrived 60 s late")
    future = Seen().stream(noise() + quake(), start=T0 + 3600, late_s=-3600)
    assert future.picks == []
    assert future.stream(noise() + quake()).times[0] == pytest.approx(20, abs=0.05)


def test_a_school_instrument_can_use_a_plain_threshold_of_its_own():
    settings = {"station": {"XX.A": {"threshold_counts": 3000}}}
    weak, strong = (noise(18.78, offset=32768) + quake(18.78, size=size) for size in (300, 5000))
    assert Seen({}).stream(weak, 18.78).picks
    assert not Seen({}, **settings).stream(weak, 18.78).picks
    assert Seen({}, **settings).stream(strong, 18.78).times[0] == pytest.approx(20, abs=0.15)


def test_an_override_keeps_the_shared_settings_that_it_does_not_name():
    settings = TriggerSettings(ratio=9, station={"XX.A": {"sta_s": 1}})
    assert (settings.for_station("XX.A").ratio, settings.for_station("XX.A").sta_s) == (9, 1)
    assert not Seen(station={"XX.A": {"enabled": False}}).stream(noise() + quake()).picks
    with pytest.raises(ValidationError, match="must be under"):
        TriggerSettings(high_hz=5, station={"XX.A": {"low_hz": 8}})


@pytest.mark.parametrize(("sensor", "rail"), [({"sensitivity": 6e8}, 2**23), ({"sensitivity": 6e8}, 500_000)])
def test_clipping_is_noticed_at_full_scale_or_by_its_flat_top(sensor, rail):
    wave = 3 * rail * np.sin(2 * np.pi * 2 * np.arange(4000) / 100) * (np.arange(4000) > 2000)
    assert any(flags & CLIPPED for flags in Seen(sensor).stream(np.clip(noise() + wave, -rail, rail)).flags)


def test_a_slow_swell_on_a_quiet_station_is_not_clipping():
    swell = 8000 * np.sin(2 * np.pi * np.arange(12_000) / 600) + np.random.default_rng(0).normal(0, 0.6, 12_000)
    assert not any(flags & CLIPPED for flags in Seen(SENSORS[1]).stream(swell, size=500).flags)


@pytest.mark.parametrize("sensor", SENSORS[:3])
def test_every_sensor_gives_the_ground_motion_even_below_a_geophones_corner(sensor):
    hertz, metres, time = 0.4, 1e-4, np.arange(10_000) / 100
    s, corner = 2j * np.pi * hertz, 2 * np.pi * sensor.get("corner_hz", 0)
    response = s * s if "motion" in sensor else s * s * s / (s * s + 2**0.5 * corner * s + corner**2)
    seen = Seen(sensor, ratio=1000).stream(np.real(metres * sensor["sensitivity"] * response * np.exp(s * time)))
    assert seen.peak(DISPLACEMENT, 80) == pytest.approx(metres, rel=0.05)
    assert seen.peak(ACCELERATION, 80) == pytest.approx(metres * abs(s) ** 2, rel=0.05)


def test_a_summary_is_measured_against_the_drift_of_the_seconds_before():
    seen = Seen()
    for second in range(10):
        seen.give(Summary(ID, T0 + second, 990, 1010, 1000))
    seen.give(Summary(ID, T0 + 10, -3000, 2000, 700))
    assert seen.peak(ACCELERATION, 10) == pytest.approx(4000 / 4e5)


def test_the_history_forgets_what_has_left_its_span():
    seen = Seen().stream(noise() + quake())
    assert seen.peak(ACCELERATION, 20, 30) > 1e-3
    seen.stream(noise(seconds=SPAN_S), start=T0 + 40, size=1000)
    assert seen.peak(ACCELERATION, 20, 30) == 0


def test_close_stations_are_one_site_but_a_line_of_them_is_not():
    latitudes = np.arange(10) * 0.3 / 111.2
    assert site_numbers(latitudes, np.zeros(10), 0.5).tolist() == [0, 0, 2, 2, 4, 4, 6, 6, 8, 8]
    assert site_numbers([0, 0], [179.999, -179.999], 0.5).tolist() == [0, 0]


def test_the_window_stretches_to_the_crossing_time_unless_told_not_to():
    assert window_s(TriggerSettings(), [2, 20]).tolist() == [7, 20]
    assert window_s(TriggerSettings(stretch_window=False, window_s=5), [2, 20]).tolist() == [5, 5]


@pytest.mark.parametrize("seconds", [0.1, 0.5, 0.9])
def test_the_second_edge_of_a_short_pulse_is_no_onset_either(seconds):
    samples = noise(offset=3_580_000)
    samples[2000 : 2000 + round(100 * seconds)] = 0
    seen = Seen().stream(samples)
    assert seen.picks == []
    assert seen.peak(DISPLACEMENT) < 1e-4


@pytest.mark.parametrize("sensor", SENSORS)
def test_after_a_flat_start_a_signal_is_picked_and_noise_is_not(sensor):
    since = np.maximum(np.arange(4000) / 100 - 20, 0)
    assert Seen(sensor).stream(20_000 * np.sin(25 * since) * np.exp(-since / 3)).times == pytest.approx([20], abs=0.05)
    assert Seen(sensor).stream(noise(offset=0) * (since > 0)).picks == []


def test_an_onset_just_after_an_outage_is_picked():
    seen = Seen().stream(noise(seconds=10)).stream(noise(seed=2) + quake(at=1), start=T0 + 30)
    assert seen.times[0] == pytest.approx(31, abs=0.05)

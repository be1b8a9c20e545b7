"""The simulator against published relations. ``-s`` prints the residuals that docs/simulation.md quotes."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import signal

from eew.errors import UserError
from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import travel_times
from eew.replay.simulate import Source, simulate
from eew.shaking.predict import Predictor
from eew.shaking.settings import ShakingSettings
from eew.stations.types import Channel, Inventory
from tests.support.replays import LATITUDE, LONGITUDE, ORIGIN, accelerometer, network, position

DEPTH_KM = 10.0
DISTANCES_KM = [15, 30, 60, 120] * 4
MAGNITUDES = [3, 4, 5, 6, 7, 7.5]
TIMES = travel_times(EtaSettings())


def source(magnitude, after_s=0.0):
    return Source(ORIGIN + after_s, LATITUDE, LONGITUDE, DEPTH_KM, magnitude)


def arrivals(record, distance_km, rate=100.0):
    """Indices of the first samples of P and S."""
    return [math.ceil((ORIGIN + t(distance_km, DEPTH_KM) - record.start) * rate) for t in (TIMES.p, TIMES.s)]


def samples(record, ending):
    counts = next(t.samples for t in record.traces if t.channel_id.endswith(ending)).astype(float)
    return counts - counts[:100].mean()


@cache
def stations_at(magnitude):
    """For each of 16 stations: distance, the P and S indices, and acceleration up, north and east in m/s²."""
    inventory = Inventory(c for n, km in enumerate(DISTANCES_KM) for c in accelerometer(f"S{n}", km))
    record = simulate([source(magnitude)], inventory, noise=0, site_scatter=0)
    return [
        (km, *arrivals(record, km), np.array([samples(record, f"S{n}..HN{axis}") for axis in "ZNE"]) / 1e6)
        for n, km in enumerate(DISTANCES_KM)
    ]


def integrated(motion, corner_hz):
    return signal.sosfilt(signal.butter(2, corner_hz, "highpass", fs=100, output="sos"), np.cumsum(motion, -1) / 100)


def median(name, magnitude, residuals):
    print(f"\nM{magnitude} {name}: {np.median(residuals):+.2f}", end="")
    return np.median(residuals)


@pytest.mark.parametrize("magnitude", MAGNITUDES)
def test_pga_follows_akkar_2014(magnitude):
    predictor, residuals = Predictor(ShakingSettings()), []
    for km, _, _, motion in stations_at(magnitude):
        pga_g = math.sqrt(np.abs(motion[1:]).max(axis=1).prod()) / 9.81
        residuals.append(math.log10(pga_g / float(predictor.predict(magnitude, km, DEPTH_KM, 500).pga_g)))
    assert abs(median("log10 PGA over Akkar 2014", magnitude, residuals)) < 0.25  # its own sigma is 0.32
    assert np.abs(residuals).max() < 0.5


@pytest.mark.parametrize("magnitude", MAGNITUDES)
def test_pd_follows_kuyuk_and_allen_2013(magnitude):
    residuals = []
    for km, p, s, motion in stations_at(magnitude):
        pd_cm = 100 * np.abs(integrated(integrated(motion[0], 0.075), 0.075)[p : min(p + 400, s)]).max()
        residuals.append(5.39 + 1.23 * math.log10(pd_cm) + 1.38 * math.log10(km) - magnitude)
    # Below M4 displacement falls with the moment, faster than the relation's straight line.
    assert abs(median("Pd magnitude", magnitude, residuals)) < (0.6 if magnitude >= 4 else 0.9)


@pytest.mark.parametrize("magnitude", MAGNITUDES)
def test_peak_displacement_follows_the_jma_relation(magnitude):
    residuals = []
    for km, _, _, motion in stations_at(magnitude):
        peak = 1e5 * np.linalg.norm(integrated(integrated(motion, 0.01), 1 / 6), axis=0).max()
        path_km = math.hypot(km, DEPTH_KM)
        residuals.append((math.log10(peak * path_km) + 0.0019 * path_km - 0.005 * DEPTH_KM + 0.98) / 0.87 - magnitude)
    assert abs(median("JMA magnitude", magnitude, residuals)) < (0.5 if magnitude >= 4 else 0.9)


@pytest.mark.parametrize("magnitude", [4, 7])
def test_nothing_moves_before_p_and_the_onset_is_sharp(magnitude):
    for _, p, s, motion in stations_at(magnitude):
        assert np.abs(motion[:, :p]).max() < 1e-9
        assert np.abs(motion[0, p : p + 25]).max() > 0.02 * np.abs(motion[0, p:s]).max()


def test_p_is_mostly_vertical_and_s_is_stronger_and_mostly_horizontal():
    for _, p, s, motion in stations_at(5):
        in_p, in_s = motion[:, p:s].std(axis=1), motion[:, s : s + 500].std(axis=1)
        assert in_p[0] > 1.4 * in_p[1:].max()
        assert in_s[1:].mean() > 1.2 * in_s[0]
        assert in_s[1:].mean() > in_p[0]


def duration_s(magnitude, distance_km):
    """From 5% to 75% of the horizontal energy."""
    energies = [np.cumsum(m[1] ** 2 + m[2] ** 2) for km, _, _, m in stations_at(magnitude) if km == distance_km]
    return np.mean([np.diff(np.searchsorted(e, [0.05 * e[-1], 0.75 * e[-1]])) / 100 for e in energies])


def test_shaking_lasts_longer_with_magnitude_and_distance():
    assert duration_s(4, 15) < duration_s(6, 15) < duration_s(7.5, 15)
    assert duration_s(4, 120) > 2 * duration_s(4, 15)


def test_larger_and_farther_earthquakes_are_lower_in_pitch():
    def pitch(magnitude, index):
        power = np.abs(np.fft.rfft(np.cumsum(stations_at(magnitude)[index][3][1]))) ** 2
        return np.average(np.linspace(0, 50, len(power)), weights=power)

    assert pitch(3, 0) > 2 * pitch(7, 0)
    assert pitch(3, 0) > pitch(3, 3)


def test_the_seed_decides_and_other_stations_do_not():
    def first_trace(inventory, seed):
        return simulate([source(5)], inventory, duration_s=40, seed=seed).traces[0].samples

    alone, among = network("RS1D", (20, 0)), network("RS1D", (20, 0), (0, 50))
    assert np.array_equal(first_trace(alone, 1), first_trace(among, 1))
    assert not np.array_equal(first_trace(alone, 1), first_trace(alone, 2))


def test_sources_add_up_and_the_largest_is_the_event():
    inventory, options = Inventory(accelerometer("S0", 20)), {"duration_s": 90, "noise": 0}
    both = simulate([source(4), source(5, 30)], inventory, **options)
    one, two = samples(simulate([source(4)], inventory, **options), "Z"), samples(both, "Z")
    assert np.array_equal(one[:5000], two[:5000])
    assert two[5000:].std() > 20 * one[5000:].std()
    assert (both.synthetic, both.event.magnitude, len(both.catalog)) == (True, 5, 2)


def test_a_geophone_loses_what_lies_below_its_corner():
    sensors = [("BHZ", None), ("EHZ", 4.5)]
    inventory = Inventory(
        Channel("XX", "S", "", code, *position(80), sensitivity=1e7, corner_hz=corner) for code, corner in sensors
    )
    record = simulate([source(6)], inventory, noise=0)
    (hz, broadband), (_, geophone) = (signal.welch(samples(record, code), 100, nperseg=2000) for code, _ in sensors)
    ratio = np.interp([0.45, 4.5, 15], hz, np.sqrt(geophone / broadband))
    assert ratio == pytest.approx([0.01, 0.707, 1], rel=0.2)


def test_a_shakes_geophone_clips_where_its_accelerometer_does_not():
    record = simulate([source(6.5)], network("RS4D", (15, 0)))
    peaks = {t.channel_id[-3:]: np.abs(t.samples).max() for t in record.traces}
    assert peaks["EHZ"] == 2**23
    assert 0.05 * 9.81 * 3.845e5 < peaks["ENN"] < 2**23


@pytest.mark.parametrize(("model", "rate", "full_scale"), [("TC1", 18.78, 32767), ("AS-1", 6.2, 2047)])
def test_school_instruments_keep_their_rate_and_range(model, rate, full_scale):
    record = simulate([source(6.5)], network(model, (30, 0)))
    (trace,), (p, _) = record.traces, arrivals(record, 30, rate)
    assert (trace.sample_rate, trace.samples.dtype, np.abs(trace.samples).max()) == (rate, np.int32, full_scale)
    assert 1 < trace.samples[:p].std() < full_scale / 50
    assert np.abs(samples(record, "Z")[p : p + 5]).max() > 10 * trace.samples[:p].std()


def test_cheap_accelerometers_are_noisier_and_every_channel_has_an_offset():
    inventory = Inventory([*network("RS4D", (0, 0)), *accelerometer("GOOD", 5)])
    record = simulate([], inventory, start=ORIGIN, duration_s=20)
    assert samples(record, "ENZ").std() / 3.845e5 > 10 * samples(record, "HNZ").std() / 1e6
    assert np.median([abs(t.samples.mean()) / t.samples.std() for t in record.traces]) > 10
    assert record.event is None


def test_bumps_are_independent_between_stations():
    record = simulate([], network("TC1", (0, 0), (1, 0)), start=ORIGIN, duration_s=1800, bumps_per_hour=20)
    loud = [np.abs(t.samples - np.median(t.samples)) > 150 for t in record.traces]
    assert min(np.sum(loud, axis=1)) > 20
    assert (loud[0] & loud[1]).sum() < 0.2 * loud[0].sum()


def test_a_record_too_large_is_refused_before_any_work():
    with pytest.raises(UserError, match="limit"):
        simulate([source(5), source(5, 3e7)], network("RS4D", (20, 0)))

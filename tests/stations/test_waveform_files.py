import io
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.errors import InputError
from eew.stations.formats.mseed import format_mseed, parse_mseed
from eew.stations.formats.waveforms import parse_waveforms, read_waveforms
from eew.times import iso
from tests.support.files import START, trace


@given(
    st.floats(1e9, 2e9),
    st.sampled_from([100.0, 18.78, 31.25]) | st.floats(5, 1000),
    st.sampled_from([np.int16, np.int32, np.int64, np.float32, np.float64]),
    st.sampled_from(["XX.A..HHZ", "BO.AOM007.00.HNZ", "XX.school_1..Z", ".ΑΘΗΝΑ..BHZ"]),
    st.sampled_from([0.3, 7.0, -20.0]),
)
def test_miniseed_keeps_samples_rates_and_times(start, rate, dtype, name, slip):
    first = trace(name, start, rate, 2500, dtype)
    written = [first, trace(name, first.end + slip / rate, rate, 30, dtype)]
    for ours, theirs in zip(written, parse_mseed(format_mseed(written), "f").traces, strict=True):
        assert (theirs.channel_id, theirs.sample_rate) == (name, rate)
        assert abs(theirs.start - ours.start) < 1e-6
        assert np.array_equal(theirs.samples, ours.samples)


def test_ordinary_data_are_written_so_that_obspy_reads_them():
    import obspy

    wide = trace()._replace(samples=np.array([2**31 - 1, -(2**31)] * 50, np.int32))
    (read,) = obspy.read(io.BytesIO(format_mseed([wide, trace(start=wide.end)])))
    assert read.data.tolist() == wide.samples.tolist() + trace().samples.tolist()


@pytest.mark.parametrize(
    "damage",
    [
        lambda d: d[:-100],
        lambda d: d[:1024] + b"x" * 300 + d[1024:],
        lambda d: b"\xff" * 20 + d[20:],
        lambda d: d[:703] + bytes([d[703] ^ 1]) + d[704:],
    ],
    ids=["cut off", "junk inside", "first header", "one wrong bit"],
)
def test_damage_gives_gaps_and_never_wrong_samples(damage, caplog):
    whole = trace(count=3000)
    parts = parse_waveforms(damage(format_mseed([whole])), "f.mseed").traces
    assert sum(len(part.samples) for part in parts) > 2500
    for part in parts:
        at = round((part.start - START) * 100)
        assert np.array_equal(part.samples, whole.samples[at : at + len(part.samples)])
    assert "f.mseed: damaged or cut off" in caplog.text


def test_samples_that_are_not_numbers_become_gaps(caplog):
    holed = trace(dtype=np.float32)
    holed.samples[[0, 500, 501]] = np.nan, np.inf, np.nan
    parts = parse_waveforms(format_mseed([holed]), "f").traces
    assert [(round(part.start - START, 2), len(part.samples)) for part in parts] == [(0.01, 499), (5.02, 498)]
    assert "3 samples that are NaN" in caplog.text


def test_gaps_agree_with_obspy(shared):
    import obspy

    path = shared / "formats/pysep_gaps.mseed"
    ours = [(t.channel_id, round(t.start, 3), len(t.samples)) for t in read_waveforms(path).traces]
    assert sorted(ours) == sorted((t.id, round(t.stats.starttime.timestamp, 3), len(t)) for t in obspy.read(path))


def test_miniseed_3_is_read_and_slow_channels_are_explained(shared):
    path = shared / "formats/testdata-3channel-signal.mseed3"
    assert sum(len(t.samples) for t in parse_mseed(path.read_bytes(), path).traces) == 3 * 4200
    with pytest.raises(InputError, match=r"5 Hz or more; it holds IU\.COLA\.00\.LH1 at 1 Hz"):
        read_waveforms(path)


@pytest.mark.parametrize(
    ("name", "channel_id", "latitude", "start", "peak_gal"),
    [
        ("AOM0071801241951.UD", "BO.AOM007..HNZ", 41.169, "2018-01-24T10:51:21.000Z", 10.611),
        ("MN.AQU..HLZ.D.IT-2009-0009.ACC.CV.ASC", "MN.AQU..HLZ", 42.35388, "2009-04-06T01:32:10.000Z", 326.397),
    ],
)
def test_strong_motion_files_give_the_peak_in_their_header(shared, name, channel_id, latitude, start, peak_gal):
    found = read_waveforms(shared / "formats" / name)
    (channel,), (packet,) = found.channels, found.traces
    assert (channel.id, channel.latitude, channel.motion, iso(packet.start)) == (
        channel_id,
        latitude,
        "acceleration",
        start,
    )
    peak = np.abs(packet.samples - packet.samples.mean()).max() / channel.sensitivity
    assert peak * 100 == pytest.approx(peak_gal, rel=1e-3)


@pytest.mark.parametrize(
    ("header", "size", "sensitivity"),
    [({"idep": "iacc"}, 1e6, 1e9), ({"idep": "iacc"}, 0.1, None), ({"scale": 4e5, "kuser0": "M/S**2"}, 1e3, 4e5)],
)
def test_sac_units(header, size, sensitivity):
    from obspy.io.sac import SACTrace

    file = io.BytesIO()
    data = np.full(100, size, np.float32)
    SACTrace(data=data, delta=0.01, stla=38.0, stlo=23.0, kstnm="A", kcmpnm="HNZ", **header).write(
        file, byteorder="big"
    )
    (channel,) = parse_waveforms(file.getvalue(), "f").channels
    assert (channel.latitude, channel.motion, channel.sensitivity) == (38, "acceleration", sensitivity)


def test_sac_agrees_with_obspy_and_a_wild_longitude_costs_only_the_coordinates(shared):
    import obspy

    path = shared / "formats/2010.01.18-17.03.51.TRIZ.00.HHZ.SAC"
    found, (theirs,) = read_waveforms(path), obspy.read(path)
    assert found.traces[0][:3] == (theirs.id, pytest.approx(theirs.stats.starttime.timestamp, abs=1e-6, rel=0), 100)
    assert np.array_equal(found.traces[0].samples, theirs.data)
    assert (found.channels[0].latitude, found.channels[0].longitude) == (38.3655, 22.0727)
    data = path.read_bytes()
    assert parse_waveforms(data[:128] + np.float32(1e30).tobytes() + data[132:], "f").channels == []


def test_a_shake_dump_survives_loss_repeats_and_junk(shared, caplog):
    lines = [line for line in (shared / "formats/raspberryshake_udp.txt").read_bytes().splitlines() if b"EHZ" in line]
    kept = [*lines[:4], lines[5], lines[4], lines[4], b"\xff junk", *lines[7:20]]
    parts = parse_waveforms(b"\n".join(kept), "AM.R24FA monday.txt").traces
    assert [(t.channel_id, t.sample_rate, len(t.samples)) for t in parts] == [
        (".R24FA..EHZ", 100, n) for n in (150, 325)
    ]
    assert "line 8" in caplog.text


@pytest.mark.parametrize(("stamp", "within_s"), [(float, 0.001), (int, 0.1)])
def test_openeew_is_timed_by_its_stamps_not_its_stated_rate(stamp, within_s):
    axes = {"device_id": "7", "sr": 31.25, "y": [0] * 32, "z": [0] * 32}
    kept = [i for i in range(200) if not 100 <= i < 105]
    lines = [json.dumps({"x": [i] * 32, "device_t": stamp(START + (32 * i + 31) / 30.1)} | axes) for i in kept]
    parts = [t for t in parse_waveforms("\n".join(lines).encode(), "f").traces if t.channel_id == ".7..BNZ"]
    assert sorted(len(part.samples) for part in parts) == [95 * 32, 100 * 32]
    for part in parts:
        assert part.start - START == pytest.approx(part.samples[0] * 32 / 30.1, abs=within_s)
        assert part.sample_rate == pytest.approx(30.1, abs=0.05)

import io
import json
from contextlib import suppress

import numpy as np
import obspy
import pymseed
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eew.stations.miniseed import encode, encode_text
from eew.stations.sources.payloads import CountLines, Junk, format_shake_drill, parse_dss, parse_openeew, parse_shake
from eew.stations.sources.records import DamagedRecord, Decoded
from eew.stations.types import Packet, Summary
from tests.support.streams import decode

AXES = {"x": [0.1, 0.2], "y": [1, 2], "z": [-0.5, 0]}
SHAKE = b"{'EHZ', 1580372810.003, 16235, -16274, 16295}"
DSS = b"HL.ATH..HNZ 1580372810 -120 340.5 12"
OPENEEW = json.dumps({"device_id": "a1", "sr": 31.25, "device_t": 1.5e9, "traces": AXES}).encode()
NOISE = Packet("XX.A.00.HHZ", 1.8e9, 100.0, np.random.default_rng(0).integers(-900, 900, 150, np.int32))


@st.composite
def damaged(draw, original):
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        patch = draw(st.binary(max_size=3) | st.sampled_from([b"nan", b"NaN", b"1e99", b"9" * 30, b",", b"[", b"null"]))
        data[at : at + draw(st.sampled_from([0, 1, len(patch)]))] = patch
    return bytes(data)


def test_a_real_shake_capture(shared):
    *lines, last = filter(None, (shared / "formats/raspberryshake_udp.txt").read_bytes().splitlines())
    messages = [parse_shake(line) for line in lines]
    assert {(m.code, len(m.samples), m.drill_sensor) for m in messages} == {
        (code, 25, None) for code in ("EHZ", "ENE", "ENN", "ENZ")
    }
    assert (messages[0].start, messages[0].samples[0]) == (1580372810.003, 16235)
    with pytest.raises(Junk):
        parse_shake(last)


@pytest.mark.parametrize(
    "datagram",
    [b"", b"{'EHZ', 1.0}", b"{'EHZ', nan, 1}", b"{'EHZ', 1, 1.5}", b"{'EHZ', 1, 9999999999}", SHAKE[:-3], SHAKE * 999],
    ids=range(7),
)
def test_shake_junk(datagram):
    with pytest.raises(Junk):
        parse_shake(datagram)


@given(st.lists(st.floats(-1e9, 1e9, width=32), min_size=1, max_size=50))
def test_a_drill_datagram_keeps_its_values_and_its_mark(values):
    message = parse_shake(format_shake_drill("IT.AQA..HNZ", 1.8e9 + 0.005, np.array(values, np.float32)))
    assert (message.drill_sensor, message.code, message.start) == ("IT.AQA.", "HNZ", 1.8e9 + 0.005)
    assert message.samples.astype(np.float32).tolist() == values


def test_dss():
    assert parse_dss(DSS) == (Summary("HL.ATH..HNZ", 1580372810, -120, 340.5, 12), False)
    assert parse_dss(b"DRILL " + DSS)[1]
    with pytest.raises(Junk, match="between"):
        parse_dss(b"HL.ATH..HNZ 1580372810 5 1 3")


@pytest.mark.parametrize(
    ("body", "count", "time", "rate", "station"),
    [
        ({"traces": AXES, "sr": 31.2, "device_t": 9.25, "network": "MX", "station": "A1"}, 2, 9.25, 31.2, "MX.A1"),
        ({"traces": [AXES, AXES], "device_t": 9}, 4, 9, None, None),
        ({"d": {"traces": [AXES]}}, 2, None, None, None),
    ],
)
def test_each_openeew_firmware(body, count, time, rate, station):
    message = parse_openeew(json.dumps({"device_id": "a1", **body}))
    assert (message.device_time, message.sample_rate, message.station_id) == (time, rate, station)
    assert message.axes["y"].tolist() == [1, 2] * (count // 2)


@pytest.mark.parametrize(
    "change",
    [
        {"traces": []},
        {"traces": AXES | {"x": [1]}},
        {"traces": AXES | {"x": [np.nan, 1]}},
        {"sr": 0},
        {"device_id": []},
    ],
)
def test_openeew_junk(change):
    with pytest.raises(Junk):
        parse_openeew(json.dumps(json.loads(OPENEEW) | change))


@settings(max_examples=400)
@given(damaged(SHAKE), damaged(b"DRILL XX.A. " + SHAKE), damaged(DSS), damaged(OPENEEW))
def test_damaged_text_is_junk_or_finite(shake, drill, dss, openeew):
    for datagram in (shake, drill):
        with suppress(Junk):
            message = parse_shake(datagram)
            assert np.isfinite([message.start, *message.samples]).all()
    with suppress(Junk):
        assert np.isfinite(parse_dss(dss)[0][1:]).all()
    with suppress(Junk):
        assert np.isfinite(list(parse_openeew(openeew).axes.values())).all()


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["d", "traces", "sr", *"xyz"]), inner),
    max_leaves=8,
)


@settings(max_examples=200)
@given(st.sampled_from(["d", "traces", "sr", "device_t", "device_id", "network"]), JSON)
def test_any_json_in_any_openeew_field(key, value):
    with suppress(Junk):
        assert parse_openeew(json.dumps(json.loads(OPENEEW) | {key: value})).axes.keys() == set("xyz")


@given(st.lists(st.integers(0, 60), max_size=8))
def test_serial_lines_however_they_are_cut(cuts):
    stream, lines = b"768\r\n32768\r\n-5\r\n\xff\xfe\r\n3276832768\r\n99999\r\n32770\r\n", CountLines(65536)
    edges = [0, *sorted(cuts), 99]
    results = [lines.feed(stream[a:b]) for a, b in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
    assert [count for counts, _ in results for count in counts] == [32768, -5, 32770]
    assert sum(junk for _, junk in results) == 3


@given(st.lists(st.binary(max_size=60)))
def test_serial_noise_never_gives_a_count_out_of_range(chunks):
    lines = CountLines(4096)
    assert all(abs(count) <= 4096 for chunk in chunks for count in lines.feed(chunk)[0])


@pytest.mark.parametrize("name", ["raspberryshake.mseed", "testdata-3channel-signal.mseed3", "pysep_gaps.mseed"])
def test_real_records_decode(shared, name):
    for record in pymseed.MS3Record.from_file(str(shared / "formats" / name), unpack_data=True):
        (decoded,) = decode([record.record])
        assert decoded.packet.samples.tolist() == record.np_datasamples.tolist()
        assert not decoded.drill


@pytest.mark.parametrize("channel_id", ["XX.A.00.HHZ", "BO.AOM007..HNZ"])
@pytest.mark.parametrize("samples", [NOISE.samples, np.array([-(2**31), 2**31 - 1] * 90), np.arange(300) / 8])
@pytest.mark.parametrize("drill", [False, True])
def test_records_keep_samples_times_and_mark(channel_id, samples, drill):
    parts = decode(encode(Packet(channel_id, 1.8e9 + 0.012345, 31.0612, samples), drill))
    assert np.concatenate([part.packet.samples for part in parts]).tolist() == samples.tolist()
    assert {(part.packet.channel_id, part.drill, part.calibration) for part in parts} == {(channel_id, drill, False)}
    assert parts[-1].packet.end == pytest.approx(1.8e9 + 0.012345 + len(samples) / 31.0612, abs=1e-4, rel=0)


def test_damaged_steim_data_is_noticed():
    record = bytearray(encode(NOISE)[0])
    record[150] ^= 0x04
    (found,) = decode([bytes(record)])
    assert isinstance(found, DamagedRecord)
    assert found.channel_id == NOISE.channel_id


@pytest.mark.parametrize("order", ["<", ">"])
def test_every_encoding_and_byte_order_decodes_in_one_batch(order):
    kinds = {"STEIM1": "i4", "FLOAT64": "f8", "STEIM2": "i4", "INT16": "i2", "FLOAT32": "f4", "INT32": "i4"}
    samples, records = np.arange(-20, 3) * 41, []
    for encoding, dtype in kinds.items():
        trace, file = obspy.Trace(samples.astype(dtype), {"station": "A", "channel": "HHZ"}), io.BytesIO()
        trace.write(file, "MSEED", encoding=encoding, byteorder=order, reclen=512)
        records.append(file.getvalue())
    *waveforms, text = decode(records + encode_text("a log", 1.8e9))
    assert [found.packet.samples.tolist() for found in waveforms] == [samples.tolist()] * len(kinds)
    assert text is None


def test_a_record_packed_as_tightly_as_can_be_decodes_whole():
    (record, *_) = encode(NOISE._replace(samples=np.zeros(5000, np.int32)))
    count = pymseed.MS3Record.parse(record).samplecnt
    assert [len(found.packet.samples) for found in decode([record] * 3)] == [count] * 3


@settings(max_examples=400)
@given(damaged(encode(NOISE)[0]) | damaged(encode(NOISE._replace(channel_id="XX.LONGER..HHZ"))[0]) | st.binary())
def test_damaged_records_are_junk_or_sound_and_spoil_no_other(record):
    sound = encode(NOISE)[0]
    before, found, after = decode([sound, record, sound])
    assert before.packet.samples.tolist() == after.packet.samples.tolist() == decode([sound])[0].packet.samples.tolist()
    if isinstance(found, Decoded):
        assert found.packet.channel_id.count(".") == 3
        assert np.isfinite(found.packet.samples).all()
    else:
        assert found is None or isinstance(found, Junk)

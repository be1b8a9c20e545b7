"""However a file is damaged, its reader gives sound values or an ``InputError``."""

import gzip
import json
import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.errors import InputError, UserError
from eew.eta.targets import read_targets
from eew.replay.catalog import parse_catalog
from eew.replay.inspection import inspect
from eew.replay.window import Window
from eew.stations.formats.mseed import format_mseed
from eew.stations.formats.waveforms import parse_waveforms
from eew.stations.inventory import parse_epochs, parse_responses
from eew.times import iso
from tests.support.files import (
    START,
    channel_xml,
    damaged,
    inventory_xml,
    pole_zero,
    station_xml,
    tarred,
    trace,
    zipped,
)

MADE = {
    "2.mseed": format_mseed([trace(count=500)]),
    "3.mseed": format_mseed([trace("XX.LONGER..HHZ", count=99), trace("XX.LONGER..HHN", count=9, dtype=np.float32)]),
    "stations.xml": inventory_xml(
        station_xml(channel_xml(poles=(-4 + 4j, -4 - 4j), zeros=2, dates='endDate="2030-01-01"'))
    ),
    "stations.csv": b"network,station,channel,lat,lon,sensitivity,units,model\nAM,R1,,38,23,,,RS4D\nX,A,HHZ,1,2,3,g,",
    "devices.json": b'[{"device_id": "000", "latitude": 19.33, "longitude": -99.18, "elev": 0, "time_entered": 0}]',
    "stations.txt": b"#Network|Station|Channel|Latitude|Longitude|Scale|ScaleFreq|ScaleUnits|StartTime\n"
    b"AK|A|BHZ|60|-142|4E8|0.02|M|2013-01-01",
    "event.json": b'{"time": "2019-07-06T03:19:53Z", "latitude": 35.7, "longitude": -117.5, "magnitude": 7.1}',
    "event.geojson": b'{"features":[{"geometry":{"coordinates":[1,2,3]},"properties":{"time":1571117622810,"mag":4}}]}',
}
WAVEFORMS = [
    *("2.mseed", "3.mseed", "2010.01.18-17.03.51.TRIZ.00.HHZ.SAC", "AOM0071801241951.UD", "raspberryshake_udp.txt"),
    *("MN.AQU..HLZ.D.IT-2009-0009.ACC.CV.ASC", "openeew_mx015_2020-01-30_0645.jsonl"),
]


def sample(shared, name):
    if name in MADE:
        return MADE[name]
    data = (shared / "formats" / name).read_bytes()
    if name.endswith("SAC"):
        return data[:316] + (20).to_bytes(4, "little") + data[320:712]
    return data[: 900 if name.endswith("UD") else 2600]


def assert_sound(channel):
    assert abs(channel.latitude) <= 90
    assert abs(channel.longitude) <= 180
    assert channel.id.count(".") == 3
    assert math.isfinite(channel.elevation_m)
    assert all(value is None or 0 < value < math.inf for value in (channel.sensitivity, channel.corner_hz))


@pytest.mark.parametrize("name", WAVEFORMS)
@given(data=st.data())
def test_waveforms(shared, name, data):
    with suppress(InputError):
        found = parse_waveforms(data.draw(damaged(sample(shared, name))), name)
        for packet in found.traces:
            assert np.isfinite(packet.samples).all()
            assert iso(packet.start) <= iso(packet.end)
            assert packet.channel_id.count(".") == 3
        for channel in found.channels:
            assert_sound(channel)


@pytest.mark.parametrize("name", ["stations.xml", "stations.csv", "devices.json", "stations.txt"])
@given(data=st.data())
def test_stations(name, data):
    with suppress(InputError):
        for epoch in parse_epochs(data.draw(damaged(MADE[name])), name):
            assert_sound(epoch.channel)


@pytest.mark.parametrize("name", ["event.json", "event.geojson", "byron_quakeml.xml"])
@given(data=st.data())
def test_catalogues(shared, name, data):
    with suppress(InputError):
        for event in parse_catalog(data.draw(damaged(sample(shared, name))), name):
            assert abs(event.latitude) <= 90
            assert iso(event.time) > "1900"


@given(damaged("name;lat;lon;vs30;timezone\nΑθήνα;37°59'N;23,7;1.000;Europe/Athens\n".encode()) | st.binary())
def test_targets(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_bytes(data)
    with suppress(InputError):
        assert all(target.name and abs(target.latitude) <= 90 for target in read_targets(path))


@given(damaged(pole_zero().encode()))
def test_pole_zero_files(data):
    with suppress(InputError):
        for epoch in parse_responses(data, "SAC_PZs_XX_A_HHZ"):
            assert epoch.channel.id.count(".") == 3
            assert all(v is None or 0 < v < math.inf for v in (epoch.channel.sensitivity, epoch.channel.corner_hz))


@given(data=st.data())
def test_the_header_of_an_afad_file(shared, data):
    whole = (shared / "cases/afad-date/20201030115124_0905_mp_RawAcc_U.asc").read_bytes()
    with suppress(InputError):
        found = parse_waveforms(data.draw(damaged(whole[:900])) + whole[900:2600], "f")
        assert iso(found.traces[0].start) > "1900"
        assert found.origin is None or (iso(found.origin.time) > "1900" and abs(found.origin.latitude) <= 90)


RECORD = {"stations.csv": MADE["stations.csv"], "a/b.mseed": format_mseed([trace("X.A..HHZ", count=300)])}
PACKED = {"zip": zipped(RECORD), "tar": tarred(RECORD)[:3072], "tgz": gzip.compress(tarred(RECORD), mtime=0)}


@pytest.mark.parametrize("kind", PACKED)
@given(data=st.data())
def test_archives(tmp_path_factory, kind, data):
    path = tmp_path_factory.mktemp("fuzzed") / f"download.{kind}"
    path.write_bytes(data.draw(damaged(PACKED[kind])))
    with suppress(UserError):
        found = inspect(path, Window())
        assert found.error or found.channels
        json.dumps(found.to_json(), allow_nan=False)
    assert list(path.parent.iterdir()) == [path]


@given(
    st.lists(
        st.tuples(st.integers(0, 30), st.integers(1, 2500), st.sampled_from([20.0, 100.0])), min_size=1, max_size=4
    )
)
def test_files_of_one_channel_that_overlap_in_any_way(tmp_path_factory, parts):
    folder = tmp_path_factory.mktemp("overlaps")
    (folder / "stations.csv").write_bytes(MADE["stations.csv"])
    for number, (after_s, count, rate) in enumerate(parts):
        (folder / f"{number}.mseed").write_bytes(format_mseed([trace("X.A..HHZ", START + after_s, rate, count)]))
    found = inspect(folder, Window())
    assert len(found.channels[0].files) + len(found.findings.skipped) == len(parts)

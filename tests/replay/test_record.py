import shutil
from dataclasses import replace

import numpy as np
import pytest

from eew.errors import InputError, UserError
from eew.eta.types import Target
from eew.replay.catalog import CatalogEvent, parse_catalog, read_catalog, read_event
from eew.replay.record import Record, open_record, write_record
from eew.stations.formats.mseed import format_mseed
from eew.stations.types import Channel, Inventory, Summary
from eew.times import iso
from tests.support.files import START, trace

STATIONS = "network,station,channel,latitude,longitude\nXX,A,HHZ,38,23\nXX,B,HHZ,38.1,23\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "stations.csv").write_text(STATIONS)
    for name in "AB":
        (tmp_path / name).write_bytes(format_mseed([trace(f"XX.{name}..HHZ")]))
    return tmp_path


def recorded(source):
    return [t.channel_id for t in open_record(source).traces]


def test_the_shipped_record_is_the_real_earthquake():
    record = open_record()
    assert list(record.inventory.stations) == ["CI.CCC", "CI.CLC", "CI.TOW2"]
    assert (record.event.magnitude, record.synthetic, record.end - record.start) == (7.1, False, 120)
    assert {t.station for t in record.targets} == {None, *record.inventory.stations}
    east = record.traces[0]
    peak_g = np.abs(east.samples).max() / record.inventory.channels[east.channel_id].sensitivity / 9.80665
    assert peak_g == pytest.approx(0.567, abs=5e-4)  # The maximum in the source's header.


def test_every_real_record_opens_whole_and_without_complaint(shared, caplog):
    for path in shared.glob("records/*/stations.xml"):
        record = open_record(path.parent)
        assert {t.channel_id for t in record.traces} == record.inventory.channels.keys()
        assert all(channel.sensitivity for channel in record.inventory)
    assert not caplog.text


def test_a_record_survives_writing(tmp_path):
    channels = [Channel("XX", name, "", "BHZ", 38, 23, sample_rate=18.78) for name in ("A", "SILENT", "THIN")]
    event = CatalogEvent(START + 0.123456, 38.1, 23.1, 10.0, 5.5, "Mw", "Αθήνα", credit="synthetic")
    summaries = tuple(Summary("XX.THIN..BHZ", START + i + 0.1, -1.234, 5e6, 1 / 3) for i in range(3))
    packet = trace("XX.A..BHZ", START + 1 / 3, 18.7812345)
    record = Record(
        "drill",
        Inventory(channels),
        (packet,),
        summaries,
        (Target("T", 38, 23),),
        event,
        True,
        (replace(event, credit=None),),
    )
    write_record(tmp_path, record)
    read = open_record(tmp_path)
    assert list(read.inventory) == channels
    assert replace(read, inventory=record.inventory, traces=()) == replace(record, traces=())
    assert read.traces[0][:3] == packet[:3]
    assert np.array_equal(read.traces[0].samples, packet.samples)
    with pytest.raises(InputError, match="not an empty folder"):
        write_record(tmp_path, record)


def test_nothing_usable_is_one_clear_error(tmp_path):
    with pytest.raises(UserError, match=r"no such folder.*ridgecrest-2019"):
        open_record(tmp_path / "absent")
    with pytest.raises(InputError, match="no waveform files"):
        open_record(tmp_path)
    (tmp_path / "a.mseed").write_bytes(b"junk")
    with pytest.raises(InputError, match=r"a\.mseed: is not in a format that eew or ObsPy knows"):
        open_record(tmp_path)
    (tmp_path / "a.mseed").write_bytes(format_mseed([trace()]))
    with pytest.raises(InputError, match=r"XX\.A\.\.HHZ: add stations\.xml or stations\.csv"):
        open_record(tmp_path)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("c.mseed", b"", "c.mseed: is empty"),
        ("c.mseed", b"junk" * 500, "c.mseed: is not in a format"),
        ("c.mseed", format_mseed([trace("XX.C..HHZ")]), "no coordinates for XX.C..HHZ"),
        ("c.mseed", format_mseed([trace(start=5.0, count=10)]), "more than a day from the rest"),
        ("c.rar", b"Rar!\x1a\x07", "unpack it"),
        ("stations.xml", b"<FDSNStationXML><Net", "stations.xml, line 1: damaged"),
        ("event.json", b"{\n oops", "event.json, line 2: is not valid JSON"),
        ("event.json", b"[3]", "must be an object"),
        ("event.json", b'{"time": "soon", "latitude": 1, "longitude": 2}', "not an ISO 8601 time"),
        ("targets.csv", b"name,lat,lon\nAthens,23.7,37.9", "look swapped for Athens"),
    ],
    ids=range(10),
)
def test_one_bad_file_is_named_and_the_rest_used(folder, name, data, message, caplog):
    (folder / name).write_bytes(data)
    assert recorded(folder) == ["XX.A..HHZ", "XX.B..HHZ"]
    assert message in caplog.text


def test_codes_that_a_spreadsheet_mangled_still_match(folder, caplog):
    (folder / "stations.csv").write_text(STATIONS + "TK,208,HNZ,38,23.2\n")
    (folder / "c.mseed").write_bytes(format_mseed([trace("TK.0208.00.HNZ"), trace("TK.0208.10.HNZ")]))
    assert list(open_record(folder).inventory.channels) == ["TK.0208.00.HNZ", "XX.A..HHZ", "XX.B..HHZ"]
    assert "no coordinates for TK.0208.10.HNZ" in caplog.text


def test_a_newer_format_is_refused(folder):
    (folder / "record.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="newer eew"):
        open_record(folder)


@pytest.mark.parametrize(
    ("name", "channel_id", "sensitivity"),
    [
        ("2010.01.18-17.03.51.TRIZ.00.HHZ.SAC", "CL.TRIZ.00.HHZ", 9.43694e8),
        ("UU.HRU.01.ENZ.mseed", "UU.HRU.01.ENZ", 214532),
        ("openeew_mx015_2020-01-30_0645.jsonl", "XX.015..BNZ", 100),
    ],
)
def test_one_file_finds_its_stations_beside_it(shared, name, channel_id, sensitivity):
    record = open_record(shared / "formats" / name)
    assert record.traces[-1].channel_id == channel_id
    assert record.inventory.channels[channel_id].sensitivity == pytest.approx(sensitivity, rel=1e-4)
    assert record.event is None  # The catalogues beside it are of other days.


@pytest.mark.parametrize("name", ["raspberryshake_udp.txt", "raspberryshake.mseed"])
def test_a_shake_needs_one_typed_row(shared, tmp_path, name):
    shutil.copy(shared / "formats" / name, tmp_path)
    (tmp_path / "stations.csv").write_text("network,station,channel,latitude,longitude,model\nAM,R24FA,,8.8,-82.5,RS4D")
    assert recorded(tmp_path) == [f"AM.R24FA.00.{code}" for code in ("EHZ", "ENE", "ENN", "ENZ")]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("formats/byron_quakeml.xml", ("2019-07-16T20:11:01.470Z", 37.818667, -121.756833, 12.38, 4.31)),
        ("formats/nc73291880.geojson", ("2019-10-15T05:33:42.810Z", 37.938, -122.057, 13.97, 4.46)),
        (
            "records/us-ridgecrest-aftershocks-2019/catalog.csv",
            ("2019-07-06T03:19:53.040Z", 35.7695, -117.5993333, 8, 7.1),
        ),
    ],
)
def test_catalogues(shared, name, expected):
    event = read_event(shared / name)
    assert (iso(event.time), event.latitude, event.longitude, event.depth_km, event.magnitude) == expected


def test_noise_has_no_event(shared):
    assert read_catalog(shared / "records/us-socal-noise-2012/event.json") == ()


def test_fdsn_event_text():
    text = b"#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude\n77|2020-09-13T12:26:40|38|23|9.5|ML|4.1\n"
    assert parse_catalog(text, "f") == (CatalogEvent(START, 38, 23, 9.5, 4.1, "ML", id="77"),)

"""Records in trees of folders and in archives."""

import bz2
import gzip
import lzma
import tempfile

import pytest

from eew.errors import InputError, UserError
from eew.replay import archives, record_folder
from eew.replay.record import open_record
from eew.stations.formats.mseed import format_mseed
from tests.support.files import lay_out, tarred, trace, zipped

STATIONS = b"network,station,channel,latitude,longitude\nXX,A,HHZ,38,23\nXX,B,HHZ,38.1,23\n"
A, B = (format_mseed([trace(f"XX.{name}..HHZ")]) for name in "AB")
EVENT = b'{"time": "2020-09-13T12:26:40Z", "latitude": 38, "longitude": 23, "magnitude": 4.5}'
RECORD = {"quake/stations.csv": STATIONS, "quake/event.json": EVENT, "quake/a/1": A, "quake/b/c/2": B}


@pytest.fixture(autouse=True)
def scratch(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert not list(folder.iterdir())


def recorded(path):
    return [t.channel_id for t in open_record(path).traces]


@pytest.mark.parametrize(
    "data",
    [
        *(zipped(RECORD), tarred(RECORD), *(module.compress(tarred(RECORD)) for module in (gzip, bz2, lzma))),
        zipped({"inner.tgz": gzip.compress(tarred(RECORD | {"quake/a/1": b"", "quake/a/1.gz": gzip.compress(A)}))}),
    ],
    ids=["zip", "tar", "gzip", "bzip2", "xz", "nested"],
)
def test_an_archive_is_a_record(tmp_path, data):
    record = open_record(lay_out(tmp_path, {"download": data}) / "download")
    assert ([t.channel_id for t in record.traces], record.event.magnitude) == (["XX.A..HHZ", "XX.B..HHZ"], 4.5)


def test_an_archive_finds_the_station_file_beside_it_and_a_fault_names_the_member(tmp_path, caplog):
    lay_out(tmp_path, {"stations.csv": STATIONS, "data.zip": zipped({"a": A, "x/b.mseed": b""})})
    assert recorded(tmp_path / "data.zip") == ["XX.A..HHZ"]
    assert f"{tmp_path}/data.zip/x/b.mseed: is empty" in caplog.text


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_no_member_is_written_outside_the_scratch_folder(tmp_path, pack):
    outside = tmp_path / "outside"
    outside.mkdir()
    files = {"stations.csv": STATIONS, f"{outside}/a": A, f"{'../' * 3}b": B}
    links = {"link": str(outside), "link/c": A} if pack is tarred else {}
    assert recorded(lay_out(tmp_path / "in", {"download": pack(files | links)})) == ["XX.A..HHZ", "XX.B..HHZ"]
    assert not list(outside.iterdir())


@pytest.mark.parametrize("data", [zipped({"a": bytes(2**22)}), gzip.compress(bytes(2**22))], ids=["zip", "gzip"])
def test_an_archive_that_unpacks_to_too_much_is_refused(tmp_path, monkeypatch, data):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 2**21)
    with pytest.raises(UserError, match="unpacks to more than the limit"):
        open_record(lay_out(tmp_path, {"download": data}))


def test_too_many_files_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_MEMBERS", 3)
    monkeypatch.setattr(record_folder, "MAX_FILES", 3)
    with pytest.raises(UserError, match="more files than the limit"):
        open_record(lay_out(tmp_path / "packed", {"download": tarred(RECORD)}))
    with pytest.raises(UserError, match="past the limit of 3 files"):
        open_record(lay_out(tmp_path / "loose", RECORD))


def test_archives_nest_only_so_deep(tmp_path, caplog):
    deep = B
    for _ in range(archives.MAX_NESTING + 1):
        deep = zipped({"inner.zip": deep})
    assert recorded(lay_out(tmp_path, {"stations.csv": STATIONS, "a": A, "deep.zip": deep})) == ["XX.A..HHZ"]
    assert "lies inside 3 other archives" in caplog.text


def test_a_download_that_broke_off_gives_what_came_before(tmp_path, caplog):
    long = format_mseed([trace("XX.B..HHZ", count=50_000)])
    data = gzip.compress(tarred({"stations.csv": STATIONS, "a": A, "b": long}))
    assert recorded(lay_out(tmp_path, {"cut.tgz": data[: len(data) // 2]})) == ["XX.A..HHZ"]
    assert "cut.tgz: cannot be unpacked to its end" in caplog.text


def test_a_link_that_leads_in_a_circle_is_followed_once(tmp_path):
    (lay_out(tmp_path, RECORD) / "quake/a/up").symlink_to(tmp_path)
    assert recorded(tmp_path) == ["XX.A..HHZ", "XX.B..HHZ"]


def test_a_folder_of_several_records_is_not_mixed_into_one(tmp_path):
    lay_out(tmp_path, RECORD | {"other/event.json": EVENT.replace(b"4.5", b"5")})
    with pytest.raises(InputError, match=r"holds several records \(other, quake\)"):
        open_record(tmp_path)

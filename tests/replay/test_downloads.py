"""Real downloads, each with its right answer, and others of the same kinds."""

import json
import pickle
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from eew.errors import InputError
from eew.replay.catalog import read_catalog
from eew.replay.record import open_record
from eew.stations.formats.mseed import format_mseed
from eew.stations.formats.waveforms import read_waveforms
from eew.stations.inventory import parse_responses, read_epochs
from eew.times import iso
from tests.support.files import START, channel_xml, inventory_xml, lay_out, pole_zero, sac, station_xml, trace
from tests.support.replays import invoke

NOISE = np.random.default_rng(0).normal(0, 1, 2000)
HEADER = "network,station,channel,latitude,longitude,sensitivity,units\n"


@pytest.fixture
def cases(shared):
    return shared / "cases"


def obspy_sample(name):
    """ObsPy ships a real file of every format that it reads."""
    package, _, file = name.partition("/")
    return Path(find_spec("obspy").origin).parent / "io" / package / "tests/data" / file


def peak(record, channel_id):
    samples = np.concatenate([t.samples for t in record.traces if t.channel_id == channel_id])
    return np.abs(samples).max() / record.inventory.channels[channel_id].sensitivity


def assert_same_data(one, other):
    assert list(one.inventory) == list(other.inventory)
    assert [t[:3] for t in one.traces] == [t[:3] for t in other.traces]
    assert all(np.array_equal(a.samples, b.samples) for a, b in zip(one.traces, other.traces, strict=True))


def test_itaca_with_velocity_beside_acceleration_is_as_acceleration_alone(cases, tmp_path, caplog):
    for path in (cases / "itaca-acc-and-vel").glob("*.ACC.*"):
        shutil.copy(path, tmp_path)
    record = open_record(cases / "itaca-acc-and-vel")
    assert_same_data(record, open_record(tmp_path))
    assert "VEL.MP.ASC: is velocity derived from an acceleration" in caplog.text
    assert (record.event.magnitude, iso(record.event.time)) == (6.1, "2009-04-06T01:32:40.000Z")


def test_an_unprocessed_file_is_preferred_to_its_filtered_copy(shared, tmp_path, caplog):
    raw = (shared / "formats/MN.AQU..HLZ.D.IT-2009-0009.ACC.CV.ASC").read_text()
    filtered = raw.replace("LOW_CUT_FREQUENCY_HZ:", "LOW_CUT_FREQUENCY_HZ: 0.1")
    assert len(open_record(lay_out(tmp_path, {"a.ASC": filtered, "b.ASC": raw})).traces) == 1
    assert "a.ASC: is a processed copy" in caplog.text


def test_the_users_station_file_gives_the_units_of_sac(cases):
    assert peak(open_record(cases / "sac-in-gal"), "CI.CCC..HNE") == pytest.approx(5.56, abs=0.005)


def test_sac_in_gal_is_never_taken_for_nanometres(cases, tmp_path, caplog):
    shutil.copy(cases / "sac-in-gal/CCC.HNE.sac", tmp_path)
    assert open_record(tmp_path).inventory.channels["CI.CCC..HNE"].sensitivity is None
    assert "too small to be in nanometres" in caplog.text


def test_two_sensors_under_one_id_are_named_and_not_merged(cases, caplog):
    record = open_record(cases / "sac-two-sensors-one-id")
    assert [t.channel_id for t in record.traces] == ["IN.COL3.CN.Z", "IN.VDS3.TP.Z"]
    assert "COL3.C03.IN.CN.sac: clashes with 20110821.185817.COL3.C00.IN.CN.sac" in caplog.text


@pytest.mark.parametrize("names", [("a", "b"), ("a", "a")], ids=["two files", "one file"])
def test_a_listed_gain_is_not_guessed_to_be_for_one_of_two_sensors(tmp_path, names, caplog):
    (tmp_path / "stations.csv").write_text(HEADER + "XX,A,HHZ,38,23,1e9,m/s")
    weak = trace(count=2000)
    for name, packet in zip(names, (weak, weak._replace(samples=weak.samples * 50)), strict=True):
        with (tmp_path / name).open("ab") as file:
            file.write(format_mseed([packet]))
    record = open_record(tmp_path)
    assert (len(record.traces), record.inventory.channels["XX.A..HHZ"].sensitivity) == (1, None)
    assert "clashes with" in caplog.text


def test_afad(cases):
    record = open_record(cases / "afad-date")
    assert iso(record.start) == "2020-10-30T11:51:01.926Z"
    assert 100 * peak(record, "TK.0905..HNZ") == pytest.approx(87.161, abs=0.001)


def test_pole_zero_files_give_the_gain(cases):
    channel = open_record(cases / "sac-with-pz").inventory.channels["C1.CO03..HNZ"]
    assert (channel.sensitivity, channel.motion, channel.vertical) == (427_991, "acceleration", True)


@pytest.mark.parametrize("form", [{}, {"comments": False}, {"stated": 1e8}], ids=["whole", "bare", "on the slope"])
def test_a_geophones_poles_give_its_flat_gain_and_corner(form):
    (epoch,) = parse_responses(pole_zero(**form).encode(), "SAC_PZs_XX_A_HHZ___2020.001")
    assert epoch.channel.id == "XX.A..HHZ"
    assert (epoch.channel.sensitivity, epoch.channel.corner_hz) == pytest.approx((4e8, 2.0), rel=0.02)


@pytest.mark.parametrize(
    ("name", "channel_id", "sensitivity"),
    [
        ("sac/SAC_PZs_NZ_CRLZ_HHZ", "NZ.CRLZ..HHZ", 8.3886e8),
        ("sac/NZCRLZ_HHZ10.pz", "NZ.CRLZ.10.HHZ", 8.3886e8),
        ("sac/RESP.NZ.CRLZ.10.HHZ", "NZ.CRLZ.10.HHZ", 8.3886e8),
        ("sac/IU_ANMO_00_BHZ.sacpz", "IU.ANMO.00.BHZ", 3.8e9),  # It states 3.275e9, at 0.02 Hz on the slope.
    ],
)
def test_responses_as_several_programs_write_them(name, channel_id, sensitivity):
    channel = parse_responses(obspy_sample(name).read_bytes(), name)[0].channel
    assert (channel.id, channel.sensitivity) == (channel_id, pytest.approx(sensitivity, rel=0.05))


def test_resp_gives_the_gain_of_a_station_that_a_table_places(cases, tmp_path):
    shutil.copy(cases / "unread-formats/RESP.HP.SERG.00.HHZ", tmp_path)
    lay_out(tmp_path, {"stations.csv": HEADER + "HP,SERG,HHZ,38.4,22,,", "a": format_mseed([trace("HP.SERG.00.HHZ")])})
    (channel,) = open_record(tmp_path).inventory
    assert (channel.latitude, channel.sensitivity) == (38.4, pytest.approx(2.34114e9, rel=1e-5))
    with pytest.raises(InputError, match="is RESP, which gives responses but no coordinates"):
        read_epochs(tmp_path / "RESP.HP.SERG.00.HHZ")


def test_short_codes_meet_their_dataless(cases):
    record = open_record(cases / "sac-blank-codes")
    channel = record.inventory.channels["CL.PYR.00.EHZ"]
    assert (channel.sensitivity, channel.vertical) == (pytest.approx(2.60047e8, rel=1e-5), True)
    assert [t.channel_id for t in record.traces] == [f"CL.PYR.00.EH{axis}" for axis in "ENZ"]


def test_an_sds_tree_and_a_folder_for_each_station_are_as_a_flat_folder(cases, tmp_path):
    reference = open_record(cases / "gap-none")
    assert_same_data(open_record(cases / "sds-archive"), reference)
    lines = (cases / "gap-none/stations.csv").read_text().splitlines()
    for path in (cases / "gap-none/waveforms").iterdir():
        rows = [line for line in lines if line.startswith(path.stem.replace(".", ","))]
        lay_out(tmp_path / path.stem, {"data": path.read_bytes(), "stations.csv": "\n".join([lines[0], *rows])})
    assert_same_data(open_record(tmp_path), reference)


@pytest.mark.parametrize("name", ["zip-download", "zip-download/esm.zip"])
def test_a_zip(cases, name):
    assert list(open_record(cases / name).inventory.stations) == ["HI.ARS1", "HL.DLFA"]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("2-EGF.dat", "is CWB"),
        ("Cosmos12TimeSeriesTest.v1", "is COSMOS"),
        ("RSN763_LOMAP_GIL067.AT2", "is PEER NGA.*no start time and no coordinates"),
        ("RESP.HP.SERG.00.HHZ", "is RESP, which holds no waveforms"),
    ],
)
def test_a_sound_file_is_called_what_it_is(cases, name, said):
    with pytest.raises(InputError, match=said):
        open_record(cases / "unread-formats" / name)


@pytest.mark.parametrize(
    ("beginning", "said"),
    [
        ("Uncorrected accelerogram 20161113_110300_HSES_20 GNS Science\n", "GeoNet"),
        ("* VOL1DS FILE:  5520/01\n", "BHRC"),
        ("STRONG GROUND MOTION RECORDS OF TURKIYE\n", "AFAD"),
        ("2 CORRECTED ACCELEROGRAM\n", "SMC"),
    ],
)
def test_other_strong_motion_formats_are_named(tmp_path, beginning, said):
    with pytest.raises(InputError, match=said):
        open_record(lay_out(tmp_path, {"download.txt": beginning}))


@pytest.mark.parametrize(
    "name",
    [
        *("gcf/20160603_1955n.gcf", "seisan/2001-01-13-1742-24S.KONO__004", "gse2/loc_RJOB20050831023349.z"),
        *("kinemetrics/BI008_MEMA-04823.evt", "reftek/225051000_00008656", "ascii/slist.ascii", "win/10030302.00"),
        *("mseed/RJOB.BW.EHZ.D.300806.0000.fullseed", "sh/QFILE-TEST.QHD", "css/test_css.wfdisc"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_what_obspy_reads_is_read(name):
    import obspy

    theirs = [t for t in obspy.read(obspy_sample(name)) if t.stats.sampling_rate >= 5]
    ours = read_waveforms(obspy_sample(name)).traces
    assert sum(np.abs(t.samples).sum(dtype=float) for t in ours) == pytest.approx(
        sum(np.abs(t.data).sum(dtype=float) for t in theirs)
    )
    assert min(t.start for t in ours) == pytest.approx(
        min(t.stats.starttime.timestamp for t in theirs), abs=1e-4, rel=0
    )


def test_a_full_seed_volume_is_a_whole_record(tmp_path):
    shutil.copy(obspy_sample("xseed/arclink_full.seed"), tmp_path)
    record = open_record(tmp_path / "arclink_full.seed")
    assert record.traces
    assert all(record.inventory.channels[t.channel_id].sensitivity for t in record.traces)


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("seiscomp/EB_response_sc3ml", "seiscomp/EB_response_stationXML"),
        ("xseed/dataless.seed.BW_FURT.xml", "xseed/dataless.seed.BW_FURT"),
    ],
)
def test_other_station_files_agree_with_their_twins(name, twin):
    ours, theirs = ({e.channel.id: e.channel.sensitivity for e in read_epochs(obspy_sample(n))} for n in (name, twin))
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_seiscomp_events_agree_with_quakeml():
    ours, theirs = (read_catalog(obspy_sample(f"seiscomp/qml-example-1.2-RC3.{kind}")) for kind in ("sc3ml", "xml"))
    assert [(e.time, e.latitude, e.magnitude) for e in ours] == [(e.time, e.latitude, e.magnitude) for e in theirs]


def test_a_pickle_is_never_loaded(tmp_path):
    class Stream:
        def __reduce__(self):
            return Path.touch, (tmp_path / "loaded",)

    (tmp_path / "a.mseed").write_bytes(pickle.dumps(["obspy.core.stream", Stream()]))
    with pytest.raises(InputError, match="not in a format"):
        open_record(tmp_path)
    assert not (tmp_path / "loaded").exists()


def test_ordinary_records_are_opened_without_obspy(cases):
    names = [str(cases / name) for name in ("sds-archive", "sac-with-pz", "zip-download", "gap-none")]
    code = f"import sys, eew.replay.record as r; [r.open_record(n) for n in {names}]; sys.exit('obspy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


COUNTS_XML = inventory_xml(station_xml(channel_xml("HNZ", 213_979, "m/s**2")))


@pytest.mark.parametrize(
    ("samples", "stations", "sensitivity"),
    [
        (NOISE * 1e7, {"stations.csv": HEADER + "XX,A,HNZ,38.5,23,213979000,m/s**2"}, 213_979_000),
        (NOISE * 1e7, {"stations.csv": HEADER + "XX,A,HNZ,38.5,23,,"}, 1e9),
        (NOISE * 1e5, {"stations.xml": COUNTS_XML}, 1e9),
        (np.round(NOISE * 1e5), {"stations.xml": COUNTS_XML}, 213_979),
        (NOISE, {"stations.xml": COUNTS_XML}, None),
        (NOISE, {"stations.xml": inventory_xml(station_xml(channel_xml("HNZ", 100, "m/s**2")))}, 100),
    ],
    ids=["typed", "typed without a gain", "converted", "still counts", "converted to unknown units", "a unit"],
)
def test_which_gain_a_sac_file_that_claims_nanometres_gets(tmp_path, samples, stations, sensitivity):
    (channel,) = open_record(lay_out(tmp_path, {"a.sac": sac(samples, idep="iacc", stla=37.0), **stations})).inventory
    assert channel.sensitivity == sensitivity
    assert channel.latitude >= 38


def test_each_file_of_a_channel_keeps_its_own_gain(tmp_path):
    first, second = (sac(NOISE * gain, after_s, scale=gain, kuser0="M/S**2") for gain, after_s in ((1e3, 0), (4e5, 20)))
    record = open_record(lay_out(tmp_path, {"a.sac": first, "b.sac": second}))
    for part in record.traces:
        assert part.samples / record.inventory.channels["XX.A..HNZ"].sensitivity == pytest.approx(NOISE, rel=1e-5)
    assert [part.start - START for part in record.traces] == [0, 20]


def test_a_file_that_was_downloaded_twice_counts_once(tmp_path, caplog):
    assert len(open_record(lay_out(tmp_path, {"a.sac": sac(NOISE), "a (1).sac": sac(NOISE)})).traces) == 1
    assert "repeats the samples of another file" in caplog.text


@pytest.mark.parametrize(("gain", "said"), [(1, "which no earthquake gives"), (1e15, "a working sensor's own noise")])
def test_impossible_amplitudes_are_named(tmp_path, gain, said, caplog):
    stations = HEADER + f"XX,A,HNZ,38,23,{gain},m/s**2"
    open_record(lay_out(tmp_path, {"stations.csv": stations, "a": format_mseed([trace("XX.A..HNZ")])}))
    assert "XX.A..HNZ: the motion" in caplog.text
    assert said in caplog.text


def test_inspect_shows_each_channel_and_what_was_skipped(cases):
    found = json.loads(invoke("inspect", "--json", str(cases / "itaca-acc-and-vel")).stdout)
    channel = next(channel for channel in found["channels"] if channel["id"] == "IT.ANT..HNZ")
    assert [Path(name).name for name in channel["files"]] == ["IT.ANT..HNZ.D.IT-2009-0009.ACC.MP.ASC"]
    assert (channel["start"], channel["end"]) == ("2009-04-06T01:32:16.000Z", "2009-04-06T01:34:16.000Z")
    assert (channel["units"], channel["sensitivity"], len(found["skipped"])) == ("m/s**2", 100, 18)
    text = invoke("inspect", str(cases / "sac-in-gal")).stdout
    assert "gain  100 counts per m/s², from stations.csv\n  peak  5.557 m/s²" in text


def test_inspect_lists_a_station_file_by_itself(shared):
    result = invoke("inspect", str(shared / "formats/UU.HRU.xml"))
    assert "UU.HRU.01.ENZ" in result.stdout
    assert "214532 counts per m/s²" in result.stdout

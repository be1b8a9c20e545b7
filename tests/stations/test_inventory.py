import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.config import Config
from eew.errors import InputError
from eew.service.setup import read_setup
from eew.stations.instruments import nominal_channels
from eew.stations.inventory import parse_epochs, read_inventory, write_stations_csv
from eew.stations.types import Channel, Motion
from eew.times import parse_time
from tests.support.files import channel_xml, inventory_xml, station_xml

HEADER = "network,station,channel,latitude,longitude,sensitivity,units,model\n"
ONE_HERTZ = (-4.443 + 4.443j, -4.443 - 4.443j)


def channels(data):
    return [epoch.channel for epoch in parse_epochs(data, "stations")]


def one(**options):
    (channel,) = channels(inventory_xml(station_xml(channel_xml(**options))))
    return channel


@pytest.mark.parametrize(
    ("code", "gain", "units", "motion", "sensitivity"),
    [
        ("HHZ", 0.6, "nm/s", "velocity", 6e8),
        ("HHZ", -6e8, "M/SEC", "velocity", 6e8),
        ("HNZ", 4000, "cm/s**2", "acceleration", 4e5),
        ("HNZ", 4000, "Gal", "acceleration", 4e5),
        ("HNZ", 980665, "g", "acceleration", 1e5),
        ("HHZ", 4e5, "M/S/S", "acceleration", 4e5),
        ("HLZ", 4e5, "m/s", "velocity", 4e5),
        ("HHZ", 6e8 * 10 * math.pi, "m", "velocity", 6e8),
    ],
)
def test_odd_units_become_si(code, gain, units, motion, sensitivity):
    channel = one(code=code, gain=gain, units=units)
    assert (channel.motion, channel.sensitivity) == (motion, pytest.approx(sensitivity))


@pytest.mark.parametrize("options", [{"units": "V"}, {"gain": 0}, {"code": "HNZ", "units": "m/s"}])
def test_a_doubtful_gain_is_not_used(options, caplog):
    assert one(**options).sensitivity is None
    assert "used for times, not magnitudes" in caplog.text


def test_metres_on_an_accelerometer_match_its_data_sheet(shared):
    channel = read_inventory(shared / "formats/UU.HRU.xml").channels["UU.HRU.01.ENZ"]
    # A 2 g Episensor gives 5 V/g, and the digitiser 419,430 counts a volt.
    assert (channel.motion, channel.sensitivity) == ("acceleration", pytest.approx(5 * 419_430 / 9.80665, rel=0.01))


def test_the_corner_comes_from_the_poles_and_the_gain_from_the_flat_band():
    flat = one(poles=(-900 + 0j, *ONE_HERTZ), zeros=2, frequency=10)
    assert (flat.corner_hz, flat.sensitivity) == (pytest.approx(1, rel=1e-3), 1e9)
    assert one(poles=ONE_HERTZ, zeros=2, frequency=1).sensitivity == pytest.approx(1e9 * math.sqrt(2), rel=1e-3)
    assert one(poles=(-1 + 0j, -3.03 + 0j, -3.03 + 0j, -666.67 + 0j), zeros=3).corner_hz == pytest.approx(
        0.77, abs=0.02
    )


def test_without_poles_the_corner_comes_from_the_model():
    sensor = "<Sensor><Description>L22 Mark</Description></Sensor>"
    assert [one(extra=sensor, frequency=hz).corner_hz for hz in (10, 1)] == [2, None]
    assert one().corner_hz is None
    (shake,) = channels(inventory_xml(station_xml(channel_xml("EHZ")), network="AM"))
    assert (shake.corner_hz, shake.clip_counts) == (0.77, 2**23)


@pytest.mark.parametrize(("code", "dip", "vertical"), [("HH1", 90, True), ("HH1", 0, False), ("HHZ", 0, True)])
def test_vertical_by_dip_or_code(code, dip, vertical):
    assert one(code=code, dip=dip).vertical is vertical


def test_other_channels_are_left_out_quietly(caplog):
    others = [
        channel_xml("HDF", units="Pa"),
        channel_xml("LOG", rate=0),
        channel_xml("VMZ"),
        channel_xml("LHZ", rate=1),
    ]
    assert [c.code for c in channels(inventory_xml(station_xml(channel_xml(), *others)))] == ["HHZ"]
    assert not caplog.text


def test_epochs_are_chosen_by_time(tmp_path):
    old = channel_xml(gain=1, dates='startDate="2000-01-01T00:00:00" endDate="2010-01-01T00:00:00"')
    new = channel_xml(gain=2, dates='startDate="2010-01-01T00:00:00"')
    (tmp_path / "s.xml").write_bytes(inventory_xml(station_xml(old, new), station_xml(old, code="SHUT")))
    for at, gains in (("2005-01-01", [1, 1]), ("2010-01-01T00:00:01", [2])):
        assert [c.sensitivity for c in read_inventory(tmp_path / "s.xml", parse_time(at))] == gains


def test_a_station_without_coordinates_and_a_cut_cost_only_themselves(caplog):
    data = inventory_xml(
        station_xml(channel_xml(), code="B", place=""), *[station_xml(channel_xml(), code=c) for c in "AC"]
    )
    assert [c.station for c in channels(data[:-100])] == ["A"]
    assert "XX.B: no coordinates" in caplog.text
    assert "cut-off XML" in caplog.text


def test_entities_are_refused():
    with pytest.raises(InputError, match="entities"):
        channels(b'<!DOCTYPE FDSNStationXML [<!ENTITY a "b">]><FDSNStationXML>&a;</FDSNStationXML>')


def test_stationxml_agrees_with_obspy(shared):
    import obspy

    path = shared / "records/greece-corinth-2010/stations.xml"
    ours = read_inventory(path, parse_time("2010-01-20T08:10:00")).channels
    theirs = obspy.read_inventory(path)
    assert {name: (c.latitude, c.sensitivity) for name, c in ours.items()} == {
        f"{n.code}.{s.code}.{c.location_code}.{c.code}": (c.latitude, c.response.instrument_sensitivity.value)
        for n in theirs
        for s in n
        for c in s
    }
    assert {c.corner_hz for c in ours.values() if c.code[0] == "E"} == {2.0}


def test_fdsn_text(shared):
    data = (shared / "formats/channel_level_fdsn.txt").read_bytes()
    with pytest.raises(InputError, match=r"5 Hz or more.*only LHZ"):
        channels(data)
    first = channels(data.replace(b"LHZ", b"BHZ").replace(b"|1.0|", b"|40|"))[0]
    assert first == Channel("AK", "BAGL", "", "BHZ", 60.4896, -142.0915, 1470, 40, Motion.VELOCITY, 4.88233e8)


def test_a_typed_list(caplog):
    rows = "AM,R1,,38,23,,,rs 4d\nAM,R2,EHZ,38,23,0.4,counts/(nm/s),RS1D\nXX,S,shz,38,23,,,\nAM,R1,HDF,38,23,,,\n"
    *shake, own_gain, bare = channels((HEADER + rows).encode())
    assert [(c.id, c.sensitivity) for c in shake] == [
        (c.id, c.sensitivity) for c in nominal_channels("RS4D", "AM.R1", 38, 23)
    ]
    assert [c.motion for c in shake] == ["velocity"] + ["acceleration"] * 3
    assert (own_gain.sensitivity, own_gain.corner_hz) == (pytest.approx(4e8), 0.77)
    assert bare == Channel("XX", "S", "", "SHZ", 38, 23)
    assert not caplog.text


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("XX,B,HHZ,,,,,", "station XX.B has no coordinates"),
        ("XX,B,HHZ,0,0,,,", "station XX.B has no coordinates"),
        ("XX,B,HHZ,38,23,5,,", "a sensitivity needs its units"),
        ("XX,B,HHZ,38,23,5,volts,", "units 'volts' are unknown"),
        ("XX,B.1,HHZ,38,23,,,", "station 'B.1' must be"),
        ("XX,B,ENZ,38,23,,,RS1D", "model RS1D has no channel ENZ"),
        ("XX,A,HHZ,39,23,,,", "XX.A..HHZ is already described"),
    ],
)
def test_a_bad_row_is_named_and_the_rest_used(row, message, caplog):
    assert [c.latitude for c in channels(f"{HEADER}XX,A,HHZ,38,23,,,\n{row}".encode())] == [38]
    assert f"line 3: {message}" in caplog.text


def maybe(low, high):
    return st.none() | st.floats(low, high)


@given(
    st.builds(
        Channel,
        *(st.sampled_from(codes) for codes in (["", "AM"], ["0208", "R1"], ["", "00", "1"], ["EHZ", "ENE", "HH1"])),
        *(st.floats(-90, 90), st.floats(-180, 180), st.floats(-5000, 5000), maybe(5, 1000), st.sampled_from(Motion)),
        *(maybe(1e-3, 1e12), st.booleans(), maybe(1e-3, 30), maybe(1, 1e10), st.sampled_from([None, "RS1D", "CMG-5T"])),
    )
)
def test_every_field_survives_writing(tmp_path_factory, channel):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    write_stations_csv([channel], path)
    assert list(read_inventory(path)) == [channel]


def test_a_shake_gets_a_nominal_gain_from_its_codes_alone(tmp_path, caplog):
    path = tmp_path / "stations.csv"
    rows = ("AM,R1,EHZ", "AM,R1,ENN", "AM,R2,EHE", "AM,R3,SHZ", "AM,R4,HHZ", "XX,R5,EHZ")
    path.write_text("network,station,channel,latitude,longitude\n" + "".join(f"{row},38,22\n" for row in rows))
    assert [c.sensitivity for c in read_inventory(path)] == [3.9965e8, 3.845e5, 3.6e8, 4.69118e8, None, None]
    assert not caplog.text


def test_a_service_whose_network_could_size_no_earthquake_says_so(tmp_path, caplog):
    path = tmp_path / "stations.csv"
    path.write_text("network,station,channel,latitude,longitude,sensitivity\nAM,R1,EHZ,38,22,none\n")
    (tmp_path / "targets.csv").write_text("name,latitude,longitude\nPatras,38.25,21.73\n")
    setup = read_setup(Config(inventory=path, targets=tmp_path / "targets.csv"))
    assert [channel.sensitivity for channel in setup.inventory] == [None]
    assert "no channel is calibrated" in caplog.text

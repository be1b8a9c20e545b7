import pytest
from pydantic import TypeAdapter, ValidationError

from eew.stations.settings import Sources, is_exercise
from eew.stations.sources.matching import Matcher
from tests.support.streams import inventory_of, share_settings

SHAKE = {"kind": "shake-udp", "port": 8888, "station": "AM.R1234"}


def read(*tables, **context):
    return TypeAdapter(Sources).validate_python(tables, context=context)


def test_every_kind_at_once_is_real():
    serial = {"kind": "serial", "device": "/dev/ttyACM0", "station": "XX.TC1", "model": "as1"}
    sources = read(
        SHAKE, serial, {"kind": "seedlink", "fallback": ["[::1]:18001"]}, {"kind": "dss"}, {"kind": "openeew"}
    )
    assert not is_exercise(sources)
    assert sources[2].servers == [("127.0.0.1", 18000), ("::1", 18001)]


def test_replays_and_drills_are_exercises(tmp_path):
    (tmp_path / "mine").mkdir()
    replays = [{"kind": "replay", "record": name} for name in ("mine", "ridgecrest-2019")]
    sources = read(SHAKE | {"drill": True}, *replays, folder=tmp_path)
    assert is_exercise(sources)
    assert [one.record for one in sources[1:]] == [str(tmp_path / "mine"), "ridgecrest-2019"]


@pytest.mark.parametrize(
    ("tables", "advice"),
    [
        ([SHAKE, {"kind": "replay"}], "second service"),
        ([SHAKE, {"kind": "seedlink", "drill": True}], "second service"),
        ([SHAKE, {"kind": "dss", "port": 8888}], "UDP port 8888"),
        ([{"kind": "seedlink"}, {"kind": "seedlink"}], "its own name"),
        ([{"kind": "shake-udp"}], "does not send its name"),
        ([SHAKE | {"station": "R1234"}], "such as AM.R1234"),
        ([{"kind": "seedlink", "host": "example.org:18000"}], "its own key"),
        ([{"kind": "seedlink", "fallback": ["a:99999"]}], "not an address"),
        ([{"kind": "seedlink", "username": "me"}], "go together"),
        ([{"kind": "seedlink", "username": "me", "password": "two words"}], "no spaces"),
    ],
)
def test_mistakes_get_advice(tables, advice):
    with pytest.raises(ValidationError, match=advice):
        read(*tables)


def test_nothing_is_shared_with_just_anyone():
    with pytest.raises(ValidationError, match="how noa is recognised"):
        share_settings({"name": "noa", "stations": ["*"]})


def test_a_blank_location_takes_one_sensor_only():
    matcher = Matcher(inventory_of("XX.A..HHZ", "XX.B.00.HHZ"))
    assert [matcher.by_id(f"XX.A.{location}.HHZ") for location in ("00", "10", "00", "", "00")] == [
        f"XX.A.{location}.HHZ" for location in ("", "10", "", "", "00")
    ]
    assert [matcher.by_id("XX.B.10.HHZ"), matcher.by_id("XX.B..HHZ")] == ["XX.B.10.HHZ", "XX.B.00.HHZ"]

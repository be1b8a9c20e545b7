import numpy as np
import pytest

from eew.errors import UserError
from eew.replay.record import open_record
from eew.replay.scenario import open_record_or_scenario, shipped_scenarios
from eew.times import parse_time
from tests.support.replays import invoke

STATIONS = "network,station,channel,latitude,longitude,model\nXX,A,,38.1,22,RS4D\nXX,B,,38,22.2,TC1\n"
SOURCE = "[[source]]\nlatitude = 38\nlongitude = 22\nmagnitude = 5\n"
FLAGS = ["--stations", "stations.csv", "--latitude", "38", "--longitude", "22"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "stations.csv").write_text(STATIONS)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", ["zakynthos", "attica", "erateini"])
def test_shipped_scenarios_say_that_they_are_synthetic(name):
    record = open_record_or_scenario(name)
    assert record.synthetic
    assert "synthetic" in record.name
    assert shipped_scenarios()[name].read_text().startswith("# SYNTHETIC")


def test_a_written_scenario_is_the_one_that_replay_makes():
    assert "eew replay attica-synthetic" in invoke("simulate", "attica").stdout
    written, made = open_record("attica-synthetic"), open_record_or_scenario("attica")
    assert (written.synthetic, written.targets, written.event) == (True, made.targets, made.event)
    assert all(np.array_equal(a.samples, b.samples) for a, b in zip(written.traces, made.traces, strict=True))


def test_a_source_by_flags():
    invoke("simulate", *FLAGS, "--magnitude", 5.5, "--time", "2030-01-01T02:00:00+02:00", "--out", "made")
    record = open_record("made")
    assert (record.event.magnitude, record.event.time) == (5.5, parse_time("2030-01-01T00:00:00Z"))
    assert {t.channel_id: t.sample_rate for t in record.traces}["XX.B..BHZ"] == pytest.approx(18.78)


def test_flags_override_a_scenario():
    invoke("simulate", "attica", "--magnitude", 6, "--stations", "stations.csv", "--duration-s", 30, "--out", "made")
    record = open_record("made")
    assert (record.event.magnitude, record.event.latitude) == (6, 38.09)
    assert (list(record.inventory.stations), round(record.end - record.start)) == (["XX.A", "XX.B"], 30)


def test_a_file_with_two_sources_finds_its_stations_beside_it(folder, monkeypatch):
    (folder / "two.toml").write_text(f'stations = "stations.csv"\n{SOURCE}{SOURCE}time = 2025-01-01T12:00:30Z\n')
    monkeypatch.chdir(folder.parent)
    first, second = open_record_or_scenario(str(folder / "two.toml")).catalog
    assert second.time - first.time == 30


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a scenario"),
        (["atica"], "shipped scenarios are attica"),
        (FLAGS, "--magnitude is needed"),
        ([*FLAGS, "--magnitude", "12"], "--magnitude must be less than or equal to 9.5"),
        ([*FLAGS, "--magnitude", "nan"], "--magnitude must be"),
        (["attica", "--time", "noon"], "--time: 'noon' is not an ISO 8601"),
        (["attica", "--velocity-model", "moon"], "--velocity-model: 'moon'"),
        (["attica", "--duration-s", "1e9"], "the limit is"),
        (["attica", "--out", "."], "not an empty folder"),
        (["bad.toml"], "bad.toml, line 5: unknown setting 'source.magnitud'; did you mean"),
    ],
)
def test_mistakes_are_named_and_write_nothing(folder, arguments, message):
    (folder / "bad.toml").write_text('stations = "stations.csv"\n' + SOURCE.replace("magnitude", "magnitud"))
    with pytest.raises(UserError, match=message):
        invoke("simulate", *arguments)
    assert sorted(path.name for path in folder.iterdir()) == ["bad.toml", "stations.csv"]

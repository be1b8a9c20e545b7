import json

import pytest

from eew.errors import UserError
from eew.replay.record import write_record
from eew.replay.simulate import Source, simulate
from tests.support.replays import LATITUDE, LONGITUDE, ORIGIN, invoke, network


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """An earthquake a folder down, noise with and without its label, and a record whose waveforms are ruined."""
    root = tmp_path_factory.mktemp("archive")
    inventory = network("RS4D", (8, 0), (-9, 6), (0, -25), (5, 30), (-35, -10))
    quake = simulate([Source(ORIGIN, LATITUDE, LONGITUDE, 10, 6.2)], inventory, start=ORIGIN - 10, duration_s=35)
    write_record(root / "2023" / "quake", quake)
    for name in ("noise", "unlabelled", "broken"):
        write_record(root / name, simulate([], network("RS1D", (0, 0), (9, 0)), start=ORIGIN, duration_s=10))
    (root / "noise" / "event.json").write_text('{"kind": "noise"}')
    for file in (root / "broken" / "waveforms").iterdir():
        file.write_bytes(b"not miniSEED")
    return root


def test_an_archive_is_scored_past_its_bad_record(archive):
    done = invoke("evaluate", archive, archive / "noise", "--json")
    report = json.loads(done.stdout)
    quake, broken, noise, unlabelled = report["records"]
    assert done.exit_code == 1
    assert "broken" in broken["error"]
    assert (quake["found"], quake["false"], noise["false"], unlabelled["false"]) == (True, 0, 0, None)
    assert 0 <= quake["delay_s"] < 1.5
    assert quake["in_time"] >= 2
    assert (report["summary"]["earthquakes"], report["summary"]["error_km"]) == (1, quake["error_km"])


def test_two_sets_of_settings_stand_side_by_side(archive, tmp_path):
    (strict := tmp_path / "strict.toml").write_text("[trigger]\nmin_stations = 4\n[origin]\nshaking_stations = 4\n")
    arguments = "evaluate", archive / "2023", "--compare", strict
    report, shown = json.loads(invoke(*arguments, "--json").stdout), invoke(*arguments)
    assert report["compared"]["summary"]["delay_s"] > report["summary"]["delay_s"] + 1
    assert shown.exit_code == 0
    assert next(line for line in shown.stdout.splitlines() if "delay_s" in line).split()[-1] == "worse"
    assert max(map(len, shown.stdout.splitlines())) <= 80


def test_precision_and_recall_are_given_for_each_chance(archive):
    arguments = "evaluate", archive / "2023", "--min-chance", 0.9, "--min-chance", 0.01, "--out-of-step"
    odds, shown = json.loads(invoke(*arguments, "--json").stdout)["odds"], invoke(*arguments).stdout
    assert (odds["sites"], [row["min_chance"] for row in odds["calls"]]) == (5, [0.01, 0.9])
    cautious, sure = (row["lower"] for row in odds["calls"])
    assert cautious["hits"] + cautious["misses"] == sure["hits"] + sure["misses"] > 0
    assert cautious["hits"] >= sure["hits"]
    assert sum(row["forecasts"] for row in odds["reliability"]) > 0
    counts = [str(cautious[kind]) for kind in ("hits", "needless", "misses")]
    assert ["0.01", f"{cautious['precision']:.0%}", f"{cautious['recall']:.0%}", *counts] in map(
        str.split, shown.splitlines()
    )


def test_a_miss_is_valid_json(archive):
    done = invoke("evaluate", archive / "2023", "--latency-s", 600, "--json")
    assert "Infinity" not in done.stdout
    assert json.loads(done.stdout)["summary"]["error_km"] == "missed"


def test_nothing_to_score_is_a_mistake(archive, tmp_path):
    for folder, message in [(tmp_path / "x", "no such folder"), (tmp_path, "no waveform"), (archive / "broken", "XX")]:
        with pytest.raises(UserError, match=message):
            invoke("evaluate", folder)

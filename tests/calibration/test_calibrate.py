"""``eew calibrate``, on a synthetic archive with known station terms and on real records."""

import json
import math
import shutil
from dataclasses import replace

import pytest

from eew.calibration.learn import learn
from eew.calibration.lessons import study
from eew.engine.settings import EngineSettings
from eew.errors import UserError
from eew.forecast.corrections import read_corrections
from eew.replay.record import write_record
from eew.replay.simulate import simulate
from eew.shaking.predict import Predictor
from eew.stations.types import station_of
from tests.support.networks import RING, network, source
from tests.support.replays import invoke

GAINS = {"XX.S0": 3.0, "XX.S4": 1 / 3}
SOURCES = [(5.0, 5, 0), (5.3, -8, 4), (4.8, 3, -12), (5.1, 12, 10)]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Four earthquakes on six stations, of which one shakes three times too hard and one a third as hard."""
    root = tmp_path_factory.mktemp("archive")
    for day, where in enumerate(SOURCES):
        quake = source(*where, after_s=86400 * day)
        made = simulate([quake], network(RING[:6]), start=quake.time - 12, duration_s=40, site_scatter=0, seed=day)
        traces = (t._replace(samples=t.samples * GAINS.get(station_of(t.channel_id), 1.0)) for t in made.traces)
        write_record(root / f"day{day}", replace(made, traces=tuple(traces)))
    return root


@pytest.fixture(scope="module")
def lessons(archive):
    return [study(str(folder), EngineSettings()) for folder in sorted(archive.iterdir())]


def contrast(effects):
    return effects.at("XX.S0") - effects.at("XX.S4")


def test_known_terms_are_recovered_and_shrunk(lessons):
    one, four, many = (learn(some, Predictor()) for some in (lessons[:1], lessons, lessons * 20))
    assert contrast(many.ln_pga) == pytest.approx(math.log(9), abs=0.4)
    assert contrast(many.magnitude) == pytest.approx(-1.15 * math.log10(9), abs=0.25)
    for kind in ("ln_pga", "magnitude"):
        few, more, whole = (contrast(getattr(each, kind)) for each in (one, four, many))
        assert 0.15 < few / whole < 0.6 < more / whole < 0.9


def test_a_station_that_moved_is_learned_from_its_new_place_alone(lessons):
    earlier = replace(lessons[0], inventory=network([(0, 15), *RING[1:6]]))
    learned = learn([earlier, *lessons[1:]], Predictor())
    assert learned.moved == ("XX.S0",)
    assert [learned.ln_pga.stations[name].earthquakes for name in ("XX.S0", "XX.S1")] == [3, 4]


def test_the_command_writes_a_file_that_helps_on_earthquakes_left_out(archive, tmp_path):
    done = invoke("calibrate", archive, "--out", tmp_path / "corrections.csv", "--json")
    report, written = json.loads(done.stdout), read_corrections(tmp_path / "corrections.csv", strict=True)
    pooled = report["pooled"]["ln_pga"]
    assert (done.exit_code, report["synthetic"], len(report["earthquakes"])) == (0, True, 4)
    assert (pooled["verdict"], pooled["improved"]) == ("gain", 4)
    assert pooled["rms"]["with"] < 0.8 * pooled["rms"]["without"]
    assert written.stations["XX.S0"].ln_pga == report["corrections"][1]["site_ln_pga"] > 0.5
    assert written.stations["XX.S0"].magnitude < -0.2


def test_an_untidy_archive_with_no_catalogue(archive, tmp_path):
    for name, day in {"a": 0, "b": 1, "copy": 1, "exercise-1": 2, "ruined": 3}.items():
        shutil.copytree(archive / f"day{day}", tmp_path / name, ignore=shutil.ignore_patterns("event.json"))
    for file in (tmp_path / "ruined" / "waveforms").iterdir():
        file.write_bytes(b"not miniSEED")
    done = invoke("calibrate", tmp_path, "--out", tmp_path / "out.csv")
    said, written = " ".join(done.stdout.split()), read_corrections(tmp_path / "out.csv", strict=True)
    assert done.exit_code == 1
    for words in ("from 2 earthquakes", "same earthquake", "an exercise", "Not read", "not tested", "may be chance"):
        assert words in said
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert written.network.magnitude == 0
    assert written.stations["XX.S0"].magnitude < 0 < written.stations["XX.S4"].magnitude


def test_one_earthquake_is_not_passed_off_as_tested_and_edits_are_kept(archive, tmp_path):
    (out := tmp_path / "corrections.csv").write_text("my own")
    with pytest.raises(UserError, match="--force"):
        invoke("calibrate", archive / "day0", "--out", out)
    assert out.read_text() == "my own"
    assert "could not be tested" in invoke("calibrate", archive / "day0", "--out", out, "--force").stdout


def test_real_records_of_one_network_agree_on_its_stations(shared):
    names = "mexico-openeew-acapulco-2017", "mexico-openeew-tecpan-2019", "mexico-openeew-ometepec-2018"
    lessons = [study(str(shared / "more-records" / name), EngineSettings()) for name in names]
    learned = learn(lessons, Predictor())
    assert (learned.moved, learned.beyond_limits) == ((), [])
    assert max(term.earthquakes for term in learned.ln_pga.stations.values()) == 3
    assert all(lesson.catalogued and lesson.uncorrected.ln_pga for lesson in lessons)

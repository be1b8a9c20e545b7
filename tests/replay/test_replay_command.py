"""``eew replay`` through the real engine."""

import json
import re
import shutil
from dataclasses import replace

import pytest

from eew.errors import UserError
from eew.replay.record import open_record, shipped_folder, write_record
from eew.replay.run import replay
from eew.replay.watch import Pacer
from eew.times import parse_time
from tests.support.places import run_eew
from tests.support.replays import invoke

ALERT_KEYS = {
    *("id", "event_id", "kind", "status", "issued_at", "expires_at", "target", "mmi", "p_arrival", "s_arrival"),
    *("p_lead_s", "s_lead_s", "origin_time", "latitude", "longitude", "depth_km", "magnitude"),
}
SOLUTION_KEYS = {"issued_at", "origin_time", "latitude", "longitude", "depth_km", "magnitude", "stations"}
UNTIL = "2019-07-06T03:20:00Z"


def as_json(*arguments):
    return json.loads(invoke("replay", "--json", *arguments).stdout)


@pytest.fixture(scope="module")
def full():
    return as_json()


@pytest.fixture(scope="module")
def early():
    return as_json("--until", UNTIL)


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(shipped_folder() / "ridgecrest-2019", tmp_path / "record")


def solutions(report):
    return [(event["id"], solution) for event in report["events"] for solution in event["solutions"]]


def test_json_keeps_the_public_contract(full):
    assert all(solution.keys() >= SOLUTION_KEYS for _, solution in solutions(full))
    assert all(alert.keys() >= ALERT_KEYS for alert in full["alerts"])
    assert {alert["status"] for alert in full["alerts"]} == {"exercise"}
    assert {alert["event_id"] for alert in full["alerts"]} <= {event["id"] for event in full["events"]}
    assert "active" not in {event["state"] for event in full["events"]}
    assert "Bakersfield" in {alert["target"] for alert in full["alerts"]}


def test_until_gives_exactly_the_start_of_the_full_run(full, early):
    def due(item):
        return parse_time(item["issued_at"]) <= parse_time(UNTIL)

    assert early["alerts"] == list(filter(due, full["alerts"])) != []
    assert solutions(early) == [(name, solution) for name, solution in solutions(full) if due(solution)]
    assert early["events"][-1]["state"] == "active"


def test_later_samples_and_the_catalogue_cannot_change_what_was_said(early):
    record, stop = open_record(), parse_time(UNTIL)
    cut = tuple(t._replace(samples=t.samples[: round((stop + 0.1 - t.start) * t.sample_rate)]) for t in record.traces)
    assert replay(replace(record, traces=cut, event=None), until=stop).to_json() == early


def test_latency_comes_off_the_lead(early):
    prompt, late = early["alerts"][0], as_json("--until", UNTIL, "--latency-s", 1.5)["alerts"][0]
    assert parse_time(late["issued_at"]) - parse_time(prompt["issued_at"]) == pytest.approx(1.5, abs=0.01)
    assert prompt["s_lead_s"] - late["s_lead_s"] == pytest.approx(1.5, abs=0.2)


def test_telemetry_options_are_those_of_the_function_and_cost_time(early):
    late = as_json("--until", UNTIL, "--seedlink", "--latency-s", "0.2..0.6", "--loss", 0.01, "--seed", 3)
    conditions = {"seedlink": True, "latency_s": (0.2, 0.6), "loss": 0.01, "seed": 3}
    assert replay(open_record(), until=parse_time(UNTIL), **conditions).to_json() == late
    assert solutions(late)[0][1]["issued_at"] > solutions(early)[0][1]["issued_at"]


def test_a_higher_chance_never_warns_sooner():
    def warned_at(min_chance):
        event = as_json("--until", UNTIL, "--min-chance", min_chance)["events"][-1]
        return {(lead["target"], lead["min_mmi"]): lead["warned_at"] for lead in event["leads"]}

    cautious, sure = warned_at(0.02), warned_at(0.98)
    assert all(cautious[key] <= time for key, time in sure.items())
    assert cautious != sure


def test_the_demo_tells_the_story_in_80_columns():
    shown = invoke("replay")
    story = ["First warning", "First pick", "Second pick", "Alert", "Measured", "Los Angeles", "Blind zone", "Errors"]
    places = [shown.stdout.index(words) for words in story]
    assert places == sorted(places)
    assert re.search(r"M[67]\.\d earthquake, .*(Ridgecrest|Searles)", shown.stdout)
    assert max(map(len, shown.stdout.splitlines())) <= 80
    assert "100%" in shown.stderr


def test_explain_adds_reasons_to_every_form(tmp_path, early):
    notes = as_json("--until", UNTIL, "--explain", "--report", tmp_path / "page.html")["notes"]
    assert "notes" not in early
    assert notes[0].keys() == {"time", "subject", "verdict", "reason"}
    assert notes[0]["subject"] in invoke("replay", "--until", UNTIL, "--explain").stdout
    assert notes[0]["subject"] in (tmp_path / "page.html").read_text()


def test_speed_paces_every_step_and_announces_warnings_without_changing_them(monkeypatch, early):
    paced = []
    monkeypatch.setattr(Pacer, "wait_for", lambda _, now: paced.append(now))
    shown = invoke("replay", "--json", "--until", UNTIL, "--speed", 2)
    assert json.loads(shown.stdout) == early
    assert paced[-1] == pytest.approx(parse_time(UNTIL), abs=0.26)
    assert "warning for" in shown.stderr


def test_targets_come_from_the_flag_the_record_the_configuration_or_the_atlas(copy, tmp_path):
    def warned(*arguments):
        return {alert["target"] for alert in as_json(copy, "--until", UNTIL, *arguments)["alerts"]}

    for name in ("flag", "config"):
        (tmp_path / f"{name}.csv").write_text(f"name,latitude,longitude\n{name},35.6,-117.7\n")
    (config := tmp_path / "eew.toml").write_text('targets = "config.csv"\n')
    assert warned("--config", config, "--targets", tmp_path / "flag.csv") == {"flag"}
    assert "Trona" in warned("--config", config)
    (copy / "targets.csv").unlink()
    assert warned("--config", config) == {"config"}
    assert "Ridgecrest" in warned()


def test_settings_reach_the_engine(tmp_path, early):
    (config := tmp_path / "eew.toml").write_text('[eta]\nvelocity_model = "constant"\n')
    assert as_json("--until", UNTIL, "--config", config)["alerts"][0]["s_arrival"] != early["alerts"][0]["s_arrival"]


def test_a_record_of_noise_says_so(tmp_path):
    record = open_record()
    quiet = tuple(trace._replace(samples=trace.samples[:300]) for trace in record.traces)
    write_record(tmp_path / "quiet", replace(record, traces=quiet, event=None))
    assert "No earthquake was declared" in invoke("replay", tmp_path / "quiet").stdout
    assert as_json(tmp_path / "quiet") == {"events": [], "alerts": []}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "no such folder.*ridgecrest-2019.*zakynthos"),
        (["--packet-s", "0"], "packet length is 0 s"),
        (["--latency-s", "-1"], "latency is -1 s"),
        (["--min-chance", "20"], "chance is 20; it must be above 0 and below 1"),
        (["--loss", "3"], "loss is 3"),
        (["--speed", "0"], "speed is 0"),
        (["--until", "soon"], "--until: 'soon' is not"),
        (["--targets", "none.csv"], "none.csv: no such file"),
        (["--report", "targets.csv"], "ends in .html"),
        (["--report", "no/such/page.html"], "there is no folder"),
        (["--deliver"], "needs --config"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(UserError, match=message):
        invoke("replay", *arguments)


def test_an_empty_folder_exits_2_with_one_line(tmp_path):
    done = run_eew("replay", tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "no waveform files" in done.stderr

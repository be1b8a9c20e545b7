import asyncio
import json
import re
import socket
import time

import pytest

from eew.config import load_config
from eew.errors import UserError
from eew.eta.targets import read_targets
from eew.service.check import check
from eew.service.starter import plan_starter
from eew.stations.inventory import read_inventory
from tests.support.places import free_port
from tests.support.replays import invoke
from tests.support.service import OPERATOR, RIDGECREST, running, until, write_config
from tests.support.webhooks import Receiver

SHAKES = ["R1234,RS4D,38.25,21.73", "am.r2222, rs1d, 38.30, 22.00", "R3333,RS3D,38.10,21.50"]
ANY_PORTS = {"http": {"port": 0}, "broker": {"port": 0}}


def on_loopback(folder):
    """What was written, but for the Shakes' addresses: a test may not take fixed ports, or listen beyond loopback."""
    text = (folder / "eew.toml").read_text(encoding="utf-8").replace('\nhost = "0.0.0.0"', '\nhost = "127.0.0.1"')
    return re.sub(r"\nport = 88\d\d", lambda _: f"\nport = {free_port(socket.SOCK_DGRAM)}", text)


async def test_a_teacher_with_three_shakes_gets_a_watching_service(tmp_path):
    shakes = [word for shake in SHAKES for word in ("--shake", shake)]
    said = invoke("init", tmp_path, "--city", "Patras", "--city", "Αθήνα", "--city", "thessalon", *shakes).stdout
    assert "on AM.R2222, send the Datacast to this machine's address, port 8889" in said
    assert [target.name for target in read_targets(tmp_path / "targets.csv")][:2] == ["Patras", "Αθήνα"]
    async with running(tmp_path, on_loopback(tmp_path)) as rig:
        await until(lambda: {s.state for s in rig.ingest.sources.statuses(time.time())} == {"waiting"})
        start = time.time() - 10
        with socket.socket(type=socket.SOCK_DGRAM) as shake:
            for source in rig.service.config.source:
                for tick in range(40):
                    counts = ", ".join(str(16000 + (7 * n * n + tick) % 23) for n in range(25))
                    shake.sendto(f"{{'EHZ', {start + tick / 4:.3f}, {counts}}}".encode(), ("127.0.0.1", source.port))
        await until(lambda: rig.health.state == "ok")
        assert not (await rig.get("/status"))["exercise"]


def test_an_observatory_gets_its_server_its_stations_and_the_towns_near_them(tmp_path):
    invoke("init", tmp_path, "--seedlink", "seedlink.example.org:18001", "--inventory", RIDGECREST["inventory"])
    config = load_config(tmp_path / "eew.toml")
    assert [source.servers for source in config.source] == [[("seedlink.example.org", 18001)]]
    assert list(read_inventory(config.inventory)) == list(read_inventory(RIDGECREST["inventory"]))
    assert "Ridgecrest" in [target.name for target in read_targets(config.targets)]


@pytest.mark.parametrize(("options", "exercise"), [([], True), (["--city", "Seoul", "--region", "korea"], False)])
async def test_with_little_or_nothing_given_it_serves_as_written(tmp_path, options, exercise):
    invoke("init", tmp_path, *options)
    async with running(tmp_path, (tmp_path / "eew.toml").read_text(encoding="utf-8")) as rig:
        status = await rig.get("/status")
    assert (status["exercise"], len(status["sources"]), len(status["stations"])) == (exercise, int(exercise), 3)


def test_every_commented_example_is_valid(tmp_path, monkeypatch):
    invoke("init", tmp_path, "--city", "Athens")
    text = re.sub(r"(?m)^# (?=\[|\w+ = )", "", (tmp_path / "eew.toml").read_text(encoding="utf-8"))
    for name in re.findall(r'"env:(\w+)"', text):
        monkeypatch.setenv(name, "long-enough-for-any-secret")
    config = load_config(write_config(tmp_path, text))
    assert (len(config.source), len(config.recipient), config.recipient[1].targets) == (3, 3, ("Athens",))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--city", "Athenzz"], "did you mean Athens, Greece"),
        (["--region", "mars"], "the lists are andhra-pradesh"),
        (["--shake", "R1234"], "STATION,MODEL,LATITUDE,LONGITUDE"),
        (["--shake", "R1234,RS9D,38,21"], "the model must be"),
        (["--shake", "R1234,RS1D,138,21"], "look swapped"),
        (["--shake", "R1234,RS1D,nan,21"], "not a number of degrees"),
        (["--shake", "R1234,RS1D,0,0"], "in the ocean"),
        (["--shake", SHAKES[0], "--shake", SHAKES[0]], "AM.R1234 is given twice"),
        (["--seedlink", "example.org"], "needs --inventory"),
        (["--seedlink", 'a"b', "--inventory", RIDGECREST["inventory"]], "is not an address"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, options, words):
    with pytest.raises(UserError, match=words):
        invoke("init", tmp_path, *options)
    assert list(tmp_path.iterdir()) == []


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "targets.csv").write_text("mine")
    with pytest.raises(UserError, match=r"targets\.csv: already exists"):
        invoke("init", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("targets.csv", "mine")]


def test_a_stations_csv_that_is_already_here_is_used_in_place(tmp_path):
    text = "network;station;channel;lat;lon\nHL;A;HHZ;38,1;22\nHL;B;HHZ;38,3;22\n"
    (tmp_path / "stations.csv").write_text(text)
    invoke("init", tmp_path, "--seedlink", "127.0.0.1", "--inventory", tmp_path / "stations.csv")
    assert load_config(tmp_path / "eew.toml").inventory.read_text() == text


def test_shakes_far_from_the_cities_but_for_a_swap_are_pointed_out(caplog):
    starter = plan_starter(["Patras"], shakes=["R1,RS1D,21.73N,38.25E", "R2,RS1D,22,38.3"])
    assert starter.inventory.stations["AM.R1"].latitude == 21.73
    assert "look swapped for AM.R1, AM.R2" in caplog.text


@pytest.mark.parametrize("command", [["init"], ["fetch", "x", "--service", "http://127.0.0.1:1", "--out"]])
def test_a_folder_that_cannot_be_looked_at_gets_a_message(tmp_path, command):
    with pytest.raises(UserError, match="cannot be written"):
        invoke(*command, tmp_path / ("x" * 300))


def test_check_passes_a_sound_configuration_and_leaves_no_trace(tmp_path):
    path = write_config(tmp_path, ANY_PORTS | OPERATOR | {"source": [{"kind": "replay"}]})
    result = invoke("check", "--config", path)
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (0, "Ready to serve.")
    assert list(tmp_path.iterdir()) == [path]


def test_check_names_everything_that_is_broken(tmp_path):
    (tmp_path / "stations.csv").write_text(
        "network,station,channel,latitude,longitude\nXX,A,EHZ,38,22\nXX,B,EHZ,38,22.001\nXX,C,EHZ,north,22\n"
    )
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = RIDGECREST | {
            "inventory": "stations.csv",
            "http": {"port": taken.getsockname()[1]},
            "mqtt": {"port": free_port()},
            "source": [
                {"kind": "seedlink", "name": "observatory", "port": free_port()},
                {"kind": "shake-udp", "name": "roof", "port": free_port(socket.SOCK_DGRAM), "station": "XX.A"},
            ],
            "recipient": [{"name": "hook", "channel": "webhook", "address": f"http://127.0.0.1:{free_port()}/"}],
        }
        result = invoke("check", "--config", write_config(tmp_path, settings), "--timeout-s", 0.5, "--json")
    findings = json.loads(result.stdout)["findings"]
    errors = {one["subject"]: one["message"] for one in findings if one["level"] == "error"}
    assert result.exit_code == 1
    assert errors.keys() == {"files", "stations", "http", "observatory", "roof", "mqtt", "webhook hook"}
    assert "stations.csv, line 4" in errors["files"]
    warnings = " ".join(one["message"] for one in findings if one["level"] == "warning")
    assert "none is calibrated" in warnings
    assert "km from any station" in warnings


async def test_check_beside_a_running_service_alerts_nobody_and_takes_no_port(tmp_path):
    source = {"kind": "shake-udp", "port": free_port(socket.SOCK_DGRAM), "station": "CI.CLC"}
    async with Receiver() as hooks:
        settings = RIDGECREST | {"source": [source], "recipient": [hooks.recipient()]}
        async with running(tmp_path, settings) as rig:
            findings = await asyncio.wait_for(check(load_config(rig.path), 0.5), 60)
    assert [finding for finding in findings if finding.level == "error"] == []
    assert any("the running service has it open" in finding.message for finding in findings)
    assert not hooks.posts

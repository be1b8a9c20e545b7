"""What a user gets wrong on starting a role, and the shipped files."""

import re
import shlex
import shutil

import pytest
from typer.testing import CliRunner

from eew.cli.main import build_app
from eew.errors import UserError
from tests.support.places import ROOT
from tests.support.service import RIDGECREST, write_config

BUS = {"servers": ["127.0.0.1:1"], "password": "secret"}
SOURCE = {"kind": "seedlink", "name": "main", "port": 1}


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, "", "add --role"),
        ({"cluster": None}, "--role decider", "needs a [cluster] section"),
        ({"cluster": {"servers": ["one"]}}, "--role decider", "password"),
        ({"cluster": BUS | {"servers": ["nats://eew:secret@one"]}}, "--role decider", "their own keys"),
        ({"cluster": BUS | {"servers": ["one", "nats://one:4222"]}}, "--role decider", "listed twice"),
        ({"source": [{"kind": "replay"}]}, "--role picker", "eew feed"),
        ({"source": []}, "--role picker", "needs a [[source]]"),
        ({}, "--role picker --source other", "named 'main'"),
        ({}, "--role picker --part 3/2", "like 2/3"),
        ({}, "--role picker --part 1/9999", "use fewer parts"),
        ({}, "--role decider --part 1/2", "go with --role picker"),
        ({}, "--role decider --name ../up", "--name is"),
        ({}, "--role worker", "one key"),
        (
            {"signing_key": "k", "recipient": [{"name": "gas", "channel": "mqtt"}]},
            "--role worker",
            "no embedded broker",
        ),
    ],
)
def test_a_mistake_is_named(tmp_path, changes, options, words):
    settings = RIDGECREST | {"cluster": BUS, "source": [SOURCE]} | changes
    path = write_config(tmp_path, {key: value for key, value in settings.items() if value is not None})
    error = CliRunner().invoke(build_app(), ["serve", "--config", str(path), *options.split()]).exception
    assert isinstance(error, UserError)
    assert words in str(error)
    assert "secret" not in str(error).replace(str(tmp_path), "")


def test_every_command_of_the_compose_file_makes_its_role(tmp_path, monkeypatch):
    from eew.cli import serving
    from eew.config import load_config
    from eew.wiring.cluster import ClusterProcess

    made = []

    def run_role(path, host, port, *options):
        made.append(ClusterProcess(lambda: load_config(path), *options))

    monkeypatch.setattr(serving, "run_role", run_role)
    monkeypatch.setenv("EEW_BUS_PASSWORD", "secret")
    folder = shutil.copytree(ROOT / "deploy/cluster", tmp_path / "cluster")
    compose = (folder / "compose.yaml").read_text()
    services = re.findall(r"(?m)^  ([\w-]+):\n    <<: \*role\n    command: (.*)", compose)
    for _, command in services:
        result = CliRunner().invoke(build_app(), shlex.split(command.replace("/etc/eew", str(folder))))
        assert result.exit_code == 0, result.exception
    assert [node.name for node in made] == [name for name, _ in services]
    assert [node.role for node in made] == ["picker"] * 4 + ["decider"] * 2 + ["worker"] * 2 + ["web"]
    servers = re.findall(r"(?m)^  ([\w-]+):\n    <<: \*nats", compose)
    assert made[0].config.cluster.addresses == [(name, 4222) for name in servers]

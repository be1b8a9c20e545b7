"""What ``eew init`` writes besides the configuration, and ``eew reload``."""

import configparser
import os
import pwd
import shlex
import stat
import subprocess
from asyncio import to_thread

import pytest

from eew.config import load_config
from eew.errors import UserError
from eew.tokens import digest
from tests.support.places import ROOT, free_port, program
from tests.support.replays import invoke
from tests.support.service import running


def unit_in(folder):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(folder / "eew.service")
    return unit


@pytest.mark.parametrize("name", ["plain", 'σχολείο "2" 100%h $HOME'])
def test_systemd_accepts_the_unit_and_its_command_finds_the_configuration(tmp_path, name):
    folder = tmp_path / name
    invoke("init", folder)
    verified = subprocess.run([program("systemd-analyze"), "verify", "eew.service"], cwd=folder, capture_output=True)
    assert (verified.returncode, b"eew.service" in verified.stderr) == (0, False), verified.stderr
    service = unit_in(folder)["Service"]
    command = shlex.split(service["ExecStart"].replace("%%", "%").replace("$$", "$"))
    assert command[-3:] == ["serve", "--config", str(folder / "eew.toml")]
    assert subprocess.run([*command[:-3], "--version"], capture_output=True).stdout.startswith(b"eew ")
    data_dir = load_config(command[-1]).data_dir
    assert shlex.split(service["ReadWritePaths"].replace("%%", "%")) == [str(data_dir)]
    assert data_dir.is_dir()


def test_the_unit_differs_from_the_one_in_deploy_only_in_where_things_are(tmp_path):
    invoke("init", tmp_path)
    written, deployed = (unit_in(folder) for folder in (tmp_path, ROOT / "deploy"))
    own = {"user", "supplementarygroups", "execstart", "environmentfile", "readwritepaths", "protecthome"}
    for section in deployed.sections():
        assert {key for key, _ in set(written[section].items()) ^ set(deployed[section].items())} <= own


def test_the_service_runs_as_whoever_wrote_it_but_never_as_root(tmp_path, monkeypatch):
    nobody = pwd.getpwnam("nobody").pw_uid
    for number, user in [(nobody, "nobody"), (0, "eew")]:
        monkeypatch.setattr(os, "geteuid", lambda number=number: number)
        said = invoke("init", tmp_path / user).stdout
        assert unit_in(tmp_path / user)["Service"]["User"] == user
        assert ("chown -R eew" in said) == (number == 0)


def test_a_folder_that_a_unit_cannot_name_is_refused(tmp_path):
    with pytest.raises(UserError, match="systemd cannot use"):
        invoke("init", tmp_path / "two\nlines")
    assert list(tmp_path.iterdir()) == []


def test_the_token_is_in_one_private_file_and_nowhere_else(tmp_path):
    said = invoke("init", tmp_path).output
    token = (tmp_path / "operator.token").read_text().strip()
    assert stat.S_IMODE((tmp_path / "operator.token").stat().st_mode) == 0o600
    assert token not in said + (tmp_path / "eew.toml").read_text() + (tmp_path / "eew.service").read_text()
    invoke("init", tmp_path / "other")
    assert (tmp_path / "other" / "operator.token").read_text().strip() != token


def test_a_token_and_a_unit_that_are_there_are_kept(tmp_path):
    (tmp_path / "eew.service").write_text("mine")
    (tmp_path / "operator.token").write_text("short")
    with pytest.raises(UserError, match=r"operator\.token: must hold only a token"):
        invoke("init", tmp_path)
    (tmp_path / "operator.token").write_text("\ufeffa-token-of-my-own-making\r\n")
    assert invoke("init", tmp_path).stdout.startswith("Wrote eew.toml, stations.csv, targets.csv in")
    assert (tmp_path / "eew.service").read_text() == "mine"
    assert load_config(tmp_path / "eew.toml").operator[0].token_digest == digest("a-token-of-my-own-making")


async def test_the_commands_use_the_token_and_the_digest_opens_nothing(tmp_path, monkeypatch):
    monkeypatch.delenv("EEW_OPERATOR_TOKEN", raising=False)
    monkeypatch.chdir(tmp_path)
    invoke("init", "--city", "Patras")
    text, token = (tmp_path / "eew.toml").read_text(), (tmp_path / "operator.token").read_text().strip()
    async with running(tmp_path, text) as rig:
        replies = [
            await rig.http.get("/api/audit", headers={"Authorization": f"Bearer {given}"})
            for given in (token, digest(token))
        ]
        assert [reply.status_code for reply in replies] == [200, 401]

        rig.path.write_text(text.replace("port = 8000", f"port = {rig.url.rpartition(':')[2]}"))
        with (tmp_path / "targets.csv").open("a") as targets:
            targets.write("Pyrgos,37.67,21.44,,,,\n")
        said = (await to_thread(invoke, "reload")).stdout
        assert "targets: 2" in said
        assert "until a restart: http" in said

        (tmp_path / "targets.csv").write_text("name,latitude,longitude\nPyrgos,north,21\n")
        with pytest.raises(UserError, match=r"refused: .*targets\.csv, line 2"):
            await to_thread(invoke, "reload", "--url", rig.url)
        with pytest.raises(UserError, match="set EEW_OPERATOR_TOKEN"):
            invoke("reload", "--url", f"http://127.0.0.1:{free_port()}")

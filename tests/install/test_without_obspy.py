"""eew as it is installed on ARM Linux: with no ObsPy, and none of the libraries that only ObsPy brings."""

import asyncio
import json
import re
import tomllib

import grimp
import pytest
from obspy.clients.fdsn.header import URL_MAPPINGS
from packaging.requirements import Requirement

from eew.replay.data_centres import ADDRESSES
from tests.support.lacking import environment_without
from tests.support.mosquitto import subscribed
from tests.support.places import EEW, ROOT, run_eew
from tests.support.service import until, write_config

ONLY_WITH_OBSPY = ("lxml", "sqlalchemy", "decorator")


@pytest.fixture
def on_arm(tmp_path):
    return {"cwd": tmp_path, "env": environment_without(tmp_path, ["obspy", *ONLY_WITH_OBSPY])}


@pytest.mark.parametrize(
    ("system", "machine", "installed"),
    [("linux", "x86_64", True), ("darwin", "arm64", True), ("win32", "AMD64", True), ("linux", "aarch64", False)],
)
def test_obspy_is_installed_where_it_has_a_wheel(system, machine, installed):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (obspy,) = [need for need in map(Requirement, listed) if need.name == "obspy"]
    assert obspy.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == installed


def test_whatever_imports_it_uses_the_module_that_explains_its_absence():
    graph = grimp.build_graph("eew", include_external_packages=True, exclude_type_checking_imports=True, cache_dir=None)
    guard = "eew.stations.formats.foreign"
    assert graph.find_modules_that_directly_import("obspy") - graph.find_modules_that_directly_import(guard) == {guard}
    assert graph.modules.isdisjoint(ONLY_WITH_OBSPY)


def test_miniseed_with_stations_csv_is_replayed_and_reported(on_arm, tmp_path):
    done = run_eew("replay", "--report", "report.html", **on_arm)
    assert (done.returncode, "First warning" in done.stdout) == (0, True), done.stderr
    assert "Record section" in (tmp_path / "report.html").read_text()


def test_miniseed_with_stationxml_gives_the_same_solutions(on_arm, shared):
    command = "replay", shared / "records" / "us-byron-2019", "--json"
    without, usual = (json.loads(run_eew(*command, **options).stdout)["events"] for options in (on_arm, {}))
    assert without == usual != []


async def test_the_service_detects_and_warns(on_arm, tmp_path):
    write_config(tmp_path, {"source": [{"kind": "replay", "speed": 4}], "http": {"port": 0}, "broker": {"port": 0}})
    pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE}
    service = await asyncio.create_subprocess_exec(*EEW, "serve", **on_arm, **pipes)
    try:
        greeting = (await asyncio.wait_for(service.stdout.readuntil(b"Ctrl-C"), 300)).decode()
        async with subscribed(int(re.search(r"mosquitto_sub -h \S+ -p (\d+)", greeting)[1])) as heard:
            alerts = await until(lambda: heard.on("eew/exercise/alert/Ridgecrest"), 300)
    finally:
        if service.returncode is None:
            service.terminate()
        _, log = await service.communicate()
    assert alerts[0]["magnitude"] > 3
    assert b"No module named" not in log


def test_a_file_that_needs_obspy_says_so(on_arm, shared):
    done = run_eew("init", "--inventory", shared / "formats" / "dataless.CL.TRIZ", **on_arm)
    assert done.returncode == 2
    assert re.fullmatch(r"eew: \S+TRIZ: is dataless SEED, and reading that needs ObsPy, .*\n", done.stderr)


def test_data_centres_are_known_by_the_names_that_obspy_has(on_arm):
    assert URL_MAPPINGS.items() <= ADDRESSES.items()
    assert "EARTHSCOPE" in run_eew("fetch", "ev1", "--service", "no such centre", **on_arm).stderr

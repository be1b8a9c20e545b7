"""``eew listen`` with only the libraries in requirements-listener.txt."""

import asyncio
import json
import sys
from importlib.metadata import packages_distributions, requires

import grimp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from eew.geo import distance_km
from eew.notify.origins import Origin
from tests.support.lacking import environment_without
from tests.support.places import EEW, ROOT, run_eew
from tests.support.service import OPERATOR, RIDGECREST, quake, running


def with_dependencies(name):
    needs = map(Requirement, requires(name) or ())
    needed = [need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]
    return {canonicalize_name(name)}.union(*map(with_dependencies, needed))


@pytest.fixture(scope="module")
def absent():
    """The modules that are installed here, but not for a listener."""
    lines = (ROOT / "requirements-listener.txt").read_text().splitlines()
    present = {"eew"}.union(*(with_dependencies(Requirement(line).name) for line in lines if line[:1].isalpha()))
    owners = {name: of for name, of in packages_distributions().items() if name not in sys.stdlib_module_names}
    return {module for module, names in owners.items() if present.isdisjoint(map(canonicalize_name, names))}


def test_the_scientific_libraries_are_not_among_its_requirements(absent):
    assert {"numpy", "scipy", "numba", "llvmlite", "matplotlib", "obspy"} <= absent


def test_no_import_of_the_listener_however_late_needs_another_library(absent):
    """An import inside a function would otherwise first fail during an earthquake."""
    graph = grimp.build_graph("eew", include_external_packages=True, exclude_type_checking_imports=True, cache_dir=None)
    command = "eew.cli.commands.listen"
    reached = graph.find_upstream_modules(command)
    packages = {name.rpartition(".")[0] for name in reached if name.startswith("eew.")}
    for importer in (command, *packages):
        needed = graph.find_upstream_modules(importer) & absent
        assert [graph.find_shortest_chain(importer, library) for library in needed] == []


async def test_it_acts_on_a_trigger(tmp_path, absent):
    gas = {"name": "gas", "channel": "mqtt", "targets": ["Ridgecrest"]}
    async with running(tmp_path, RIDGECREST | OPERATOR | {"recipient": [gas]}) as rig:
        where = ["--port", str(rig.machine.broker.port), "--key", rig.machine.deliver.notifier.public_key]
        listener = await asyncio.create_subprocess_exec(
            *[*EEW, "listen", *where, "--recipient", "gas", "--state", "state.json", "--run", "touch closed"],
            cwd=tmp_path,
            env=environment_without(tmp_path, absent),
            stdout=asyncio.subprocess.PIPE,
        )
        try:
            async with asyncio.timeout(120):
                assert json.loads(await listener.stdout.readline())["action"] == "lost"  # It has no source.
                await rig.post("/api/events", quake())
                assert json.loads(await listener.stdout.readline())["action"] == "trigger"
        finally:
            if listener.returncode is None:
                listener.terminate()
            await listener.communicate()
    assert (listener.returncode, (tmp_path / "closed").exists()) == (0, True)


@pytest.mark.parametrize("command", ["replay", "serve", "init"])
def test_another_command_says_what_is_missing(tmp_path, absent, command):
    done = run_eew(command, cwd=tmp_path, env=environment_without(tmp_path, absent))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "runs only eew listen" in done.stderr


@given(*[st.floats(-90, 90), st.floats(-180, 180)] * 2)
def test_its_distances_are_the_engines(lat_a, lon_a, lat_b, lon_b):
    expected = float(distance_km(lat_a, lon_a, lat_b, lon_b))
    assert Origin(0, lat_a, lon_a).distance_km(Origin(0, lat_b, lon_b)) == pytest.approx(expected, abs=1e-3)

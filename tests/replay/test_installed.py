"""eew as users install it: away from the checkout, so that a file left out of the package is missed."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.support.places import ROOT, program

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]


def run(*command, **options):
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHONPATH", "GIT_"))}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, as git would see it once committed."""
    git, copy = program("git"), tmp_path_factory.mktemp("repository")
    ignored = shutil.ignore_patterns("__pycache__")
    for folder in ("eew", "replay_data"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=ignored)
    for file in filter(lambda path: path.is_file() and path.name != ".git", ROOT.iterdir()):
        shutil.copy(file, copy)
    run(git, "init", "--quiet", cwd=copy)
    run(git, "add", ".", cwd=copy)
    run(git, "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "Copy", cwd=copy)
    return copy


def install(folder, requirement):
    """Into a fresh environment that borrows this one's libraries. Returns its ``bin`` folder.

    A folder named in a ``.pth`` file is searched but its own ``.pth`` files are not read, so the editable install
    of the checkout does not come along.
    """
    venv.create(folder, symlinks=True)
    (next(folder.glob("lib/python*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run(folder / "bin" / "python", *PIP[1:], "install", *OFFLINE, "--ignore-installed", "--no-compile", requirement)
    return folder / "bin"


def lend_compiled_kernels(package):
    """Spare an installation the compiling. numba trusts a cache only if its source file has the same time and size."""
    for cached in (ROOT / "eew").rglob("*.nb[ic]"):
        place = package / cached.relative_to(ROOT / "eew")
        module = cached.name.partition(".")[0] + ".py"
        if (place.parents[1] / module).exists() and (cached.parents[1] / module).exists():
            place.parent.mkdir(exist_ok=True)
            shutil.copy(cached, place)
            shutil.copystat(cached.parents[1] / module, place.parents[1] / module)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_replay_works_once_installed(repository, tmp_path, source):
    requirement = f"git+{repository.as_uri()}"
    if source == "wheel":
        run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, repository)
        requirement = next(tmp_path.glob("eew-*.whl"))
    programs = install(tmp_path / "venv", requirement)
    where = (
        "from eew.replay.scenario import __file__, shipped_scenarios; print(__file__, shipped_scenarios()['attica'])"
    )
    paths = run(programs / "python", "-c", where, cwd=tmp_path).split()
    assert [path.startswith(str(tmp_path / "venv")) for path in paths] == [True, True]
    if source == "git":  # The wheel starts cold, as it does for a new user.
        lend_compiled_kernels(Path(paths[0]).parents[1])
    shown = run(programs / "eew", "replay", "--report", "report.html", cwd=tmp_path)
    assert "First warning" in shown
    assert "Los Angeles" in shown
    assert "Record section" in (tmp_path / "report.html").read_text()

"""Proves that eew installs on 64-bit ARM Linux, such as a Raspberry Pi, from wheels alone.

It resolves the pinned dependencies for that machine with building forbidden, and installs nothing. It uses uv, because
pip would judge a marker such as ``platform_machine`` by the machine on which it runs.
"""

import subprocess
import sys
from pathlib import Path

from uv import find_uv_bin

ROOT = Path(__file__).resolve().parents[1]
PLATFORM = "aarch64-manylinux_2_36"
"""The C library of Debian 12 and of the Raspberry Pi OS made from it: the oldest of them with Python 3.11."""
PYTHONS = ("3.11", "3.12", "3.13")
INSTALLATIONS = ("pyproject.toml", "requirements-listener.txt")
TIMEOUT_S = 600


def resolves(requirements: str, python: str) -> bool:
    """Print the result for one installation. If it fails, uv says which package has no wheel."""
    command = [find_uv_bin(), "pip", "compile", requirements, "--constraints", "constraints.txt"]
    command += ["--python", sys.executable, "--python-version", python, "--python-platform", PLATFORM]
    command += ["--only-binary", ":all:", "--no-header", "--no-annotate", "--quiet"]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, timeout=TIMEOUT_S)
    result = "FAILED" if done.returncode else f"{len(done.stdout.splitlines())} packages, all with wheels"
    print(f"{requirements}, Python {python}, {PLATFORM}: {result}", flush=True)
    return not done.returncode


if __name__ == "__main__":
    results = [resolves(requirements, python) for requirements in INSTALLATIONS for python in PYTHONS]
    sys.exit(0 if all(results) else 1)

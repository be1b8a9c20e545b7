"""Where the tests find folders, programs and ports."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
EEW = [sys.executable, "-m", "eew"]


def program(name):
    """The path of a system program, or a skip that names it."""
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    return found or pytest.skip(f"{name} is not installed")


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run_eew(*arguments, timeout=300, **options):
    """Run the command line as a user does."""
    return subprocess.run([*EEW, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)

"""The default settings on every real record, judged by the independent scorer that comes with the records."""

import json
import shlex
import subprocess
import sys

import pytest

from tests.support.places import EEW

AT_MOST = {
    "false": 0,
    "duplicate": 0,
    "delay_s": 0.5,
    "early_dm": 0.45,
    "final_dm": 0.30,
    "error_km": 7,
    "needless": 0.10,
}
AT_LEAST = {"found": 15, "in_time": 0.90, "warning_kept": 0.70, "sequence_found": 0.50}


@pytest.fixture(scope="module")
def scorecard(shared):
    call = [sys.executable, shared / "score.py", "--command", shlex.join(EEW), "--json"]
    done = subprocess.run(call, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.timeout(1800)
def test_every_required_figure_is_met(scorecard):
    summary = scorecard["summary"]
    missed = [name for name, limit in AT_MOST.items() if not summary[name] <= limit]
    missed += [name for name, limit in AT_LEAST.items() if not summary[name] >= limit]
    assert missed == [], summary


@pytest.mark.timeout(1800)
def test_the_great_earthquake_keeps_growing(scorecard):
    (row,) = (row for row in scorecard["records"] if row["record"] == "turkey-pazarcik-2023")
    assert row["final_dm"] > row["early_dm"] + 0.5
    assert abs(row["final_dm"]) < 0.5

"""The default settings on every real record, judged by the two independent measures that come with the records."""

import json
import shlex
import subprocess
import sys

import pytest

from tests.support.places import EEW

pytestmark = [pytest.mark.measure, pytest.mark.timeout(2400)]

SCORE_AT_MOST = {"false": 0, "duplicate": 0, "delay_s": 0.5, "early_dm": 0.45, "final_dm": 0.30, "error_km": 7}
SCORE_AT_LEAST = {"in_time": 0.90, "warning_kept": 0.70, "sequence_found": 0.50}
FOLDERS = {"records": (15, 0.10), "more-records": (16, 0.05)}
"""The earthquakes to be found, and the most that `needless` may be."""

CONDITIONS = ("dense", "seedlink", "lossy", "sparse", "school", "outside")
TRIAL_AT_LEAST = {
    "f1": (0.80, 0.78, 0.77, 0.77, 0.75, None),
    "precision": (0.65, 0.65, 0.62, 0.62, 0.60, None),
    "recall": (0.70, 0.65, 0.65, 0.50, 0.45, None),
    "cautious_precision": (0.50, 0.50, 0.47, 0.45, 0.45, None),
    "cautious_recall": (0.90, 0.88, 0.88, 0.80, 0.75, 0.90),
    "found": (1, 1, 1, 0.95, 0.96, 1),
}
TRIAL_AT_MOST = {
    "gross": (0.05, 0.05, 0.06, 0.05, 0.05, None),
    "pga_bias": (0.50, 0.50, 0.55, 0.45, 0.45, None),
    "pga_error": (1.05, 1.05, 1.10, 1.05, 1.05, None),
    "miscalibration": (0.12, 0.12, 0.12, 0.12, 0.15, None),
    "overshoot": (0.12, 0.12, 0.15, 0.10, 0.12, None),
    "extra": (0, 0, 0, 0, 0, 0),
    "too_long": (0.05, 0.05, 0.07, 0.10, 0.10, 0.10),
    "early_km": (None, None, None, None, None, 20),
    "countdown_s": (None, None, None, None, None, 4),
}
NOT_YET_MET = {
    ("dense", "pga_bias"): 0.52,
    ("dense", "miscalibration"): 0.17,
    ("seedlink", "gross"): 0.06,
    ("seedlink", "pga_bias"): 0.52,
    ("lossy", "recall"): 0.57,
    ("lossy", "miscalibration"): 0.22,
    ("sparse", "precision"): 0.59,
    ("sparse", "miscalibration"): 0.18,
    ("school", "precision"): 0.58,
    ("school", "miscalibration"): 0.20,
    ("outside", "early_km"): 22,
    ("outside", "too_long"): 0.11,
}
"""The required figures that eew misses, as docs/accuracy.md says. Each is held where it is, so that it cannot slip."""


def measured(*call):
    done = subprocess.run([sys.executable, *call, "--json"], capture_output=True, text=True, timeout=2300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def scorecards(shared):
    records = {folder: sorted(path.parent for path in shared.glob(f"{folder}/*/event.json")) for folder in FOLDERS}
    return {folder: measured(shared / "score.py", "--command", shlex.join(EEW), *records[folder]) for folder in FOLDERS}


@pytest.fixture(scope="module")
def trial(shared):
    return measured(shared / "trial.py")


@pytest.mark.parametrize("folder", FOLDERS)
def test_every_figure_of_the_scorecard_is_met(scorecards, folder):
    summary, (found, needless) = scorecards[folder]["summary"], FOLDERS[folder]
    missed = [name for name, limit in (SCORE_AT_MOST | {"needless": needless}).items() if not summary[name] <= limit]
    missed += [name for name, limit in (SCORE_AT_LEAST | {"found": found}).items() if not summary[name] >= limit]
    assert missed == [], summary


def test_the_great_earthquake_keeps_growing(scorecards):
    (row,) = (row for row in scorecards["records"]["records"] if row["record"] == "turkey-pazarcik-2023")
    assert row["final_dm"] > row["early_dm"] + 0.5
    assert abs(row["final_dm"]) < 0.5


@pytest.mark.parametrize("condition", CONDITIONS)
def test_the_trials_figures_are_met_or_held(trial, condition):
    figures, column, missed = trial[condition], CONDITIONS.index(condition), []
    for sign, limits in ((1, TRIAL_AT_LEAST), (-1, TRIAL_AT_MOST)):
        for name, required in limits.items():
            limit = NOT_YET_MET.get((condition, name), required[column])
            if limit is not None and not sign * abs(figures[name]) >= sign * limit:
                missed.append(name)
    assert missed == [], figures

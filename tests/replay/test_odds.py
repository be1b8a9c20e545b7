"""Calls and reliability, worked by hand and held against the independent scorers that come with the real records."""

import importlib
import json
import math
from collections import Counter
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import obspy
import pytest

from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import travel_times
from eew.eta.types import Target
from eew.replay.evaluate import measure_marks, measure_pga
from eew.replay.nearby import station_targets
from eew.replay.odds import LEVELS_G, Calls, Odds, judge_odds
from eew.replay.record import open_record
from eew.replay.run import replay
from eew.replay.scorecard import score
from tests.support.replays import ORIGIN, position, recorded, update

SECOND_P = ORIGIN + 4


def told(issued_s, sigma=0.7, **medians_g):
    made = update("main", issued_s, [(Target(name, *position(20)), 5) for name in medians_g])
    forecasts = (replace(f, pga_g=medians_g[f.target.name], sigma=sigma) for f in made.forecasts)
    return replace(made, forecasts=tuple(forecasts))


def test_calls_worked_by_hand():
    """For 0.1 g, a median of 0.06 g is a chance of 23%, and one of 0.12 g a chance of 60%."""
    updates = [told(5, hit=0.06, late=0.01, calm=0.06, near=0.12), told(9, hit=0.12, late=0.12, calm=0.01, near=0.12)]
    shaking = {
        "hit": recorded((12, 0.15)),
        "late": recorded((8, 0.15)),
        "calm": recorded((8, 0.01)),
        "near": recorded((4.9, 0.15)),  # too soon for anyone to warn
        "untold": recorded((20, 0.15)),
    }
    odds = judge_odds(updates, shaking, SECOND_P, (0.2, 0.5, 0.7))
    assert [odds.calls(chance, [0.1]) for chance in odds.chances] == [Calls(1, 2, 1), Calls(1, 2, 0), Calls(0, 3, 0)]
    cautious = (odds + odds).to_json()["calls"][0]
    assert cautious["by_level_g"]["0.1"] == {"hits": 2, "misses": 4, "needless": 2, "precision": 0.5, "recall": 0.333}
    assert cautious["shutdown"]["needless"] == 2 + 2 * 3  # Three sites were told that 0.2 g was 23% likely.
    assert odds.calls(0.7, [0.1]).precision is None


def test_true_odds_are_found_true_and_bold_ones_are_not():
    random = np.random.default_rng(0)
    medians_g = {f"S{n}": math.exp(random.uniform(-5, -1)) for n in range(1500)}
    shaking = {name: recorded((30, g * math.exp(random.normal(0, 0.7)))) for name, g in medians_g.items()}
    true = judge_odds([told(4.5, **medians_g)], shaking, SECOND_P)
    assert [each.observed for each in true.reliability()] == pytest.approx(
        [e.stated for e in true.reliability()], abs=0.1
    )
    assert true.miscalibration < 0.03
    assert judge_odds([told(4.5, **{n: 3 * g for n, g in medians_g.items()})], shaking, SECOND_P).miscalibration > 0.2


def test_a_chance_is_read_as_it_stood_and_only_before_the_level_was_reached():
    odds = judge_odds([told(6, a=0.1), told(13, a=0.2)], {"a": recorded((6.5, 0.06), (10, 0.15))}, SECOND_P)
    stated, came_true = zip(*odds.statements, strict=True)
    assert stated == pytest.approx((0.5, NormalDist().cdf(-math.log(2) / 0.7), 0.5))
    assert came_true == (True, False, False)
    assert json.dumps(Odds().to_json(), allow_nan=False).count("null") > 0


@pytest.mark.parametrize("name", ["italy-laquila-2009", "mexico-openeew-oaxaca-2020"])
def test_the_independent_scorers_count_the_same(shared, monkeypatch, name):
    monkeypatch.syspath_prepend(shared)
    scorer, trial, folder = (
        importlib.import_module("score"),
        importlib.import_module("trial"),
        shared / "records" / name,
    )
    record = open_record(folder, with_targets=False)
    result, marks = (
        replay(record, station_targets(record.inventory)),
        measure_marks(record, travel_times(EtaSettings()), "earthquake"),
    )
    ours, theirs = score(result, marks), scorer.score(folder, result.to_json())
    assert (ours.needless, ours.unfelt) == (theirs["needless"], theirs["unfelt"])

    sites, inventory = scorer.rows(folder / "sites.csv"), obspy.read_inventory(folder / "stations.xml")
    stream = obspy.read(folder / "waveforms" / "*")
    truth = {
        s["station"]: trial.observed(stream.select(*s["station"].split(".")), inventory) for s in sites if s["mmi"]
    }
    quake, events = json.loads((folder / "event.json").read_text()), [list(event.updates) for event in result.events]
    row = trial.judge(events, quake, marks.second_p, sites, truth)
    odds, counted = judge_odds(result.updates, measure_pga(record, marks), marks.second_p), Counter(row["calls"])
    for user, chance in (("", 0.5), ("cautious ", 0.2)):
        expected = [Calls(*(counted[f"{user}{kind} {g}"] for kind in ("hit", "miss", "needless"))) for g in LEVELS_G]
        assert [odds.calls(chance, [level]) for level in LEVELS_G] == expected
    assert odds.miscalibration == pytest.approx(trial.miscalibration(row["chances"]), abs=0.01)

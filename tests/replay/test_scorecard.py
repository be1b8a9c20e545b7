import math
from dataclasses import replace

import pytest

from eew.eta.types import Target
from eew.replay.measure import Observation
from eew.replay.scorecard import Marks, Score, score, summarise
from eew.replay.truth import Earthquake
from eew.shaking.intensity import pga_from_mmi
from tests.support.replays import LATITUDE, LONGITUDE, ORIGIN, position, recorded, result_of, update

QUAKE = Earthquake(ORIGIN, LATITUDE, LONGITUDE, 10.0, 6.0)
NEAR, MIDDLE, FAR, QUIET = (Target(name, *position(km)) for name, km in zip("ABCD", (5, 20, 50, 200), strict=True))
SITES = (
    Observation("A", 5, ORIGIN + 2, recorded((4.5, 0.4))),  # shaken within a second of the second P
    Observation("B", 20, ORIGIN + 4, recorded((5, 0.01), (7, 0.12))),
    Observation("C", 50, ORIGIN + 9, recorded((16, 0.07))),
    Observation("D", 200, None, recorded((60, 0.003))),
)
MARKS = Marks("earthquake", QUAKE, sites=SITES)


def test_an_earthquake_worked_by_hand():
    result = result_of(
        update("main", 4.5, [(NEAR, 6), (MIDDLE, 3.9), (FAR, 4.0), (QUIET, 2)], magnitude=5.0),
        update("main", 8.0, [(NEAR, 7), (MIDDLE, 5.0), (FAR, 4.5), (QUIET, 3)], revision=2, magnitude=5.5),
        update("main", 9.5, [(NEAR, 8), (MIDDLE, 6.0), (FAR, 5.0), (QUIET, 4)], revision=3, magnitude=6.25, east_km=3),
    )
    card = score(result, MARKS)
    assert card.error_km == pytest.approx(3)
    assert replace(card, error_km=3) == Score(
        "earthquake", events=1, alerted=1, false=0, duplicate=0, found=True, delay_s=0.5, early_dm=-0.5, final_dm=0.25,
        error_km=3, warnable=2, in_time=1, warning_s=11.5, possible_s=15, unfelt=1, needless=1,
        unfelt_all=1, needless_all=1,
    )  # fmt: skip


def test_needless_counts_accelerometers_and_intensities_to_one_decimal():
    sites = (
        Observation("A", 5, None, recorded((9, float(pga_from_mmi(2.97))))),
        Observation("B", 20, None, recorded((9, 0.003)), by_accelerometer=False),
        Observation("C", 50, None, recorded((9, 0.003))),
    )
    card = score(result_of(update("main", 5, [(NEAR, 4), (MIDDLE, 4), (FAR, 3.9)])), replace(MARKS, sites=sites))
    assert (card.needless, card.unfelt, card.needless_all, card.unfelt_all) == (0, 1, 1, 2)


def test_false_and_duplicate_events_count_only_if_they_warned():
    result = result_of(
        update("main", 5, [(NEAR, 6)]),
        update("twin", 9, [(NEAR, 5)], origin_s=5),
        update("ghost", 90, [(NEAR, 4)], origin_s=85),
        update("harmless", 99, [(NEAR, 3.5)], origin_s=95),
    )
    card = score(result, MARKS)
    assert (card.events, card.false, card.duplicate) == (4, 1, 1)
    listed = score(result, replace(MARKS, catalogue=tuple(replace(QUAKE, time=ORIGIN + s) for s in (0, 5, 85))))
    assert (listed.false, listed.duplicate, listed.sequence_found) == (0, 0, 3)
    assert score(result, Marks("noise")).false == 3
    assert score(result, Marks("unlabelled")).false is None


def test_a_miss_is_an_infinite_error_and_its_sites_go_unwarned():
    card = score(result_of(update("elsewhere", 5, [(NEAR, 2)], east_km=150)), MARKS)
    assert (card.found, card.delay_s, card.final_dm, card.error_km) == (False, math.inf, math.inf, math.inf)
    assert (card.in_time, card.warnable) == (0, 2)


def test_an_event_opened_before_the_waves_could_be_known_earns_no_credit_for_speed():
    assert score(result_of(update("early", 1.5)), MARKS).delay_s == math.inf


def test_without_two_onsets_the_figures_that_need_them_are_unknown():
    card = score(result_of(update("main", 5)), replace(MARKS, sites=SITES[:1]))
    assert (card.found, card.final_dm, card.delay_s, card.warnable) == (True, 0, None, None)


def test_the_summary_takes_medians_of_absolute_errors_and_pools_sites():
    rows = [(True, -0.4, 1, 1), (True, 0.1, 2, 6), (False, math.inf, 0, 3)]
    cards = [Score("earthquake", 1, 1, found=f, final_dm=dm, in_time=n, warnable=of) for f, dm, n, of in rows]
    figures = summarise([*cards, Score("noise", 1, 1, false=1)])
    wanted = {"earthquakes": 3, "found": 2, "false": 1, "final_dm": 0.4, "in_time": 0.3, "needless": None}
    assert {name: figures[name] for name in wanted} == wanted

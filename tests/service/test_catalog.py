"""Which reports are of one earthquake, and whose are followed. The reports are synthetic."""

import itertools
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.notify.bulletin import Bulletin
from eew.service.catalog import Catalog, EventNews, Report
from tests.support.updates import update

T = 1_800_000_000.0
BOTH = {"a", "b"}
_numbers = itertools.count(1)


def report(detector, at, name="first", origin=0, stations=4, since=-100, north=0, magnitude=6.4, revision=1, **more):
    """Times are seconds after ``T``. The rest are keywords of ``update``."""
    source = {"event_id": name, "origin_time": T + origin, "stations": stations, "magnitude": magnitude}
    given = update(revision, now=T + at, source=source, **{"lead_s": 20} | more)
    given = replace(given, solution=replace(given.solution, latitude=38 + north))
    return Report(given, "actual", detector, next(_numbers), T + since)


def said(news):
    return news and (news.event_id, news.update.solution.revision, news.update.state)


@pytest.fixture
def catalog():
    """One that knows the earthquake ``first`` from the detector ``a``."""
    made = Catalog()
    assert said(made.admit(report("a", 3), BOTH)) == ("first", 1, "active")
    return made


def restarted(catalog):
    fresh = Catalog()
    fresh.restore(catalog.latest("first"))
    return fresh


def test_a_twin_adds_nothing_until_it_knows_more_whatever_it_calls_the_earthquake(catalog):
    assert catalog.admit(report("b", 3.1, "other", origin=1, north=0.2), BOTH) is None
    assert said(catalog.admit(report("b", 4, "other", stations=5), BOTH)) == ("first", 2, "active")
    assert catalog.admit(report("a", 4.1, stations=5), BOTH) is None
    assert catalog.latest("other") is catalog.latest("first")


def test_a_stronger_forecast_from_an_equal_does_not_wait_for_the_followed_one_to_be_missed(catalog):
    assert catalog.admit(report("b", 4, mmi=7.0), BOTH).update.forecasts[0].mmi == 7


def test_the_last_word_of_a_twin_is_taken_up_once_the_followed_one_has_gone(catalog):
    assert catalog.admit(report("b", 4, mmi=6.3), BOTH) is None
    assert catalog.tick(T + 5, BOTH) == []
    (news,) = catalog.tick(T + 6, {"b"})
    assert (said(news), news.update.forecasts[0].mmi) == (("first", 2, "active"), 6.3)


def test_a_detector_that_returns_cannot_depose_one_that_saw_the_beginning(catalog):
    assert catalog.admit(report("b", 15, "again", origin=12, since=10, north=0.5, mmi=9.0), BOTH) is None
    assert catalog.admit(report("b", 17, "again", origin=12, since=10, state="cancelled"), BOTH) is None
    assert said(catalog.admit(report("a", 18), BOTH)) == ("first", 2, "active")


def test_a_restarted_detector_carries_on_the_earthquake_and_can_only_raise_its_forecasts(catalog):
    before, catalog = catalog.latest("first").update, restarted(catalog)
    assert catalog.admit(report("c", 20, "coda", origin=17, since=14, stations=2, mmi=5.0), {"c"}) is None
    news = catalog.admit(report("c", 21, "coda", origin=17, since=14, stations=2, magnitude=7.2, mmi=8.0), {"c"})
    (forecast,), solution = news.update.forecasts, news.update.solution
    assert said(news) == ("first", 2, "active")
    assert (solution.origin_time, solution.magnitude, solution.stations) == (T, 7.2, 4)
    assert (forecast.mmi, forecast.s_arrival) == (8, before.forecasts[0].s_arrival)
    assert catalog.admit(report("c", 22, "coda", origin=17, since=14, state="cancelled"), {"c"}) is None
    assert catalog.tick(T + 60, {"c"}) == []
    assert [said(news) for news in catalog.tick(T + 600, {"c"})] == [("first", 3, "ended")]


@pytest.mark.parametrize(
    ("detector", "changes"),
    [
        ("a", {"origin": 11}),  # It follows the first, and so has told them apart.
        ("a", {"origin": 1}),
        ("c", {"origin": 17, "since": 14, "north": 5}),
        ("c", {"origin": 55, "since": 14}),
        ("c", {"origin": 300, "since": 295}),
    ],
)
def test_a_truly_new_earthquake_is_one_of_its_own(catalog, detector, changes):
    news = catalog.admit(report(detector, changes["origin"] + 4, "second", **changes), {detector})
    assert said(news) == ("second", 1, "active")


def followed(magnitude, until):
    """A catalog whose detector ``a`` has revised ``first`` each second."""
    catalog = Catalog()
    for at in range(3, until + 1):
        catalog.admit(report("a", at, magnitude=magnitude, mmi=3.0, revision=at - 2), {"a"})
    return catalog


def test_a_detector_that_still_revises_an_earthquake_after_a_gap_has_told_the_next_from_it():
    catalog = followed(4.0, until=8)
    catalog.admit(report("a", 15, since=14, magnitude=4.0, mmi=3.0), {"a"})
    second = {"name": "second", "origin": 22, "since": 14, "north": 2}
    made = [
        catalog.admit(report("a", 26, magnitude=4.8, **second), {"a"}),
        catalog.admit(report("a", 27, since=14, magnitude=4.0, state="ended"), {"a"}),
        catalog.admit(report("a", 28, magnitude=7.0, **second), {"a"}),
    ]
    assert [said(news) for news in made] == [("second", 1, "active"), ("first", 8, "ended"), ("second", 2, "active")]


def test_a_restarted_detector_that_finds_the_origin_may_still_mistake_the_wave_train(catalog):
    catalog = restarted(catalog)
    catalog.admit(report("c", 12, "found", since=8), {"c"})
    assert catalog.admit(report("c", 20, "coda", origin=17, since=8, mmi=8.0), {"c"}).event_id == "first"


def test_an_earthquake_stays_open_while_its_wave_train_is_reported(catalog):
    coda = {"name": "coda", "origin": 17, "since": 14}
    catalog.admit(report("b", 20, **coda), BOTH)
    assert catalog.admit(report("a", 60, state="ended"), BOTH) is None
    assert catalog.admit(report("b", 61, magnitude=7.5, mmi=8.0, **coda), BOTH).event_id == "first"
    catalog.admit(report("b", 300, state="ended", **coda), BOTH)
    assert [said(news) for news in catalog.tick(T + 301, BOTH)] == [("first", 3, "ended")]


@pytest.mark.parametrize(
    ("magnitude", "until", "named"),
    [(4.0, 7, "second"), (5.2, 15, "second"), (3.3, 5, "first"), (5.0, 8, "first"), (5.9, 30, "first")],
)
def test_after_a_restart_a_much_larger_report_is_new_only_beside_a_small_and_settled_one(magnitude, until, named):
    catalog = restarted(followed(magnitude, until))
    news = catalog.admit(report("c", 44, "second", origin=40, since=35, north=2, magnitude=7.0), {"c"})
    assert (news.event_id, news.update.solution.origin_time) == (named, T + 40 * (named == "second"))


def test_a_new_earthquake_whose_size_starts_low_gets_its_own_id_as_it_grows():
    catalog, second = restarted(followed(4.0, until=14)), {"name": "second", "origin": 40, "since": 35, "north": 2}
    made = [catalog.admit(report("c", 40 + size, magnitude=size, mmi=size, **second), {"c"}) for size in (4.8, 5.5, 7)]
    assert [news.event_id for news in made] == ["first", "second", "second"]
    assert [news.event_id for news in catalog.tick(T + 100, {"c"})] == ["first"]


@pytest.mark.parametrize(("magnitude", "until", "named"), [(3.2, 3, "first"), (6.0, 9, "first"), (6.0, 30, "coda")])
def test_an_earthquake_that_was_cut_off_while_growing_may_shake_as_long_as_a_great_one(magnitude, until, named):
    catalog = restarted(followed(magnitude, until))
    catalog.tick(T + 62, {"c"})
    assert catalog.admit(report("c", 68, "coda", origin=65, since=60, magnitude=7.0), {"c"}).event_id == named


def test_it_is_cancelled_only_once_no_detector_that_knows_as_much_follows_it(catalog):
    catalog.admit(report("b", 3.1), BOTH)
    assert catalog.admit(report("a", 5, state="cancelled"), BOTH) is None
    assert said(catalog.admit(report("b", 5.1, state="cancelled"), BOTH)) == ("first", 2, "cancelled")
    assert said(catalog.admit(report("a", 6, "anew"), BOTH)) == ("anew", 1, "active")


def test_a_detector_that_lost_data_cannot_disprove_it_and_what_it_declares_next_is_the_same(catalog):
    assert catalog.admit(report("a", 7, since=6, state="cancelled"), BOTH) is None
    assert said(catalog.admit(report("a", 8, "anew", origin=7, since=6, mmi=7.0), BOTH)) == ("first", 2, "active")


def test_what_an_operator_cancelled_stays_so_under_any_name_but_hides_no_larger_earthquake(catalog):
    cancellation = report(None, 4, state="cancelled")
    assert said(catalog.admit(cancellation, BOTH)) == ("first", 2, "cancelled")
    assert catalog.admit(cancellation, BOTH) is None
    for again in (report("a", 5), report("b", 5, "other"), report("c", 20, "coda", origin=17, since=14)):
        assert catalog.admit(again, BOTH) is None
    assert catalog.admit(report("c", 21, "coda", origin=17, since=14, magnitude=7.5), {"c"}).event_id == "coda"


def test_an_exercise_is_never_taken_for_a_real_earthquake(catalog):
    drill = replace(report("b", 4, stations=9), status="exercise")
    assert (catalog.admit(drill, BOTH).event_id, catalog.latest("first").update.solution.stations) == (
        "exercise-first",
        4,
    )


def test_reports_from_before_a_restart_that_are_heard_again_change_nothing():
    reports, catalog = [report("a", at, revision=at) for at in (1, 2, 3)], Catalog()
    catalog.restore(EventNews("first", "actual", reports[1].update))
    assert [said(catalog.admit(one, ())) for one in reports * 2] == [
        None,
        None,
        ("first", 3, "active"),
        None,
        None,
        None,
    ]


def test_the_two_sides_of_a_split_never_give_one_id_to_different_updates():
    sides = [
        Bulletin(report(side, at, revision=2, mmi=mmi).update, "actual")
        for side, at, mmi in [("a", 4, 6), ("b", 4.01, 7)]
    ]
    assert len({bulletin.message("update", frozenset({"Athens"})).id for bulletin in sides}) == 2


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(2, 9), st.floats(3, 9), st.sets(st.sampled_from("abc")))))
def test_however_detectors_come_and_go_there_is_one_earthquake_with_rising_revisions(reports):
    catalog, made = Catalog(), []
    for at, (detector, stations, mmi, live) in enumerate(reports, 3):
        made += [catalog.admit(report(detector, at, detector, stations=stations, mmi=mmi), live)]
        made += catalog.tick(T + at, live | {detector})
    revisions = [news.update.solution.revision for news in made if news]
    assert len({news.event_id for news in made if news}) <= 1
    assert revisions == list(range(1, len(revisions) + 1))

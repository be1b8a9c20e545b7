"""The alert rule, the warning-time objective and a network's coverage. P runs at 6 km/s and S at 4."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.errors import UserError
from eew.planning.coverage import assess, losses
from eew.planning.plan import Request, make_plan
from eew.planning.rule import PROCESSING_S
from eew.planning.types import Sites
from eew.planning.warning import Audience, WarningTime, usual_felt_km
from tests.support.planning import in_km, rule_of, sites_at, sources_at, study_of, target_at

AT_SURFACE = sources_at((0, 0), depth_km=0)


@pytest.mark.parametrize(
    ("east_km", "trigger", "deciding_km"),
    [
        ((6, 30, 60), {}, 30),
        ((6, 30, 60), {"min_stations": 3, "window_s": 10}, 60),
        ((6, 6.2, 30), {}, 30),
        ((6, 6.2, 30, 40), {"min_stations": 3}, 40),
        ((6, 6.2, 30), {"same_site_km": 0}, 6.2),
        ((6, 120), {}, 120),
        ((6, 120), {"stretch_window": False}, np.inf),
        ((6, 120, 150), {"stretch_window": False}, 150),
        ((-170, 180), {}, np.inf),
        ((-170, 180), {"max_pair_km": 400}, 180),
        ((6,), {}, np.inf),
        ((), {}, np.inf),
    ],
)
def test_which_station_decides(east_km, trigger, deciding_km):
    alert_s = rule_of(latency_s=2, **trigger).network_alert_s(sites_at(*[(km, 0) for km in east_km]), AT_SURFACE)
    assert alert_s == pytest.approx(deciding_km / 6 + 2 + PROCESSING_S, abs=0.01)


@given(st.integers(0, 10_000), st.integers(1, 9), st.integers(2, 4), st.booleans())
def test_the_shortcuts_for_one_station_more_or_less_match_the_plain_rule(seed, count, needed, stretch):
    rng = np.random.default_rng(seed)
    rule = rule_of("saudi", min_stations=needed, stretch_window=stretch, max_pair_km=150)
    stations, sources = sites_at(*rng.normal(0, 60, (count, 2))), sources_at(*rng.normal(0, 80, (12, 2)))
    whole_s = rule.network_alert_s(stations, sources)
    rest = stations[:-1]
    trial = WarningTime(rule, sources, Sites.at(), Audience([target_at("a", 0, 0)], rule.times)).describe(stations[-1:])
    assert rule.alert_with_s(rule.queue(rest, rule.p_times_s(rest, sources)), trial)[0] == pytest.approx(whole_s)
    queue = rule.queue(stations, rule.p_times_s(stations, sources))
    assert rule.alert_without_s(queue)[queue.station == count - 1] == pytest.approx(rule.network_alert_s(rest, sources))


def test_leads_are_weighted_by_people_and_never_count_below_zero():
    rule = rule_of(latency_s=1)
    targets = [target_at("near", 0, 8, 1000), target_at("far", 0, 200, 3000)]
    coverage = assess(rule, sites_at((6, 0), (30, 0)), AT_SURFACE, Audience(targets, rule.times))
    alert_s = 5 + 1 + PROCESSING_S
    near, far = coverage.targets
    assert coverage.median_alert_s == pytest.approx(alert_s, abs=0.01)
    assert coverage.median_blind_zone_km == pytest.approx(4 * alert_s, abs=0.05)
    assert (near.mean_warning_s, near.warned_share, near.worst_lead_s) == pytest.approx((0, 0, 2 - alert_s), abs=0.01)
    assert (far.mean_warning_s, far.warned_share) == pytest.approx((50 - alert_s, 1), abs=0.01)
    assert coverage.mean_warning_s == pytest.approx(0.75 * (50 - alert_s), abs=0.01)


def test_earthquakes_too_far_to_feel_do_not_count():
    rule, sources = rule_of(), sources_at((0, 0), (900, 0), depth_km=0)
    targets = [target_at("town", 0, 100), target_at("remote", 0, 3000)]
    audience = Audience(targets, rule.times, usual_felt_km(targets, sources))
    coverage = assess(rule, sites_at((6, 0), (30, 0)), sources, audience)
    assert coverage.mean_warning_s == pytest.approx(25 - 5 - PROCESSING_S, abs=0.02)
    assert coverage.targets[1].mean_warning_s is None
    assert usual_felt_km(targets[1:], sources) is None
    with pytest.raises(UserError, match="no target is within 50 km"):
        assess(rule, sites_at((6, 0)), sources, Audience(targets, rule.times, 50))


def test_a_target_without_a_population_counts_as_the_median(caplog):
    targets = [target_at(str(people), 0, 0, people) for people in (10, 20, 50, None)]
    assert Audience(targets, rule_of().times).share == pytest.approx([0.1, 0.2, 0.5, 0.2])
    assert "no population" in caplog.text


@pytest.mark.parametrize("with_targets", [False, True])
def test_each_loss_is_what_removing_that_station_costs(with_targets):
    rng, rule = np.random.default_rng(3), rule_of("saudi")
    stations, sources = (
        sites_at(*rng.normal(0, 50, (8, 2))),
        sources_at(*rng.normal(0, 70, (60, 2)), weight=rng.random(60)),
    )
    audience = Audience([target_at("a", 90, 0, 5), target_at("b", 0, -40, 1)], rule.times) if with_targets else None
    ranked = losses(rule, stations, sources, audience)
    for loss in ranked:
        rest = stations[np.array(stations.names) != loss.station]
        later_s = rule.network_alert_s(rest, sources) - rule.network_alert_s(stations, sources)
        assert (loss.delay_s, loss.worst_delay_s) == pytest.approx((later_s @ sources.weight, later_s.max()))
        if audience:
            whole_s, rest_s = (assess(rule, sites, sources, audience).mean_warning_s for sites in (stations, rest))
            assert loss.warning_lost_s == pytest.approx(whole_s - rest_s)
    costs = [loss.warning_lost_s if audience else loss.delay_s for loss in ranked]
    assert costs == sorted(costs, reverse=True)


def test_losing_one_of_two_stations_misses_everything():
    ranked = losses(rule_of(), sites_at((0, 0), (20, 0), (900, 0)), AT_SURFACE, None)
    assert [(loss.station, loss.missed_share) for loss in ranked] == [("XX.S0", 1), ("XX.S1", 1), ("XX.S2", 0)]


@pytest.mark.parametrize("needed", [2, 3])
def test_warning_time_puts_just_enough_stations_over_each_source(needed):
    sources = sources_at((-200, 0), (200, 0))
    study = study_of(sources, rule=rule_of(min_stations=needed), targets=[target_at("city", 0, 100)])
    plan = make_plan(study, Request(2 * needed, "warning-time", min_spacing_km=4, starts=3))
    assert (plan.sites.distances_km(sources) < 5).sum(axis=0).tolist() == [needed, needed]


@pytest.mark.parametrize(("people", "side"), [((9, 1), -1), ((1, 9), 1)])
def test_warning_time_serves_the_larger_population(people, side):
    targets = [target_at("west", -500, 100, people[0]), target_at("east", 500, 100, people[1])]
    study = study_of(sources_at((-500, 0), (500, 0)), targets=targets)
    study.audience.felt_km = 300
    plan = make_plan(study, Request(2, "warning-time", starts=3))
    assert in_km(plan.sites)[:, 0] == pytest.approx(side * 500, abs=6)


def test_warning_time_finds_the_best_choice_of_candidates():
    rng = np.random.default_rng(5)
    candidates, existing = sites_at(*rng.uniform(-150, 150, (12, 2))), sites_at((0, 0))
    targets = [target_at("a", 60, 60, 4), target_at("b", -100, 20, 1)]
    study = study_of(sources_at(*rng.uniform(-150, 150, (30, 2))), existing, rule_of(latency_s=3), targets)
    every_s = [
        assess(study.rule, existing + candidates[list(rows)], study.sources, study.audience).mean_warning_s
        for rows in combinations(range(12), 3)
    ]
    plan = make_plan(study, Request(3, "warning-time", 0, candidates, starts=4))
    assert plan.curve[-1].coverage.mean_warning_s == pytest.approx(max(every_s), abs=0.01)


def test_each_objective_wins_on_its_own_measure():
    sources = sources_at(*np.random.default_rng(2).normal(0, 25, (30, 2)))
    study = study_of(sources, rule=rule_of("saudi"), targets=[target_at("city", 80, 0)])
    locating, warning = (make_plan(study, Request(6, aim, starts=2)).curve[-1] for aim in ("d-optimal", "warning-time"))
    assert warning.coverage.mean_warning_s > locating.coverage.mean_warning_s + 0.3
    assert locating.depth_error_km < warning.depth_error_km


def test_one_station_cannot_warn():
    with pytest.raises(UserError, match="an alert needs 2 stations"):
        make_plan(study_of(AT_SURFACE, targets=[target_at("a", 0, 0)]), Request(1, "warning-time"))

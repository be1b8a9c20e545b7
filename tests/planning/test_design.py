"""The known answers of D-optimal design, and the constraints on it."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.distance import pdist

from eew.errors import UserError
from eew.eta.traveltimes import travel_time_s
from eew.eta.velocity import VelocityModel, load_velocity_model
from eew.planning.boundary import Boundary
from eew.planning.objective import DOptimal
from eew.planning.plan import Request, make_plan
from eew.planning.sensitivity import Sensitivity, Weights, crossover_km
from eew.planning.types import Sites, Sources
from eew.planning.uncertainty import ERROR_CAP_KM, ErrorModel, pick_error_s
from tests.support.planning import in_km, rule_of, sites_at, sources_at, square, study_of

SAUDI = load_velocity_model("saudi")
ONE_SOURCE = sources_at((0, 0))
SQUARE = Boundary([[np.array(square(44.5, 23.5, 1.0))]])


def planned_km(model, add, **request):
    """The stations for one source at the centre, nearest first."""
    points = in_km(make_plan(study_of(ONE_SOURCE, rule=rule_of(model)), Request(add, starts=4, **request)).sites)
    return points[np.argsort(np.hypot(*points.T))]


def gaps_deg(points):
    turns = np.sort(np.degrees(np.arctan2(*points.T)))
    return np.diff(turns, append=turns[0] + 360)


@pytest.mark.parametrize("model", ["constant", "saudi", "iasp91", "western-greece"])
def test_four_stations_form_an_equilateral_triangle_with_one_over_the_source(model):
    centre, *corners = planned_km(model, 4)
    assert np.hypot(*centre) < 1
    assert pdist(corners) == pytest.approx(pdist(corners).mean(), rel=0.03)
    assert gaps_deg(np.array(corners)) == pytest.approx(120, abs=2)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_seven_stations_form_two_rings_with_the_outer_past_the_crossover(seed):
    points = planned_km("saudi", 7, seed=seed)
    inner_km, outer_km = np.split(np.hypot(*points.T), [4])
    assert inner_km == pytest.approx(inner_km.mean(), rel=0.2)
    assert inner_km.max() < 30
    assert outer_km == pytest.approx(outer_km.mean(), rel=0.02)
    assert 0 < outer_km.min() - crossover_km(SAUDI, 10) < 30
    assert gaps_deg(points[:4]) == pytest.approx(90, abs=15)
    assert gaps_deg(points[4:]) == pytest.approx(120, abs=15)


def test_the_crossover_is_where_pn_overtakes_the_direct_wave():
    found_km = crossover_km(SAUDI, 10)
    before, after = (np.diff(travel_time_s(SAUDI, "P", found_km + np.array(at), 10))[0] for at in ((-4, -3), (0, 1)))
    assert 1 / before < 6.5
    assert 1 / after == pytest.approx(8.1)
    assert crossover_km(SAUDI, 60) == crossover_km(load_velocity_model("constant"), 10) == np.inf


def test_errors_fall_quickly_and_then_level_off():
    sources = sources_at(*np.random.default_rng(0).normal(0, 30, (40, 2)))
    existing = sites_at((-150, 0), (-160, 60), (-170, -50), (-220, 10))
    curve = make_plan(study_of(sources, existing, rule_of("saudi")), Request(12, starts=1)).curve
    for errors_km in np.array([(step.epicentre_error_km, step.depth_error_km) for step in curve]).T:
        gains_km = -np.diff(errors_km)
        assert np.all(gains_km > 0)
        assert gains_km[:3].sum() > 0.7 * errors_km[0]
        assert gains_km[-3:].sum() < 0.03 * gains_km[:3].sum()


@pytest.mark.parametrize(("model", "source_km"), [("saudi", (10, -5)), ("saudi", (70, 60)), ("iasp91", (-20, 15))])
def test_a_monte_carlo_relocation_agrees_with_the_predicted_errors(model, source_km):
    rule = rule_of(model)
    stations = sites_at((0, 12), (35, -20), (-40, -25), (-10, 70), (85, 35), (-230, 40), (90, -260), (60, 330))
    truth = np.array([0, *source_km, 10.0])

    def arrivals_s(source):
        return source[0] + rule.times.p(np.hypot(*(in_km(stations) - source[1:3]).T), source[3])

    sigma_s = pick_error_s(np.hypot(*(in_km(stations) - source_km).T))
    picks_s = arrivals_s(truth) + sigma_s * np.random.default_rng(1).normal(size=(250, len(stations)))
    found = np.array(
        [least_squares(lambda x, t=t: (arrivals_s(x) - t) / sigma_s, truth, method="lm").x for t in picks_s]
    )
    _, east, north, down = np.mean((found - truth) ** 2, axis=0)
    predicted = ErrorModel(rule.times.model, sources_at(source_km)).add(stations)
    assert np.sqrt(east + north) == pytest.approx(predicted.epicentre_km[0], rel=0.12)
    assert np.sqrt(down) == pytest.approx(predicted.depth_km[0], rel=0.12)


def test_a_network_that_cannot_locate_has_capped_errors():
    errors = ErrorModel(SAUDI, ONE_SOURCE)
    assert errors.add(Sites.at()).mean(ONE_SOURCE) == (ERROR_CAP_KM, ERROR_CAP_KM)
    only_pn = errors.add(sites_at((300, 0), (0, 300), (-300, 0), (0, -300)))
    assert only_pn.epicentre_km < 2
    assert only_pn.depth_km == ERROR_CAP_KM


def weights_at(model, distances_km, weights):
    return Sensitivity(model, ONE_SOURCE, weights).rows(sites_at(*[(km, 0) for km in distances_km]))[1][:, 0]


def test_each_weight_acts_where_it_should():
    at_km = [0, 100, crossover_km(SAUDI, 10) + 15, 600]
    assert weights_at(SAUDI, at_km, Weights(0, 0)) == pytest.approx(1)
    assert weights_at(SAUDI, at_km, Weights(50, 0)) == pytest.approx(1 / (1 + np.hypot(at_km, 10) / 50), rel=1e-3)
    assert weights_at(SAUDI, at_km, Weights(0, 2)) == pytest.approx([1, 1, 3, 1], abs=0.01)
    assert weights_at(SAUDI, at_km, Weights(0, -0.5)) == pytest.approx([1, 1, 0.5, 0.5])
    assert weights_at(SAUDI, at_km, Weights(0, 0, 0.8, ((90, 120),))) == pytest.approx([1, 0.2, 1, 1])


def test_a_low_velocity_layer_casts_a_shadow_until_pn_arrives():
    model = VelocityModel.from_layers("slow", [(0, 5.5), (5, 6.4), (14, 5.6), (24, 6.3), (35, 8.0)])
    assert weights_at(model, [5, 100, 400], Weights(0, 0, 0.5)) == pytest.approx([1, 0.5, 1])


def test_stations_keep_out_of_a_shadow_zone():
    assert 35 < np.hypot(*planned_km("constant", 4)[-1]) < 70
    reach_km = np.hypot(*planned_km("constant", 4, weights=Weights(shadows_km=((35, 70),))).T)
    assert not np.any((reach_km > 35) & (reach_km < 70))


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_the_score_is_the_averaged_determinant_of_numerical_derivatives(average):
    model, stations = load_velocity_model("constant"), sites_at((5, 5), (40, 0), (-30, 30), (0, -50), (20, 70))
    hypocentres, determinants = np.array([(0, 0, 10.0), (15, -10, 20)]), []
    for source in hypocentres:
        rays = source - np.column_stack([in_km(stations), np.zeros(5)])
        matrix = np.column_stack([np.ones(5), rays / np.linalg.norm(rays, axis=1, keepdims=True) / 6])
        determinants.append(np.linalg.det(matrix.T @ matrix))
    mean = (
        np.dot(determinants, [0.75, 0.25]) if average == "arithmetic" else np.prod(np.power(determinants, [0.75, 0.25]))
    )
    sources = sources_at(*hypocentres[:, :2], depth_km=hypocentres[:, 2], weight=[3, 1])
    objective = DOptimal(model, sources, stations[:2], Weights(0, 0), average)
    new = objective.describe(stations[2:])
    assert objective.score(new) == pytest.approx(np.log10(mean), abs=0.002)
    assert objective.joining(new[:2])(new[2:]) == pytest.approx(objective.score(new))


@pytest.mark.parametrize(("weight", "side"), [((20, 1), -1), ((1, 20), 1)])
def test_stations_go_to_the_likelier_source(weight, side):
    plan = make_plan(study_of(sources_at((-300, 0), (300, 0), weight=weight)), Request(4, starts=2))
    assert np.all(side * in_km(plan.sites)[:, 0] > 150)


def test_a_new_station_closes_the_gap_in_an_existing_network():
    existing = sites_at((0, 0), (-40, 25), (-40, -25), (-60, 0))
    ((east_km, north_km),) = in_km(make_plan(study_of(ONE_SOURCE, existing), Request(1, starts=2)).sites)
    assert east_km > 20
    assert abs(north_km) < 5


@pytest.mark.parametrize("longitude", [45, 180])
def test_spacing_and_boundary_hold_for_a_source_outside(longitude):
    outline, hole = np.array(square(longitude - 1, 23, 2.0)), np.array(square(longitude + 0.2, 23.5, 0.7))
    existing = Sites.at(23.2, longitude + 0.9)
    study = study_of(Sources.at(24, longitude + 1.5, 10), existing, boundary=Boundary([[outline, hole]]))
    new = make_plan(study, Request(5, min_spacing_km=60, starts=2)).sites
    east = (new.longitude - longitude + 180) % 360 - 180
    assert np.all((np.abs(east) <= 1) & (np.abs(new.latitude - 24) <= 1))
    assert not np.any((east > 0.2) & (east < 0.9) & (new.latitude > 23.5) & (new.latitude < 24.2))
    assert np.sort(new.distances_km(new + existing))[:, 1].min() >= 60


def test_the_best_candidates_are_chosen():
    best = [(0, 0), (0, 50), (43, -25), (-43, -25)]
    candidates = sites_at((8, 60), *best, (300, 300), (15, 15), (-20, 5), (200, -10))
    plan = make_plan(study_of(ONE_SOURCE), Request(4, candidates=candidates, starts=3))
    assert set(plan.sites.names) == {"XX.S1", "XX.S2", "XX.S3", "XX.S4"}


def test_a_long_list_of_candidates_does_nearly_as_well_as_a_free_choice():
    candidates = sites_at(*np.random.default_rng(0).uniform(-150, 150, (5000, 2)))
    listed, free = (make_plan(study_of(ONE_SOURCE), Request(4, candidates=c, starts=2)) for c in (candidates, None))
    assert np.array_equal(in_km(listed.sites), in_km(candidates[[int(name[4:]) for name in listed.sites.names]]))
    assert listed.curve[-1].score == pytest.approx(free.curve[-1].score, abs=0.05)


@pytest.mark.parametrize(("add", "spacing_km"), [(4, 100), (5, 74), (9, 48)])
def test_a_tight_fit_is_found(add, spacing_km):
    new = make_plan(study_of(ONE_SOURCE, boundary=SQUARE), Request(add, min_spacing_km=spacing_km, starts=1)).sites
    assert np.sort(new.distances_km(new))[:, 1].min() >= spacing_km


@pytest.mark.parametrize(
    ("existing", "request_", "message"),
    [
        (None, Request(6, min_spacing_km=100), "no room for 6 new stations inside the boundary, 100 km.* is 4"),
        (sites_at((0, 0)), Request(1, min_spacing_km=90), "no room for 1 new station .* existing stations.* is 0"),
        (None, Request(3, candidates=sites_at((0, 0), (9, 9))), "cannot place 3 stations on 2 candidate sites"),
        (None, Request(2, candidates=sites_at((0, 0), (1, 1))), "no room for 2 new stations among the candidate"),
        (None, Request(1, candidates=sites_at((500, 0))), "no candidate is in the boundary"),
        (None, Request(2, "warning-time"), "needs --targets"),
    ],
)
def test_an_impossible_request_is_explained(existing, request_, message):
    with pytest.raises(UserError, match=message):
        make_plan(study_of(ONE_SOURCE, existing, boundary=SQUARE), request_)


def test_the_search_is_repeatable_never_loses_ground_and_reports_progress():
    told = []
    study, request = study_of(ONE_SOURCE), Request(5, starts=3, seed=7)
    plan = make_plan(study, request, lambda *progress: told.append(progress))
    assert np.array_equal(in_km(plan.sites), in_km(make_plan(study, request).sites))
    assert len(plan.histories) == 3
    assert all(np.all(np.diff(history) >= 0) and history[-1] > history[0] for history in plan.histories)
    assert np.all(np.diff(told, axis=0) >= 0)
    assert told[-1] == pytest.approx((1, plan.curve[-1].score))

import csv
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from eew.eta.models import SHIPPED
from eew.eta.rays import DIRECT, first_arrivals
from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import TravelTimes, travel_time_s, travel_times
from eew.eta.velocity import VelocityModel, load_velocity_model
from eew.geo import KM_PER_DEGREE

SAUDI = load_velocity_model("saudi")
SLOW_LAYER = VelocityModel.from_layers("slow layer", [(0, 5.0), (5, 6.5), (12, 5.5), (22, 6.2), (30, 8.0)])


@st.composite
def models(draw):
    rows = draw(st.lists(st.tuples(st.floats(0.2, 30), st.floats(2, 9)), min_size=1, max_size=6))
    tops = np.cumsum([0, *(thickness for thickness, _ in rows[:-1])])
    return VelocityModel.from_layers("drawn", zip(tops, (vp for _, vp in rows), strict=True))


@pytest.fixture(scope="module")
def reference(shared):
    with (shared / "reference" / "traveltimes_saudi.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0] if not name.endswith("phase")}


@pytest.mark.parametrize("phase", ["P", "S"])
def test_matches_the_flat_reference(reference, phase):
    where = reference["epi_dist_km"], reference["depth_km"]
    expected = reference[f"{phase.lower()}_flat_s"]
    assert travel_time_s(SAUDI, phase, *where) == pytest.approx(expected, abs=0.001)
    assert getattr(TravelTimes(SAUDI), phase.lower())(*where) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("phase", "allowances_s"), [("P", (0.07, 0.27, 0.58)), ("S", (0.12, 0.46, 1.0))])
def test_flat_layers_stay_near_the_spherical_reference(reference, phase, allowances_s):
    distance_km = reference["epi_dist_km"]
    late_s = travel_time_s(SAUDI, phase, distance_km, reference["depth_km"]) - reference[f"{phase.lower()}_time_s"]
    assert np.all(np.abs(late_s) <= np.take(allowances_s, np.searchsorted([100, 300], distance_km)) + 0.005)


@pytest.mark.parametrize("phase", ["P", "S"])
def test_iasp91_agrees_with_taup(phase):
    from obspy.taup import TauPyModel

    taup, model = TauPyModel("iasp91"), load_velocity_model("iasp91")
    names = [phase.lower(), phase, f"{phase}n"]
    for depth_km in (0, 10, 33, 100, 300):
        for distance_km in (5, 50, 150, 600, 1000, 2000):
            expected = taup.get_travel_times(depth_km, distance_km / KM_PER_DEGREE, names)[0].time
            found = travel_time_s(model, phase, distance_km, depth_km)
            allowance_s = 0.1 if distance_km <= 600 else 0.003 * expected
            assert found == pytest.approx(expected, abs=allowance_s), (depth_km, distance_km)


def test_one_layer_gives_straight_rays():
    distance_km, depth_km = np.array([[0.0], [3], [40], [900]]), np.array([0.0, 4, 30])
    straight_km = np.hypot(distance_km, depth_km)
    model = load_velocity_model("constant")
    assert travel_time_s(model, "P", distance_km, depth_km) == pytest.approx(straight_km / 6, abs=1e-8)
    assert travel_time_s(model, "S", distance_km, depth_km) == pytest.approx(straight_km / 4, abs=1e-8)


def test_straight_up_and_along_the_surface():
    assert travel_time_s(SAUDI, "P", 0, 25) == pytest.approx(4 / 4 + 16 / 6.2 + 5 / 6.4)
    assert travel_time_s(SAUDI, "P", 5, [0, -1]) == pytest.approx(5 / 4)
    assert travel_time_s(SAUDI, "P", 50, 0) == pytest.approx(50 / 6.2 + 8 * np.sqrt(1 / 4**2 - 1 / 6.2**2))


@pytest.mark.parametrize("model", [SAUDI, SLOW_LAYER])
def test_a_source_on_an_interface_is_like_its_neighbours(model):
    distance_km = np.array([0, 1, 10, 60, 200, 1500])
    for top_km in model.tops_km:
        for nudge_km in (-1e-6, -1e-12, 1e-12, 1e-8, 1e-6):
            beside = travel_time_s(model, "P", distance_km, top_km + nudge_km)
            assert beside == pytest.approx(travel_time_s(model, "P", distance_km, top_km), abs=1e-5)


def test_no_head_wave_runs_under_a_faster_layer():
    assert set(first_arrivals(SLOW_LAYER, "P", np.arange(500), 2).refractor) == {DIRECT, 1, 4}


@pytest.mark.parametrize("distance_km", [4, 30, 70])
def test_the_ray_out_of_a_slow_layer_is_fermats(distance_km):
    thickness_km, vp = np.array([5, 7, 6]), np.array([5.0, 6.5, 5.5])
    quickest = minimize(lambda x: (np.hypot([*x, distance_km - x.sum()], thickness_km) / vp).sum(), np.ones(2))
    assert travel_time_s(SLOW_LAYER, "P", distance_km, 18) == pytest.approx(quickest.fun, abs=1e-5)


@pytest.mark.parametrize("model", [SAUDI, SLOW_LAYER, load_velocity_model("iasp91")])
def test_slownesses_are_the_derivatives_of_time(model):
    distance_km, depth_km, step = np.array([[3.0], [45], [320]]), np.array([2.0, 14, 27, 70]), 1e-4
    rays = first_arrivals(model, "P", distance_km, depth_km)
    farther = (travel_time_s(model, "P", distance_km + step, depth_km) - rays.time_s) / step
    deeper = (travel_time_s(model, "P", distance_km, depth_km + step) - rays.time_s) / step
    assert rays.distance_slowness_s_km == pytest.approx(farther, abs=1e-3)
    assert rays.depth_slowness_s_km == pytest.approx(deeper, abs=1e-3)


@given(models(), st.floats(0, 120))
def test_time_grows_with_distance_and_never_jumps(model, depth_km):
    steps_s = np.diff(travel_time_s(model, "P", np.arange(0, 600, 2), depth_km))
    assert np.all(steps_s > 0)
    assert np.all(steps_s <= 2 / min(model.vp_km_s) + 1e-6)


@pytest.mark.parametrize("model", [*map(load_velocity_model, SHIPPED), SLOW_LAYER], ids=lambda model: model.name)
def test_the_table_follows_the_exact_times(model):
    distance_km, depth_km = np.random.default_rng(0).random((2, 2000)) ** 3 * [[2000], [300]]
    table = TravelTimes(model)
    assert table.p(distance_km, depth_km) == pytest.approx(travel_time_s(model, "P", distance_km, depth_km), abs=0.04)
    assert table.s(distance_km, depth_km) == pytest.approx(travel_time_s(model, "S", distance_km, depth_km), abs=0.07)


def test_the_table_broadcasts_and_runs_on_past_its_edges():
    table = TravelTimes(SAUDI)
    assert table.p(np.ones((3, 1)), np.ones(4)).shape == (3, 4)
    assert table.s([], 10).shape == (0,)
    assert np.isnan(table.p([np.nan, 1], [1, np.nan])).all()
    beyond = [5000, 10], [10, 600]
    assert table.p(*beyond) == pytest.approx(travel_time_s(SAUDI, "P", *beyond), abs=0.1)


def test_a_table_is_built_once_and_without_obspy():
    assert travel_times(EtaSettings()) is travel_times(EtaSettings(velocity_model="IASP91"))
    code = "import sys, eew.eta.traveltimes as t; t.travel_times(t.EtaSettings()); sys.exit('obspy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

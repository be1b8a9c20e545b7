"""Forecasts as the engine gives them."""

from dataclasses import replace

import numpy as np
import pytest

from eew.api import Engine, EngineSettings, Target, open_record
from eew.engine.cover import Cover
from eew.engine.revisions import Told, worth_issuing
from eew.engine.types import Update
from eew.forecast.spreading import Spreading
from eew.geo import to_space
from eew.origin.network import Network
from eew.origin.types import Solution
from eew.replay.simulate import simulate
from tests.support.networks import RING, T0, network, place, run, scattered, source


def by_hand(targets, magnitude, epicentre=(38.0, 22.0), depth_km=10, **shaking):
    solution = Solution("by-hand", 1, T0, T0, *epicentre, depth_km, magnitude, 0, method="manual")
    return Update(solution, Engine(network(RING[:2]), targets, EngineSettings(shaking=shaking)).forecast(solution))


@pytest.mark.parametrize("shaking", [{}, {"scale": "table"}, {"intensity_from": "pgv"}])
def test_the_median_the_range_and_the_chances_agree(shaking):
    (forecast,) = by_hand([Target("town", *place(40, 0))], 6.2, **shaking).forecasts
    assert forecast.chance(forecast.pga_g) == pytest.approx(0.5)
    assert forecast.chance(forecast.pga_at(0.3)) == pytest.approx(0.3)
    assert forecast.chance(0) == 1 > forecast.chance(0.01) > forecast.chance(0.1) > forecast.chance(5) >= 0
    intensities = forecast.mmi_low, forecast.mmi, forecast.mmi_high
    assert [*map(forecast.chance_of_mmi, intensities)] == pytest.approx([0.9, 0.5, 0.1], abs=0.01)


def test_soft_ground_shakes_harder():
    rock, soil = by_hand([Target(str(vs30), *place(60, 0), vs30=vs30) for vs30 in (1000, 250)], 5.5).forecasts
    assert soil.pga_g > 1.4 * rock.pga_g


def test_the_model_follows_the_region_and_the_depth():
    def over_akkar(epicentre, depth_km):
        town = [Target("town", *place(120, 0, epicentre))]
        chosen, akkar = (by_hand(town, 6, epicentre, depth_km, model=m).forecasts[0] for m in ("auto", "akkar2014"))
        return chosen.pga_g / akkar.pga_g

    assert over_akkar((40.0, 22.0), 10) == 1
    assert over_akkar((17.7, 80.8), 20) > 3
    assert over_akkar((-23.0, -68.5), 120) > 3


def test_an_unknown_size_has_no_chance():
    (forecast,) = by_hand([Target("town", *place(40, 0))], None).forecasts
    assert (forecast.chance(0.01), forecast.mmi_low, forecast.mmi_high) == (0, None, None)


def test_evidence_narrows_the_range_most_at_a_station():
    targets = [Target("station", *place(*RING[3])), Target("far", *place(150, 0))]
    updates = run(simulate([source(5.8)], network(RING), duration_s=60), targets).updates
    (first_near, first_far), (near, far) = updates[0].forecasts, updates[-1].forecasts
    assert near.sigma < 0.4 < 0.65 < far.sigma < min(first_far.sigma, first_near.sigma + 0.3)


def test_a_large_network_is_read_in_every_direction_and_distance():
    result = run(simulate([source(6)], network(scattered(150, 200, 3)), duration_s=45))
    decider = result.engine._decider
    (outlook,) = decider._weighed.values()
    stations = outlook.evidence.stations
    assert 32 < len(stations) <= 48
    assert (decider._tracker.network.distances_km(to_space(*place(0, 0)), stations) > 50).sum() >= 8


def test_recorded_shaking_weakens_as_it_spreads_and_one_site_is_not_believed_alone():
    stations, points = np.array([0, 1]), to_space(*np.array([place(0, km) for km in (0, 5, 20, 40)]).T)
    spreading = Spreading(Network(network([(0, 0), (0, -50)]), 0.5), points, 30)
    sourceless = np.exp(spreading.ln_pga(stations, np.array([0.25, 0.2])))
    assert sourceless == pytest.approx([0.2, 0.167, 0.111, 0], abs=0.002)
    assert np.exp(spreading.ln_pga(stations, np.array([0.25, 0.2]), np.array([50.0, 50.0])))[2] < sourceless[2] / 2
    assert np.exp(spreading.ln_pga(stations, np.array([2.5, 0.05])))[0] == pytest.approx(0.08)


def test_a_rise_through_a_threshold_never_waits_even_if_the_median_stands():
    solution = by_hand([], 6).solution
    before, wider = np.array([[5.2], [5.95]]), np.array([[5.2], [6.02]])
    assert worth_issuing(solution, wider, solution, Told(before, before), 60)
    assert not worth_issuing(solution, before, solution, Told(wider, wider), 60)
    assert not worth_issuing(solution, wider, solution, Told(wider, wider).after(before), 60)


@pytest.mark.parametrize(
    ("name", "strike_deg", "least_km"), [("us-ridgecrest-2019", 140, 30), ("turkey-pazarcik-2023", 40, 90)]
)
def test_a_real_rupture_grows_along_its_fault(shared, name, strike_deg, least_km):
    """Ridgecrest broke 50 km at 140 degrees. Pazarcık broke 300 km of a bent fault, at 25 to 60 degrees."""
    updates = max(run(open_record(shared / "records" / name)).events, key=lambda e: e[-1].solution.magnitude or 0)
    ruptures = [update.solution.rupture for update in updates if update.solution.rupture]
    assert abs(ruptures[-1].strike_deg - strike_deg) < 25
    assert least_km < ruptures[-1].length_km < 4 * least_km
    assert ruptures[0].length_km <= ruptures[-1].length_km + 15


def test_a_small_rise_is_issued_within_a_second():
    old, before, after = by_hand([], 6).solution, np.array([[5.2], [5.72]]), np.array([[5.2], [5.78]])
    told = Told(before, before)
    assert [worth_issuing(replace(old, issued_at=T0 + s), after, old, told, 60) for s in (0.5, 1)] == [False, True]


def test_a_larger_earthquake_never_shakes_less():
    town = [Target("town", *place(10, 0))]
    peaks_g = [by_hand(town, magnitude, model="akkar2014").forecasts[0].pga_g for magnitude in (6, 7, 8, 9, 9.5)]
    assert peaks_g == sorted(peaks_g)


@pytest.mark.parametrize(("east_km", "covered"), [(16, False), (70, True)])
def test_an_aftershock_is_covered_only_where_it_will_shake_less(east_km, covered):
    cover, town = Cover(EngineSettings().forecast), [Target("town", *place(0, 0))]
    main, after = by_hand(town, 6.8, place(70, 0)), by_hand(town, 5.5, place(east_km, 0))
    levels = np.array([[main.forecasts[0].mmi], [main.forecasts[0].mmi_at(0.2)]])
    cover.remember(replace(main, solution=replace(main.solution, event_id="main", stations=9)), levels)
    (forecast,) = cover.apply(replace(after.solution, origin_time=T0 + 100), after.forecasts)
    assert (forecast.covered_by == "main") == covered

"""The forecast's distribution, from synthetic evidence whose truth is known."""

import numpy as np
import pytest
from scipy.special import ndtr

from eew.forecast import constants, scenarios
from eew.forecast.constants import FITTED
from eew.forecast.evidence import Evidence
from eew.forecast.motion import Tables, final_peaks, peaks_so_far
from eew.forecast.nearness import shared_by_neighbours
from eew.forecast.posterior import Case, Places, infer
from eew.origin.locate import Location
from eew.origin.size import Size
from eew.shaking.predict import Predictor
from eew.shaking.settings import ShakingSettings

PREDICTOR = Predictor(ShakingSettings(model="bssa2014"))
TABLE = Tables(PREDICTOR).at(35, -117)
SOURCE = Location.around(35, -117, 6, 0, 1)


def quake(magnitude, strike_deg=0, behind_km=0, ahead_km=0):
    strike = np.radians(strike_deg)
    return np.array([[magnitude, 0, 0, 6, np.sin(strike), np.cos(strike), behind_km, ahead_km]], dtype=float)


def plane(points):
    return np.array(points, dtype=float).reshape(-1, 2).T.copy()


def forecast(size, targets, stations=(), ln_peaks=(), heard_s=90.0, source=SOURCE):
    at, to, ones = plane(stations), plane(targets), np.ones(len(stations))
    evidence = Evidence(np.arange(len(ones)), np.array(ln_peaks), 0.06 * ones, heard_s * ones, 0.12 * ones, 0 * ones)
    shared = [shared_by_neighbours(np.linalg.norm(at[:, :, None] - other[:, None], axis=0)) for other in (at, to)]
    return infer(Case(TABLE, source, size, evidence, Places(at, 0 * ones), Places(to, 0 * to[0]), shared))


def expected(truth, points):
    return final_peaks(TABLE, truth, plane(points))[0] + FITTED.offset


def so_far(truth, points, heard_s):
    rows = np.vstack([plane(points), np.outer([heard_s, 0.12, 0], np.ones(len(points)))])
    return peaks_so_far(TABLE, truth, rows, FITTED.s_over_p, FITTED.rise, constants.RISE_KM)[0] + FITTED.offset


@pytest.mark.parametrize("magnitude", [3.3, 5.1, 6.4, 7.9])
def test_the_table_gives_the_models_own_values(magnitude):
    distances = np.array([0.5, 7, 33, 140, 390])
    model = PREDICTOR.estimates(magnitude, distances, 6)[0].ln_median
    assert final_peaks(TABLE, quake(magnitude), plane([(d, 0) for d in distances]))[0] == pytest.approx(model, abs=0.05)


def test_the_peak_so_far_rises_through_p_and_s_to_the_final_one():
    truth, station = quake(7, 90, 10, 50), [(45, 10)]
    peaks = np.array([so_far(truth, station, heard_s)[0] for heard_s in (0.3, 1, 3, 5, 8, 12, 20, 60)])
    assert (np.diff(peaks) >= 0).all()
    assert peaks[0] < peaks[-1] - 4
    assert peaks[-1] == pytest.approx(expected(truth, station)[0])


def test_doubt_about_size_or_place_widens_the_range():
    known = forecast(Size(5.5, 0), [(20, 0)]).sigma[0]
    assert 0.7 < known < 0.85
    assert forecast(Size(5.5, 0.5), [(20, 0)]).sigma[0] > known + 0.1
    assert forecast(Size(5.5, 0), [(20, 0)], source=Location.around(35, -117, 6, 0, 60)).sigma[0] > known + 0.1


def test_a_station_corrects_the_model_most_where_it_stands():
    size, targets = Size(5.5, 0), [(30, 0), (30, 8), (0, 30), (-30, 0)]
    before, after = forecast(size, targets), forecast(size, targets, [(30, 0)], expected(quake(5.5), [(30, 0)]) + 1)
    shifts = after.ln_median - before.ln_median
    assert 1 > shifts[0] > 0.8 > shifts[1] > max(shifts[2:]) > min(shifts[2:]) > 0.1
    assert after.sigma[0] < 0.3 < 0.6 < after.sigma[1] < before.sigma[1]


def test_p_alone_corrects_it_too_but_less_surely():
    size, station = Size(5.5, 0), [(50, 0)]
    weak, strong = (forecast(size, station, station, so_far(quake(5.5), station, 4) + by, 4) for by in (-1, 1))
    assert 0.3 < strong.ln_median[0] - weak.ln_median[0] < 1.7
    assert 0.35 < strong.sigma[0] < forecast(size, station).sigma[0]


def test_one_wild_station_is_outvoted():
    size, stations = Size(5, 0.2), [(20, 0), (0, 25), (-30, 0)]
    sound = expected(quake(5), stations)
    before, after = (forecast(size, [(22, 3)], stations, sound + by) for by in (0, np.log([300, 1, 1])))
    assert after.ln_median[0] - before.ln_median[0] < 0.15


@pytest.mark.parametrize("strike_deg", [30, 115, 260])
def test_the_pattern_of_shaking_gives_the_rupture_and_the_forecast_follows_it(strike_deg):
    truth, rng = quake(7.4, strike_deg, 10, 110), np.random.default_rng(strike_deg)
    stations = rng.uniform(-120, 120, (60, 2))
    ends = [100 * side * truth[0, 4:6] for side in (1, -1)]
    found = forecast(Size(7.4, 0.1), ends, stations, expected(truth, stations) + rng.normal(0, 0.3, 60))
    rupture = scenarios.agreed_rupture(found.scenarios, SOURCE, 100, False)
    turned = (rupture.strike_deg - strike_deg + 90) % 360
    assert abs(turned % 180 - 90) < 15
    ahead_km, behind_km = (rupture.ahead_km, rupture.behind_km)[:: 1 if turned < 180 else -1]
    assert ahead_km > max(60, 2 * behind_km)
    assert found.ln_median[0] > found.ln_median[1] + 1
    assert scenarios.agreed_rupture(found.scenarios, SOURCE, 5, False).length_km <= 28


def test_no_rupture_is_drawn_without_evidence_of_its_direction():
    assert scenarios.agreed_rupture(forecast(Size(7.4, 0.1), [(0, 0)]).scenarios, SOURCE, 100, False) is None


def test_the_odds_come_true_in_earthquakes_drawn_from_the_model():
    rng, size, stated = np.random.default_rng(1), Size(5.8, 0.3), []
    drawn = scenarios.draw(SOURCE, size, np.zeros((2, 0)))
    for _ in range(250):
        places = rng.uniform(-60, 60, (12, 2))
        slopes = constants.ATTENUATION * np.log(np.sqrt((places**2).sum(axis=1) + 85) / constants.PIVOT_KM)
        covariance = shared_by_neighbours(np.linalg.norm(places[:, None] - places, axis=2)) + np.outer(slopes, slopes)
        peaks = expected(drawn[[rng.integers(len(drawn))]], places)
        peaks += rng.multivariate_normal(np.zeros(12), covariance + constants.BETWEEN_EVENTS**2)
        found = forecast(size, places[6:], places[:6], peaks[:6] + rng.normal(0, 0.06**0.5, 6))
        stated += ndtr((found.ln_median - peaks[6:]) / found.sigma).tolist()
    for chance in (0.1, 0.3, 0.5, 0.9):
        assert np.mean(np.array(stated) < chance) == pytest.approx(chance, abs=0.04)

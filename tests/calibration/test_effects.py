"""The estimator, on synthetic residuals whose terms are known."""

import numpy as np
import pytest

from eew.calibration.effects import Residuals, Spreads, fit
from eew.calibration.gain import Gain, Pair

SPREADS = Spreads(network=0.4, event=0.5, station=0.45, scatter=0.5)
TERMS = dict(zip("ABCDEFGH", (0.8, -0.8, 0.4, -0.4, 0.2, -0.2, 0.0, 0.0), strict=True))


def archive(earthquakes, *, absolute=True, seed=1):
    rng = np.random.default_rng(seed)
    return [
        Residuals({s: 0.6 + event + t + rng.normal(0, 0.5) for s, t in TERMS.items() if rng.random() < 0.7}, absolute)
        for event in rng.normal(0, 0.5, earthquakes)
    ]


def test_many_earthquakes_give_back_the_terms():
    effects = fit(archive(300), SPREADS)
    assert {s: effects.at(s) for s in TERMS} == pytest.approx({s: 0.6 + t for s, t in TERMS.items()}, abs=0.15)
    assert effects.at("new") == pytest.approx(0.6, abs=0.15)


def test_one_reading_is_shared_out_by_the_variances():
    effects, total = fit([Residuals({"A": 1.0})], SPREADS), sum(spread**2 for spread in SPREADS)
    assert (effects.network.value, effects.stations["A"].value) == pytest.approx((0.4**2 / total, 0.45**2 / total))


def test_a_station_is_shrunk_less_as_its_earthquakes_add_up():
    same = Residuals(dict.fromkeys("BCDEFGH", 0.0) | {"A": 1.0})
    terms = [fit([same] * count, SPREADS).stations["A"] for count in (1, 3, 30)]
    assert 0.3 < terms[0].value < 0.5 < terms[1].value < 0.8 < terms[2].value < 1
    assert terms[0].error > terms[1].error > terms[2].error
    assert [term.earthquakes for term in terms] == [1, 3, 30]


def test_without_a_catalogue_only_differences_are_learned():
    effects = fit([*archive(300, absolute=False), Residuals({"alone": 3.0}, absolute=False)], SPREADS)
    assert {s: effects.at(s) for s in effects.stations} == pytest.approx(TERMS, abs=0.15)
    assert effects.network == pytest.approx((0, SPREADS.network, 0), abs=1e-6)


def test_one_wild_reading_moves_its_station_little():
    calm = Residuals(dict.fromkeys("ABCDEF", 0.0))
    assert 0 < fit([calm] * 9 + [Residuals(calm.by_station | {"A": 7.0})], SPREADS).at("A") < 0.15


@pytest.mark.parametrize(
    ("earthquakes", "verdict"),
    [
        ([[(0.5, 0.1)], [(-0.6, 0.2)], [(0.55, -0.1)]], "gain"),
        ([[(2.0, 0.1)], [(0.1, 0.3)], [(0.1, 0.3)]], "unproven"),
        ([[(0.5, 0.1)] * 100, [(0.5, 0.1)] * 100], "unproven"),
        ([[(0.1, 0.5)], [(0.2, -0.3)], [(0.1, 0.1)]], "no gain"),
        ([[(0.3, 0.3)]] * 5, "no gain"),
        ([[], []], "not tested"),
    ],
)
def test_a_gain_is_claimed_only_if_it_holds_from_one_earthquake_to_the_next(earthquakes, verdict):
    assert Gain(tuple([Pair(*pair) for pair in each] for each in earthquakes)).verdict == verdict

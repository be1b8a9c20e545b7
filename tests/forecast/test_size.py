"""The magnitude's distribution, and what P's growth adds to it."""

import math

import numpy as np
import pytest

from eew.api import open_record
from eew.origin.size import Size, Vote
from tests.support.networks import run


@pytest.mark.parametrize("scatter", [0.1, 0.3, 0.5])
def test_gutenberg_and_richter_draw_a_reading_down_as_the_formula_says(scatter):
    low, middle, high = Size(5.5, scatter).quantiles([0.16, 0.5, 0.84])
    assert middle == pytest.approx(5.5 - math.log(10) * scatter**2, abs=0.02)
    assert (high - low) / 2 == pytest.approx(scatter, abs=0.02)


def test_the_first_second_is_believed_less_than_the_tenth():
    medians = [float(Size(5.0, 0.2, age_s, age_s).quantiles(0.5)) for age_s in (0.3, 1, 3, 10)]
    assert medians == sorted(medians)
    assert 3.4 < medians[0] < 4
    assert medians[-1] > 4.85


def test_a_reading_as_large_as_the_time_allows_leaves_room_above():
    def room(heard_s):
        return np.diff(Size(6.3, 0.15, heard_s).quantiles([0.5, 0.97]))[0]

    assert room(2.5) > 1
    assert room(40) < 0.35


def test_p_that_still_grows_raises_the_magnitude_and_p_that_has_peaked_cuts_the_tail():
    growing, unknown, peaked = (Size(5.8, 0.3, 3, 3, (Vote(2, odds),)).quantiles([0.5, 0.95]) for odds in (4, 0, -4))
    assert growing[0] > unknown[0] + 0.25
    assert peaked[1] < unknown[1] - 0.15


def test_quantiles_are_ordered_and_finite_for_any_reading():
    rng = np.random.default_rng(0)
    for _ in range(200):
        votes = tuple(Vote(rng.uniform(0.7, 4), rng.uniform(-2.5, 2.5)) for _ in range(rng.integers(4)))
        size = Size(rng.uniform(-6, 13), rng.uniform(0, 2), rng.exponential(3), rng.exponential(3), votes)
        found = size.quantiles([0.01, 0.5, 0.99])
        assert -1 <= found[0] <= found[1] <= found[2] <= 9.51


def test_growth_no_longer_counts_once_the_whole_wave_train_is_measured():
    assert Size(7, 0.2, 40, 40, (Vote(4, -2.4),)).quantiles(0.5) == Size(7, 0.2, 40, 40).quantiles(0.5)


@pytest.mark.parametrize(("name", "growing"), [("us-pleasant-hill-2019", False), ("turkey-pazarcik-2023", True)])
def test_the_stations_tell_whether_a_real_rupture_is_growing(shared, name, growing):
    record = open_record(shared / "records" / name)
    result = run(record, until=record.event.time + 11)
    event = max(result.engine._decider._tracker.events, key=lambda event: len(event.members))
    assert len(event.size.growth) >= 4
    assert (sum(vote.ln_odds for vote in event.size.growth) > 3) == growing

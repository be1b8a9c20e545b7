"""The picker on synthetic signals with samples lost or filled in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.stations.types import Packet
from eew.trigger.types import ACCELERATION, CLIPPED, DISPLACEMENT, GAP, LOW_BAND, SIX_SECOND, WOOD_ANDERSON
from tests.support.damage import FILLS, filled, without
from tests.support.networks import T0
from tests.trigger.test_picker import ID, SENSORS, Seen, noise, quake

TRACE = Packet(ID, T0, 100.0, np.rint(noise() + quake(size=20_000)))


def seen_in(pieces, sensor=SENSORS[0], size=25):
    seen = Seen(sensor)
    for piece in pieces:
        seen.stream(piece.samples, start=piece.start, size=size)
    return seen


def damaged(kind, at, seconds):
    return without(TRACE, T0 + at, seconds) if kind == "lost" else filled(TRACE, T0 + at, seconds, kind)


@given(
    st.sampled_from(SENSORS[:3]),
    st.sampled_from(["lost", *FILLS]),
    st.floats(19, 25),
    st.sampled_from([0.01, 0.1, 0.25, 1.0, 3.0]),
)
def test_no_long_period_peak_is_much_raised_by_a_gap(sensor, kind, at, seconds):
    whole, holed = seen_in([TRACE], sensor), seen_in(damaged(kind, at, seconds), sensor)
    for peak in (DISPLACEMENT, SIX_SECOND, WOOD_ANDERSON):
        assert holed.peak(peak) < 2 * whole.peak(peak)


@pytest.mark.parametrize("kind", ["lost", *FILLS])
def test_short_periods_are_measured_again_just_after_a_gap_and_the_gap_is_marked(kind):
    whole, holed = seen_in([TRACE]), seen_in(damaged(kind, 21, 0.25))
    for peak in (ACCELERATION, LOW_BAND, WOOD_ANDERSON):
        assert holed.peak(peak, 21.5, 22.5) == pytest.approx(whole.peak(peak, 21.5, 22.5), rel=0.3)
    assert 0 < holed.history.lacking([0], T0 + 20, T0 + 24)[0] < 0.25
    assert whole.history.lacking([0], T0 + 1, T0 + 40)[0] == 0
    assert not any(flags & CLIPPED for flags in holed.flags)


def test_a_gap_in_the_quiet_costs_the_next_earthquake_nothing():
    whole, holed = seen_in([TRACE]), seen_in(damaged("lost", 18, 0.25))
    assert holed.peak(DISPLACEMENT, 20) == pytest.approx(whole.peak(DISPLACEMENT, 20), rel=0.1)
    assert holed.times[0] == pytest.approx(whole.times[0], abs=0.02)


def test_a_gap_is_no_lull_in_the_outline():
    assert seen_in(damaged("lost", 21, 1.5)).history.series(0, T0 + 20.5, T0 + 24)[:, LOW_BAND].min() > 0.005


def test_an_onset_inside_a_gap_is_picked_with_the_gap_as_its_uncertainty_unless_that_is_long():
    pick = seen_in(damaged("lost", 19.7, 1)).picks[0]
    assert (pick.time - T0, pick.uncertainty_s) == pytest.approx((20.2, 0.5), abs=0.1)
    outage = seen_in(damaged("lost", 15, 7))
    assert (outage.picks, outage.notes[0].reason) == ([], "it began somewhere in a gap of 7 s")


@pytest.mark.parametrize("kind", FILLS)
def test_what_is_made_of_a_fill_does_not_depend_on_packet_size(kind):
    one, other = (seen_in(damaged(kind, 21.1, 0.4), size=size) for size in (7, 4000))
    assert one.picks == other.picks
    assert np.array_equal(one.history.series(0, T0, T0 + 40)[:80], other.history.series(0, T0, T0 + 40)[:80])
    assert one.peak(DISPLACEMENT) == other.peak(DISPLACEMENT)


def test_a_coarse_digitiser_at_rest_has_no_gaps_though_its_trend_was_removed():
    samples = 0.06 * np.rint(np.random.default_rng(0).normal(0, 0.3, 4000)) + 1e-8 * np.arange(4000)
    seen = Seen({**SENSORS[0], "sensitivity": 100.0})
    seen.give(Packet(ID, T0, 100.0, samples))
    assert not any(flags & GAP for flags in seen.flags[20:])

"""Location, magnitude and forecasts on seeded synthetic earthquakes."""

from dataclasses import replace

import numpy as np
import pytest

from eew.engine.settings import EngineSettings
from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import travel_times
from eew.eta.types import Target
from eew.geo import distance_km
from eew.origin.types import Solution
from eew.replay.simulate import simulate
from eew.shaking.predict import Predictor
from tests.support.networks import RING, T0, error_km, network, place, run, scattered, source


@pytest.mark.parametrize("centre", [(38, 22), (-17, 179.95), (78, 15), (89.9, 0)])
def test_a_source_is_found_anywhere_on_earth(centre):
    truth = source(5.2, 8, 3, centre=centre)
    last = run(simulate([truth], network(RING, centre=centre), duration_s=55)).last
    assert error_km(last, truth) < 3
    assert last.origin_time == pytest.approx(T0, abs=0.7)
    assert last.magnitude == pytest.approx(5.2, abs=0.5)


def test_depth_is_resolved():
    assert run(simulate([source(5.5, depth_km=80)], network(RING), duration_s=60)).last.depth_km == pytest.approx(
        80, 0.15
    )


def test_an_offshore_source_is_found_from_one_side():
    truth = source(6.2, -170, 0, 25)
    assert error_km(run(simulate([truth], network(RING), duration_s=95)).last, truth) < 20


def test_the_stated_uncertainty_holds_the_truth_and_reaches_the_lead_times():
    times, target = travel_times(EtaSettings()), Target("city", *place(150, 40))
    inside, timely = [], []
    for seed in range(10):
        truth = source(5.3, *scattered(1, 140, seed + 100)[0])
        result = run(simulate([truth], network(scattered(7, 120, seed)), duration_s=50, seed=seed), [target])
        reach = distance_km(truth.latitude, truth.longitude, target.latitude, target.longitude)
        for update in (result.updates[0], result.updates[-1]):
            inside.append(error_km(update.solution, truth) <= update.solution.uncertainty_km)
            timely.append(update.forecasts[0].s_earliest <= T0 + times.s(reach, 10) <= update.forecasts[0].s_latest)
    assert np.mean(inside) >= 0.85
    assert np.mean(timely) >= 0.85


def test_silent_stations_narrow_the_first_location():
    def first(points):
        return run(simulate([source(5.5, 6, 4)], network(points, "shake"), duration_s=27)).updates[0].solution

    assert first(RING).uncertainty_km < first(RING[:2]).uncertainty_km / 2


def test_two_earthquakes_at_once_are_kept_apart():
    points = [(x + side * 90, y) for side in (-1, 1) for x, y in RING]
    truths = [source(5.8, -90, 0), source(5.0, 90, 0, after_s=1)]
    events = run(simulate(truths, network(points), duration_s=80)).events
    assert len(events) == 2
    for updates, truth in zip(events, truths, strict=True):
        assert error_km(updates[-1].solution, truth) < 4
        assert updates[-1].solution.magnitude == pytest.approx(truth.magnitude, abs=0.5)


@pytest.mark.parametrize("after_s", [6, 11, 25])
def test_a_foreshock_neither_takes_over_the_mainshock_nor_its_size(after_s):
    record = simulate([source(3.0), source(6.8, 2, 0, after_s=after_s)], network(RING), duration_s=100)
    foreshock, mainshock = (updates[-1].solution for updates in run(record).events)
    assert foreshock.magnitude < 3.7
    assert mainshock.origin_time == pytest.approx(T0 + after_s, abs=1)
    assert mainshock.magnitude == pytest.approx(6.8, abs=0.6)


def test_a_great_earthquake_does_not_saturate_and_its_s_and_coda_open_nothing_new():
    last = run(simulate([source(7.7)], network(scattered(14, 300, 1)), duration_s=170)).last
    assert last.magnitude == pytest.approx(7.7, abs=0.4)


def test_a_large_rupture_is_not_treated_as_a_point():
    engine = run(simulate([], network([(0, 0)]), start=T0, duration_s=1), [Target("city", *place(60, 0))]).engine
    (forecast,) = engine.forecast(Solution("by-hand", 1, T0, T0, *place(0, 0), 10, 7.7, 0, method="manual"))
    point = Predictor().predict(7.7, 60, 10).mmi
    assert point < forecast.mmi < point + 1 < forecast.mmi_high  # It may run towards the city, or away.


def test_one_station_with_a_wrong_gain_moves_neither_the_magnitude_nor_much_the_forecasts():
    record = simulate([source(4.5)], network(RING), duration_s=55)
    loud = tuple(t._replace(samples=t.samples * 100.0) if ".S0." in t.channel_id else t for t in record.traces)
    result = run(replace(record, traces=loud))
    assert max(update.solution.magnitude for update in result.updates if update.solution.stations > 3) < 5.6
    sound = run(record)
    assert result.last.magnitude == pytest.approx(sound.last.magnitude, abs=0.2)
    assert max(f.mmi for f in result.updates[-1].forecasts) < max(f.mmi for f in sound.updates[-1].forecasts) + 2


def test_a_tc1_network_gives_lead_times_and_says_that_the_size_is_unknown():
    truth, target = source(5.5), Target("city", *place(150, 0))
    result = run(simulate([truth], network(RING, "tc1"), duration_s=55), [target])
    (alert,) = (alert.to_json() for alert in result.alerts)
    assert (alert["kind"], alert["magnitude"], alert["mmi"]) == ("warning", None, None)
    assert alert["s_lead_s"] > 30
    assert error_km(result.last, truth) < 5


def test_a_shake_network_that_clips_still_sizes_the_earthquake():
    result = run(simulate([source(6.3)], network(RING, "shake"), duration_s=70))
    assert np.isfinite(result.engine.network().clipped_at).sum() >= 3
    assert result.last.magnitude == pytest.approx(6.3, abs=0.5)


def test_an_accelerometer_takes_over_from_the_clipped_sensor_beside_it():
    def last(*kinds):
        return run(simulate([source(7)], network(RING[:5], *kinds), duration_s=90)).last

    both = last("accelerometer", "broadband")
    assert both.stations == 5
    assert both.magnitude == pytest.approx(last("accelerometer").magnitude, abs=0.15)


def test_a_target_in_the_blind_zone_is_told_that_shaking_has_begun():
    result = run(simulate([source(6, depth_km=5)], network(RING[3:]), duration_s=40), [Target("town", *place(1, 1))])
    assert result.alerts[0].to_json()["shaking_begun"]


def test_a_lesser_aftershock_brings_no_second_warning_unless_that_is_turned_off():
    record = simulate([source(6.8), source(5.0, after_s=100)], network(RING), duration_s=140)

    def warned_of(**settings):
        return {alert.solution.event_id for alert in run(record, settings=EngineSettings(forecast=settings)).alerts}

    assert (len(warned_of()), len(warned_of(cover_s=0))) == (1, 2)


def test_a_rupture_that_breaks_a_second_segment_stays_one_earthquake_and_grows():
    record = simulate([source(6.3), source(7.4, 30, 10, after_s=26)], network(RING), duration_s=120)
    assert run(record).last.magnitude == pytest.approx(7.4, abs=0.5)

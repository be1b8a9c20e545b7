"""Earthquakes outside the network, the operator's known seismicity, and one event for one earthquake."""

from dataclasses import replace

import numpy as np
import pytest

from eew.engine.core import Engine
from eew.engine.settings import EngineSettings
from eew.errors import InputError
from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import travel_times
from eew.geo import distance_km, to_space
from eew.origin.locate import Location
from eew.origin.prior import Seismicity, by_depth, by_distance
from eew.replay.packets import batches
from eew.replay.record import open_record
from eew.replay.simulate import simulate
from tests.support.networks import CENTRE, RING, T0, Run, error_km, network, place, run, scattered, source

COAST = [(0, 0), (5, 30), (-5, -35), (10, 65)]
"""Stations along a line, which cannot tell a source on one side from its mirror image."""


def with_sources(path, *rows):
    path.write_text("latitude,longitude,depth_km\n" + "".join(f"{a},{b},{depth}\n" for (a, b), depth in rows))
    return EngineSettings(origin={"seismicity": path})


@pytest.mark.parametrize("east_km", [-70, 70])
def test_known_seismicity_says_on_which_side_of_a_coast_the_source_lies(tmp_path, east_km):
    truth = source(5.8, east_km, 5, 25)
    record = simulate([truth], network(COAST, "shake"), start=T0, duration_s=15)
    settings = with_sources(tmp_path / "trench.csv", *((place(east_km, north), 25) for north in range(-200, 200, 20)))
    informed, ignorant = (run(record, settings=s).updates[0].solution for s in (settings, None))
    assert error_km(informed, truth) < 25
    assert informed.uncertainty_km < ignorant.uncertainty_km


def test_picks_overrule_the_known_seismicity(tmp_path):
    truth, settings = source(5.2, 8, 3), with_sources(tmp_path / "elsewhere.csv", (place(-90, 40), 60))
    assert error_km(run(simulate([truth], network(RING), duration_s=32), settings=settings).last, truth) < 4


@pytest.mark.parametrize("centre", [CENTRE, (-17, 179.95), (89.9, 0)])
def test_known_seismicity_favours_its_own_place_and_depth_anywhere_on_earth(centre):
    known = Seismicity(*np.array([(*place(150, -60, centre), 90, 1)]).T, 700)
    points, depths_km = np.array([(150, -60), (150, -60), (-150, -60)]), np.array([90, 10, 90])
    otherwise = by_distance(np.hypot(*points.T), 700) * by_depth(depths_km, 12)
    there, above, elsewhere = known.ln_odds(centre, points, depths_km, otherwise)
    assert there > above + 3
    assert elsewhere < 0 < there


def test_seismicity_that_is_out_of_reach_favours_nothing():
    known = Seismicity(*np.array([(-30, -70, 20, 1.0)]).T, 700)
    odds = known.ln_odds(CENTRE, np.array([(0, 10), (690, 0), (0, -700)]), np.full(3, 10), np.full(3, 1e-6))
    assert np.isfinite(odds).all()
    assert np.ptp(odds) == 0


def test_a_bad_row_of_seismicity_is_named(tmp_path):
    with pytest.raises(InputError, match=r"faults\.csv.*3.*depth_km"):
        Engine(network(RING), [], with_sources(tmp_path / "faults.csv", (CENTRE, 10), (CENTRE, "deep")))


def test_a_running_engine_does_not_read_the_seismicity_again(tmp_path):
    result = Run(network(RING[:4]), settings=with_sources(tmp_path / "gone.csv", (CENTRE, 10)))
    (tmp_path / "gone.csv").unlink()
    result.engine.reconfigure(network(RING), result.targets)
    assert result.feed(batches(simulate([source(5)], network(RING), duration_s=26))).updates


def test_countdowns_err_early_only_as_far_as_the_source_is_uncertain():
    times, city = travel_times(EtaSettings()), to_space(*place(150, 0))[None]
    exact, vague = (Location.around(*CENTRE, 10, T0, radius).countdowns(times, city)[1][0] for radius in (0, 50))
    assert exact == pytest.approx(T0 + times.s(150, 10), abs=0.01)
    assert exact - 6 < vague < exact - 2


@pytest.mark.parametrize(("magnitude", "distance_km", "kind"), [(7, 350, "shake"), (6.5, 400, "broadband")])
def test_a_distant_earthquake_stays_one_distant_event(magnitude, distance_km, kind):
    truth = source(magnitude, -distance_km, 30)
    record = simulate([truth], network(scattered(8, 120, 3), kind), start=T0 + 25, duration_s=110, seed=3)
    result = run(record)
    assert distance_km_from_centre(result.last) > distance_km / 2
    assert error_km(result.last, truth) <= result.last.uncertainty_km
    assert result.last.magnitude == pytest.approx(magnitude, abs=1)


def distance_km_from_centre(solution):
    return distance_km(*CENTRE, solution.latitude, solution.longitude)


@pytest.mark.parametrize(
    ("seed", "small", "after_s"), [(0, (2.5, 60, 0), 4), (2, (3.5, -70, 10), 2), (7, (3, 130, 0), 8)]
)
def test_a_small_earthquake_does_not_grow_on_the_waves_of_a_great_one(seed, small, after_s):
    great = source(7.5, after_s=after_s)
    record = simulate([source(*small), great], network(scattered(14, 220, seed)), duration_s=65, seed=seed)
    (updates,) = (event for event in run(record).events if max(u.solution.magnitude or 0 for u in event) > 5)
    assert error_km(updates[-1].solution, great) < 10


def delayed(record, seed, until):
    """The record's steps, with a third of the stations 3 to 9 s late."""
    rng, steps = np.random.default_rng(seed), list(batches(record, until=until))
    lags = {name: rng.integers(12, 37) * (rng.random() < 1 / 3) for name in record.inventory.stations}
    queued = [[] for _ in range(len(steps) + 37)]
    for number, (_, packets) in enumerate(steps):
        for packet in packets:
            queued[number + lags[packet.channel_id.rsplit(".", 2)[0]]].append(packet)
    return [(now, packets) for (now, _), packets in zip(steps, queued, strict=False)]


@pytest.mark.parametrize("name", ["records/turkey-pazarcik-2023", "more-records/nepal-lamjung-2021"])
def test_late_stations_make_no_second_earthquake(shared, name):
    record = open_record(str(shared / name))
    for seed in (1, 2):
        result = Run(record.inventory).feed(delayed(record, seed, record.event.time + 22))
        assert len({alert.solution.event_id for alert in result.alerts if (alert.solution.magnitude or 0) > 4}) == 1


def test_tingri_is_found_from_the_verticals_of_nepals_schools(shared):
    record = open_record(str(shared / "more-records/nepal-tingri-2025"))
    result = run(record, until=record.event.time + 100)
    assert error_km(result.last, record.event) < 90
    assert result.last.magnitude == pytest.approx(7.1, abs=0.5)
    assert error_km(result.updates[0].solution, record.event) < result.updates[0].solution.uncertainty_km


def test_samos_seen_from_cyprus_is_far_from_the_island_and_warns_nobody_there(shared):
    record = open_record(str(shared / "records/cyprus-distant-samos-2020"))
    result = run(replace(record, targets=()))
    assert all(min(f.distance_km for f in event[-1].forecasts) > 200 for event in result.events)
    assert max((f.mmi for update in result.updates for f in update.forecasts), default=0) < 4

import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.io import netcdf_file

from eew.errors import UserError
from eew.geo import distance_km, from_plane
from eew.shaking.maps.field import Field
from eew.shaking.maps.live import live_field
from eew.shaking.maps.shakemap import make_map, rupture_along
from eew.shaking.maps.types import Observation, Quake
from eew.shaking.predict import Predictor
from eew.shaking.rupture import Rupture
from eew.shaking.settings import ShakingSettings
from eew.shaking.sites import SitePoint
from tests.support.shakemaps import synthetic_peaks

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

QUAKE = Quake(38, 23, 10, 6, "actual")
MODEL = Predictor(ShakingSettings(model="akkar2014"))


def test_the_grid_and_a_point_query_agree():
    made = make_map(QUAKE, MODEL, synthetic_peaks(QUAKE, 20), size=40)
    point = made.at(made.grid.latitudes[7], made.grid.longitudes[31])
    assert (point.pga_g, point.sigma) == pytest.approx((made.layers.pga_g[7, 31], made.layers.sigma[7, 31]), rel=1e-4)


def test_the_map_honours_its_stations_and_carries_their_bias_further():
    peaks = synthetic_peaks(QUAKE, 30, reach_km=60, factor=2)
    field, alone = Field(QUAKE, MODEL, peaks), Field(QUAKE, MODEL)
    for seen in peaks:
        point = field.at(seen.latitude, seen.longitude)
        assert (point.pga_g, point.pgv_cms) == pytest.approx((seen.pga_g, seen.pgv_cms), rel=0.08)
        assert point.sigma < 0.12
    far, expected = field.at(39.5, 23), alone.at(39.5, 23)
    assert 1.3 < far.pga_g / expected.pga_g < 2.2  # part of the excess may be regional, and fades
    assert 0.5 < far.sigma <= expected.sigma


def test_pgv_follows_pga_where_none_was_recorded():
    peaks = [replace(seen, pgv_cms=None) for seen in synthetic_peaks(QUAKE, 10, factor=2)]
    blended, alone = Field(QUAKE, MODEL, peaks).at(38.2, 23), Field(QUAKE, MODEL).at(38.2, 23)
    assert blended.pgv_cms / alone.pgv_cms == pytest.approx(blended.pga_g / alone.pga_g)
    assert blended.sigma_pgv == alone.sigma_pgv


@pytest.mark.parametrize("count", [1, 3, 25])
@pytest.mark.parametrize(
    ("gain", "reason"), [(0, "too weak"), (1e-4, "too weak"), (0.02, "too weak"), (60, "too strong")]
)
def test_a_dead_or_wild_station_changes_nothing(count, gain, reason):
    first, *good = synthetic_peaks(QUAKE, count + 1)
    bad = replace(first, pga_g=first.pga_g * gain)
    with_it, without = (make_map(QUAKE, MODEL, peaks, size=20) for peaks in ([bad, *good], good))
    assert {s.observation.station: s.rejected for s in with_it.field.stations if s.rejected} == {bad.station: reason}
    np.testing.assert_allclose(with_it.layers.pga_g, without.layers.pga_g, rtol=0.03)
    assert bad.station in with_it.notes[-1]


def test_a_dead_majority_does_not_outvote_the_living():
    peaks = synthetic_peaks(QUAKE, 12)
    field = Field(QUAKE, MODEL, [*(replace(seen, pga_g=2e-6) for seen in peaks[:8]), *peaks[8:]])
    assert {s.observation for s in field.stations if not s.rejected} == set(peaks[8:])


def test_of_two_neighbours_that_disagree_the_odd_one_goes():
    peaks = synthetic_peaks(QUAKE, 15, scatter=0.1)
    twin = replace(peaks[0], station="XX.TWIN", pga_g=10 * peaks[0].pga_g)
    assert [s.observation for s in Field(QUAKE, MODEL, [*peaks, twin]).stations if s.rejected] == [twin]


def test_a_wrong_magnitude_is_corrected_not_blamed_on_the_stations():
    peaks = synthetic_peaks(QUAKE, 25)
    field = Field(replace(QUAKE, magnitude=5), MODEL, peaks)
    assert field.stations_used == 25
    assert field.at(38.3, 23.3).mmi == pytest.approx(Field(QUAKE, MODEL).at(38.3, 23.3).mmi, abs=0.4)


def test_useless_observations_leave_the_model_alone():
    useless = [Observation("A", 38.1, 23, float("nan")), Observation("B", -38, 23, 0.1), Observation("C", 38, 23, 0)]
    assert Field(QUAKE, MODEL, useless).at(38.2, 23) == Field(QUAKE, MODEL).at(38.2, 23)


@pytest.mark.parametrize(("latitude", "longitude"), [(-17, 179.9), (52, -180), (78, 15), (89.9, 0), (-90, 0)])
def test_a_map_is_the_same_anywhere_on_earth(latitude, longitude):
    def pga_nearby(quake):
        made = make_map(quake, MODEL, synthetic_peaks(quake, 15, factor=2), size=21)
        assert np.isfinite(made.layers.mmi).all()
        return made.at(*map(float, from_plane(quake.latitude, quake.longitude, 30, 20))).pga_g

    # At a pole every direction is one, so no bearing places the same stations there.
    moved = pga_nearby(replace(QUAKE, latitude=latitude, longitude=longitude))
    assert abs(latitude) == 90 or moved == pytest.approx(pga_nearby(QUAKE), rel=1e-3)


def test_a_rupture_shakes_along_its_strike():
    quake = Quake(38, 23, 10, 7.6)
    field = Field(quake, MODEL, rupture=rupture_along(quake, 90))
    along, across = (field.at(*map(float, from_plane(38, 23, *km))) for km in ((40, 0), (0, 40)))
    assert along.pga_g == pytest.approx(field.at(38, 23).pga_g)
    assert along.mmi > across.mmi + 1
    assert along.distance_km == pytest.approx(40)


@pytest.mark.parametrize("strike_deg", [2, 65, 178])
def test_stations_reveal_a_rupture_and_the_way_it_ran(strike_deg):
    quake, truth = Quake(38, 23, 10, 7.6, "actual"), Rupture(38, 23, strike_deg, 0, 100)
    found = Field(quake, MODEL, synthetic_peaks(quake, 80, reach_km=130, rupture=truth)).rupture
    assert truth.distance_km(*found.trace()).max() < 25
    assert found.distance_km(*truth.trace()).max() < 25


def test_an_unknown_rupture_is_spread_all_round_and_no_line_is_invented():
    real, scenario = (make_map(Quake(38, 23, 10, 7.6, kind), MODEL, size=20) for kind in ("actual", "scenario"))
    ring = real.field.shaking(*from_plane(38, 23, [50, 0, -50, 0], [0, 50, 0, -50]), 500).mmi
    assert real.field.rupture is None
    assert np.ptp(ring) < 0.2
    assert ring.min() > MODEL.predict(7.6, 50, 10).mmi + 0.2
    assert "averaged over the directions" in real.notes[-1]
    assert "is a point" in scenario.notes[-1]


def test_approved_sites_change_the_map_near_them_only():
    soft = make_map(QUAKE, MODEL.with_sites([SitePoint(38.3, 23, 200)]), size=100)
    assert soft.at(38.3, 23).pgv_cms > 1.3 * Field(QUAKE, MODEL).at(38.3, 23).pgv_cms
    assert (soft.vs30.min(), np.median(soft.vs30)) == (200, 500)


@pytest.mark.parametrize("wrong", [{"size": 401}, {"size": 19}, {"radius_km": 0}, {"sigmas": float("nan")}])
def test_limits_are_refused(wrong):
    with pytest.raises(UserError, match="must be from"):
        make_map(QUAKE, MODEL, **wrong)


@pytest.mark.parametrize("west", [23.0, 179.9])
def test_the_live_field_reaches_only_as_far_as_working_stations(west):
    latitude, longitude = np.array([38, 38, 39]), (np.array([0, 0.2, 0]) + west + 180) % 360 - 180
    live = live_field(0, latitude, longitude, [0.1, 0.001, np.nan], radius_km=20)
    away_km = np.array([distance_km(latitude[i], longitude[i], *live.grid.nodes()) for i in (0, 1)])
    assert (np.isfinite(live.mmi) == (away_km.min(axis=0) < 20)).all()
    assert [live.pga_g.flat[km.argmin()] for km in away_km] == pytest.approx([0.1, 0.001], rel=0.02)
    assert live.to_json()["mmi"][-1] == [None] * live.grid.size
    with netcdf_file(io.BytesIO(live.netcdf())) as file:
        np.testing.assert_allclose(file.variables["mmi"][:], live.mmi, rtol=1e-6)
    opacity = np.array(Image.open(io.BytesIO(live.overlay().png)).convert("RGBA"))[..., 3]
    assert not opacity[: len(opacity) // 2].any()
    assert opacity.max() == 255


def test_a_silent_network_gives_an_empty_live_field():
    assert np.isnan(live_field(0, [38], [23], [np.nan]).mmi).all()

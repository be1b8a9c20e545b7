"""Sources, faults, boundaries and station lists."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Outline

from eew.errors import InputError, UserError
from eew.geo import to_space
from eew.planning.boundary import Boundary, load_boundary
from eew.planning.geojson import polygons_of
from eew.planning.network import read_network, read_sites
from eew.planning.sources import combined, one_hypocentre, read_catalog, read_faults, read_sources, thinned
from eew.planning.types import Sites, Sources
from eew.trigger.settings import TriggerSettings
from tests.support.planning import in_km, square

FAULT_HEADER = "start_latitude,start_longitude,end_latitude,end_longitude"


@pytest.fixture
def write(tmp_path):
    def written(content, name="input.csv"):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
        return tmp_path / name

    return written


def spread_km(sources):
    return np.sqrt(np.cov(in_km(sources).T, aweights=sources.weight, bias=True).diagonal())


def test_a_list_keeps_its_weights_and_fills_in_depths(write):
    sources = read_sources(write("Lat;Lon;Depth;Weight\n24,5;45;-1;3\n25;46;;1\n26;47;5;0\n"), 12).sources
    assert sources.latitude.tolist() == [24.5, 25]
    assert sources.depth_km.tolist() == [0, 12]
    assert sources.weight == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "lists no earthquakes"),
        ("24,45,10,0\n", "every weight is 0"),
        ("24,45,10,-1\n", "line 2: weight is -1"),
        ("24,45,10,5\n25,45,10,\n", "line 3: weight is empty"),
        ("24,45,10000,1\n", "line 2: depth_km is 10000"),
        ("124,45,10,1\n", "line 2: latitude is 124"),
    ],
)
def test_a_bad_list_is_refused(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_sources(write("latitude,longitude,depth_km,weight\n" + rows), 10)


def test_a_catalogue_is_smoothed_over_a_background(write):
    path = write("time,latitude,longitude,depth,mag\n2020-01-01,24,45,8,4.1\n")
    assert spread_km(read_catalog(path, 10, 30, 0).sources) == pytest.approx([30, 30], rel=0.02)
    sources = read_catalog(path, 10, 5, 0.25, Boundary([[np.array(square(50, 20, 2.0))]])).sources
    background = sources.longitude > 50
    assert sources.weight[background].sum() == pytest.approx(0.25)
    assert (set(sources.depth_km[background]), set(sources.depth_km[~background])) == ({10}, {8})


def test_a_fault_has_a_gaussian_spread_from_a_table_or_from_geojson(write):
    line = {"type": "Feature", "geometry": {"type": "LineString", "coordinates": [[45, 23], [45, 24.5], [45, 25]]}}
    for path in (write(f"{FAULT_HEADER}\n23,45,25,45\n"), write(line, "faults.geojson")):
        along_km = np.hypot(2 * 111.2 / np.sqrt(12), 15)
        assert spread_km(read_faults(path, 10, 15).sources) == pytest.approx([15, along_km], rel=0.02)


@pytest.mark.parametrize(("weights", "western_share"), [(("", ""), 0.75), ((1, 4), 0.2)])
def test_faults_count_by_length_unless_weighted(write, weights, western_share):
    path = write(f"{FAULT_HEADER},weight\n20,40,23,40,{weights[0]}\n20,50,21,50,{weights[1]}\n")
    sources = read_faults(path, 10, 10).sources
    assert sources.weight[sources.longitude < 45].sum() == pytest.approx(western_share)


def test_a_bad_fault_names_its_end(write):
    with pytest.raises(InputError, match="line 2: end_latitude is 95"):
        read_faults(write(f"{FAULT_HEADER}\n23,45,95,45\n"), 10, 15)


def test_a_row_of_totals_is_no_fault(write):
    with pytest.raises(InputError, match="line 3: is a row of totals"):
        read_faults(write(f"name,{FAULT_HEADER}\nA,23,45,25,45\nTotal,23,45,25,45\n"), 10, 15)


def test_kinds_of_source_share_equally(write):
    listed = read_sources(write("latitude,longitude\n1,1\n2,2\n"), 10)
    assert combined([one_hypocentre(0, 0, 5), listed]).sources.weight == pytest.approx([0.5, 0.25, 0.25])


@given(st.integers(0, 1000), st.floats(0.001, 20), st.integers(20, 200))
def test_thinning_keeps_the_probability_where_it_was(seed, degrees, most):
    rng = np.random.default_rng(seed)
    north, east = rng.uniform(-degrees, degrees, (2, 500))
    sources = Sources.at(north, 180 + east, rng.uniform(0, 30, 500), rng.random(500))
    few = thinned(sources, most)
    before, after = (s.weight @ to_space(s.latitude, s.longitude) for s in (sources, few))
    assert len(few) <= most
    assert np.linalg.norm(after - before) < 2 * degrees
    assert few.weight @ few.depth_km == pytest.approx(sources.weight @ sources.depth_km)


@given(st.lists(st.tuples(st.integers(-20, 20), st.integers(-20, 20)), min_size=3, max_size=12))
def test_inside_agrees_with_matplotlib(corners):
    ring, points = np.array(corners, dtype=float), np.random.default_rng(0).uniform(-22, 22, (300, 2))
    inside = Boundary([[ring]]).contains(Sites.at(points[:, 1], points[:, 0]))
    assert np.array_equal(inside, Outline(np.vstack([ring, ring[0]])).contains_points(points))


def test_a_boundary_is_the_union_of_its_polygons_less_their_holes(write):
    holed = {"type": "Polygon", "coordinates": [square(0, 0, 4), square(1, 1, 1)]}
    several = {"type": "MultiPolygon", "coordinates": [[square(3, 3, 2)], [[[10, 0, 5], [12, 0, 5], [11, 2, 5]]]]}
    features = [{"type": "Feature", "geometry": geometry} for geometry in (holed, several, None)]
    boundary = load_boundary(str(write({"type": "FeatureCollection", "features": features}, "b.geojson")))
    inside = boundary.contains(Sites.at([0.5, 1.5, 3.5, 4.5, 0.5, 0.5], [0.5, 1.5, 3.5, 4.5, 11, 8]))
    assert inside.tolist() == [True, False, True, True, True, False]


def test_a_boundary_may_cross_the_date_line_or_be_a_country():
    across = Boundary([[np.array([[179.0, -18], [-179, -18], [-179, -16], [179, -16]])]])
    assert across.contains(Sites.at([-17] * 4, [179.5, -179.5, 0, 178])).tolist() == [True, True, False, False]
    assert load_boundary("Saudi Arabia").contains(Sites.at([24.7, 25.3], [46.7, 51.3])).tolist() == [True, False]
    with pytest.raises(UserError, match=r"no such file.*did you mean Greece"):
        load_boundary("Grece")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "line 1: is not valid JSON"),
        ({"type": "Point", "coordinates": [1, 2]}, "holds no GeoJSON Polygon"),
        ({"type": "Polygon", "coordinates": square(0, 0, 1)}, "at least 3 .longitude, latitude. pairs"),
        ({"type": "Polygon", "coordinates": [square(500_000, 4_000_000, 1000)]}, "export as WGS 84"),
    ],
)
def test_a_bad_boundary_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        load_boundary(str(write(content, "b.geojson")))


@given(
    st.sampled_from(["Polygon", "MultiPolygon"]),
    st.recursive(
        st.none() | st.floats() | st.integers() | st.text(max_size=2), lambda inner: st.lists(inner, max_size=4)
    ),
)
def test_any_coordinates_give_polygons_or_a_message(kind, coordinates):
    try:
        polygons = polygons_of({"type": kind, "coordinates": coordinates}, Path("b.geojson"))
    except InputError:
        return
    assert all(ring.shape[1] == 2 and np.isfinite(ring).all() for polygon in polygons for ring in polygon)


def test_candidates_keep_their_names_and_count_once(write):
    assert read_sites(write("School,lat,lon\n1ο Λύκειο,38,23\nagain,38,23\n,38.1,23\n")).names == ("1ο Λύκειο", "")


def test_a_network_leaves_out_stations_that_are_off_and_new_codes_are_unused(write):
    path = write("network,station,channel,latitude,longitude\nHL,NEW01,HHZ,38,23\nHL,NEW01,HHE,38,23\nHL,B,HHZ,39,23\n")
    network = read_network(path, TriggerSettings(station={"HL.B": {"enabled": False}}))
    assert network.sites.names == ("HL.NEW01",)
    assert [channel.station_id for channel in network.new_channels(Sites.at(1, 1))] == ["HL.NEW02"]


def test_a_bare_list_of_places_serves_as_a_network_but_a_broken_inventory_does_not(write):
    assert read_network(write("name,latitude,longitude\nA,38,23\n,39,23\n"), TriggerSettings()).sites.names == (
        "A",
        "XX.S0002",
    )
    with pytest.raises(InputError, match=r"line 3: station HL\.B has no coordinates"):
        read_network(
            write("network,station,channel,latitude,longitude\nHL,A,HHZ,38,23\nHL,B,HHZ,,\n"), TriggerSettings()
        )

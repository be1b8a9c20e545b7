import csv
import json
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path

from eew.atlas import outlines, places, web
from eew.atlas.box import Box
from eew.atlas.target_lists import target_list, target_list_names
from eew.errors import UserError
from eew.geo import distance_km, from_plane


@pytest.mark.parametrize(
    ("typed", "label"),
    [
        ("athens", "Athens, Greece"),
        ("ΑΘΗΝΑ", "Athens, Greece"),
        ("Athens, ga", "Athens, GA, United States"),
        ("  sao   PAULO ", "São Paulo, Brazil"),
        ("München", "Munich, Germany"),
        ("Avlonari", "Avlonárion, Greece"),
        ("l’aquila, italy", "L'Aquila, Italy"),
        ("Tripoli, GR", "Trípoli, Greece"),
        ("서울", "Seoul, South Korea"),
        ("الدوحه", "Doha, Qatar"),
        ("vijayaw", "Vijayawada, India"),
    ],
)
def test_places_are_found_as_people_type_them(typed, label):
    best = places.find_places(typed)[0]
    assert best.label == label
    assert places.find_places(best.label)[0] == best


@pytest.mark.parametrize("typed", ["", " , ", "\t\n", "zzzzqq", "Athens, Atlantis", "<b>(.*", "x" * 10_000])
def test_nonsense_finds_nothing(typed):
    assert places.find_places(typed) == []


def test_a_search_can_favour_the_neighbourhood():
    assert places.find_places("Tripoli")[0].country == "Libya"
    assert places.find_places("Tripoli", near=(38, 23))[0].country == "Greece"


def test_a_place_knows_its_clock_and_its_other_names():
    seoul = places.find_places("Seoul")[0]
    assert (seoul.timezone, seoul.name_in("ko"), seoul.name_in("el")) == ("Asia/Seoul", "서울", "Σεούλ")
    assert seoul.name_in("en") == "Seoul"


def test_places_near_come_largest_first_from_both_sides_of_the_date_line():
    near = places.places_near(-16, 180, 600)
    assert {np.sign(place.longitude) for place in near} == {-1, 1}
    assert [p.population for p in near] == sorted((p.population for p in near), reverse=True)
    assert all(distance_km(-16, 180, p.latitude, p.longitude) <= 600 for p in near)


def test_locations_are_described_by_a_town_or_by_coordinates():
    assert places.describe_location(35.77, -117.6) == "18 km N of Ridgecrest, CA, United States"
    assert places.describe_location(-50, -130) == "50.00°S 130.00°W"


@given(st.floats(-89, 89), st.floats(-180, 180), st.floats(1, 2000), st.floats(0, 6.28))
def test_a_box_holds_its_circle(latitude, longitude, radius_km, angle):
    edge = from_plane(latitude, longitude, 0.999 * radius_km * np.sin(angle), 0.999 * radius_km * np.cos(angle))
    assert Box.around(latitude, longitude, radius_km).contains(*edge)


def test_a_box_takes_the_short_way_round():
    box = Box.holding([-17, -18], [179, -178])
    assert box.east - box.west == pytest.approx(3)
    assert box.contains([-17.5, -17.5], [-179, 0]).tolist() == [True, False]


def covers(polygons, longitude, latitude):
    return any(sum(Path(ring).contains_point((longitude, latitude)) for ring in rings) == 1 for rings in polygons)


@pytest.mark.parametrize(
    ("latitude", "longitude", "dry"),
    [(24.7, 46.7, True), (35, 18, False), (67, 179.9, True), (67, -179.9, True), (60, 180, False), (-87, 10, True)],
)
def test_land_is_where_land_is(latitude, longitude, dry):
    box = Box.around(latitude, longitude, 150)
    polygons = outlines.land(box)
    assert covers(polygons, longitude, latitude) == dry
    assert all(np.ptp(ring[:, 0]) <= box.east - box.west + 1e-9 for rings in polygons for ring in rings)


def test_coasts_and_borders_are_told_apart_and_the_date_line_is_neither():
    lesotho, crete, chukotka = Box(-30.5, 27, -28.5, 29), Box(34.5, 23, 36, 27), Box(66.8, 179, 67.8, 181)
    found = [(bool(outlines.coastlines(box)), bool(outlines.borders(box))) for box in (lesotho, crete, chukotka)]
    assert found == [(False, True), (True, False), (False, False)]


def test_a_country_outline_holds_its_own_cities_only():
    polygons = outlines.country_outline("south africa")["coordinates"]
    assert covers(polygons, 28.04, -26.2)
    assert not covers(polygons, 28.2, -29.5)  # Lesotho
    assert outlines.country_outline("SA") == outlines.country_outline("Saudi Arabia")
    with pytest.raises(UserError, match="did you mean Greece"):
        outlines.country_outline("grece")


def test_the_files_for_leaflet_have_the_form_of_the_functions():
    world = json.loads((web.STATIC / "world.geojson").read_text())
    detail = json.loads(json.dumps(web.basemap(Box.around(38, 26, 400))))
    for basemap in (world, detail):
        assert [feature["properties"]["kind"] for feature in basemap["features"]] == ["land", "coast", "border"]
        assert covers(basemap["features"][0]["geometry"]["coordinates"], 29, 38)
    assert places.find_places("Athens")[0].to_json() in json.loads((web.STATIC / "cities.json").read_bytes())


@pytest.mark.parametrize(
    ("name", "cities"),
    [
        ("Greece", {"Athens", "Patras", "Heraklion", "Argostoli"}),
        ("gulf", {"Kuwait City", "Manama", "Doha", "Abu Dhabi", "Muscat", "Riyadh"}),
        ("korea", {"Seoul", "Pohang", "Gyeongju"}),
        ("Andhra Pradesh", {"Vijayawada", "Visakhapatnam", "Ongole"}),
    ],
)
def test_target_lists_hold_the_main_cities_once_each(name, cities):
    with target_list(name).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert cities <= {row["name"] for row in rows}
    assert len({row["name"] for row in rows}) == len(rows)
    assert all(int(row["population"]) > 0 and ZoneInfo(row["timezone"]) for row in rows)


def test_only_shipped_lists_are_found():
    assert target_list_names() == ["andhra-pradesh", "greece", "gulf", "korea"]
    assert target_list("../targets/greece") is None

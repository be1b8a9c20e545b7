"""The towns that a shake map names."""

from eew.shaking.maps.shakemap import make_map
from eew.shaking.maps.types import Quake
from eew.shaking.predict import Predictor


def test_the_map_of_samos_names_the_shaken_island_as_well_as_the_cities():
    shakemap = make_map(Quake(37.9, 26.82, 12, 7.0), Predictor(), size=100)
    labelled = shakemap.affected_places(14, across=12)
    assert any(p.country_code == "GR" and abs(p.latitude - 37.75) < 0.1 and 26.5 < p.longitude < 27.1 for p in labelled)
    assert {"İzmir"} <= {place.name for place in labelled} & {name for name, _ in shakemap.town_shaking()}


def test_a_map_of_open_sea_names_nothing():
    assert make_map(Quake(-40, -130, 10, 6.0), Predictor(), size=20).town_shaking() == []

"""The model that each place and depth gets."""

import csv
import json

import numpy as np
import pytest

from eew.atlas.target_lists import target_list
from eew.config import load_config
from eew.eta.targets import read_targets
from eew.eta.types import Target
from eew.geo import distance_km
from eew.service.starter import FILES, plan_starter, write_starter
from eew.shaking.advice import review
from eew.shaking.intensity import pga_from_mmi
from eew.shaking.maps.field import Field
from eew.shaking.maps.summary import point_json
from eew.shaking.maps.types import Quake
from eew.shaking.predict import Predictor
from eew.shaking.settings import ShakingSettings
from eew.shaking.sites import SitePoint

BHADRACHALAM, ANTOFAGASTA, PATRAS, SEOUL = (17.747, 80.775), (-23.6, -70.4), (38.25, 21.73), (37.57, 126.98)


@pytest.mark.parametrize(
    ("place", "depth_km", "model"),
    [
        (PATRAS, 10, "akkar2014"),
        (PATRAS, 45, "akkar2014"),
        ((35.0, 24.0), 45, "youngs1997-interface"),
        ((45.7, 26.6), 130, "youngs1997-intraslab"),
        (ANTOFAGASTA, 20, "bssa2014"),
        (ANTOFAGASTA, 120, "youngs1997-intraslab"),
        (BHADRACHALAM, 20, "raghukanth2007"),
        ((28.2, 84.7), 10, "bssa2014"),
        ((35.77, -117.6), 8, "bssa2014"),
        ((51.5, 179.9), 45, "youngs1997-interface"),
        ((51.5, -179.9), 45, "youngs1997-interface"),
        ((-90, 0), -1, "bssa2014"),
    ],
)
def test_auto_chooses_by_depth_and_region_and_a_named_model_stays(place, depth_km, model):
    assert Predictor().for_source(*place, depth_km).model_name == model
    assert Predictor(ShakingSettings(model="allen2012")).for_source(*place, depth_km).model_name == "allen2012"


@pytest.mark.parametrize("model", ["auto", "akkar2014"])
def test_deep_model_is_only_for_deep_earthquakes(model):
    predictor = Predictor(ShakingSettings(model=model, deep_model="youngs1997-interface"))
    assert [predictor.for_source(*PATRAS, km).model_name for km in (60, 61)] == ["akkar2014", "youngs1997-interface"]


def test_a_choice_is_kept_can_be_made_again_and_knows_later_sites():
    predictor = Predictor()
    deep = predictor.for_source(*PATRAS, 100)
    assert deep is predictor.for_source(*SEOUL, 500)
    assert deep.for_source(*PATRAS, 10) is predictor
    assert predictor.with_sites([SitePoint(*PATRAS, 200)]).for_source(*PATRAS, 100).vs30_at(*PATRAS) == 200
    assert deep.vs30_at(*PATRAS) == 500


def test_bhadrachalam_gives_the_published_value_without_naming_a_model():
    field = Field(Quake(*BHADRACHALAM, 20, 5.7), Predictor(ShakingSettings(vs30=3700)), sigmas=1)
    vijayawada = point_json(field, 16.506, 80.648)
    assert (vijayawada["model"], vijayawada["pga_g"]) == ("raghukanth2007", pytest.approx(0.026, rel=0.05))


@pytest.mark.parametrize("name", ["more-records/chile-san-pedro-2020", "records/chile-tocopilla-aftershock-2007"])
def test_earthquakes_below_the_crust_are_predicted_within_a_factor_of_two(shared, name):
    event = json.loads((shared / name / "event.json").read_text())
    with (shared / name / "sites.csv").open() as file:
        sites = [[float(r[key]) for key in ("latitude", "longitude", "mmi")] for r in csv.DictReader(file) if r["mmi"]]
    latitude, longitude, mmi = np.array(sites).T
    away_km = distance_km(event["latitude"], event["longitude"], latitude, longitude)

    def bias(model):
        chosen = Predictor(ShakingSettings(model=model)).for_source(*ANTOFAGASTA, event["depth_km"])
        return np.log(pga_from_mmi(mmi) / chosen.predict(event["magnitude"], away_km, event["depth_km"]).pga_g).mean()

    assert abs(bias("auto")) < np.log(2) < bias("akkar2014")


@pytest.mark.parametrize(
    ("place", "settings", "level", "words"),
    [
        (PATRAS, {}, "ok", "akkar2014 for shallow"),
        (PATRAS, {"model": "bssa2014"}, "ok", "bssa2014 for shallow"),
        (PATRAS, {"model": "raghukanth2007"}, "warning", "takes akkar2014"),
        (PATRAS, {"model": "youngs1997-interface"}, "warning", "takes akkar2014"),
        (PATRAS, {"deep_model": "bssa2014"}, "warning", "deeper than 60 km"),
        (BHADRACHALAM, {"model": "akkar2014"}, "warning", "takes raghukanth2007"),
        (BHADRACHALAM, {}, "ok", "raghukanth2007"),
        (ANTOFAGASTA, {"model": "akkar2014"}, "warning", "under the Andes"),
        (ANTOFAGASTA, {"model": "akkar2014", "deep_model": "youngs1997-intraslab"}, "ok", "below 60 km"),
        (SEOUL, {}, "warning", "no shipped model was made for the stable crust of Korea"),
    ],
)
def test_a_poor_choice_is_questioned(place, settings, level, words):
    (advice,) = review(ShakingSettings(**settings), [Target("here", *place)])
    assert (advice.level, words in advice.message) == (level, True), advice


@pytest.mark.parametrize(
    ("region", "model", "level"),
    [("andhra-pradesh", "raghukanth2007", "ok"), ("greece", "auto", "ok"), ("korea", "bssa2014", "warning")],
)
def test_a_new_configuration_has_the_model_of_its_region(tmp_path, region, model, level):
    write_starter(tmp_path, plan_starter(regions=[region]), FILES)
    shaking = load_config(tmp_path / "eew.toml").shaking
    assert shaking.model == model
    assert [advice.level for advice in review(shaking, read_targets(target_list(region)))] == [level]

"""The objective that weighs seconds of warning by the chance of damaging shaking."""

import numpy as np
import pytest
from scipy.special import ndtr

from eew.geo import distance_km
from eew.planning.damage import Damage
from eew.planning.types import Sources
from eew.shaking.intensity import pga_from_mmi
from eew.shaking.predict import Predictor
from tests.support.planning import eew_json


def test_the_chance_agrees_with_earthquakes_drawn_at_random():
    draws = np.random.default_rng(0).random(100_000)
    magnitudes = 5 - np.log10(1 - draws * (1 - 10**-2.5))
    distances_km = np.array([[5.0], [30.0], [150.0]])
    pga, _ = Predictor().for_source(38, 23, 10).estimates(magnitudes, distances_km, 10)
    expected = ndtr((pga.ln_median - np.log(pga_from_mmi(6))) / pga.sigma).mean(axis=1)
    found = Damage(Predictor(), 6, 7.5).chance(Sources.at(38, 23, 10), distances_km)[:, 0]
    assert found == pytest.approx(expected, rel=0.1)


def test_stations_go_to_the_fault_that_can_do_damage_and_not_to_the_one_that_gives_most_seconds(tmp_path):
    (tmp_path / "sources.csv").write_text("latitude,longitude,depth_km,weight\n38.2,23.1,10,1\n40.7,23.2,10,3\n")
    (tmp_path / "targets.csv").write_text("name,latitude,longitude\nAthens,37.98,23.73\n")
    files = "--sources", str(tmp_path / "sources.csv"), "--targets", str(tmp_path / "targets.csv")

    def km_from_athens(objective):
        stations = eew_json("plan", *files, "--add", "2", "--starts", "2", "--objective", objective)["stations"]
        return [float(distance_km(37.98, 23.73, s["latitude"], s["longitude"])) for s in stations]

    assert max(km_from_athens("damage-warning")) < 80
    assert min(km_from_athens("warning-time")) > 250

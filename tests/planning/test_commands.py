"""``eew plan`` and ``eew coverage`` as a user runs them."""

import csv
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eew.errors import UserError
from eew.planning.boundary import load_boundary
from eew.planning.types import Sites
from eew.stations.inventory import read_inventory
from tests.support.planning import eew_json, run_eew

EXAMPLE = Path(__file__).parents[2] / "examples" / "saudi"
MARKUP = "<script>[bold]$x^$"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sources.csv").write_text("latitude,longitude,depth_km\n38.2,22.2,10\n")
    Path("targets.csv").write_text(
        f"name,latitude,longitude,population\nAthens,37.98,23.73,9\n{MARKUP},38.25,21.73,1\n"
    )
    rows = "HL,A,EHZ,38.3,22.0,RS4D\nHL,B,HHZ,38.0,22.5,\nHL,C,HHZ,38.6,22.9,\n"
    Path("stations.csv").write_text("network,station,channel,latitude,longitude,model\n" + rows)


def sites_of(result):
    return Sites.at(*np.array([(station["latitude"], station["longitude"]) for station in result["stations"]]).T)


def test_the_bare_contract_call_prints_only_json(files):
    command = [sys.executable, "-m", "eew", "plan", "--sources", "sources.csv", "--add", "4", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert len(new := sites_of(json.loads(done.stdout))) == 4
    assert new.distances_km(Sites.at(38.2, 22.2)).min() < 1
    assert not done.stderr


def test_a_plan_leaves_a_station_list_for_the_service_and_a_self_contained_report(files):
    given = "--sources sources.csv --stations stations.csv --targets targets.csv"
    printed = run_eew("plan", *given.split(), "--add", 2, "--out", "out")
    result, inventory = json.loads(Path("out/plan.json").read_text()), read_inventory("out/stations.csv", strict=True)
    assert list(inventory.stations) == ["HL.A", "HL.B", "HL.C", "HL.NEW01", "HL.NEW02"]
    assert inventory.stations["HL.A"] == read_inventory("stations.csv").stations["HL.A"]
    page = Path("out/report.html").read_text(encoding="utf-8")
    for station in result["stations"]:
        assert inventory.stations[station["id"]].latitude == station["latitude"]
        assert f"{station['latitude']:.4f}" in printed
        assert f"{station['latitude']:.4f}" in page
    pictures = {"stations", "epicentre-error", "depth-error", "alert-time", "curve", "convergence"}
    assert {path.stem for path in Path("out").glob("*.png")} == pictures
    assert page.count("data:image/png;base64,") == len(pictures)
    assert not re.search(r'(src|href)="(?!data:)|<script', page)
    assert MARKUP in printed


def test_coverage_maps_agree_with_its_answer_for_one_earthquake(files):
    given = ["coverage", "--stations", "stations.csv", "--targets", "targets.csv", "--latency-s", "1.5"]
    printed = run_eew(*given, "--out", "out", "--report", "copy.html")
    costliest = json.loads(Path("out/coverage.json").read_text())["losses"][0]["station"]
    assert costliest in printed
    assert costliest in Path("copy.html").read_text(encoding="utf-8")
    assert {path.stem for path in Path("out").glob("*.png")} == {"alert-time", "lead-time", "location-error"}
    with Path("out/grid.csv").open() as file:
        cell = list(csv.DictReader(file))[5000]
    single = eew_json(*given, "--source", f"{cell['latitude']},{cell['longitude']}")
    assert single["median_alert_s"] == pytest.approx(float(cell["alert_s"]), abs=0.02)
    assert single["targets"][0]["worst_lead_s"] == pytest.approx(float(cell["lead_s Athens"]), abs=0.02)


def test_coverage_takes_the_services_configuration(files):
    head = 'inventory = "stations.csv"\ntargets = "targets.csv"\n[eta]\nvelocity_model = "greece"\n[trigger]\n'
    alerts_s = []
    for needed in (2, 3, 4):
        Path("eew.toml").write_text(f"{head}min_stations = {needed}\n")
        result = eew_json("coverage", "--config", "eew.toml", "--source", "38.2,22.2")
        alerts_s.append(result["median_alert_s"])
    assert (result["velocity_model"], len(result["targets"])) == ("greece", 2)
    assert alerts_s[0] + 3 < alerts_s[1]
    assert alerts_s[2] is None
    assert "No earthquake is declared" in run_eew("coverage", "--config", "eew.toml", "--report", "none.html")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan --add 3", "say where earthquakes are expected"),
        ("plan --add 0 --source 38,22", "--add is 0, but must be from 1 to 100"),
        ("plan --add 3 --source 38,22 --min-spacing-km nan", "--min-spacing-km is nan"),
        ("plan --add 3 --source 138,22", "--source is '138,22', but must be LAT,LON"),
        ("plan --add 3 --source 38,22 --shadow-km 90,40", "the nearer first"),
        ("plan --add 3 --sources absent.csv", "absent.csv: no such file"),
        ("plan --add 3 --source 38,22 --velocity-model mars", "neither a file nor a shipped"),
        ("plan --add 3 --source 38,22 --stations stations.csv --out .", "stations.csv is an input"),
        ("plan --add 3 --source 38,22 --out sources.csv", "which is a file"),
        ("coverage", "name the network"),
    ],
)
def test_a_mistake_is_explained(files, arguments, message):
    with pytest.raises(UserError, match=re.escape(message)):
        run_eew(*arguments.split())


def test_stations_go_among_the_real_faults_around_vijayawada(shared):
    faults = shared / "reference" / "vijayawada_faults.csv"
    result = eew_json("plan", "--faults", faults, "--add", 8, "--min-spacing-km", 50, "--starts", 1)
    assert result["sources"].startswith("26 faults")
    assert sites_of(result).distances_km(Sites.at(16.5, 79)).max() < 500
    assert result["after"]["epicentre_error_km"] < 4


def test_the_saudi_example_keeps_its_constraints_and_is_compared_with_the_thesis(monkeypatch):
    monkeypatch.chdir(EXAMPLE)
    readme = Path("README.md").read_text(encoding="utf-8").replace("\\\n", " ")
    command = re.search(r"^eew (plan .*) --out \S+$", readme, re.MULTILINE)[1]
    result = eew_json(*shlex.split(command), "--starts", 2)
    new, old = sites_of(result), read_inventory("stations.csv").stations.values()
    network = new + Sites.at([s.latitude for s in old], [s.longitude for s in old])
    assert len(new) == 6
    assert load_boundary("SA").contains(new).all()
    assert np.sort(new.distances_km(network))[:, 1].min() >= 80
    assert result["after"]["score"] > result["compared"]["score"] > result["before"]["score"]
    errors_km = [result[which]["epicentre_error_km"] for which in ("after", "compared", "before")]
    assert errors_km == sorted(errors_km)


def test_without_sources_a_plan_covers_its_whole_boundary():
    result = eew_json("plan", "--boundary", "Jordan", "--add", 5, "--starts", 1)
    assert result["sources"].startswith("anywhere inside the boundary")
    assert np.ptp(sites_of(result).latitude) > 1.5

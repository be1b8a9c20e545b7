import json
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from eew.cli.commands import shakemap
from eew.errors import InputError, UserError
from eew.geo import KM_PER_DEGREE
from eew.shaking.maps.exports.formats import FORMATS
from eew.shaking.maps.inputs import find_point, read_faults

ATTICA = "--latitude 38.09 --longitude 23.55 --depth-km 11 --magnitude 5.3"


def run(flags, *more):
    app = typer.Typer()
    shakemap.register(app)
    result = CliRunner().invoke(app, [*flags.split(), *map(str, more)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in flags else result.stdout


@pytest.mark.parametrize(
    ("source", "median_g", "printed_g", "digits", "intensity"),
    [
        ("--magnitude 4.6 --latitude 15.525 --longitude 80.246", 0.008, 0.01, 0.005, "III"),
        ("--magnitude 5.7 --latitude 17.747 --longitude 80.775", 0.020, 0.026, 0.001, "IV"),
    ],
    ids=["Ongole", "Bhadrachalam"],
)
@pytest.mark.parametrize("scale", ["worden2012", "table"])
def test_the_vijayawada_examples(source, median_g, printed_g, digits, intensity, scale):
    flags = f"{source} --depth-km 20 --model raghukanth2007 --vs30 bedrock --scale {scale} --at 16.506,80.648 --json"
    assert run(flags)["pga_g"] == pytest.approx(median_g, abs=0.0005)
    raised = run(f"{flags} --sigma 1")
    assert (raised["pga_g"], raised["intensity"]) == (pytest.approx(printed_g, abs=digits), intensity)


@pytest.mark.parametrize(("vs30", "pga_g"), [(800, 0.04755), (300, 0.07685)])
def test_a_point_of_a_large_scenario_is_the_published_value(vs30, pga_g):
    surface_km = (100**2 - 25**2) ** 0.5
    source = "--latitude 0 --longitude 0 --depth-km 25 --magnitude 7 --model youngs1997-interface"
    point = run(f"{source} --vs30 {vs30} --at -{surface_km / KM_PER_DEGREE},0 --json")
    assert (point["distance_km"], point["pga_g"]) == pytest.approx((surface_km, pga_g), rel=1e-4)
    assert point["pgv_cms"] > 0
    assert point["warnings"] == []


def test_a_point_out_of_range_is_answered_with_a_warning(caplog):
    text = run(f"{ATTICA} --at Thessaloniki")
    assert text.startswith("SCENARIO")
    assert "Thessaloníki, Greece: 288" in text
    assert "outside the range of akkar2014" in caplog.text


def test_a_table_of_peaks_makes_an_actual_map_with_every_export(tmp_path):
    (tmp_path / "peaks.csv").write_text("Station;Lat;Lon;PGA (gal)\nATH;37,98376;23,72784;196,133\n")
    flags = f"{ATTICA} --size 20 --targets greece --json"
    result = run(flags, "--peaks", tmp_path / "peaks.csv", "--out", tmp_path / "new" / "map")
    athens = result["places"][0]
    assert (result["kind"], athens["name"], athens["pga_g"]) == ("actual", "Athens", pytest.approx(0.2, rel=0.05))
    assert {path.name for path in (tmp_path / "new" / "map").iterdir()} == set(FORMATS)


def test_a_record_gives_its_peaks(shared):
    source = "--latitude 42.342 --longitude 13.38 --depth-km 8.3 --magnitude 6.1 --size 20"
    text = run(source, "--record", shared / "records" / "italy-laquila-2009")
    assert "and 22 stations" in text
    assert "SCENARIO" not in text


def test_flags_override_the_configuration(tmp_path):
    (tmp_path / "eew.toml").write_text('[shaking]\nmodel = "bssa2014"\nvs30 = 300\n')
    point = run(f"{ATTICA} --at 38,23 --vs30 B --json", "--config", tmp_path / "eew.toml")
    assert (point["model"], point["vs30"]) == ("bssa2014", 1000)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model akkar", "--model akkar: should be 'akkar2014'"),
        ("--vs30 -5", "--vs30 -5.0: should be greater"),
        ("--vs30 F", "site study"),
        ("--vs30 5x", "not a number"),
        ("--magnitude nan", "magnitude is nan"),
        ("--latitude 95", "latitude is 95"),
        ("--at 38", "not a latitude and a longitude"),
        ("--at 138,23", "latitude is 138"),
        ("--at zzzzqq", "no town"),
        ("--size 5000", "from 20 to 400"),
        ("--length-km 30", "needs --strike"),
        ("--kind real", "should be one of"),
        ("--origin-time yesterday", "ISO 8601"),
        ("--peaks absent.csv", "no such file"),
        (f"--size 20 --out {__file__}", "cannot be written to as a folder"),
    ],
)
def test_mistakes_are_named(flags, message):
    with pytest.raises(UserError, match=message):
        run(f"{ATTICA} {flags}")


@pytest.mark.parametrize("text", ["-33.5,70.5", "-33.5, 70.5", "-33,5; 70,5", "-33,5 70,5", "33°30'S, 70°30'E"])
def test_a_point_may_be_typed_in_any_usual_way(text):
    assert find_point(text, (0, 0)) == (-33.5, 70.5, None)


def test_faults_come_from_a_table_or_geojson(shared, tmp_path):
    faults = read_faults(shared / "reference" / "vijayawada_faults.csv")
    assert (len(faults), faults[0].name, faults[0].line[0].tolist()) == (26, "Kaddam fault", [76.618, 20.678])
    path, geometry = tmp_path / "faults.json", {"type": "MultiLineString", "coordinates": [[[23, 38, 0], [24, 38, 0]]]}
    path.write_text(json.dumps({"type": "Feature", "properties": {"Name": "Fili"}, "geometry": geometry}), "utf-16")
    assert [(fault.name, fault.line.tolist()) for fault in read_faults(path)] == [("Fili", [[23, 38], [24, 38]])]
    path.write_text('{"type": "LineString", "coordinates": [[500000, 4200000], [500100, 4200000]]}')
    with pytest.raises(InputError, match="in degrees"):
        read_faults(path)


def test_the_alert_path_loads_no_heavy_library():
    code = "import sys, eew.shaking.predict as p; p.Predictor().vs30_at(0, 0); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "matplotlib"} & set(loaded)

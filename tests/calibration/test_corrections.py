"""The file of corrections, and what the engine does with it."""

import json
import math

import pytest

from eew.config import load_config
from eew.engine.core import Engine
from eew.engine.settings import EngineSettings
from eew.errors import InputError
from eew.eta.targets import write_targets
from eew.eta.types import Target
from eew.forecast.corrections import Correction, read_corrections
from eew.origin.types import Solution
from eew.replay.simulate import simulate
from eew.service.setup import read_setup
from eew.stations.inventory import write_stations_csv
from tests.support.networks import CENTRE, RING, T0, network, place, run, source
from tests.support.replays import invoke

HEADER = "station,magnitude_correction,site_ln_pga,vs30,latitude,longitude\n"
STATIONS = network(RING[:5])
KNOWN = Solution("known", 1, T0, T0, *CENTRE, 10.0, 4.0, 0)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "corrections.csv"


@pytest.fixture(scope="module")
def record():
    return simulate([source(5.2)], STATIONS, start=T0 - 12, duration_s=35, site_scatter=0)


def settings(file, rows):
    file.write_text(HEADER + rows)
    return EngineSettings(forecast={"corrections": file})


def ln_pga(forecasts):
    return [math.log(forecast.pga_g) for forecast in forecasts]


def test_a_spreadsheets_file_is_read(file):
    file.write_text("Station;Magnitude correction;Site ln PGA\r\n*;0,1;\r\nxx.s0;-0,25;0,5\r\n", encoding="utf-8-sig")
    corrections = read_corrections(file, strict=True)
    assert (corrections.network, corrections.stations) == (Correction(0.1), {"XX.S0": Correction(-0.25, 0.5)})


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("XX.S1,4.5,0,,,", "magnitude_correction is 4.5, but must be from -1 to 1"),
        ("XX.S1,0,-30,,,", "site_ln_pga is -30, but must be from -2.3 to 2.3"),
        ("XX.S1,soft,0,,,", "not a number"),
        ("XX.S1,0,0,7,,", "vs30 is 7"),
        ("XX.S1,0,0,,38,", "longitude is empty"),
        ("xx.s0,0.3,0,,,", "already has other corrections on line 2"),
        ("S1,0,0,,,", "neither NET.STA"),
        ("*,0,0,300,,", "takes no vs30"),
    ],
)
def test_a_bad_row_is_named_and_never_used(file, row, cause, caplog):
    file.write_text(f"{HEADER}XX.S0,0.1,,,,\n{row}\n")
    with pytest.raises(InputError, match=f"corrections.csv, line 3: .*{cause}"):
        read_corrections(file, strict=True)
    assert read_corrections(file).stations == {"XX.S0": Correction(0.1)}
    assert "line 3" in caplog.text


def test_a_site_term_reaches_the_targets_on_its_ground_and_replaces_their_vs30(file):
    here, near = place(*RING[0]), place(0, 13)
    targets = [
        Target("at it", *here),
        Target("names it", *near, station="XX.S0"),
        Target("a kilometre off", *near),
        Target("at one that has moved", *place(*RING[1])),
        Target("at one with no site term", *place(*RING[2]), vs30=200),
        Target("at it, with a Vs30", *here, vs30=200),
    ]
    rows = "*,0,0.1,,,\nXX.S0,0,0.7,,,\nXX.S1,0,1,,10,10\nXX.S2,0.2,,,,\n"
    plain = ln_pga(Engine(STATIONS, targets).forecast(KNOWN))
    corrected = ln_pga(Engine(STATIONS, targets, settings(file, rows)).forecast(KNOWN))
    assert [new - old for old, new in zip(plain[:5], corrected, strict=False)] == pytest.approx([0.8, 0.8, *[0.1] * 3])
    assert plain[5] > plain[0] + 0.1
    assert corrected[5] == pytest.approx(corrected[0])
    on_soft_ground = Engine(STATIONS, targets, settings(file, "XX.S0,0,0.3,200,,\n")).forecast(KNOWN)
    assert ln_pga(on_soft_ground)[0] == pytest.approx(plain[5] + 0.3)


def test_a_stations_soft_ground_is_not_taken_for_a_strong_earthquake(file, record):
    targets = [Target("nearby", *place(0, 17))]
    plain, corrected = (run(record, targets, each) for each in (None, settings(file, "XX.S0,0,1,,,\n")))
    assert ln_pga(corrected.updates[-1].forecasts)[0] < ln_pga(plain.updates[-1].forecasts)[0] - 0.1


def test_each_reading_of_the_magnitude_is_corrected(file, record):
    plain, corrected = (run(record, None, each) for each in (None, settings(file, "*,-0.1,,,,\nXX.S0,0.4,,,,\n")))
    solutions = [{u.solution.issued_at: u.solution for u in result.updates} for result in (plain, corrected)]
    at = max(solutions[0].keys() & solutions[1].keys())
    old, new = ({a.channel_id: a.magnitude for a in each[at].arrivals if a.magnitude} for each in solutions)
    assert [new[name] - old[name] for name in sorted(old)] == pytest.approx([0.3, *[-0.1] * 4], abs=0.04)


def test_zeros_change_nothing(file, record):
    assert run(record, None, settings(file, "*,0,0,,,\nXX.S0,0,0,,,\n")).updates == run(record).updates


def test_the_file_is_read_again_on_a_reload(file):
    targets = [Target("town", *place(30, 0))]
    engine = Engine(STATIONS, targets, settings(file, "*,0,0,,,\n"))
    (before,) = ln_pga(engine.forecast(KNOWN))
    settings(file, "*,0,0.5,,,\n")
    engine.reconfigure(STATIONS, targets)
    assert ln_pga(engine.forecast(KNOWN)) == pytest.approx([before + 0.5])


def test_check_names_the_rows_that_have_no_effect_and_a_reload_refuses_a_bad_one(file, tmp_path):
    settings(file, "XX.S0,0.1,,,,\nXX.GONE,0.1,,,,\nXX.S1,0.1,,,10,10\nXX.S2,9,,,,\n")
    write_stations_csv(STATIONS, tmp_path / "stations.csv")
    write_targets([Target("town", *CENTRE)], tmp_path / "targets.csv")
    (config := tmp_path / "eew.toml").write_text(
        'inventory = "stations.csv"\ntargets = "targets.csv"\n[http]\nport = 0\n[broker]\nport = 0\n'
        '[forecast]\ncorrections = "corrections.csv"\n'
    )
    findings = json.loads(invoke("check", "--config", config, "--json").stdout)["findings"]
    unknown, moved = (each["message"] for each in findings if each["subject"] == "corrections")
    assert unknown.startswith("XX.GONE: not in the inventory")
    assert moved.startswith("XX.S1: over 0.5 km")
    assert any(each["level"] == "error" and "corrections.csv, line 5" in each["message"] for each in findings)
    with pytest.raises(InputError, match="line 5"):
        read_setup(load_config(config), strict=True)

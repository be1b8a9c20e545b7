"""``eew coverage`` predicts what the engine then does with a simulated earthquake."""

import pytest

from eew.engine.settings import EngineSettings
from eew.eta.targets import write_targets
from eew.replay.run import replay
from eew.replay.simulate import Source, simulate
from eew.stations.instruments import nominal_channels
from eew.stations.inventory import write_stations_csv
from eew.stations.types import Inventory
from tests.support.planning import eew_json, sites_at, target_at

ORIGIN = 1.7e9
STATIONS = sites_at((0, 0), (0.2, 0), (30, 10), (-25, 30), (10, -45), (70, -30), (-110, -70))


@pytest.mark.parametrize(
    ("source_km", "latency_s", "needed", "model"),
    [
        pytest.param((4, 3), 0, 2, "iasp91", id="beside two stations on one site"),
        pytest.param((120, 40), 0, 2, "iasp91", id="outside the network"),
        pytest.param((-105, -60), 0, 2, "saudi", id="a pair more than 7 s apart"),
        pytest.param((20, -20), 2.5, 2, "greece", id="with telemetry delay"),
        pytest.param((-10, 15), 0, 4, "iasp91", id="four stations needed"),
    ],
)
def test_coverage_is_within_a_second_of_the_replayed_alert(tmp_path, source_km, latency_s, needed, model):
    places = zip(STATIONS.names, STATIONS.latitude.tolist(), STATIONS.longitude.tolist(), strict=True)
    inventory = Inventory(channel for place in places for channel in nominal_channels("RS4D", *place))
    epicentre, town = target_at("epicentre", *source_km), target_at("town", source_km[0], source_km[1] + 40)
    write_stations_csv(inventory, tmp_path / "stations.csv")
    write_targets([town], tmp_path / "targets.csv")
    (tmp_path / "eew.toml").write_text(
        'inventory = "stations.csv"\ntargets = "targets.csv"\n'
        f'eta.velocity_model = "{model}"\ntrigger.min_stations = {needed}\n'
    )
    where = f"{epicentre.latitude},{epicentre.longitude},10"
    predicted = eew_json("coverage", "--config", tmp_path / "eew.toml", "--source", where, "--latency-s", latency_s)

    settings = EngineSettings(
        eta={"velocity_model": model}, trigger={"min_stations": needed}, origin={"shaking_stations": needed}
    )
    source = Source(ORIGIN, epicentre.latitude, epicentre.longitude, 10, 6.5)
    record = simulate([source], inventory, duration_s=50, eta=settings.eta)
    alert = replay(record, [town], settings, latency_s=latency_s).alerts[0]
    assert alert.solution.issued_at - ORIGIN == pytest.approx(predicted["median_alert_s"], abs=1)

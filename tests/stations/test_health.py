import json

import numpy as np
import pytest

from eew.engine.types import NetworkState
from eew.stations.health import Announcer, Health
from eew.stations.intake import Intake
from eew.stations.settings import HealthSettings
from eew.stations.types import Inventory
from tests.support.streams import inventory_of, packet

NAMES = tuple(f"XX.{letter}" for letter in "ABCDE")
T = 1_800_000_000.0


class Network:
    def __init__(self, calibrated=NAMES, **settings):
        channels = (
            channel
            for name in NAMES
            for channel in inventory_of(f"{name}..HHZ", sensitivity=4e8 if name in calibrated else None)
        )
        self.intake = Intake(Inventory(channels), HealthSettings(**settings))
        self.health, self.now = Health(self.intake, T), T
        self.announcer = Announcer(T)
        self.columns = NetworkState(NAMES, np.full(5, T), np.ones(5, bool), *(np.full(5, np.nan) for _ in range(4)))

    def run(self, seconds, sending=5, age_s=(0,) * 5, down=False):
        """The states announced while the first so many stations send."""
        changes = []
        for _ in range(seconds):
            self.now += 1
            for name, age in zip(NAMES[:sending], age_s, strict=False):
                self.intake.put(packet(f"{name}..HHZ", self.now - 1 - age, count=100), self.now, "uplink")
            self.intake.drain(self.now)
            self.health.update(self.now, self.columns)
            state = "degraded" if down else self.health.state
            changes.append(self.announcer.update(self.now, state, self.health.reason, self.intake.settings))
        return [change.state for change in changes if change]

    def stations(self):
        return json.loads(json.dumps(self.health.status(self.now), allow_nan=False))["stations"]


def test_a_normal_start_is_blind_but_tells_nobody():
    network = Network()
    network.columns.ready[:] = False
    assert network.run(5, sending=0) + network.run(30) == []
    assert (network.health.state, network.stations()[0]["state"]) == ("blind", "warming")
    network.columns.ready[:] = True
    assert network.run(100) == []
    assert network.health.state == "ok"


def test_a_start_without_data_is_told_once_after_the_grace():
    network = Network()
    assert network.run(85, sending=0) == []
    assert network.run(500, sending=0) == ["blind"]
    assert "5 never heard" in network.health.reason


def test_going_blind_and_recovering_are_each_told_once():
    network = Network()
    network.run(10)
    assert network.run(100, sending=1) == ["blind"]
    assert [one["state"] for one in network.stations()] == ["ok", *["silent"] * 4]
    assert network.run(100, sending=3) == ["degraded"]
    assert network.run(100) == ["ok"]


@pytest.mark.parametrize(("settings", "state"), [({}, "degraded"), ({"needs_magnitude": False}, "ok")])
def test_an_uncalibrated_network_says_that_it_cannot_size(settings, state):
    network = Network(calibrated=(), **settings)
    network.run(5)
    status = network.health.status(network.now)
    assert (status["state"], status["working"]) == (state, 5)
    assert "no magnitude" in status["reason"]


def test_losing_the_only_calibrated_station_is_told():
    network = Network(calibrated=NAMES[-1:])
    assert network.run(10) == []
    assert network.run(100, sending=4) == ["degraded"]
    assert "no magnitude" in network.health.reason
    assert network.run(100) == ["ok"]
    assert "magnitude" not in network.health.reason


def test_a_flapping_source_does_not_flood():
    network = Network()
    network.run(10)
    assert network.run(5, down=True) + network.run(5) == []
    assert [state for _ in range(20) for state in network.run(15, down=True) + network.run(15)] == ["degraded"]


def test_a_network_that_wavers_between_blind_and_degraded_is_still_reported():
    network = Network()
    network.run(10)
    told = []
    for second in range(60):
        network.columns.ready[:] = np.arange(5) < 1 + second % 2
        told += network.run(1)
    assert told == ["degraded"]


def test_clocks_noise_and_clipping():
    network = Network()
    network.columns.clock_offset_s[3] = -4.0
    network.columns.noise[0] = 2e-6
    network.columns.clipped_at[0] = T + 60
    network.run(70, age_s=(0.3, -3600, 40, 0, -1))
    good, future, late, wrong, ahead = network.stations()
    assert (good["latency_s"], good["noise"], good["clipping"], good["clock_suspect"]) == (0.3, 2e-6, True, False)
    assert (future["state"], future["future"], future["clock_suspect"]) == ("future", 70, True)
    assert (late["state"], late["stale"]) == ("late", 70)
    assert "40 s old" in late["clock_note"]
    assert "4.0 s too early" in wrong["clock_note"]
    assert (ahead["state"], ahead["clock_suspect"]) == ("ok", True)


def test_when_most_clocks_are_wrong_ours_is_suspected():
    network = Network()
    network.run(5, age_s=(-60,) * 5)
    assert network.health.state == "blind"
    assert "this machine's clock" in network.health.reason


def test_stations_heard_before_the_clock_was_set_back_do_not_count_as_working():
    network = Network()
    network.run(5)
    network.now -= 30
    network.run(1, age_s=(-30,) * 5)
    assert (network.health.state, network.health.working) == ("blind", 0)


def test_a_station_that_the_engine_does_not_have_yet():
    network = Network()
    network.intake.reconfigure(inventory_of("XX.A..HHZ", "XX.NEW..HHZ"))
    network.run(1)
    assert [(one["id"], one["state"]) for one in network.stations()] == [("XX.A", "ok"), ("XX.NEW", "waiting")]

"""The stations' health, from what the pickers have counted and what an engine makes of their data."""

import numpy as np

from eew.bus.core import Message
from eew.bus.stations import unpack_tallies
from eew.engine.types import NetworkState
from eew.service.node import Node
from eew.service.setup import Setup, health_settings
from eew.stations.health import Health, NetworkHealth
from eew.stations.intake import Tally

OVERDUE_S, OVERDUE_FACTOR = 2.5, 1.5
"""Chosen. A station's data is overdue once it is this much older than that many times its usual greatest age."""
_HABIT = 0.2
"""The weight of the latest age in a station's usual one."""
_TWIN_STANDS_IN_S = 2.5


class StationHealth:
    """Call :meth:`judge` about once a second. To its :class:`Health` it stands in for the pickers' intakes."""

    def __init__(self, node: Node) -> None:
        self.state: NetworkHealth = "blind"
        self.reason = "starting"
        self.tallies: dict[str, Tally] = {}
        self.max_latency_s = node.config.trigger.max_latency_s
        self.health = Health(self, node.clock.now())
        self._exercise = node.exercise
        self._counted_by: dict[str, str] = {}
        self._until = self._ages_s = self._usual_s = np.zeros(0)
        self.adopt(node.setup)
        node.bus.subscribe("stations", self._hear)

    def adopt(self, setup: Setup) -> None:
        """Take new stations and settings."""
        self.inventory, self.settings = setup.inventory, health_settings(setup.config)
        self.tallies = {name: self.tallies.get(name) or Tally() for name in setup.inventory.stations}

    def judge(self, now: float, network: NetworkState) -> None:
        """A station counts as silent only after a while, so the network is not ok while too many are overdue."""
        self.health.update(now, network)
        self.state, self.reason = self.health.state, self.health.reason
        overdue = self._overdue(now, network)
        if self.state != "blind" and self.health.working - overdue < self.settings.min_stations:
            self.state = "degraded"
            self.reason += f"; the data of {overdue} of them has stopped, so an earthquake might be missed"

    def _overdue(self, now: float, network: NetworkState) -> int:
        until = network.data_until
        if len(until) != len(self._until):
            self._until, self._ages_s, self._usual_s = until, now - until, np.full(len(until), np.nan)
        renewed, peaks_s = until > self._until, np.fmax(self._ages_s, now - until)
        learned_s = np.where(np.isnan(self._usual_s), peaks_s, self._usual_s + _HABIT * (peaks_s - self._usual_s))
        self._usual_s = np.where(renewed, learned_s, self._usual_s)
        self._until, self._ages_s = until, now - until
        late = np.flatnonzero(self._ages_s > OVERDUE_S + OVERDUE_FACTOR * self._usual_s)
        ages_s = {network.station_ids[row]: self._ages_s[row] for row in late.tolist()}
        working = (name for name in ages_s if self.health.states.get(name) == "ok")
        # After an earthquake, a station's records take longer and longer to fill.
        return sum(bool(ages_s[name] > OVERDUE_S + self.tallies[name].record_s) for name in working)

    def _hear(self, message: Message) -> None:
        if message.head["exercise"] is not self._exercise:
            return
        for station, tally in unpack_tallies(message):
            if (last := self.tallies.get(station)) is None:
                continue
            # One picker's counts are shown for as long as it keeps up, or they would jump between twins.
            is_twin = self._counted_by.setdefault(station, message.sender) != message.sender
            if not is_twin or tally.live_at > last.live_at + _TWIN_STANDS_IN_S:
                tally.least_latency_s = min(last.least_latency_s, tally.latency_s)
                self.tallies[station], self._counted_by[station] = tally, message.sender

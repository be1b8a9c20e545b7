"""Whether the service can detect and warn: the network's health joined with that of the service's own parts."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from eew.service.live import Second
from eew.service.watch import Watch
from eew.stations.health import Change, Health, NetworkHealth

log = logging.getLogger(__name__)

_SUBJECTS: dict[NetworkHealth, str] = {
    "ok": "eew has recovered",
    "degraded": "eew is degraded",
    "blind": "eew is BLIND: it cannot detect earthquakes",
}


class Herald(Protocol):
    """Whatever passes the service's health on: the notifier, or the bus that leads to one."""

    def set_detection(self, state: str) -> None:
        """For the heartbeat."""

    def notice(self, subject: str, text: str, key: str = "health") -> object:
        """For the operators."""


class Monitor:
    """Judges the service each second, and tells operators of lasting changes."""

    def __init__(self, health: Health, watch: Watch, notifier: Herald, exercise: bool) -> None:
        self.state: NetworkHealth = health.state
        self.reason = health.reason
        self._health, self._watch, self._notifier = health, watch, notifier
        self._mark = "EXERCISE: " if exercise else ""
        self._told_shedding = False

    def judge(self, now: float, down: Sequence[str]) -> Second:
        """``down`` names the sources and other parts that do not work."""
        watch, network = self._watch, self._watch.network
        if watch.stalled or watch.error:
            # What the engine last said of its stations no longer holds.
            network = replace(network, ready=np.zeros_like(network.ready))
            down = [*down, "the engine"]
        change = self._health.update(now, network, down)
        self.state, self.reason = self._health.state, self._health.reason
        if shedding := ", ".join(watch.load.shedding):
            self.state = "blind" if self.state == "blind" else "degraded"
            self.reason += f"; over capacity, shedding {shedding}"
        self._notifier.set_detection(self.state)
        if change:
            self._tell(change)
        self._tell_of_load(bool(shedding))
        return Second(now, self.state, self.reason, self._health.states, network)

    def _tell(self, change: Change) -> None:
        subject = _SUBJECTS[change.state]
        if change.previous == "blind" and change.state == "degraded":
            subject = "eew can detect again, but is degraded"
        log.log(logging.INFO if change.state == "ok" else logging.WARNING, "%s: %s", subject, change.reason)
        self._notifier.notice(self._mark + subject, change.reason, key="health")

    def _tell_of_load(self, shedding: bool) -> None:
        if shedding != self._told_shedding:
            self._told_shedding = shedding
            subject = "eew is over capacity" if shedding else "eew is within capacity again"
            self._notifier.notice(self._mark + subject, self.reason, key="load")

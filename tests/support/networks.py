"""Made-up networks, and a way to run packets through an engine."""

import numpy as np

from eew.engine.alerts import AlertLedger
from eew.engine.core import Engine
from eew.eta.types import Target
from eew.geo import distance_km, from_plane
from eew.replay.packets import batches
from eew.replay.stochastic import Source
from eew.stations.types import Channel, Inventory, Motion

T0 = 1_700_000_000.0
CENTRE = (38.0, 22.0)
SENSORS = {
    "accelerometer": [("HN" + axis, {"motion": Motion.ACCELERATION, "sensitivity": 4e5}) for axis in "ZNE"],
    "broadband": [("HH" + axis, {"sensitivity": 6e8}) for axis in "ZNE"],
    "shake": [("EHZ", {"sensitivity": 4e8, "corner_hz": 0.77, "clip_counts": 2**23, "model": "RS1D"})],
    "tc1": [("BHZ", {"sample_rate": 18.78, "clip_counts": 32767, "model": "TC1"})],
}
RING = [(0, 12), (14, -6), (-15, -9), (28, 22), (-30, 20), (3, -35), (42, -20), (-45, -22)]
"""Eight stations around the centre, in km east and north."""


def place(east_km, north_km, centre=CENTRE):
    return tuple(map(float, from_plane(*centre, east_km, north_km)))


def network(points, *kinds, centre=CENTRE):
    """Stations S0, S1… at km east and north of the centre, each with these sensors."""
    return Inventory(
        Channel(
            "XX", f"S{n}", "", code, *place(*point, centre), vertical=code[-1] == "Z", **{"sample_rate": 100} | rest
        )
        for n, point in enumerate(points)
        for kind in kinds or ["accelerometer"]
        for code, rest in SENSORS[kind]
    )


def scattered(count, width_km, seed):
    return np.random.default_rng(seed).uniform(-width_km / 2, width_km / 2, (count, 2)).tolist()


def source(magnitude, east_km=0, north_km=0, depth_km=10, after_s=0, centre=CENTRE):
    return Source(T0 + after_s, *place(east_km, north_km, centre), depth_km, magnitude)


def error_km(solution, truth):
    return float(distance_km(solution.latitude, solution.longitude, truth.latitude, truth.longitude))


class Run:
    """An engine and all that it has said. Every station is a target unless targets are given."""

    def __init__(self, inventory, targets=None, settings=None):
        targets = targets or [Target(s.id, s.latitude, s.longitude) for s in inventory.stations.values()]
        self.targets = targets
        self.engine = Engine(inventory, targets, settings)
        self.updates, self.picks, self.notes, self.alerts = [], [], [], []
        self._ledger = AlertLedger(unknown_size=True)

    def feed(self, steps):
        for now, packets in steps:
            step = self.engine.step(packets, now)
            self.updates += step.updates
            self.picks += step.picks
            self.notes += step.notes
            self.alerts += [alert for update in step.updates for alert in self._ledger.alerts(update)]
        return self

    @property
    def events(self):
        """Each event's updates, in order of declaration."""
        by_id = {}
        for update in self.updates:
            by_id.setdefault(update.solution.event_id, []).append(update)
        return list(by_id.values())

    @property
    def last(self):
        """The last solution of the only event."""
        (updates,) = self.events
        return updates[-1].solution

    def said(self, verdict):
        return [note for note in self.notes if note.verdict == verdict]


def run(record, targets=None, settings=None, **delivery):
    return Run(record.inventory, targets, settings).feed(batches(record, **delivery))

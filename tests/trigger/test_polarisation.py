"""The direction of a source from one station's P, on synthetic earthquakes."""

from dataclasses import replace

import numpy as np
import pytest

from eew.replay.packets import batches
from eew.replay.simulate import simulate
from eew.stations.types import Inventory
from eew.trigger.picker import Picker
from eew.trigger.settings import TriggerSettings
from tests.support.networks import T0, network, source

AROUND = [(40 * np.sin(angle), 40 * np.cos(angle)) for angle in np.radians(np.arange(0, 360, 15))]
P_TIME = T0 + 7.1


def quake(*kinds):
    return simulate([source(5.5)], network(AROUND, *kinds), start=T0 - 2, duration_s=12)


def bearings(record, steps=None):
    picker = Picker(record.inventory, TriggerSettings())
    found = [bearing for now, packets in steps or batches(record) for bearing in picker.process(packets, now).bearings]
    return {bearing.channel_id: bearing.back_azimuth_deg for bearing in found if bearing.time < P_TIME + 0.3}


@pytest.mark.parametrize("kind", ["accelerometer", "broadband"])
def test_p_points_back_to_its_source(kind):
    found = bearings(quake(kind))
    errors = [(degrees - 15 * int(name.split(".")[1][1:])) % 360 - 180 for name, degrees in found.items()]
    assert len(errors) >= len(AROUND) / 4
    assert np.median(np.abs(errors)) < 25
    assert np.abs(errors).max() < 90


def test_horizontals_that_come_late_give_the_same_directions():
    record = quake()
    steps = list(batches(record))
    late = [
        (now, [p for p in packets if p.channel_id[-1] == "Z"] + [p for p in earlier if p.channel_id[-1] != "Z"])
        for (now, packets), (_, earlier) in zip(steps, [(0, [])] * 6 + steps, strict=False)
    ]
    assert bearings(record, late) == pytest.approx(bearings(record))


def test_horizontals_of_unknown_orientation_give_none():
    record, codes = quake(), str.maketrans("NE", "12")
    inventory = Inventory(replace(c, code=c.code[:2] + c.code[2].translate(codes)) for c in record.inventory)
    traces = tuple(t._replace(channel_id=t.channel_id[:-1] + t.channel_id[-1].translate(codes)) for t in record.traces)
    assert bearings(replace(record, inventory=inventory, traces=traces)) == {}


def test_a_gap_in_a_horizontal_at_the_onset_gives_none():
    record = quake()
    steps = [
        (now, [p for p in packets if p.channel_id[-1] != "E" or not -0.4 < p.start - P_TIME < 0.1])
        for now, packets in batches(record)
    ]
    assert bearings(record, steps) == {}

"""A station file that is reloaded while the engine is still judging synthetic signals."""

import numpy as np
import pytest

from eew.replay.packets import batches
from eew.replay.simulate import simulate
from tests.support.damage import disturbed, misread
from tests.support.networks import RING, T0, Run, network, run, source


def reloaded(record, after_s, inventory):
    steps = list(batches(record))
    result = Run(record.inventory).feed(step for step in steps if step[0] < T0 + after_s)
    result.engine.reconfigure(inventory, result.targets)
    return result.feed(step for step in steps if step[0] >= T0 + after_s)


def test_picks_from_before_a_reload_can_still_be_withdrawn():
    def centring(since):
        return 4e5 * np.minimum(since, 6) + np.random.default_rng(0).normal(0, 6000, len(since))

    record = disturbed(network(RING[:2], "broadband"), {"S0": (0, centring), "S1": (0.7, centring)}, seconds=30)
    result = reloaded(record, 1.6, network([*RING[:2], (300, 300)], "broadband"))
    assert result.updates[0].solution.issued_at < T0 + 1.6
    assert result.updates[-1].state == "cancelled"


def test_a_gain_that_is_corrected_during_an_earthquake_is_no_longer_called_wrong():
    record = simulate([source(5, 3, 3)], network(RING[:4]), start=T0 - 12, duration_s=40)
    result = reloaded(misread(record, "S0", 100), 12, record.inventory)
    assert [note.subject for note in result.said("wrong gain")] == ["XX.S0"]
    assert result.engine.network().faults == ()
    assert result.last.magnitude == pytest.approx(run(record).last.magnitude, abs=0.3)

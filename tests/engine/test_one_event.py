"""One earthquake stays one event, however its packets fall into the engine's steps."""

import numpy as np
import pytest

from eew.replay.packets import batches
from tests.support.faults import rehearsed
from tests.support.networks import Run


def as_a_busy_service_takes_them(record, until, seed):
    rng, now = np.random.default_rng(seed), 0
    for end, packets in batches(record, until=until):
        now = max(now, end + rng.exponential(0.03))
        for part in np.split(np.arange(len(packets)), np.sort(rng.integers(len(packets) + 1, size=rng.integers(4)))):
            now += rng.exponential(0.015)
            yield now, [packets[index] for index in part]


@pytest.mark.parametrize("name", ["turkey-pazarcik-2023", "greece-samos-2020"])
def test_an_earthquake_with_an_emergent_start_is_never_cancelled_and_declared_again(shared, name):
    record, declared_at, _ = rehearsed(name)
    runs = (Run(record.inventory).feed(as_a_busy_service_takes_them(record, declared_at + 4, n)) for n in range(25))
    assert [len(run.events) for run in runs] == [1] * 25

"""The form in which packets come must not change what the engine says."""

from eew.replay.packets import batches
from eew.replay.simulate import simulate
from tests.support.networks import RING, T0, Run, network, run, source
from tests.support.streams import bundle_of


def test_bundles_give_the_same_revisions_as_packets():
    record = simulate([source(5.8, 8, 3)], network(RING), duration_s=45)

    def mixed():
        for number, (now, packets) in enumerate(batches(record)):
            inventory = record.inventory if number % 5 else network(RING[::-1])  # as just before a reload
            yield now, [bundle_of(inventory, packets[:7]), *packets[7:9], bundle_of(record.inventory, packets[9:])]

    expected = run(record)
    assert len(expected.updates) > 5
    assert Run(record.inventory).feed(mixed()).updates == expected.updates


def test_no_station_is_ready_before_it_has_been_heard_for_long_enough():
    record = simulate([], network(RING), start=T0, duration_s=30)
    watching, ready = Run(record.inventory), []
    for step in batches(record):
        ready.append(bool(watching.feed([step]).engine.network().ready.any()))
    assert ready == sorted(ready)
    assert (ready[8], ready[-1]) == (False, True)

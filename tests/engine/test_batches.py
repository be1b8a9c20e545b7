"""The engine on packets as they come live: in bundles, and from stations that are out of step."""

import itertools

import pytest

from eew.engine.settings import EngineSettings
from eew.origin.tracker import REVIEW_S
from eew.replay.packets import batches
from eew.replay.simulate import simulate
from tests.support.networks import RING, T0, Run, network, run, scattered, source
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


def has_risen(before, after):
    levels = [(before.mmi_at(chance), after.mmi_at(chance)) for chance in (0.5, 0.2)]
    return any(int(2 * new) > int(2 * old) or new - old > 0.3 for old, new in levels)


@pytest.mark.parametrize(("follow_stations", "basis"), [(True, "source"), (False, "neighbours")])
def test_any_stations_packet_can_raise_a_forecast_at_once_and_lesser_news_is_spaced(follow_stations, basis):
    record = simulate([source(6.8)], network(scattered(24, 120, seed=1)), duration_s=45)
    settings = EngineSettings(forecast={"follow_stations": follow_stations})
    watching, reviewed_at, between_reviews = Run(record.inventory, settings=settings), 0, {}
    for end, packets in batches(record):
        for number, (station, own) in enumerate(itertools.groupby(packets, lambda one: one.channel_id.split(".")[1])):
            now = end + number / 100
            reviewed_at = now if now - reviewed_at >= REVIEW_S else reviewed_at
            between_reviews[now] = station if now > reviewed_at else None
            watching.feed([(now, list(own))])
    (updates,) = watching.events
    in_order = [arrival.channel_id.split(".")[1] for arrival in updates[-1].solution.arrivals if arrival.phase == "P"]
    at_once = set()
    for old, new in itertools.pairwise(updates):
        pairs = zip(old.forecasts, new.forecasts, strict=True)
        risen = {after.basis for before, after in pairs if has_risen(before, after)}
        if between_reviews[new.solution.issued_at] not in (None, *in_order[:4]):
            at_once |= risen
        assert risen or old.solution.stations < 10 or new.solution.issued_at - old.solution.issued_at >= REVIEW_S
    assert basis in at_once


def test_no_station_is_ready_before_it_has_been_heard_for_long_enough():
    record = simulate([], network(RING), start=T0, duration_s=30)
    watching, ready = Run(record.inventory), []
    for step in batches(record):
        ready.append(bool(watching.feed([step]).engine.network().ready.any()))
    assert ready == sorted(ready)
    assert (ready[8], ready[-1]) == (False, True)

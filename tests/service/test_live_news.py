import pytest

from eew.service.catalog import EventNews
from eew.service.live import Live, Second, TooManyListeners
from tests.support.service import RIDGECREST, running
from tests.support.updates import update


def news(event_id, revision):
    return EventNews(event_id, "actual", update(revision))


async def test_a_slow_listener_gets_the_newest_of_each_thing_with_earthquakes_first():
    live = Live()
    with live.subscribe() as heard:
        for count in range(1, 1001):
            live.publish(Second(count, "ok", "", {}, None))
            live.publish(news("a", count))
        live.publish(news("b", 1))
        live.close()
        first, second, last = [item async for item in heard]
    assert (first.event_id, first.update.solution.revision, second.event_id, last.at) == ("a", 1000, "b", 1000)


async def test_listeners_and_their_queues_are_bounded():
    live = Live(most_listeners=1, most_events=3)
    with live.subscribe() as heard:
        with pytest.raises(TooManyListeners), live.subscribe():
            pass
        for name in "abcde":
            live.publish(news(name, 1))
        live.close()
        assert [item.event_id async for item in heard] == ["c", "d", "e"]
    with live.subscribe() as latecomer:
        assert [item async for item in latecomer] == []


async def test_a_listener_hears_the_network_and_an_earthquake(tmp_path):
    async with running(tmp_path, RIDGECREST | {"source": [{"kind": "replay", "speed": 1000}]}) as rig:
        kinds = {}
        with rig.service.live.subscribe() as heard:
            async for item in heard:
                kinds[type(item)] = item
                if len(kinds) == 2:
                    break
        rig.ingest.send_waves()
        (trace,) = rig.service.recorder.recent.traces({"CI.CLC..HNZ"}, 0)
    assert kinds[Second].network.station_ids == ("CI.CCC", "CI.CLC", "CI.TOW2")
    assert kinds[EventNews].status == "exercise"
    assert trace.end - trace.start > 10

"""What a release has stored opens whole in every later one.

Each folder here was written by the commit that it is named after, and is never written again. That release ran as a
cluster on a simulated M5.5, warned a webhook added through the API and an email subscriber, and was told to cancel.

- ``eew.sqlite.gz``, ``record``: the web role's database, and its archive of the earthquake.
- ``bus.jsonl``: messages as they crossed the bus, each as its topic and base64.
- ``answers.json``: what that release read back, by route; and each trace's start, rate, length and sum.
"""

import base64
import gzip
import json
from collections import defaultdict
from pathlib import Path

import pytest

from eew.bus.core import Bus
from eew.bus.observations import unpack_seen
from eew.bus.waves import WaveReader
from eew.config import Config
from eew.notify.settings import Recipient
from eew.replay.record import open_record
from eew.replay.run import replay
from eew.service.events import Events
from eew.service.kept import Kept
from eew.service.node import Node
from eew.service.outcomes import Outcomes
from eew.service.setup import Setup
from eew.service.station_health import StationHealth
from eew.stations.types import unbundled
from eew.store import deliveries, events
from eew.store.database import Store
from tests.support.console import bearer, with_mail
from tests.support.mailbox import Mailbox
from tests.support.service import running


@pytest.fixture(params=["bbbd9db", "9cffcf5"])
def release(request):
    return Path(__file__).with_name(request.param)


@pytest.fixture
def answers(release):
    return json.loads((release / "answers.json").read_text(encoding="utf-8"))


@pytest.fixture
def database(release, tmp_path):
    (path := tmp_path / "data" / "eew.sqlite").parent.mkdir()
    path.write_bytes(gzip.decompress((release / "eew.sqlite.gz").read_bytes()))
    return path


def without_new_keys(now, then):
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: without_new_keys(value, then[key]) for key, value in now.items() if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(without_new_keys, now, then))
    return now


async def test_a_service_on_its_database_gives_the_same_answers(release, answers, database, tmp_path):
    network = {"inventory": release / "record" / "stations.csv", "targets": release / "record" / "targets.csv"}
    async with Mailbox() as box, running(tmp_path, with_mail(box, **network)) as rig:
        for route, then in answers["routes"].items():
            now = await rig.get(route)
            if "public" in now:  # The cluster had no broker, so this one's topics may be sent the cancellation.
                now["public"] = [line for line in now["public"] if line["channel"] != "mqtt"]
            assert without_new_keys(now, then) == then, route
        subscription = await rig.http.get("/api/subscription", headers=bearer(answers["subscription_key"]))
    assert without_new_keys(subscription.json(), answers["subscription"]) == answers["subscription"]
    assert box.mails == []  # It knows that the subscriber has been told everything.


def test_its_record_has_every_sample_and_replays(release, answers, caplog):
    record = open_record(release / "record")
    traces = {t.channel_id: [t.start, t.sample_rate, len(t.samples), t.samples.sum()] for t in record.traces}
    assert traces == answers["traces"]
    assert [(c.id, c.sensitivity, c.corner_hz) for c in record.inventory] == [(id_, 4.69118e8, 0.77) for id_ in traces]
    assert [target.name for target in record.targets] == ["Athens", "Πάτρα"]
    assert caplog.messages == []
    assert [event.last.stations for event in replay(record).events] == [3]


async def test_its_forecasts_state_no_odds_and_so_count_as_certain(answers, database):
    async with Store(database) as store:
        updates = await store.read(events.updates, answers["event"])
    assert {update.solution.rupture for update in updates} == {None}
    for forecast in updates[-1].forecasts:
        assert forecast.mmi_low == forecast.mmi == forecast.mmi_high
        assert [forecast.chance(forecast.pga_g * factor) for factor in (1, 1.01)] == [1, 0]


async def test_its_messages_on_the_bus_say_what_its_database_does(release, answers, database):
    config = Config.model_validate({"cluster": {"servers": ["127.0.0.1"], "password": "never connected"}})
    inventory, bus, heard = open_record(release / "record").inventory, Bus(), defaultdict(list)
    node = Node("web", bus, Setup(config, inventory, (), {}), lambda: config)
    stations = StationHealth(node)
    Events(node).listeners.append(lambda news: heard["update"].append(news.update))
    bus.subscribe("told", lambda one: heard[one.head["event"]].extend(Outcomes.of(one).attempts(one.head["event"])))
    bus.subscribe("waves", lambda one: heard["waves"].extend(batch for _, batch in WaveReader(inventory).take(one)))
    bus.subscribe("seen", lambda one: heard["seen"].append(unpack_seen(one)))
    Kept(bus, lambda what, key, value, at: heard[what].append(Recipient.model_validate(value).name))
    for topic, data in map(json.loads, (release / "bus.jsonl").read_text().splitlines()):
        bus.receive(topic, base64.b64decode(data))
    async with Store(database) as store:
        updates = await store.read(events.updates, answers["event"])
        attempts = await store.read(deliveries.attempts, answers["event"])
    assert node.bus.unreadable == 0
    assert heard["update"] == updates
    revisions = answers["routes"][f"/api/events/{answers['event']}"]["revision"]
    assert [update.state for update in updates] == ["active"] * (revisions - 1) + ["cancelled"]
    assert heard[answers["event"]] == [attempt for attempt in attempts if attempt.channel != "feed"]
    assert heard["recipient"] == [one["name"] for one in answers["routes"]["/api/recipients"]["recipients"]]
    assert {beat.role for beat in node.peers.beats.values()} == {"decider", "worker"}
    (seen,) = heard["seen"]
    assert [pick.channel_id for pick in seen.picks] == ["XX.S0.00.SHZ"]
    assert all(tally.packets for tally in stations.tallies.values())
    assert {packet.sample_rate for batch in heard["waves"] for packet in unbundled(batch)} == {50}

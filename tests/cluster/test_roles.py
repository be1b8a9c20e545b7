"""Roles in the test's own loop, on real NATS servers."""

import asyncio
import itertools
import math
import signal
import time

import pytest
import trustme

from eew.config import Config
from eew.errors import UserError
from eew.service import health, status
from eew.service.check_cluster import check_cluster
from eew.service.events import publish_update
from eew.stations.sharing.server import ShareServer
from tests.support.cluster import Cluster, Relay, Servers, all_served, laquila, play, write_network
from tests.support.mosquitto import Mosquitto, subscribed
from tests.support.places import free_port
from tests.support.service import AS_OPERATOR, RIDGECREST, quake, toml, until, write_config
from tests.support.streams import share_settings
from tests.support.updates import update
from tests.support.webhooks import HANG, Receiver

_names = (f"test-{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("nats"), 1) as running:
        asyncio.run(running.listening())
        yield running


@pytest.fixture
async def hook():
    async with Receiver() as receiver:
        yield receiver


def settings(servers, *recipients, **more):
    bus = servers.settings(name=next(_names), lease_s=0.6)
    quiet = {"maps": {"automatic": False}, "webhook": {"allow_private_hosts": True}}
    return RIDGECREST | quiet | {"cluster": bus, "recipient": recipients} | more


def hooks(hook, count, **fields):
    return [hook.recipient(f"hook-{number}", targets=["Los Angeles"], min_mmi=2, **fields) for number in range(count)]


def kinds(hook, path):
    return [post.json["kind"] for post in hook.at(path)]


async def all_held(web, workers):
    await all_served(web.node, workers)


def detect(node, revised):
    """Publish a synthetic revision as a detector would."""
    publish_update(node.bus, revised, "actual", unbroken_since=0.0)


async def broadcast(web, **changes):
    reply = await web.post("/api/events", quake(**changes))
    assert reply.status_code == 201, reply.text
    return reply.json()["id"]


async def told(web, event_id):
    return (await web.get(f"/api/events/{event_id}/deliveries"))["outcomes"].get("sent", 0)


async def test_operators_acts_reach_everyone_once_through_workers_that_come_and_go(tmp_path, servers, hook):
    everyone = [*hooks(hook, 20), hook.recipient("drills", targets=["Los Angeles"], min_mmi=2, exercises=True)]
    async with Cluster(tmp_path, settings(servers, *everyone)) as cluster:
        web = await cluster.web()
        assert (await web.post("/api/events", quake())).status_code == 503
        first, second = await cluster.start("worker-1"), await cluster.start("worker-2")
        await all_held(web, 2)

        drill = {key: value for key, value in quake().items() if key not in ("origin_time", "status")}
        assert (await web.post("/api/drills", drill)).status_code == 201
        await until(lambda: hook.posts)
        event_id = await broadcast(web)
        await until(lambda: len(hook.posts) == 22)
        assert [post.json["status"] for post in hook.at("drills")] == ["exercise", "actual"]
        assert all(worker.notifier.state()["webhook"]["sent"] for worker in (first, second))
        await until(lambda: status.channels(web.node)["webhook"]["sent"] == 22)

        assert event_id in (await web.http.get("/api/cap.atom")).text

        # The last worker was not there when the warnings went out: it knows of them from JetStream alone.
        await first.leave()
        await second.leave()
        await cluster.start("worker-3")
        await all_held(web, 1)
        assert (await web.post(f"/api/events/{event_id}/cancel", {"reason": "a mistake"})).status_code == 200
        await until(lambda: len(hook.posts) >= 43)
        assert {tuple(kinds(hook, f"hook-{number}")) for number in range(20)} == {("warning", "cancel")}

        # A web role that starts again reads the log again, and one that is new reads it for the first time.
        await web.leave()
        for name in ("web", "web-new"):
            again = await cluster.web(name)
            await until(lambda web=again: web.node.bus.caught_up)

            async def complete(web=again):
                report = await web.get(f"/api/events/{event_id}/deliveries")
                return [line["sent"] for line in report["recipients"]] == [{"warning": 1, "cancel": 1}] * 21

            await until(complete)
            assert sorted(event["state"] for event in await again.events()) == ["active", "cancelled"]


async def test_recipients_blocks_and_reloads_reach_every_worker(tmp_path, servers, hook):
    given = settings(servers, *hooks(hook, 1))
    hook.always["hook-0"] = 410
    async with Cluster(tmp_path, given) as cluster:
        web, first = await cluster.web(), await cluster.start("worker-1")
        await all_held(web, 1)
        for name in ("added", "removed"):
            fields = hook.recipient(name, targets=["Los Angeles"], min_mmi=2)
            assert (await web.post("/api/recipients", fields)).status_code == 201
        assert (await web.http.delete("/api/recipients/removed", headers=AS_OPERATOR)).is_success
        await broadcast(web)
        await until(lambda: hook.at("added") and web.service.notifier.recipients()[0]["blocked"])

        await first.leave()
        second = await cluster.start("worker-2")
        await until(lambda: len(second.notifier.recipients()) == 2)
        assert [(r["name"], bool(r["blocked"])) for r in second.notifier.recipients()] == [
            ("hook-0", True),
            ("added", False),
        ]
        write_config(tmp_path, cluster.settings | {"recipient": hooks(hook, 2)})
        await all_held(web, 1)
        assert (await web.post("/api/reload")).status_code == 200
        await until(lambda: hook.at("hook-1"))
        assert kinds(hook, "added") == kinds(hook, "hook-0") == ["warning"]


async def test_a_worker_killed_with_warnings_under_way_warns_nobody_twice(tmp_path, servers, hook):
    (tmp_path / "targets.csv").write_text("name,latitude,longitude\nAthens,37.98,23.73\n")
    names = [f"hook-{number}" for number in range(10)]
    for name in names:
        hook.script[name].append(HANG)
    given = settings(servers, *map(hook.recipient, names), targets="targets.csv", webhook={"timeout_s": 60})
    async with Cluster(tmp_path, given | {"cluster": servers.settings(name=next(_names))}) as cluster:
        cluster.spawn("worker-doomed")
        web = await cluster.web()
        await all_held(web, 1)
        detect(web.node, update(1))
        await until(lambda: len(hook.posts) == len(names))
        heir = await cluster.start("worker-heir")
        detect(web.node, update(2, mmi=7.5))
        open_events = heir.notifier.fanout.events.values()
        await until(lambda: any(event.bulletin.solution.revision == 2 for event in open_events))
        cluster.processes["worker-doomed"].signal(signal.SIGKILL)
        await until(lambda: len(hook.posts) == 3 * len(names))
    for name in names:
        by_id = {post.headers["webhook-id"]: post.json for post in reversed(hook.at(name))}
        assert sorted((alert["revision"], alert["kind"]) for alert in by_id.values()) == [(1, "warning"), (2, "update")]


async def test_a_drill_stays_an_exercise_and_never_reaches_a_real_decider(tmp_path, servers, hook, shared):
    record, share = laquila(shared, 1, 0, lasts_s=7), share_settings()
    source = {"kind": "seedlink", "port": share.port}
    recipients = hook.recipient("real"), hook.recipient("drills", exercises=True)
    given = settings(servers, *recipients, source=[source | {"drill": True}]) | write_network(tmp_path, record)
    async with ShareServer(share, exercise=True) as seedlink, Cluster(tmp_path, given) as cluster:
        # Its files differ too: it lacks a station, and so numbers the channels otherwise.
        rows = (tmp_path / "stations.csv").read_text().splitlines(keepends=True)
        (tmp_path / "fewer.csv").write_text("".join(row for row in rows if ",ANT," not in row))
        other = tmp_path / "other.toml"
        other.write_text(cluster.path.read_text().replace("stations.csv", "fewer.csv"))
        await cluster.start("decider-drill", other)
        real_path = tmp_path / "real.toml"
        real_path.write_text(cluster.path.read_text().replace('"drill" = true', '"drill" = false'))
        real = await cluster.start("decider-real", real_path)
        await cluster.start("picker-1")
        await cluster.start("worker-1")
        web = await cluster.web()
        await all_held(web, 1)
        await until(lambda: seedlink.status()["clients"])

        await play(record, math.ceil(time.time() - record.start), seedlink.publish)
        await until(lambda: hook.posts)
        assert {(post.path, post.json["status"]) for post in hook.posts} == {("drills", "exercise")}
        assert (real.picks, real.ready) == (0, False)
        assert "picker-1, whose sources are drills, is down" in health.assess(real.node).reason
        shown = await web.get("/status")
        assert (shown["working"], shown["exercise"]) == (5, True)
        assert "the processes have different stations or targets" in shown["cluster"]["warnings"]
        assert [source["name"] for source in shown["sources"]] == [f"seedlink 127.0.0.1:{share.port} of picker-1"]
        assert 'eew_cluster_nodes{role="decider"} 2.0' in (await web.http.get("/metrics")).text
        assert (await web.http.get("/")).status_code == 200


async def test_one_heartbeat_and_the_operators_say_when_nothing_decides(tmp_path, servers, hook):
    with Mosquitto(tmp_path) as broker:
        more = {"mqtt": broker.settings | {"heartbeat_s": 0.1}, "health": {"grace_s": 0, "worsen_s": 0}}
        given = settings(servers, hook.recipient(operator=True), **more)
        async with subscribed(broker.port) as heard, Cluster(tmp_path, given) as cluster:
            web, first = await cluster.web(), await cluster.start("worker-1")
            await until(lambda: hook.posts and heard.on("eew/heartbeat"))
            assert "BLIND" in hook.posts[0].json["subject"]
            assert (await web.get("/healthz"))["reason"].startswith("no decider is active")
            await cluster.start("worker-2")
            await first.leave()
            await all_held(web, 1)
            count = len(heard)
            await until(lambda: len(heard) > count + 2)
            assert {(beat["state"], beat["detection"]) for beat in heard.on("eew/heartbeat")} == {("online", "blind")}


async def test_a_worker_that_is_cut_off_sends_no_heartbeat_against_the_others(tmp_path, servers):
    with Mosquitto(tmp_path) as broker:
        given = settings(servers, mqtt=broker.settings | {"heartbeat_s": 0.1})
        async with (
            subscribed(broker.port) as heard,
            Relay(servers.ports[0]) as relay,
            Cluster(tmp_path, given) as cluster,
        ):
            far = given["cluster"] | {"servers": [f"127.0.0.1:{relay.port}"]}
            (tmp_path / "far.toml").write_text(toml(cluster.settings | {"cluster": far}))
            first = await cluster.start("worker-1", tmp_path / "far.toml")
            its_name = (await until(lambda: heard.on("eew/heartbeat")))[0]["sender"]
            relay.cut()
            await until(lambda: first.node.peers.cut_off)
            await cluster.start("worker-2")
            await until(lambda: heard.on("eew/heartbeat")[-1]["sender"] != its_name)
            count = len(heard)
            await until(lambda: len(heard) > count + 10)
            assert its_name not in {beat["sender"] for beat in heard.on("eew/heartbeat")[count:]}


async def test_a_worker_that_cannot_reach_the_broker_gives_way(tmp_path, servers):
    with Mosquitto(tmp_path) as broker:
        valves = [{"name": f"valve-{number}", "channel": "mqtt"} for number in range(10)]
        given = settings(servers, *valves, mqtt=broker.settings)
        async with subscribed(broker.port, "eew/shutdown/#") as heard, Cluster(tmp_path, given) as cluster:
            (tmp_path / "cut-off.toml").write_text(toml(cluster.settings | {"mqtt": {"port": free_port()}}))
            web = await cluster.web()
            await cluster.start("worker-1", tmp_path / "cut-off.toml")
            await all_held(web, 1)
            await broadcast(web)
            await cluster.start("worker-2")
            await until(lambda: len(heard) >= 10)
            assert sorted(heard.topics()) == [f"eew/shutdown/{valve['name']}" for valve in valves]


async def test_a_frozen_server_and_a_lost_quorum_hold_back_no_alert(tmp_path, hook):
    with Servers(tmp_path) as three:
        await three.listening()
        async with Cluster(tmp_path, settings(three, *hooks(hook, 3))) as cluster:
            web = await cluster.web()
            await cluster.start("worker-1")
            await all_held(web, 1)
            three.processes[0].signal(signal.SIGSTOP)
            three.processes[1].signal(signal.SIGKILL)
            event_id = await broadcast(web)
            await until(lambda: len(hook.posts) == 3)

            async def reported():
                return await told(web, event_id) == 3

            await until(reported)
            bus = web.node.bus
            for _ in range(40):  # More than the sockets hold, as the peaks of a large network would be.
                bus.publish("stations", {"exercise": None}, bytes(500_000))
            await until(lambda: not bus.history.available and not bus.links[0].client)
            assert "JetStream is out of order" in (await web.get("/status"))["cluster"]["warnings"]
            three.processes[0].signal(signal.SIGCONT)
            await until(lambda: bus.links[0].client)


async def test_check_tries_each_server(servers):
    bus = servers.settings()
    bus["servers"].append(f"127.0.0.1:{free_port()}")
    findings = await check_cluster(Config(cluster=bus, signing_key="signing.key"))
    assert [finding.level for finding in findings] == ["ok", "error", "warning"]
    assert bus["servers"][1] in findings[1].message


async def refusal(folder, bus):
    async with Cluster(folder, RIDGECREST | {"cluster": bus}) as cluster:
        with pytest.raises(UserError) as raised:
            await cluster.start("worker-1")
    return str(raised.value)


async def test_the_bus_needs_its_password_and_tls_is_verified(tmp_path, servers):
    assert "refuses the username and password" in await refusal(tmp_path, servers.settings(password="a wrong one"))
    assert "does not offer TLS" in await refusal(tmp_path, servers.settings(tls=True))
    with Servers(tmp_path, 1, "authorization {}") as unguarded:
        await unguarded.listening()
        assert "lets anyone in" in await refusal(tmp_path, unguarded.settings())

    authority, pem, folder = trustme.CA(), tmp_path / "server.pem", tmp_path / "tls"
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    folder.mkdir()
    with Servers(folder, 1, f'tls {{cert_file: "{pem}", key_file: "{pem}"}}') as guarded:
        await guarded.listening()
        assert "is not trusted" in await refusal(tmp_path, guarded.settings(tls=True))
        bus = guarded.settings(tls=True, ca_file="ca.pem")
        async with Cluster(tmp_path, RIDGECREST | {"cluster": bus}) as cluster:
            worker = await cluster.start("worker-1")
            await until(lambda: worker.node.peers.in_touch)

"""A real record, over SeedLink, into processes on three NATS servers, one of which fails in each earthquake."""

import asyncio
import math
import signal
import time
from collections import Counter
from dataclasses import dataclass, field

import pytest

from eew.replay.run import replay
from eew.service import status
from eew.stations.sharing.server import ShareServer
from eew.times import parse_time
from tests.support.cluster import ORIGIN, Cluster, Servers, all_served, laquila, play, write_network
from tests.support.mosquitto import Mosquitto, subscribed
from tests.support.service import until
from tests.support.streams import share_settings
from tests.support.webhooks import Receiver

FAULTS = ("none", "paused decider", "paused worker", "picker", "NATS server", "decider", "worker")
APART_S = 6
HOOKS, VALVES = 6, 3
ROLES = {
    "picker-1": ("--part", "1/2"),
    "picker-2": ("--part", "2/2"),
    "picker-twin": (),
    **dict.fromkeys(("decider-a", "decider-b", "worker-a", "worker-b"), ()),
}


@dataclass
class Run:
    """All that was heard, and what one process makes of the same record."""

    alone: list
    shift_s: int = 0
    hook: Receiver = None
    heard: list = None
    revisions: list = field(default_factory=list)
    reports: dict = field(default_factory=dict)
    status: dict = None
    traces: list = None
    logs: dict = None

    def posts(self, copy):
        return [(p.path, p.json) for p in self.hook.posts if p.json["target"].endswith(f" {copy}")]

    def triggers(self, copy):
        return [self.heard.on(f"eew/shutdown/valve-{copy}-{number}") for number in range(VALVES)]

    def expected(self, copy):
        return [a for a in self.alone if a["kind"] == "warning" and a["target"].endswith(f" {copy}")]

    def owed(self, copy):
        return {(f"hook-{number}", alert["target"]) for alert in self.expected(copy) for number in range(HOOKS)}

    def warnings(self, copy):
        return Counter((path, alert["target"]) for path, alert in self.posts(copy) if alert["kind"] == "warning")


async def strike(run, cluster, servers, web, copy):
    """One fault: in the midst of the earthquake for what keeps state, and as its P waves arrive for the rest."""
    fault, node = FAULTS[copy], web.node
    role = fault.split()[-1]
    await asyncio.sleep(ORIGIN + copy * APART_S + 1 + run.shift_s - time.time())
    if fault == "picker":
        cluster.processes["picker-1"].signal(signal.SIGKILL)
    elif fault == "NATS server":
        log = await node.bus.history.client().jetstream().stream_info("eew-log")
        servers.processes[int(log.cluster.leader[-1]) - 1].signal(signal.SIGKILL)
    elif role in ("decider", "worker"):
        # A worker goes before the first warning, which its heir must then send; or, when paused, just after it.
        if fault != "worker":
            await until(lambda: run.posts(copy) and any(run.triggers(copy)))
        name = max(node.peers.of(role).values(), key=lambda beat: beat.facts.get("triggers", False)).name
        cluster.processes[name].signal(signal.SIGSTOP if "paused" in fault else signal.SIGKILL)
        if "paused" in fault:
            await until(lambda: name not in [beat.name for beat in node.peers.of(role).values()])
            await all_served(node, 1 if role == "worker" else 2)
            cluster.processes[name].signal(signal.SIGCONT)


async def rehearse(folder, record, servers, broker):
    run, share = Run(replay(record).to_json()["alerts"]), share_settings()
    async with Receiver() as run.hook, ShareServer(share) as seedlink, subscribed(broker.port) as run.heard:
        recipients = [run.hook.recipient(f"hook-{number}", min_mmi=3) for number in range(HOOKS)]
        recipients += [
            {"name": f"valve-{copy}-{number}", "channel": "mqtt", "targets": [f"Sulmona {copy}"], "min_mmi": 3}
            for copy in range(len(FAULTS))
            for number in range(VALVES)
        ]
        settings = write_network(folder, record) | {"cluster": servers.settings(), "mqtt": broker.settings}
        settings |= {"source": [{"kind": "seedlink", "port": share.port, "silence_s": 300}], "recipient": recipients}
        async with Cluster(folder, settings | {"maps": {"automatic": False}}) as cluster:
            for name, options in ROLES.items():
                cluster.spawn(name, *options)
            web = await cluster.web()
            node = web.service.node
            web.service.events.listeners.append(run.revisions.append)
            await until(lambda: len(node.peers.beats) == len(ROLES) + 1, 400)
            await all_served(node, 2)
            await until(lambda: node.bus.history.available and len(seedlink.status()["clients"]) == 3)

            run.shift_s = math.ceil(time.time() - record.start)
            faults = (strike(run, cluster, servers, web, copy) for copy in range(len(FAULTS)))
            await asyncio.gather(play(record, run.shift_s, seedlink.publish), *faults)
            await all_served(node, 1)
            await until(lambda: not any(channel["queued"] for channel in status.channels(node).values()))
            await until(lambda: node.bus.history.available)
            run.traces = web.service.recorder.recent.window(0).traces()
            run.status = await web.get("/status")
            for event in await web.events():
                run.reports[event["id"]] = await web.get(f"/api/events/{event['id']}/deliveries")
            run.logs = {name: process.log.read_text() for name, process in cluster.processes.items()}
    return run


@pytest.fixture(scope="module")
def run(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("failover")
    with Servers(folder) as servers, Mosquitto(folder) as broker:
        return asyncio.run(rehearse(folder, laquila(shared, len(FAULTS), APART_S, lasts_s=12), servers, broker))


def check_same_as_one_process(run):
    expected = run.expected(0)
    assert len(expected) >= 3
    assert run.warnings(0) == Counter(run.owed(0))
    last, alone = run.posts(0)[-1][1], [a for a in run.alone if a["target"].endswith(" 0")][-1]
    first = next(alert for _, alert in run.posts(0))
    assert {alert["status"] for _, alert in run.posts(0)} == {"actual"}
    assert first["event_id"].split("-")[1] == expected[0]["event_id"].split("-")[1]
    assert parse_time(last["origin_time"]) - run.shift_s == pytest.approx(parse_time(alone["origin_time"]), abs=1.5)
    assert [last["latitude"], last["longitude"]] == pytest.approx([alone["latitude"], alone["longitude"]], abs=0.15)
    assert last["magnitude"] == pytest.approx(alone["magnitude"], abs=0.5)


def check_nothing_lost(run, copy):
    warnings, alerts = run.warnings(copy), [alert for _, alert in run.posts(copy)]
    assert set(warnings) == run.owed(copy)
    assert len({alert["event_id"] for alert in alerts}) == 1
    assert not [alert for alert in alerts if alert["kind"] == "cancel"]
    assert [len({trigger["id"] for trigger in valve}) for valve in run.triggers(copy)] == [1] * VALVES
    ids = {(path, alert["target"], alert["id"]) for path, alert in run.posts(copy) if alert["kind"] == "warning"}
    assert len(ids) == len(warnings)
    if "worker" not in FAULTS[copy]:  # A message that is under way as its worker stops is sent again, under its id.
        assert set(warnings.values()) == {1}
        assert list(map(len, run.triggers(copy))) == [1] * VALVES
    revisions = [news.update.solution for news in run.revisions if news.event_id == alerts[0]["event_id"]]
    assert [one.revision for one in revisions] == sorted({one.revision for one in revisions})
    assert max(one.stations for one in revisions) >= 5, "the earthquake was not followed after the fault"
    report = run.reports[alerts[0]["event_id"]]
    assert report["outcomes"] == {"sent": HOOKS + VALVES}


def test_the_cluster_warns_as_one_process_does_whatever_fails(run):
    """One test, so that parallel test runners do not each stage the earthquakes."""
    check_same_as_one_process(run)
    for copy in range(1, len(FAULTS)):
        check_nothing_lost(run, copy)
    whole = [trace for trace in run.traces if trace.channel_id.startswith("C0.")]
    assert len(whole) == len({trace.channel_id for trace in whole}) == 18, "the console's waveforms are in pieces"
    assert len(run.reports) == len(FAULTS)
    assert sorted(run.status["cluster"]["servers"]) == ["down", "ok", "ok"]
    assert run.status["cluster"]["warnings"] == ["there is only one decider", "there is only one worker"]
    assert len(run.status["cluster"]["nodes"]) == 5
    assert not [name for name, text in run.logs.items() if "Traceback" in text]

"""The children of ``eew serve``, as real processes: they must be invisible, and safe to lose."""

import contextlib
import os
import signal
from collections import Counter

import httpx
import pytest

from tests.support.mosquitto import Mosquitto, subscribed
from tests.support.processes import child_named, children_of, is_running
from tests.support.service import AS_OPERATOR, OPERATOR, RIDGECREST, quake, served, until, write_config
from tests.support.webhooks import HANG, Receiver

FOLLOWS = {"targets": ["Los Angeles"], "min_mmi": 2}


class Served:
    """A service with a bulk worker, and what it has sent."""

    def __init__(self, process, http, hooks, heard, folder, settings):
        self.process, self.http, self.hooks, self.heard = process, http, hooks, heard
        self.folder, self.settings = folder, settings

    def kinds(self, path, event_id):
        return [post.json["kind"] for post in self.hooks.at(path) if post.json.get("event_id") == event_id]

    def times_logged(self, words):
        return (self.folder / "log").read_text().count(words)

    async def post(self, route, body=None):
        reply = await self.http.post(route, json=body, headers=AS_OPERATOR)
        assert reply.is_success, reply.text
        return reply.json()

    async def sent(self, event_id):
        report = (await self.http.get(f"/api/events/{event_id}/deliveries", headers=AS_OPERATOR)).json()
        return {line["recipient"]: line["sent"] for line in report["recipients"] if line["sent"]}


@pytest.fixture
async def service(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with Receiver() as hooks, subscribed(broker.port) as heard:
            everyone = [hooks.recipient(name, **FOLLOWS) for name in ("hook", "slow", "gone")]
            everyone.append({"name": "valve", "channel": "mqtt", **FOLLOWS})
            settings = RIDGECREST | OPERATOR | {"recipient": everyone, "mqtt": broker.settings}
            settings |= {"alerts": {"courier_from": 3}, "webhook": {"timeout_s": 100, "allow_private_hosts": True}}
            write_config(tmp_path, settings | {"maps": {"automatic": False}})
            async with served(tmp_path, log=tmp_path / "log") as (process, _, http):
                running = Served(process, http, hooks, heard, tmp_path, settings)
                await until(lambda: running.times_logged("bulk worker tells 256 of"), 300)
                yield running
                assert not running.times_logged("Traceback")


async def test_a_long_list_is_told_once_from_another_process_which_follows_every_change(service):
    hooks = service.hooks
    hooks.script["gone"].append(410)
    await service.post("/api/recipients", hooks.recipient("added", **FOLLOWS))
    event_id = (await service.post("/api/events", quake()))["id"]

    async def all_recorded():
        listed = (await service.http.get("/api/recipients", headers=AS_OPERATOR)).json()["recipients"]
        return len(await service.sent(event_id)) == 4 and [one["name"] for one in listed if one["blocked"]] == ["gone"]

    await until(all_recorded)
    warned = {name: {"warning": 1} for name in ("hook", "slow", "added")}
    assert await service.sent(event_id) == warned | {"valve": {"shutdown": 1}}

    # A reload that shortens the list dismisses the worker, and the main process knows whom that had warned.
    worker = child_named(service.process.pid, "bulk")
    write_config(service.folder, service.settings | {"alerts": {"courier_from": 0}})
    await service.post("/api/reload")
    await until(lambda: worker not in children_of(service.process.pid))
    await service.post(f"/api/events/{event_id}/cancel")
    await until(lambda: len(hooks.posts) >= 7)
    assert Counter(tuple(service.kinds(path, event_id)) for path in ("hook", "slow", "added", "gone")) == {
        ("warning", "cancel"): 3,
        ("warning",): 1,
    }


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
async def test_the_main_process_carries_on_for_a_bulk_worker_that_dies_or_hangs(service, fault):
    service.hooks.script["slow"].append(HANG)
    event_id = (await service.post("/api/events", quake()))["id"]

    async def under_way():
        return service.hooks.at("slow") and len(await service.sent(event_id)) == 3

    await until(under_way)
    os.kill(worker := child_named(service.process.pid, "bulk"), fault)
    await until(lambda: len(service.hooks.at("slow")) == 2)
    await service.post(f"/api/events/{event_id}/cancel")
    await until(lambda: all(service.kinds(path, event_id)[-1] == "cancel" for path in ("hook", "slow")))
    assert service.kinds("hook", event_id) == ["warning", "cancel"]
    assert len({post.json["id"] for post in service.hooks.at("slow") if post.json["kind"] == "warning"}) == 1
    assert len(service.heard.on("eew/shutdown/valve")) == 1
    await until(lambda: child_named(service.process.pid, "bulk") not in (None, worker))


async def test_http_is_answered_apart_from_the_engine_and_no_child_outlives_the_main_process(service):
    main = service.process.pid
    event_id = (await service.post("/api/events", quake()))["id"]

    # The port stays open while web is replaced, and the new one knows the earthquake.
    os.kill(child_named(main, "web"), signal.SIGKILL)

    async def answer():
        with contextlib.suppress(httpx.TransportError):
            return (await service.http.get("/status")).json()

    assert (await until(answer))["open_events"] == [event_id]

    # With the engine's process frozen, web still answers, and says so.
    service.process.send_signal(signal.SIGSTOP)

    async def stalled():
        return (await service.http.get("/healthz")).status_code == 503

    await until(stalled)
    assert (await answer())["reason"] == "no decider is active"
    os.kill(child_named(main, "bulk"), signal.SIGSTOP)
    children = children_of(main)
    service.process.kill()
    await until(lambda: not any(map(is_running, children)))

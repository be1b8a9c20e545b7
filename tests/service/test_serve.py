"""``eew serve`` as a process."""

import asyncio
import os
import re
import signal
import socket
from dataclasses import replace

import pytest

from eew.config import Config
from eew.errors import UserError
from eew.wiring.machine import main_process
from tests.support.mosquitto import subscribed
from tests.support.replays import invoke
from tests.support.service import AS_OPERATOR, OPERATOR, RIDGECREST, quake, running, served, until, write_config
from tests.support.webhooks import HANG, Receiver


async def test_with_no_configuration_it_plays_an_exercise_and_says_how_to_subscribe(tmp_path):
    async with served(tmp_path) as (process, greeting, http):
        assert "EXERCISE" in greeting
        port, topics = re.search(r"mosquitto_sub -h 127.0.0.1 -p (\d+) -t '(.+)'", greeting).groups()
        async with subscribed(int(port), topics) as heard:
            assert (await http.get("/status")).json()["exercise"]
            alert = (await until(lambda: heard.on("eew/exercise/alert/Ridgecrest"), 180))[0]
        assert (alert["kind"], alert["status"]) == ("warning", "exercise")
        process.send_signal(signal.SIGINT)
        assert await process.wait() == 0
        assert b"Traceback" not in await process.stderr.read()
    assert list(tmp_path.iterdir()) == []


async def test_sighup_reloads_sigterm_drains_and_systemd_is_told(tmp_path):
    settings = RIDGECREST | OPERATOR | {"broker": {"port": 0}}
    write_config(tmp_path, settings)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0eew-test-{os.getpid()}")
        systemd.setblocking(False)
        async with (
            Receiver() as hooks,
            served(tmp_path, NOTIFY_SOCKET=f"@eew-test-{os.getpid()}") as (process, _, http),
        ):

            async def hear():
                return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(systemd, 999), 60)

            async def reloaded():
                return (await http.get("/api/recipients", headers=AS_OPERATOR)).json()["total"]

            assert await hear() == b"READY=1"
            assert (await hear()).startswith(b"WATCHDOG=1")
            write_config(tmp_path, settings | {"recipient": [hooks.recipient(targets=["Las Vegas"], min_mmi=1)]})
            process.send_signal(signal.SIGHUP)
            await until(reloaded)

            hooks.always["hook"] = HANG
            event_id = (await http.post("/api/events", json=quake(), headers=AS_OPERATOR)).json()["id"]
            await until(hooks.at)
            process.terminate()
            while await hear() != b"STOPPING=1":
                pass
            hooks.release.set()
            assert await process.wait() == 0
    async with running(tmp_path, settings) as rig:
        (line,) = (await rig.get(f"/api/events/{event_id}/deliveries"))["recipients"]
    assert line["outcome"] == "sent"


def test_a_busy_port_and_an_incomplete_configuration_are_explained(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for settings, words in [
            (RIDGECREST | {"http": {"port": port}}, rf"the API cannot listen on 127.0.0.1:{port}: another program"),
            (RIDGECREST | {"http": {"port": 0}, "broker": {"port": port}}, r"set another port under \[broker\]"),
            ({"http": {"port": 0}}, "there is no place to warn"),
            ({"http": {"port": 0}, "source": [{"kind": "dss"}]}, "the sources need their stations"),
            (RIDGECREST | {"data_dir": "eew.toml"}, "cannot be used as data_dir"),
        ]:
            with pytest.raises(UserError, match=words):
                invoke("serve", "--config", write_config(tmp_path, settings))


async def test_the_brokers_usual_port_gives_way_only_if_no_machine_relies_on_it(tmp_path):
    def config(port, **more):
        plain = Config.model_validate(RIDGECREST | {"data_dir": tmp_path} | more)
        return plain.model_copy(update={"broker": plain.broker.model_construct(set(), port=port)})

    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        async with main_process(config(port), None) as service:
            assert service.broker.port != port
        with pytest.raises(UserError, match="another program is using that port"):
            async with main_process(config(port, recipient=[{"name": "gas", "channel": "mqtt"}]), None):
                pass


async def test_a_replay_is_played_again_after_its_pause(tmp_path, ridgecrest, monkeypatch):
    start = ridgecrest.start
    brief = replace(
        ridgecrest, traces=tuple(t._replace(start=start, samples=t.samples[:50]) for t in ridgecrest.traces)
    )
    monkeypatch.setattr("eew.service.setup.open_record", lambda *_, **__: brief)
    async with running(tmp_path, {"source": [{"kind": "replay", "pause_s": 0.1}]}) as rig:
        await until(lambda: rig.ingest.intake.tallies["CI.CLC"].gaps)
        rig.node.tick()
        status = await rig.get("/status")
    assert status["sources"][0]["counters"]["plays"] >= 2
    assert {(station["repeats"], station["future"]) for station in status["stations"]} == {(0, 0)}

import shutil
import socket
import time

import pytest

from eew.errors import UserError
from eew.store import events
from eew.store.database import Store
from tests.support.places import free_port
from tests.support.service import OPERATOR, RIDGECREST, running, until, write_config
from tests.support.updates import update
from tests.support.webhooks import Receiver

OWN_FILES = OPERATOR | {"inventory": "stations.csv", "targets": "targets.csv"}


@pytest.fixture
def folder(tmp_path):
    for path in RIDGECREST.values():
        shutil.copy(path, tmp_path)
    return tmp_path


def append(path, line):
    path.write_text(path.read_text() + line + "\n")


def shake(station):
    return {"kind": "shake-udp", "port": free_port(socket.SOCK_DGRAM), "station": station}


async def test_a_reload_a_moment_before_the_earthquake_loses_nothing(folder, ridgecrest):
    async with Receiver() as hooks, running(folder, OWN_FILES) as rig:
        done = []

        async def reload_once(now):
            if now > ridgecrest.event.time - 0.5 and not done:
                append(folder / "targets.csv", "Mojave,35.05,-118.17")
                stations = folder / "stations.csv"
                append(stations, stations.read_text().splitlines()[1].replace("CCC", "NEW"))
                write_config(folder, OWN_FILES | {"recipient": [hooks.recipient(targets=["Mojave"])]})
                done.append((await rig.post("/api/reload")).json())

        await rig.play(ridgecrest, until=ridgecrest.event.time + 6, each=reload_once)
        assert done == [{"stations": 4, "targets": 14, "sources": 0, "needs_restart": []}]
        assert (await until(hooks.at))[0].json["target"] == "Mojave"
        assert "CI.NEW" in [station["id"] for station in (await rig.get("/status"))["stations"]]


async def test_a_bad_reload_keeps_the_old_settings(folder):
    async with running(folder, OWN_FILES) as rig:
        before, targets = rig.service.setup, (folder / "targets.csv").read_text()
        lost = {"name": "gas", "channel": "mqtt", "targets": ["Atlantis"]}
        for settings, row, words in [
            ("targets = ", "", "eew.toml, line 1: is not valid TOML"),
            (OWN_FILES, "Mojave,north,-118.17", "targets.csv, line 15"),
            (OWN_FILES | {"recipient": [lost]}, "Mojave,35.05,-118.17", "'Atlantis', which is not among the targets"),
            (OWN_FILES | {"source": [{"kind": "replay"}]}, "", "cannot switch between real sources and drills"),
        ]:
            write_config(folder, settings)
            (folder / "targets.csv").write_text(targets + row)
            reply = await rig.post("/api/reload")
            assert reply.status_code == 422
            assert words in reply.json()["detail"]
            assert rig.service.setup is before
        assert (await rig.get("/status"))["reload_refused"]
        assert (await rig.get("/api/audit"))["entries"][0]["action"] == "reload refused"


async def test_an_exercise_cannot_be_reloaded_into_a_real_service(folder):
    async with running(folder, OWN_FILES | {"source": [shake("CI.CLC") | {"drill": True}]}) as rig:
        write_config(folder, OWN_FILES | {"source": [shake("CI.CLC")]})
        assert (await rig.post("/api/reload")).status_code == 422
        assert (await rig.get("/status"))["exercise"]


async def test_only_changed_sources_restart_and_fixed_settings_are_named(folder):
    kept, dropped, added = shake("CI.CLC"), shake("CI.CCC"), shake("CI.TOW2")
    async with running(folder, OWN_FILES | {"source": [kept, dropped]}) as rig:
        running_before = dict(rig.ingest.sources.running)
        write_config(folder, OWN_FILES | {"source": [kept, added], "trigger": {"window_s": 5}})
        assert (await rig.post("/api/reload")).json()["needs_restart"] == ["trigger"]
        after = rig.ingest.sources.running
        assert list(after) == [f"shake-udp {source['port']}" for source in (kept, added)]
        assert next(iter(after.values())) is next(iter(running_before.values()))
        assert rig.service.config.trigger.window_s == 7


async def test_two_services_cannot_share_a_data_folder(folder):
    async with running(folder, OWN_FILES):
        with pytest.raises(UserError, match="another eew service is using this folder"):
            async with running(folder, OWN_FILES):
                pass
    async with running(folder, OWN_FILES) as rig:
        assert await rig.events() == []


async def test_earthquakes_left_open_by_a_crash_are_ended_and_old_ones_silently(folder):
    now = time.time()
    async with Store(folder / "data" / "eew.sqlite") as store:
        for name, at in (("yesterday", now - 86_400), ("just-now", now - 200)):
            store.submit(events.save_update, update(now=at, source={"event_id": name}), "actual", at + 3600)
    async with Receiver() as hooks, running(folder, OWN_FILES | {"recipient": [hooks.recipient()]}) as rig:

        async def all_ended():
            return [event["state"] for event in await rig.events()] == ["ended", "ended"]

        await until(all_ended)
        await rig.drain()
        assert "yesterday" not in [post.json["event_id"] for post in hooks.at()]

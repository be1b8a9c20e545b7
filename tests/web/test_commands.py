import asyncio
import json

import obspy
import pytest
from typer.testing import CliRunner

from eew.cli.main import build_app
from eew.errors import UserError
from eew.store import events
from tests.support.places import free_port
from tests.support.service import TOKEN, until, write_config
from tests.support.updates import update

SOURCE = ["--latitude", "35.77", "--longitude", "-117.6", "--magnitude", "7.1"]


@pytest.fixture
def eew(rig, monkeypatch):
    """Runs a command on a thread, since the service that it calls has this one."""
    monkeypatch.setenv("EEW_URL", rig.url)
    monkeypatch.setenv("EEW_OPERATOR_TOKEN", TOKEN)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)

    async def run(*arguments, typed=""):
        invoke = CliRunner().invoke
        return await asyncio.to_thread(invoke, build_app(), list(map(str, arguments)), typed, catch_exceptions=False)

    return run


async def test_a_broadcast_is_previewed_confirmed_reported_exported_and_cancelled(eew, rig, hooks, tmp_path):
    assert "2 by webhook" in (await eew("broadcast", *SOURCE, "--preview")).stdout
    for typed in ("", "y\n"):
        with pytest.raises(UserError, match="nothing was sent"):
            await eew("broadcast", *SOURCE, typed=typed)
    assert await rig.events() == []

    assert "as a REAL warning" in (await eew("broadcast", *SOURCE, typed="send\n")).stdout
    event_id = (await until(lambda: hooks.at("real")))[0].json["event_id"]
    await rig.drain()
    assert f"{event_id} (actual): 2 of 2 told before the shaking" in (await eew("report")).stdout
    assert event_id in (await eew("export")).stdout
    await eew("export", event_id, "--out", tmp_path / "one.geojson")
    assert json.loads((tmp_path / "one.geojson").read_text())["features"][0]["id"] == event_id

    await eew("cancel", event_id, "--reason", "a mistake")
    await until(lambda: hooks.at("real")[-1].json["kind"] == "cancel")


async def test_a_drill_finds_the_service_by_its_configuration(eew, rig, hooks, tmp_path, monkeypatch):
    monkeypatch.delenv("EEW_URL")
    settings = {"http": {"port": int(rig.url.rpartition(":")[2])}, "smtp": {"password": "env:NOT_IN_THIS_SHELL"}}
    sent = json.loads(
        (await eew("drill", *SOURCE, "--json", "--config", write_config(tmp_path / "o", settings))).stdout
    )
    assert (await until(lambda: hooks.at("drills")))[0].json["event_id"] == sent["id"]


async def test_each_failure_is_one_message(eew, monkeypatch):
    for arguments, words in [
        (["cancel", "no/such"], "refused"),
        (["report"], "no earthquake or exercise yet"),
        (["broadcast", *SOURCE, "--yes", "--origin-time", "2019-07-06T03:19:53Z"], "more than 10 minutes ago"),
        (["drill", *SOURCE, "--depth-km", "nan"], "depth_km"),
        (["export", "--url", f"http://127.0.0.1:{free_port()}"], "is eew serve running there"),
        (["export", "--url", "localhost"], "--url must be an address"),
    ]:
        with pytest.raises(UserError, match=words):
            await eew(*arguments)
    monkeypatch.delenv("EEW_OPERATOR_TOKEN")
    with pytest.raises(UserError, match="set EEW_OPERATOR_TOKEN"):
        await eew("drill", *SOURCE)


async def test_export_goes_past_a_page_even_where_origin_times_are_equal(eew, rig, tmp_path, monkeypatch):
    monkeypatch.setattr("eew.cli.catalogue.PAGE", 4)
    names = [f"quake-{number}" for number in range(11)]
    for number, name in enumerate(names):
        saved = update(now=1.7e9 + number // 6, source={"event_id": name})
        rig.service.store.submit(events.save_update, saved, "actual", 0)
    await eew("export", "--out", tmp_path / "all.geojson")
    await eew("export", "--out", tmp_path / "all.xml")
    assert [one["id"] for one in json.loads((tmp_path / "all.geojson").read_text())["features"]] == names[::-1]
    assert [one.resource_id.id.rpartition("/")[2] for one in obspy.read_events(tmp_path / "all.xml")] == names[::-1]

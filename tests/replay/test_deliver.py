import asyncio
import time

import pytest

from eew.errors import UserError
from eew.times import parse_time
from tests.support.replays import invoke
from tests.support.webhooks import SECRET, Receiver

QUICK = "--until", "2019-07-06T03:20:05Z", "--speed", 100


def recipient(name, url, exercises):
    return (
        f'[[recipient]]\nname = "{name}"\nchannel = "webhook"\naddress = "{url}"\nsecret = "{SECRET}"\n'
        f'targets = ["Barstow"]\nexercises = {exercises}\n'
    )


async def test_only_those_who_opted_in_get_it_and_as_an_exercise_of_the_present(tmp_path):
    config, began = tmp_path / "eew.toml", time.time()
    async with Receiver() as hooks:
        config.write_text(recipient("drill", hooks.url("drill"), "true") + recipient("gas", hooks.url("gas"), "false"))
        shown = await asyncio.to_thread(invoke, "replay", "--deliver", "--config", config, *QUICK)
    alerts = [post.json for post in hooks.at("drill")]
    assert {(alert["status"], alert["target"]) for alert in alerts} == {("exercise", "Barstow")}
    assert parse_time(alerts[0]["s_arrival"]) > began
    assert all(post.is_signed() for post in hooks.posts)
    assert hooks.at("gas") == []
    assert "drill" in shown.stdout.partition("Exercise")[2]
    assert "eew/cap" not in shown.stdout
    assert list(tmp_path.iterdir()) == [config]  # A running service's data folder is not touched.


def test_with_nobody_opted_in_it_says_so_before_replaying(tmp_path, monkeypatch):
    monkeypatch.setattr("eew.replay.run.replay", lambda *_, **__: pytest.fail("the record was replayed"))
    (config := tmp_path / "eew.toml").write_text(recipient("gas", "http://127.0.0.1:9/gas", "false"))
    with pytest.raises(UserError, match="exercises = true"):
        invoke("replay", "--deliver", "--config", config, *QUICK)

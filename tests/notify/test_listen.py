"""The reference subscriber and the key that it trusts."""

import asyncio
import json
import os
import signal
import stat

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from eew.cli.main import build_app
from eew.errors import InputError, UserError
from eew.notify.listener import Actions, Listener
from eew.notify.listener_state import read_state, write_state
from eew.notify.messages import encode
from eew.notify.screening import Screen
from eew.notify.settings import MqttSettings, NotifySettings
from eew.notify.signing import public_text, service_key, sign
from eew.times import iso
from tests.support.mosquitto import Mosquitto
from tests.support.places import EEW
from tests.support.updates import until, update

KEY, NOW, TOPIC = Ed25519PrivateKey.generate(), 1_700_000_000.0, "eew/shutdown/gas"
TRIGGER = {
    "event_id": "quake",
    "kind": "warning",
    "status": "actual",
    "recipient": "gas",
    "target": "Athens",
    "mmi": 6.2,
    "issued_at": iso(NOW),
    "expires_at": iso(NOW + 30),
}


def signed(key=KEY, **changes):
    return sign(key, encode(TRIGGER | changes))


def screen(**options):
    return Screen([Ed25519PrivateKey.generate().public_key(), KEY.public_key()], **(options or {"recipient": "gas"}))


@pytest.mark.parametrize(
    ("topic", "payload", "retained", "reason"),
    [
        (TOPIC, signed(Ed25519PrivateKey.generate()), False, "not signed"),
        (TOPIC, signed().replace(b"6.2", b"9.2"), False, "not signed"),
        (TOPIC, encode(TRIGGER), False, "not signed"),
        (TOPIC, signed(), True, "retained"),
        (TOPIC, signed(expires_at=iso(NOW)), False, "expired"),
        (TOPIC, signed(issued_at=iso(NOW + 600), expires_at=iso(NOW + 630)), False, "future"),
        (TOPIC, signed(status="exercise"), False, "an exercise"),
        (TOPIC, signed(recipient="water"), False, "someone else"),
        (TOPIC, signed(recipient=None), False, "someone else"),
        (TOPIC, sign(KEY, b'{"kind":"heartbeat"}'), False, "not the kind"),
        ("eew/exercise/shutdown/gas", signed(status="exercise"), False, "not asked for"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_dropped_does_not_use_up_the_real_trigger(topic, payload, retained, reason):
    rules = screen()
    verdict = rules.judge(topic, payload, retained, NOW)
    assert (verdict.action, reason in verdict.reason) == ("drop", True)
    assert [rules.judge(TOPIC, signed(), False, NOW).action for _ in range(2)] == ["trigger", "drop"]


def test_trigger_that_arrives_after_its_cancellation_is_dropped():
    rules = screen()
    rules.judge("eew/cancel/gas", signed(kind="cancel"), False, NOW)
    assert rules.judge(TOPIC, signed(), False, NOW).action == "drop"


def test_target_alarm_sounds_once_when_its_own_threshold_is_reached():
    rules = screen(target="Athens", min_mmi=5)
    payloads = [signed(recipient=None, kind="update", mmi=mmi) for mmi in (4, 5, 6)]
    assert [rules.judge("eew/alert/Athens", p, False, NOW).action for p in payloads] == ["drop", "trigger", "drop"]


def test_only_a_fresh_heartbeat_of_a_service_that_can_see_counts():
    def beat(at, **fields):
        payload = signed(state="online", issued_at=iso(at), expires_at=iso(at + 15), **fields)
        return rules.judge("eew/heartbeat", payload, False, NOW).action

    rules = screen()
    assert [beat(NOW - 20), beat(NOW), beat(NOW), beat(NOW + 1, detection="blind")] == [
        "drop",
        "alive",
        "drop",
        "offline",
    ]


def test_a_process_that_cannot_warn_is_no_loss_while_another_can():
    def beat(at, sender, detection):
        payload = signed(state="online", issued_at=iso(at), expires_at=iso(at + 15), sender=sender, detection=detection)
        return rules.judge("eew/heartbeat", payload, False, at).action

    rules = screen()
    assert [beat(NOW, "a", "ok"), beat(NOW + 1, "b", "blind"), beat(NOW + 16, "b", "blind")] == [
        "alive",
        "drop",
        "offline",
    ]


def test_a_rehearsals_heartbeat_is_no_sign_of_life_on_any_topic():
    payload = signed(state="online", status="exercise")
    rules = screen(recipient="gas", exercises=True)
    assert {
        rules.judge(topic, payload, False, NOW).action for topic in ("eew/heartbeat", "eew/exercise/heartbeat")
    } == {"drop"}


def test_one_earthquake_under_two_ids_is_acted_on_once_even_across_a_restart(tmp_path):
    def judged(event_id, after_s=0, latitude=38.0, method="picks"):
        source = {"origin_time": iso(NOW - 20 + after_s), "latitude": latitude, "longitude": 22, "method": method}
        return rules.judge(TOPIC, signed(event_id=event_id, **source), False, NOW).action

    rules = screen()
    assert judged("first") == "trigger"
    write_state(tmp_path / "state.json", rules.acted, rules.origins, "a secret")
    rules = screen()
    assert read_state(tmp_path / "state.json", rules) == "a secret"
    assert judged("same", 2, 38.3) == "drop"
    assert [judged("later", 11), judged("far", 0, 40.0), judged("typed", method="manual")] == ["trigger"] * 3


@pytest.mark.parametrize("order", ["AB", "BA"])
def test_one_earthquake_under_two_ids_is_cancelled_only_once_both_are(tmp_path, order):
    rules, source = screen(), {"origin_time": iso(NOW - 5), "longitude": 22, "method": "picks"}
    triggers = [signed(event_id="A", latitude=38.0, **source), signed(event_id="B", latitude=38.3, **source)]
    assert [rules.judge(TOPIC, one, False, NOW).action for one in triggers] == ["trigger", "drop"]
    write_state(tmp_path / "state.json", rules.acted, rules.origins, "a secret")
    read_state(tmp_path / "state.json", rules := screen())
    cancels = [signed(event_id=name, kind="cancel") for name in order]
    assert [rules.judge("eew/cancel/gas", one, False, NOW).action for one in cancels] == ["drop", "cancel"]


def test_a_state_file_without_a_secret_is_given_one_and_keeps_it(tmp_path):
    (path := tmp_path / "state.json").write_text(json.dumps({"version": 1, "acted": {"trigger quake": NOW}}))
    rules = screen()
    assert read_state(path, screen()) == read_state(path, rules)
    assert rules.judge(TOPIC, signed(), False, NOW).reason == "a repeat"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_service_whose_engine_has_not_started_is_not_taken_for_restored():
    payload = signed(state="online", detection=None)
    assert screen().judge("eew/heartbeat", payload, False, NOW)[:2] == ("drop", "the service is starting")


async def test_command_outlives_a_listener_that_is_stopped(notifying, broker, tmp_path):
    valve = "touch begun; for i in $(seq 1200); do test -e go && break; sleep 0.1; done; touch closed"
    arguments = ["--port", str(broker.port), "--key", public_text(KEY), "--recipient", "gas", "--silence-s", "200"]
    process = await asyncio.create_subprocess_exec(
        *EEW, "listen", *arguments, "--run", valve, cwd=tmp_path, stdout=-1, start_new_session=True
    )
    try:
        settings = broker.settings | {"heartbeat_s": 0.2}
        async with notifying({"name": "gas", "channel": "mqtt"}, key=KEY, mqtt=settings) as notifier:
            notifier.set_detection("ok")
            await asyncio.wait_for(process.stdout.readline(), 120)
            notifier.publish(update(), "actual")
            await until((tmp_path / "begun").exists)
    finally:
        os.killpg(process.pid, signal.SIGINT)  # As Ctrl-C does.
        await until(lambda: process.returncode is not None)
        (tmp_path / "go").touch()
    await until((tmp_path / "closed").exists, 20)
    await process.wait()


@given(st.integers(0, 400), st.binary(min_size=1, max_size=8))
def test_damaged_trigger_is_dropped(at, junk):
    payload = signed()
    at %= payload.index(b'"signature"')
    assert screen().judge(TOPIC, payload[:at] + junk + payload[at:], False, NOW).action == "drop"


async def test_listen_runs_its_command_once_and_notices_the_service_going(notifying, broker, tmp_path):
    options = {
        "--port": str(broker.port),
        "--key": public_text(KEY),
        "--recipient": "gas",
        "--state": "state.json",
        "--silence-s": "200",
        "--run": 'echo "$EEW_EVENT_ID $EEW_TARGET" >> ran',
        "--on-cancel": 'echo "$EEW_REASON" > cancelled',
        "--on-lost": "cat > lost",
    }
    arguments = [word for pair in options.items() for word in pair]
    process = await asyncio.create_subprocess_exec(*EEW, "listen", "--exercises", *arguments, cwd=tmp_path, stdout=-1)

    async def next_action():
        return json.loads(await asyncio.wait_for(process.stdout.readline(), 120))["action"]

    try:
        gas = {"name": "gas", "channel": "mqtt", "exercises": True}
        async with notifying(gas, key=KEY, mqtt=broker.settings | {"heartbeat_s": 0.5}) as notifier:
            notifier.set_detection("ok")
            assert await next_action() == "watching"
            notifier.publish(update(), "exercise")
            assert await next_action() == "drill"
            notifier.publish(update(), "actual")
            assert await next_action() == "trigger"
            await notifier.cancel("quake", "it's $(over); `now`")
            assert await next_action() == "cancel"
        assert await next_action() == "lost"
    finally:
        process.terminate()
        await process.wait()
    assert process.returncode == 0
    assert (tmp_path / "ran").read_text() == "quake Athens\n"
    assert (tmp_path / "cancelled").read_text() == "it's $(over); `now`\n"
    assert "offline" in json.loads((tmp_path / "lost").read_text())["reason"]
    restarted = screen()
    Listener(MqttSettings(port=broker.port), restarted, Actions(), tmp_path / "state.json")
    assert restarted.judge(TOPIC, signed(), False, NOW).reason == "a repeat"


async def test_listener_notices_silence_and_comes_back_with_the_broker(notifying, broker, capsys):
    printed = []

    def last_action():
        printed.extend(json.loads(line)["action"] for line in capsys.readouterr().out.splitlines())
        return printed[-1] if printed else None

    settings = broker.settings | {"heartbeat_s": 0.3}
    listening = asyncio.create_task(Listener(MqttSettings(**broker.settings), screen(), Actions()).run())
    async with notifying({"name": "gas", "channel": "mqtt"}, key=KEY, mqtt=settings) as notifier:
        notifier.set_detection("ok")
        await until(last_action)
        broker.stop()
        await until(lambda: last_action() == "lost")
        broker.start()
        await until(lambda: last_action() == "restored")
        notifier.publish(update(), "actual")
        await until(lambda: last_action() and "trigger" in printed)
    listening.cancel()
    await asyncio.gather(listening, return_exceptions=True)


async def test_session_keeps_a_trigger_for_a_listener_that_was_away(notifying, broker, capsys, tmp_path, monkeypatch):
    async def listen_for(action):
        task = asyncio.create_task(Listener(MqttSettings(**broker.settings), screen(), Actions(), session="v7").run())
        await until(lambda: f'"action": "{action}"' in capsys.readouterr().out)
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)

    settings = broker.settings | {"heartbeat_s": 0.5}
    async with notifying({"name": "gas", "channel": "mqtt"}, key=KEY, mqtt=settings) as notifier:
        notifier.set_detection("ok")
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "facility"))
        await listen_for("watching")
        notifier.publish(update(), "actual")
        assert await notifier.drain(60)
        # A listener elsewhere, under the same name, has a session of its own and takes nothing from this one.
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "elsewhere"))
        await listen_for("watching")
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "facility"))
        await listen_for("trigger")


def test_mistakes_on_the_command_line(tmp_path):
    def mistake(*arguments):
        error = CliRunner().invoke(build_app(), ["listen", "--port", str(broker.port), *arguments]).exception
        assert isinstance(error, UserError)
        return str(error)

    with Mosquitto(tmp_path, {"eew": "sesame"}) as broker:
        assert "either --recipient" in mistake("--key", public_text(KEY))
        assert "not a public key" in mistake("--key", "κλειδί", "--target", "Athens")
        for host in ("a..b", "mqtt://127.0.0.1", "127.0.0.1:1883", ""):
            assert "--host must be" in mistake("--key", public_text(KEY), "--target", "Athens", "--host", host)
        assert "refuses this user" in mistake("--key", public_text(KEY), "--target", "Athens")


def test_key_is_made_once_and_is_the_one_that_the_service_uses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "eew.toml").write_text('data_dir = "data"\n[[source]]\nkind = "replay"\n')
    printed = {CliRunner().invoke(build_app(), ["key", "--config", "eew.toml"]).stdout for _ in range(2)}
    assert printed == {public_text(service_key(NotifySettings(), tmp_path / "data")) + "\n"}
    assert stat.S_IMODE((tmp_path / "data/signing.key").stat().st_mode) == 0o600
    with pytest.raises(InputError, match="eew key"):
        service_key(NotifySettings(signing_key="typo.key"), tmp_path)
    with pytest.raises(InputError, match=r"not an unencrypted Ed25519.*move it away"):
        service_key(NotifySettings(signing_key="eew.toml"), tmp_path)

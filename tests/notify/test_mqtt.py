"""Topics, triggers and the heartbeat, on Mosquitto and on the MQTT listener of nats-server."""

import asyncio
import socket
import sysconfig
import time
from pathlib import Path
from urllib.parse import unquote

import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.errors import UserError
from eew.eta.types import Target
from eew.notify import topics
from eew.notify.exercise import deliver_exercise
from eew.notify.settings import MqttSettings, NotifySettings
from eew.notify.signing import parse_public, verify
from eew.times import parse_time
from tests.support.mosquitto import Mosquitto, subscribed
from tests.support.places import free_port
from tests.support.updates import ATHENS, TARGETS, until, update

GAS = {"name": "gas", "channel": "mqtt"}


@given(st.text(min_size=1))
def test_any_name_is_one_level_and_can_be_read_back(name):
    level = topics.level(name)
    assert not set(level) & set("/+#*> \t\n\0")
    assert unquote(level) == name


async def test_trigger_is_signed_qos_1_once_and_never_retained(notifying, broker):
    async with (
        subscribed(broker.port) as heard,
        notifying(GAS | {"address": "plant/valve"}, mqtt=broker.settings) as notifier,
    ):
        for revision in (1, 2, 3):
            notifier.publish(update(revision), "actual")
            assert await notifier.drain(60)
        await notifier.cancel("quake")
        await until(lambda: len(heard.on("eew/alert/Athens")) == 4 and heard.on("eew/cancel/gas"))
        async with subscribed(broker.port) as later:
            notifier.publish(update(mmi=4, source={"event_id": "weak"}), "actual")
            await until(later.topics)
    assert [alert["kind"] for alert in heard.on("eew/alert/Athens")[:4]] == ["warning", "update", "update", "cancel"]
    [trigger] = heard.on("eew/shutdown/gas")
    assert heard.on("plant/valve") == [trigger]
    assert (trigger["recipient"], trigger["target"], trigger["status"]) == ("gas", "Athens", "actual")
    assert (trigger["chance"], trigger["min_chance"]) == (1, 0.2)
    assert parse_time(trigger["expires_at"]) > parse_time(trigger["s_arrival"])
    assert all(message.qos == 1 and verify([parse_public(notifier.public_key)], message.payload) for message in heard)
    assert later.topics() == ["eew/alert/Athens"]
    assert not any(message.retain for message in later)


async def test_exercise_stays_under_its_own_topics_and_does_not_use_up_the_trigger(notifying, broker):
    willing = {"name": "willing", "channel": "mqtt", "exercises": True, "address": "plant/valve"}
    async with subscribed(broker.port) as heard, notifying(GAS, willing, mqtt=broker.settings) as notifier:
        assert notifier.publish(update(), "exercise") == "exercise-quake"
        assert await notifier.drain(60)
        notifier.publish(update(), "actual")
        await until(lambda: len(heard.topics()) == 7)
    assert set(heard.topics()[:3]) == {f"eew/exercise/{t}" for t in ("shutdown/willing", "plant/valve", "alert/Athens")}
    assert set(heard.topics()[3:]) == {"eew/shutdown/gas", "eew/shutdown/willing", "plant/valve", "eew/alert/Athens"}


async def test_heartbeat_carries_the_state_of_detection_and_ends_with_a_goodbye(notifying, broker):
    async with subscribed(broker.port) as heard:
        async with notifying(mqtt=broker.settings | {"heartbeat_s": 0.1}) as notifier:
            notifier.set_detection("blind")
            await until(lambda: sum(beat["detection"] == "blind" for beat in heard.on("eew/heartbeat")) > 1)
        await until(lambda: heard.on("eew/heartbeat")[-1]["state"] == "offline")


async def test_mqtt_5_with_tls_and_a_password_sets_an_expiry(notifying, authority, tmp_path):
    login = {"username": "eew", "password": "sesame"}
    with Mosquitto(tmp_path, {"eew": "sesame"}, authority.certificate) as broker:
        settings = broker.settings | login | {"tls": True, "ca_file": authority.file, "version": 5}
        options = {"tls_params": aiomqtt.TLSParameters(str(authority.file)), "protocol": aiomqtt.ProtocolVersion.V5}
        async with subscribed(broker.port, "eew/shutdown/#", **login, **options) as heard:
            async with notifying(GAS, mqtt=settings) as notifier:
                notifier.publish(update(), "actual")
                await until(lambda: heard)
            async with notifying(GAS, mqtt=settings | {"password": "wrong"}) as notifier:
                await until(lambda: "authorized" in notifier.state()["trigger"]["last_error"])
    assert 60 < heard[0].properties.MessageExpiryInterval <= 140


async def test_awkward_names_pass_through_nats_server_unchanged(notifying, tmp_path):
    port, config = free_port(), tmp_path / "nats.conf"
    config.write_text(
        f'server_name: t\nlisten: "127.0.0.1:-1"\njetstream {{store_dir: "{tmp_path}"}}\n'
        f'mqtt {{listen: "127.0.0.1:{port}"}}\n'
    )

    def is_up():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    names = ["Athens", "Los Angeles", "St. John's", "Αθήνα", "a/b+#", "Washington D.C.", ".*>", "a..b"]
    program = Path(sysconfig.get_path("scripts"), "nats-server")
    server = await asyncio.create_subprocess_exec(program, "-c", config, stderr=-3)
    try:
        await until(is_up)
        async with subscribed(port, "eew/alert/+") as heard, notifying(broker=MqttSettings(port=port)) as notifier:
            notifier.publish(update(places={Target(name, 0, 0): {} for name in names}), "actual")
            await until(lambda: len(heard) >= len(names))
    finally:
        server.kill()
        await server.wait()
    assert [heard.on(topics.alert_topic(name))[0]["target"] for name in names] == names
    assert {"eew/alert/Athens", "eew/alert/Los%20Angeles", "eew/alert/Αθήνα"} <= set(heard.topics())


async def test_replay_is_delivered_now_as_an_exercise_without_a_heartbeat(receiver, broker, tmp_path):
    everyone = [receiver.recipient(exercises=True, targets=["Athens", "Elsewhere"]), receiver.recipient("real"), GAS]
    settings = NotifySettings.model_validate({"recipient": everyone, "mqtt": broker.settings})
    async with subscribed(broker.port) as heard:
        for _ in range(2):
            report = await deliver_exercise(settings, [ATHENS], [update(now=1_562_383_200)], data_dir=tmp_path)
        await until(lambda: len(heard) >= 2)
    assert {message.topic.value for message in heard} == {"eew/exercise/alert/Athens"}
    first, second = (post.json for post in receiver.posts)
    assert (first["status"], first["s_lead_s"], receiver.at("real")) == ("exercise", 120, [])
    assert first["id"] != second["id"]
    assert parse_time(first["expires_at"]) > time.time()
    assert [(line["recipient"], line["outcome"]) for line in report["recipients"]] == [("hook", "sent")]
    with pytest.raises(UserError, match="nobody to deliver to"):
        await deliver_exercise(NotifySettings(recipient=everyone[1:]), TARGETS, [update()])

"""The real Ridgecrest record, through the running service, to a real receiver on every channel."""

import pytest

from eew.notify.signing import parse_public, verify
from eew.times import parse_time
from tests.support.mailbox import Mailbox
from tests.support.mosquitto import Mosquitto, subscribed
from tests.support.service import OPERATOR, RIDGECREST, running, until
from tests.support.twilio import Twilio
from tests.support.webhooks import Receiver

PHONE, EMAIL = "+16615550100", "duty@example.org"


@pytest.fixture
async def world(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with Mailbox() as mail, Receiver() as hooks, Twilio() as sms, subscribed(broker.port) as heard:
            yield broker, heard, mail, hooks, sms


def settings(world, **shared):
    broker, _, mail, hooks, sms = world
    bakersfield = {"targets": ["Bakersfield"], "min_mmi": 3, **shared}
    recipients = [
        hooks.recipient("hook", **bakersfield),
        hooks.recipient("too-far", targets=["Las Vegas"], min_mmi=8, **shared),
        hooks.recipient("real-only", targets=["Bakersfield"]),
        {"name": "phone", "channel": "sms", "address": PHONE, **bakersfield},
        {"name": "duty", "channel": "email", "address": EMAIL, **bakersfield},
        {"name": "gas", "channel": "mqtt", "targets": ["Ridgecrest"], "min_mmi": 5, **shared},
    ]
    return OPERATOR | {"recipient": recipients, "mqtt": broker.settings, "smtp": mail.settings, "twilio": sms.settings}


async def test_a_real_earthquake_is_warned_of_on_all_four_channels(tmp_path, world, ridgecrest):
    _, heard, mail, hooks, sms = world
    async with running(tmp_path, RIDGECREST | settings(world)) as rig:

        async def keep_pace(_):
            assert await rig.drain()

        origin = ridgecrest.event.time + await rig.play(ridgecrest, until=ridgecrest.event.time + 15, each=keep_pace)
        await until(lambda: heard.on("eew/alert/Bakersfield") and heard.on("eew/shutdown/gas"))
        first, *revisions = (post.json for post in hooks.at("hook"))
        report = await rig.get(f"/api/events/{first['event_id']}/deliveries")
        event = await rig.get(f"/api/events/{first['event_id']}")
        key = parse_public((await rig.get("/status"))["public_key"])

    assert all(post.is_signed() for post in hooks.at("hook"))
    assert (first["kind"], first["status"], first["target"]) == ("warning", "actual", "Bakersfield")
    assert 0 < parse_time(first["issued_at"]) - origin < 10
    assert first["s_lead_s"] > 20
    assert {alert["kind"] for alert in revisions} == {"update"}
    assert hooks.at("real-only")
    assert not hooks.at("too-far")

    assert heard.on("eew/alert/Bakersfield")[0]["id"] == first["id"]
    (trigger,) = (message for message in heard if message.topic.value == "eew/shutdown/gas")
    assert (trigger.qos, trigger.retain) == (1, False)
    assert verify([key], trigger.payload)["event_id"] == first["event_id"]
    assert not [topic for topic in heard.topics() if topic.startswith("eew/exercise/")]

    for text in (sms.to(PHONE)[0], mail.to(EMAIL)[0].get_body(("plain",)).get_content()):
        assert "Bakersfield" in text
        assert "exercise" not in text.lower()

    assert abs(parse_time(event["origin_time"]) - origin) < 5
    assert abs(event["magnitude"] - ridgecrest.event.magnitude) < 1
    assert {line["recipient"] for line in report["recipients"] if line["outcome"] == "sent"} == {
        *("hook", "real-only", "phone", "duty", "gas")
    }


async def test_the_same_record_from_a_replay_source_is_an_exercise_everywhere(tmp_path, world):
    _, heard, mail, hooks, sms = world
    replay = {"source": [{"kind": "replay", "speed": 1000, "loop": False}]}
    async with running(tmp_path, replay | settings(world, exercises=True)) as rig:
        await until(lambda: hooks.at("hook") and sms.to(PHONE) and mail.to(EMAIL))
        await until(lambda: heard.on("eew/exercise/shutdown/gas") and heard.on("eew/exercise/alert/Bakersfield"))
        assert {event["status"] for event in await rig.events()} == {"exercise"}
        assert (await rig.get("/api/events.geojson"))["features"] == []

        await until(lambda: heard.on("eew/exercise/heartbeat"))
    await until(lambda: heard.on("eew/exercise/heartbeat")[-1]["state"] == "offline")
    assert all(message.topic.value.startswith("eew/exercise/") for message in heard)
    assert {post.json["status"] for post in hooks.at("hook")} == {"exercise"}
    assert not hooks.at("real-only")
    assert all("exercise" in text.lower() for text in [*sms.to(PHONE), *(m["Subject"] for m in mail.to(EMAIL))])

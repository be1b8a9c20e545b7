"""Never lost, never stale: crashes, dead servers and a full disk."""

import asyncio
import json
import sys
import threading
from contextlib import asynccontextmanager

import pytest

from eew.errors import UserError
from eew.notify.settings import NotifySettings
from eew.store import deliveries, events
from eew.store.database import Store
from tests.support.mosquitto import subscribed
from tests.support.places import ROOT
from tests.support.updates import ATHENS, PATRAS, TARGETS, until, update
from tests.support.webhooks import HANG

NUMBER = "+15005550001"


@asynccontextmanager
async def doomed(folder, settings, *arguments):
    """A notifier that has published one warning, and gets SIGKILL on leaving. Yields the state of its store."""
    (folder / "settings.json").write_text(json.dumps(settings))
    command = sys.executable, "-B", "-m", "tests.support.notifier_process", folder, *arguments
    process = await asyncio.create_subprocess_exec(*command, cwd=ROOT, stdout=-1, stderr=-3)
    try:
        yield json.loads(await asyncio.wait_for(process.stdout.readline(), 120))
    finally:
        process.kill()
        await process.wait()


def kinds(receiver, path="hook"):
    return [(post.json["kind"], post.json["revision"]) for post in receiver.at(path) if post.status in (204, HANG)]


async def test_restart_after_kill_reaches_everyone_left_under_the_same_ids(notifying, receiver, broker, tmp_path):
    names = [f"r{n}" for n in range(60)]
    early, refused, hung = names[:20], names[20:40], names[40:]
    receiver.always |= dict.fromkeys(refused, 503) | dict.fromkeys(hung, HANG)
    everyone = [*map(receiver.recipient, names), {"name": "gas", "channel": "mqtt"}]
    settings = {"recipient": everyone, "mqtt": broker.settings, "webhook": {"timeout_s": 100}}
    async with subscribed(broker.port) as heard:
        async with doomed(tmp_path, settings), Store(tmp_path / "db") as onlooker:
            while (await onlooker.read(deliveries.report, "quake"))["outcomes"].get("sent") != len(early) + 1:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
            await until(lambda: all(map(receiver.at, names)))
        await until(lambda: heard.on("eew/heartbeat")[-1]["state"] == "offline")  # The last will.
        receiver.always.clear()
        async with notifying(*everyone, mqtt=broker.settings, path=tmp_path / "db") as notifier:
            assert await notifier.drain(60)
            report = await notifier.delivery_report("quake")
    assert report["outcomes"] == {"sent": 61}
    assert all(receiver.at(name)[-1].status == 204 for name in names)
    assert {len(receiver.at(name)) for name in early} == {1}
    assert len({post.headers["webhook-id"] for post in receiver.posts}) == 1
    assert len(heard.on("eew/shutdown/gas")) == 1


async def test_warning_whose_outcome_was_lost_in_a_crash_is_still_cancelled(notifying, receiver, tmp_path):
    receiver.script["hook"].append(HANG)
    everyone = [receiver.recipient(), receiver.recipient("unwarned", min_mmi=9)]
    async with doomed(tmp_path, {"recipient": everyone, "webhook": {"timeout_s": 100}}):
        await until(lambda: receiver.posts)
    async with notifying(*everyone, path=tmp_path / "db") as notifier:
        assert await notifier.cancel("quake", "a quarry blast")
        assert await notifier.drain(60)
    assert (kinds(receiver)[0], kinds(receiver)[-1]) == (("warning", 1), ("cancel", 2))
    assert receiver.posts[-1].json["reason"] == "a quarry blast"
    assert not receiver.at("unwarned")


@pytest.mark.parametrize("used_before", [False, True])
async def test_notifier_starts_and_warns_on_a_disk_that_takes_no_writes(notifying, receiver, tmp_path, used_before):
    webhook = {"allow_private_hosts": True}
    if used_before:
        async with notifying(path=tmp_path / "db", webhook=webhook) as notifier:
            await notifier.add_recipient(receiver.recipient("added"))
    async with doomed(tmp_path, {"recipient": [receiver.recipient()], "webhook": webhook}, "full") as store:
        assert store["state"] == "failing"
        await until(lambda: receiver.at() and (receiver.at("added") or not used_before))


async def test_newcomer_is_not_told_of_an_earthquake_that_was_over(notifying, receiver):
    early, late, added = (receiver.recipient(name, summary=True) for name in ("early", "late", "added"))
    webhook = {"allow_private_hosts": True}
    async with notifying(early, webhook=webhook) as notifier:
        notifier.publish(update(lead_s=-100), "actual")
        assert await notifier.drain(60)
        await notifier.reload(NotifySettings(recipient=[early, late], webhook=webhook), TARGETS)
        await notifier.add_recipient(added)
        assert await notifier.drain(60)
    assert [(post.path, post.json["kind"]) for post in receiver.posts] == [("early", "summary")]


async def test_full_disk_holds_nothing_back_and_the_record_catches_up(notifying, receiver, tmp_path):
    names = [f"recipient-{n}" for n in range(50)]
    async with notifying(*map(receiver.recipient, names), path=tmp_path / "db") as notifier:
        store = notifier.store
        await store.write(lambda db: db.execute("PRAGMA max_page_count = 1").fetchall())
        for revision in (1, 2):
            notifier.publish(update(revision), "actual")
            assert await notifier.drain(60)
        await until(lambda: store.state()["state"] == "failing")
        assert "full" in store.state()["error"]
        assert all(kinds(receiver, name) == [("warning", 1), ("update", 2)] for name in names)
        await store.write(lambda db: db.execute("PRAGMA max_page_count = 100000").fetchall())
        await until(lambda: store.state() == {"state": "ok", "error": None, "waiting": 0, "dropped": 0})
        assert (await notifier.delivery_report("quake"))["outcomes"] == {"sent": 50}


async def test_hung_disk_holds_nothing_back(notifying, receiver):
    disk = threading.Event()
    async with notifying(receiver.recipient()) as notifier:
        notifier.store.submit(lambda db: disk.wait(120))
        notifier.publish(update(), "actual")
        await until(lambda: receiver.posts)
        assert notifier.store.state()["waiting"]
        disk.set()


async def test_more_hung_endpoints_than_the_window_do_not_hold_up_the_next(notifying, receiver):
    hung = [receiver.recipient(f"hung{n}", targets="Patras") for n in range(300)]
    receiver.always |= {recipient["name"]: HANG for recipient in hung}
    async with notifying(*hung, receiver.recipient(targets="Athens")) as notifier:
        notifier.publish(update(places={PATRAS: {"lead_s": 100}, ATHENS: {}}), "actual")
        await until(lambda: notifier.state()["webhook"]["sent"])
        assert (notifier.state()["webhook"]["retried"], len(receiver.at())) == (0, 1)


async def test_newer_revision_replaces_a_queued_one_and_order_is_kept(notifying, receiver):
    receiver.script["hook"].append(HANG)
    async with notifying(receiver.recipient(), receiver.recipient("quick")) as notifier:
        for revision in range(1, 6):
            notifier.publish(update(revision), "actual")
            await until(lambda n=revision: len(receiver.at("quick")) == n and receiver.at())
        notifier.publish(update(3), "actual")
        receiver.release.set()
        assert await notifier.drain(60)
        assert len(await notifier.store.read(events.solutions, "quake")) == 5
    assert kinds(receiver) == [("warning", 1), ("update", 5)]
    assert [revision for _, revision in kinds(receiver, "quick")] == [1, 2, 3, 4, 5]


async def test_long_list_skips_revisions_but_ends_on_the_newest(notifying, receiver):
    names = [f"r{n}" for n in range(300)]
    async with notifying(*map(receiver.recipient, names)) as notifier:
        for revision in range(1, 21):
            notifier.publish(update(revision), "actual")
            await until(lambda n=revision: len(receiver.posts) >= 20 * n)
        assert await notifier.drain(60)
    assert len(receiver.posts) < 10 * len(names)
    for name in names:
        heard, revisions = zip(*kinds(receiver, name), strict=True)
        assert heard == ("warning", *["update"] * (len(heard) - 1))
        assert (revisions, revisions[-1]) == (tuple(sorted(set(revisions))), 20)


async def test_retries_stop_at_expiry_and_a_person_is_told_afterwards(notifying, receiver, twilio):
    receiver.always["hook"], twilio.always[NUMBER] = 503, (503, 20503)
    phone = {"name": "phone", "channel": "sms", "address": NUMBER}
    async with notifying(receiver.recipient(), phone, twilio=twilio.settings) as notifier:
        notifier.publish(update(lead_s=1, lasts_s=2), "actual")
        await until(lambda: notifier.state()["webhook"]["expired"] and notifier.state()["sms"]["expired"])
        receiver.always.clear()
        twilio.always.clear()
        assert await notifier.drain(60)
        report = await notifier.delivery_report("quake")
    assert not kinds(receiver)
    [text] = twilio.to(NUMBER)
    assert "There was an earthquake" in text
    assert "DROP" not in text
    assert report["outcomes"] == {"expired": 1, "told afterwards": 1}
    assert report["told_in_time"] == 0


async def test_summary_follows_when_the_shaking_has_passed(notifying, twilio):
    async with notifying({"name": "p", "channel": "sms", "address": NUMBER}, twilio=twilio.settings) as notifier:
        notifier.publish(update(), "actual")
        await until(lambda: twilio.texts)
        notifier.publish(update(2, state="ended", lead_s=-5, lasts_s=5.7), "actual")
        await until(lambda: any("Once shaking stops" in text for text in twilio.to(NUMBER)))


async def test_cancellation_is_final_and_overtakes_a_warning_that_never_left(notifying, receiver):
    receiver.script["busy"].append((503, {"Retry-After": "100"}))
    async with notifying(receiver.recipient(), receiver.recipient("busy")) as notifier:
        notifier.publish(update(), "actual")
        assert await notifier.drain(60, retries=False)
        assert not await notifier.cancel("no such")
        assert await notifier.cancel("quake")
        notifier.publish(update(9), "actual")
        assert await notifier.drain(60)
        assert (await notifier.delivery_report("quake"))["outcomes"] == {"sent": 1, "withdrawn": 1}
    assert (kinds(receiver), kinds(receiver, "busy")) == ([("warning", 1), ("cancel", 2)], [])


async def test_earthquake_that_closed_long_ago_can_be_cancelled(notifying, tmp_path):
    async with notifying(path=tmp_path / "db") as notifier:
        notifier.publish(update(now=1_700_000_000), "actual")
    async with notifying(path=tmp_path / "db") as notifier:
        assert await notifier.cancel("quake", "a blast")
        assert (await notifier.store.read(events.summary, "quake"))["state"] == "cancelled"


async def test_reload_in_mid_earthquake(notifying, receiver, mailbox):
    def settings(*recipients, **sections):
        return NotifySettings.model_validate({"recipient": recipients, **sections})

    duty = {"name": "duty", "channel": "email", "address": "duty@example.org"}
    async with notifying(receiver.recipient(), receiver.recipient("leaves")) as notifier:
        notifier.publish(update(), "actual")
        assert await notifier.drain(60)
        with pytest.raises(UserError, match=r"\[smtp\]"):
            await notifier.reload(settings(duty), TARGETS)
        assert len(notifier.recipients()) == 2
        await notifier.reload(settings(receiver.recipient(), duty, smtp=mailbox.settings), TARGETS)
        assert await notifier.drain(60)
        notifier.publish(update(2, state="cancelled", places={PATRAS: {}}), "actual")
        assert await notifier.drain(60)
    assert (kinds(receiver), kinds(receiver, "leaves")) == ([("warning", 1), ("cancel", 2)], [("warning", 1)])
    assert ["CANCELLED" in message["Subject"] for message in mailbox.to("duty@example.org")] == [False, True]


async def test_broker_restart_delays_only_mqtt_and_the_trigger_follows(notifying, receiver, broker):
    async with notifying({"name": "gas", "channel": "mqtt"}, receiver.recipient(), mqtt=broker.settings) as notifier:
        broker.stop()
        await until(lambda: notifier.state()["trigger"]["state"] == "down")
        notifier.publish(update(), "actual")
        await until(lambda: receiver.posts)
        # The subscriber must be back before the notifier is, so it runs while this loop is held still.
        broker.start()
        with broker.subscriber("eew/shutdown/gas") as messages:
            assert await notifier.drain(60)
            await until(lambda: messages)
        assert notifier.state()["trigger"]["state"] == "ok"
    assert {json.loads(message.payload)["recipient"] for message in messages} == {"gas"}


async def test_trigger_is_repeated_for_a_subscriber_that_returns_after_the_service(notifying, broker):
    async with notifying({"name": "gas", "channel": "mqtt"}, mqtt=broker.settings) as notifier:
        broker.stop()
        await until(lambda: notifier.state()["trigger"]["state"] == "down")
        notifier.publish(update(), "actual")
        broker.start()
        await until(lambda: notifier.state()["trigger"]["sent"])
        with broker.subscriber("eew/shutdown/gas") as messages:
            await until(lambda: messages)
        report = await notifier.delivery_report("quake")
    assert json.loads(messages[0].payload)["id"] == report["recipients"][0]["message_id"]

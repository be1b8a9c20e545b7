"""One person and several earthquakes at once, and people whom a channel will not reach."""

import time

from eew.notify.settings import NotifySettings
from tests.support.mosquitto import subscribed
from tests.support.updates import TARGETS, until, update

NUMBER = "+15005550001"
PERSON = {"name": "Eleni", "channel": "sms", "address": NUMBER, "exercises": True}


async def line(notifier, event_id):
    (only,) = (await notifier.delivery_report(event_id))["recipients"]
    return only


async def test_nothing_lesser_reaches_a_person_while_an_actual_warning_stands(notifying, twilio):
    async with notifying(PERSON, twilio=twilio.settings) as notifier:
        notifier.publish(update(source={"event_id": "coming"}, mmi=6.2), "actual")
        await until(lambda: twilio.texts)
        for name, mmi in (("weaker", 4.0), ("stronger", 8.0)):
            notifier.publish(update(source={"event_id": name}, state="ended", mmi=mmi, lead_s=-30), "actual")
        drill = notifier.publish(update(), "exercise")
        assert await notifier.drain(30, retries=False)
        assert len(twilio.texts) == 1

        await notifier.cancel("coming")
        assert await notifier.drain(30)
        assert len(twilio.texts) == 3
        sent = [(await line(notifier, name))["sent"] for name in ("stronger", "weaker", drill)]
        assert sent == [{"missed": 1}, {}, {}]


async def test_someone_who_opted_out_is_in_the_report_and_is_warned_once_unblocked(notifying, twilio):
    twilio.script[NUMBER].append((400, 21610))
    async with notifying(PERSON, twilio=twilio.settings) as notifier:
        notifier.publish(update(source={"event_id": "first"}), "actual")
        assert await notifier.drain(30)
        for revision in (1, 2):
            notifier.publish(update(revision), "actual")
            assert await notifier.drain(30)
        passed_over = await line(notifier, "quake")
        assert (passed_over["told_at"], passed_over["attempts"]) == (None, 0)
        assert passed_over["error"].startswith("not sent: ")
        await notifier.unblock("Eleni")
        await until(lambda: twilio.texts)


async def test_a_reload_that_mends_the_account_warns_those_it_had_failed(notifying, twilio):
    async with notifying(PERSON, twilio=twilio.settings | {"auth_token": "wrong"}) as notifier:
        notifier.publish(update(), "actual")
        assert await notifier.drain(30)
        assert not twilio.texts
        await notifier.reload(NotifySettings(recipient=[PERSON], twilio=twilio.settings), TARGETS)
        await until(lambda: twilio.texts)


async def test_a_change_of_detection_does_not_wait_for_the_next_heartbeat(notifying, broker):
    async with subscribed(broker.port) as heard, notifying(mqtt=broker.settings | {"heartbeat_s": 300}) as notifier:
        for state in ("ok", "blind"):
            notifier.set_detection(state)
            await until(lambda state=state: state in [beat["detection"] for beat in heard.on("eew/heartbeat")])


async def test_after_a_restart_a_present_earthquake_goes_before_those_of_the_last_hour(notifying, receiver, tmp_path):
    async with notifying(path=tmp_path / "db") as notifier:
        for number in range(20):
            notifier.publish(update(now=time.time() - 900 + number, source={"event_id": f"past-{number}"}), "actual")
        notifier.publish(update(), "actual")
    async with notifying(receiver.recipient(), path=tmp_path / "db") as notifier:
        sweeper = notifier.fanout.sweepers[1]
        await notifier.cancel("past-3")
        order = [event.bulletin.solution.event_id for event in sweeper.pending()]
        assert order[:4] == ["past-3", "quake", "past-19", "past-18"]
        assert await notifier.drain(60)
    assert [post.json["event_id"] for post in receiver.posts if post.json["kind"] == "warning"] == ["quake"]

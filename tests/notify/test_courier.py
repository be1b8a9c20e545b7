"""The second process that tells a long list, as a real process: it must be invisible, and safe to lose."""

import asyncio
import errno
import os
import signal
import time
from collections import Counter
from contextlib import asynccontextmanager

import pytest

from eew.notify.settings import NotifySettings
from eew.service.courier import employer
from eew.service.courier.employer import Employer
from eew.service.supervisor import Supervisor
from eew.store import database
from eew.store.database import Store, StoreError
from tests.support.mosquitto import subscribed
from tests.support.updates import TARGETS, until, update
from tests.support.webhooks import HANG


def settings_of(*recipients, courier_from=1, **sections):
    webhook = {"timeout_s": 60, "allow_private_hosts": True}
    alerts = {"courier_from": courier_from}
    return NotifySettings.model_validate({"recipient": recipients, "webhook": webhook, "alerts": alerts, **sections})


@asynccontextmanager
async def employing(*recipients, path=None, wait=True, **sections):
    async with Store(path) as store, Employer(settings_of(*recipients, **sections), TARGETS, store) as notifier:
        notifier.employ(Supervisor())
        await until(lambda: notifier.courier or not wait, 120)
        yield notifier


def kinds(receiver, path="hook"):
    return [post.json["kind"] for post in receiver.at(path)]


async def tell(notifier, *updates):
    for one in updates:
        notifier.publish(one, "actual")
        assert await notifier.drain(60)


async def test_the_courier_tells_everyone_once_and_the_service_keeps_the_record_and_the_triggers(
    receiver, broker, mailbox
):
    hooks = [receiver.recipient(f"r{n}", secret=()) for n in range(20)]
    others = {"name": "valve", "channel": "mqtt"}, {"name": "duty", "channel": "email", "address": "duty@example.org"}
    async with (
        subscribed(broker.port) as heard,
        employing(*hooks, *others, mqtt=broker.settings, smtp=mailbox.settings) as notifier,
    ):
        assert len((await notifier.preview(update(), "actual"))["recipients"]) == 22
        await tell(notifier, update(1), update(2))
        assert Counter(tuple(kinds(receiver, hook["name"])) for hook in hooks) == {("warning", "update"): 20}
        assert (await notifier.delivery_report("quake"))["outcomes"] == {"sent": 22}
        sent = {name: channel["sent"] for name, channel in notifier.state().items()}
        assert sent == {"trigger": 1, "mqtt": 2, "webhook": 40, "ntfy": 0, "email": 1}

        notifier.courier.send_signal(signal.SIGSTOP)
        notifier.publish(update(source={"event_id": "second"}), "actual")
        await until(lambda: len(heard.on("eew/shutdown/valve")) == 2)
        notifier.courier.send_signal(signal.SIGCONT)
        pid = notifier.courier.pid
    assert len(receiver.posts) == 60, "stopping did not wait for what was queued"
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


@pytest.mark.parametrize("courier_from", [0, 3])
async def test_a_short_list_has_no_courier(receiver, courier_from, monkeypatch):
    monkeypatch.setattr(employer.child, "command", lambda *_: pytest.fail("a courier was started"))
    async with employing(*map(receiver.recipient, "ab"), courier_from=courier_from, wait=False) as notifier:
        await tell(notifier, update())
        assert len(receiver.posts) == 2


async def test_an_earthquake_under_way_is_handed_over_with_what_each_was_told(receiver):
    async with employing(receiver.recipient(), wait=False) as notifier:
        await tell(notifier, update(1))
        assert notifier.courier is None
        await until(lambda: notifier.courier, 120)
        await tell(notifier, update(2))
        assert await notifier.cancel("quake", "a test")
        assert await notifier.drain(60)
    assert kinds(receiver) == ["warning", "update", "cancel"]


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
async def test_the_service_takes_the_work_back_from_a_courier_that_dies_or_hangs(receiver, fault, caplog):
    receiver.script["slow"].append(HANG)
    async with employing(*map(receiver.recipient, ("hook", "slow"))) as notifier:
        first = notifier.courier
        notifier.publish(update(1), "actual")
        await until(lambda: receiver.at("slow") and notifier.state()["webhook"]["sent"])
        first.send_signal(fault)
        notifier.publish(update(2), "actual")
        await until(lambda: notifier.courier is not first)
        assert await notifier.drain(60)
        assert kinds(receiver) == ["warning", "update"]
        assert len({post.json["id"] for post in receiver.at("slow") if post.json["kind"] == "warning"}) == 1
        assert receiver.at("slow")[-1].json["revision"] == 2
        assert ("status -9" if fault == signal.SIGKILL else "it hangs") in caplog.text

        await until(lambda: notifier.courier, 120)
        await tell(notifier, update(3))
        assert kinds(receiver) == ["warning", "update", "update"]
        assert notifier.state()["webhook"]["sent"] == len(receiver.posts) - 1


async def test_taking_back_needs_no_disk(receiver, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    receiver.script["slow"].append(HANG)
    async with employing(*map(receiver.recipient, ("hook", "slow")), receiver.recipient("no", min_mmi=9)) as notifier:
        with monkeypatch.context() as patch:
            patch.setattr(database, "_apply", full)
            for sent, given in enumerate([update(1, mmi=6), update(2, mmi=2)], 1):
                notifier.publish(given, "actual")
                await until(lambda sent=sent: receiver.at("slow") and notifier.state()["webhook"]["sent"] == sent)
            notifier.courier.kill()
            await until(lambda: not notifier.courier)
            await notifier.cancel("quake", "a false alarm")
            assert await notifier.drain(60)
    expected = [["warning", "update", "cancel"], ["warning", "cancel"], []]
    assert [kinds(receiver, path) for path in ("hook", "slow", "no")] == expected


async def test_the_courier_tells_stored_recipients_even_if_the_database_was_unreadable_at_first(
    receiver, tmp_path, monkeypatch
):
    async def unreadable(*_):
        raise StoreError("the database cannot be read")

    async with employing(path=tmp_path / "db", wait=False) as notifier:
        await notifier.add_recipient(receiver.recipient("added"))
    monkeypatch.setattr(Store, "read", unreadable)
    async with employing(receiver.recipient(), path=tmp_path / "db", wait=False) as notifier:
        await asyncio.sleep(0.5)
        monkeypatch.undo()
        await until(lambda: notifier.courier and len(notifier.recipients()) == 2, 120)
        await tell(notifier, update())
    assert sorted(post.path for post in receiver.posts) == ["added", "hook"]


async def test_a_pause_of_the_service_keeps_the_courier_and_a_reload_can_dismiss_it(receiver, caplog):
    async with employing(receiver.recipient()) as notifier:
        first = notifier.courier
        time.sleep(employer.SILENCE_S + 0.2)  # noqa: ASYNC251
        await tell(notifier, update(1))
        assert notifier.courier is first
        await notifier.reload(settings_of(receiver.recipient(), courier_from=0), TARGETS)
        await until(lambda: first.returncode is not None)
        await tell(notifier, update(2))
        assert notifier.courier is None
    assert kinds(receiver) == ["warning", "update"]
    assert "failed" not in caplog.text


async def test_a_courier_that_cannot_start_costs_no_warning(receiver, monkeypatch, caplog):
    monkeypatch.setattr(employer.child, "command", lambda *_: ["false"])
    async with employing(receiver.recipient(), wait=False) as notifier:
        await until(lambda: "courier failed" in caplog.text)
        await tell(notifier, update())
    assert kinds(receiver) == ["warning"]


async def test_changes_of_recipients_reach_the_courier_and_its_blocks_reach_the_service(receiver, caplog):
    receiver.script["gone"].append(410)
    async with employing(receiver.recipient("old"), receiver.recipient("gone")) as notifier:
        for name in ("added", "removed"):
            await notifier.add_recipient({"name": name, "channel": "webhook", "address": receiver.url(name)})
        await notifier.remove_recipient("removed")
        await notifier.reload(settings_of(receiver.recipient("new"), receiver.recipient("gone")), TARGETS)
        await tell(notifier, update(1), update(2))
        assert Counter(post.path for post in receiver.posts) == {"added": 2, "new": 2, "gone": 1}
        assert [one["name"] for one in notifier.recipients() if one["blocked"]] == ["gone"]
        assert "gone (webhook)" in caplog.text

        await notifier.unblock("gone")
        await tell(notifier, update(3))
        assert receiver.at("gone")[-1].json["revision"] == 3


async def test_operators_get_one_notice(receiver):
    async with employing(receiver.recipient(operator=True)) as notifier:
        assert notifier.notice("eew is BLIND", "no data") == 1
        assert await notifier.drain(60)
    assert kinds(receiver) == ["notice"]


async def test_after_a_restart_the_courier_cancels_for_those_who_were_warned_and_no_others(receiver, tmp_path):
    path, unwarned = tmp_path / "eew.sqlite", receiver.recipient("unwarned", min_mmi=9)
    async with employing(receiver.recipient(), unwarned, path=path) as notifier:
        await tell(notifier, update())
    async with employing(receiver.recipient(), unwarned, path=path) as notifier:
        assert await notifier.cancel("quake", "a test")
    assert [(post.path, post.json["kind"]) for post in receiver.posts] == [("hook", "warning"), ("hook", "cancel")]


async def test_an_exercise_stays_an_exercise_in_the_courier(receiver):
    async with employing(receiver.recipient("real"), receiver.recipient(exercises=True)) as notifier:
        notifier.publish(update(1), "exercise")
        assert await notifier.drain(60)
        notifier.publish(update(2), "exercise")
    assert [(post.path, post.json["status"]) for post in receiver.posts] == [("hook", "exercise")] * 2

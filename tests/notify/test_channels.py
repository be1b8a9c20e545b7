"""Each channel against a real server on loopback, behaving and misbehaving."""

import asyncio
import base64
import socket
import ssl
import threading
import time

import pytest
from twilio.request_validator import RequestValidator

from eew.errors import UserError
from eew.notify.channels import email
from eew.notify.channels.http import retry_after_s
from eew.notify.channels.webhook import signature
from eew.notify.exercise import deliver_exercise
from eew.notify.notifier import Attachment, DeliveryError
from eew.notify.settings import NotifySettings
from eew.notify.signing import parse_public
from tests.support.mailbox import Mailbox
from tests.support.mosquitto import subscribed
from tests.support.twilio import SENDER, TOKEN
from tests.support.updates import ATHENS, PATRAS, until, update
from tests.support.webhooks import HANG, SECRET, Receiver

NUMBER, OTHER_NUMBER = "+15005550001", "+15005550002"
CALLBACK = "https://example.org/sms/status"


def sms(name="phone", number=NUMBER, **fields):
    return {"name": name, "channel": "sms", "address": number} | fields


def mail(name, **fields):
    return {"name": name, "channel": "email", "address": f"{name}@example.org"} | fields


def server_context(authority):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.certificate.configure_cert(context)
    return context


async def tell(notifier, *args, **kwargs):
    event_id = notifier.publish(update(*args, **kwargs), "actual")
    assert await notifier.drain(60)
    return {line["recipient"]: line for line in (await notifier.delivery_report(event_id))["recipients"]}


async def test_one_update_reaches_every_channel(notifying, receiver, twilio, mailbox, broker):
    push = {"name": "push", "channel": "ntfy", "address": receiver.url("ntfy/quakes"), "secret": "tk_1"}
    everyone = receiver.recipient(), sms(), mail("duty"), {"name": "gas", "channel": "mqtt"}, push
    async with (
        subscribed(broker.port) as heard,
        notifying(*everyone, mqtt=broker.settings, smtp=mailbox.settings, twilio=twilio.settings) as notifier,
    ):
        report = await tell(notifier, places={ATHENS: {}, PATRAS: {"mmi": 4.2, "lead_s": 100}})
        await until(lambda: len(heard.topics()) == 3)
        state = notifier.state()
    assert heard.topics() == ["eew/shutdown/gas", "eew/alert/Patras", "eew/alert/Athens"]
    assert sorted(post.json["target"] for post in receiver.at()) == ["Athens", "Patras"]
    assert all(post.is_signed() and post.headers["webhook-id"] == post.json["id"] for post in receiver.at())
    assert heard.on("eew/alert/Athens")[0]["id"] in {post.json["id"] for post in receiver.at()}
    [text], [letter], [pushed] = twilio.texts, mailbox.to("duty@example.org"), receiver.at("ntfy/")
    for words in (text["Body"], letter.get_content(), pushed.json["message"]):
        assert words.index("Patras") < words.index("Athens")
    assert (text["From"], letter["To"]) == (SENDER, "duty@example.org")
    assert 60 < int(text["ValidityPeriod"]) <= 140
    assert (pushed.json["topic"], pushed.json["priority"]) == ("quakes", 5)
    assert pushed.headers["Authorization"] == "Bearer tk_1"
    assert {line["outcome"] for line in report.values()} == {"sent"}
    assert 0 < report["phone"]["seconds_left"] <= 100
    sent = {name: channel["sent"] for name, channel in state.items()}
    assert sent == {"trigger": 1, "mqtt": 2, "webhook": 2, "ntfy": 1, "email": 1, "sms": 1}


def test_webhook_signature_matches_the_reference_vector():
    assert (
        signature([bytes(range(32))], b'msg_1.1700000000.{"a":1}') == "v1,AMaOha7DUT/0J0JMycRuYOBSvbx3WtwLd2khXXbaVj4="
    )


async def test_webhook_is_signed_with_both_secrets_or_else_with_the_service_key(notifying, receiver):
    newer = "whsec_" + base64.b64encode(b"n" * 32).decode()
    async with notifying(receiver.recipient(secret=[newer, SECRET]), receiver.recipient("bare", secret=[])) as notifier:
        await tell(notifier)
    [rotating], [bare] = receiver.at(), receiver.at("bare")
    assert (rotating.is_signed(newer), rotating.is_signed(SECRET), bare.is_signed(SECRET)) == (True, True, False)
    version, _, signed = bare.headers["webhook-signature"].partition(",")
    assert version == "v1a"
    content = f"{bare.headers['webhook-id']}.{bare.headers['webhook-timestamp']}.".encode() + bare.body
    parse_public(notifier.public_key).verify(base64.b64decode(signed), content)


async def test_webhook_retries_only_what_is_temporary_and_follows_no_redirect(notifying, receiver):
    receiver.script["busy"].extend([503, (429, {"Retry-After": "1"})])
    receiver.always |= {"moved": (307, {"Location": receiver.url("elsewhere")}), "wrong": 404}
    async with notifying(*map(receiver.recipient, ("busy", "moved", "wrong"))) as notifier:
        report = await tell(notifier)
    assert [post.status for post in receiver.at("busy")] == [503, 429, 204]
    assert len({post.headers["webhook-id"] for post in receiver.at("busy")}) == 1
    assert [len(receiver.at(path)) for path in ("moved", "wrong", "elsewhere")] == [1, 1, 0]
    assert [report[name]["outcome"] for name in ("busy", "moved", "wrong")] == ["sent", "failed", "failed"]
    assert report["busy"]["attempts"] == 3


@pytest.mark.parametrize(
    ("header", "expected"), [("7", 7), ("9" * 400, 300), ("soon", 0), (None, 0), ("Wed, 21 Oct 2015 07:28:00 GMT", 0)]
)
def test_retry_after(header, expected):
    assert retry_after_s(header) == expected


async def test_gone_endpoint_stays_disabled_across_a_restart_until_unblocked(notifying, receiver, tmp_path):
    receiver.script["hook"].append(410)
    async with notifying(receiver.recipient(), path=tmp_path / "db") as notifier:
        await tell(notifier)
    async with notifying(receiver.recipient(), path=tmp_path / "db") as notifier:
        await tell(notifier, 2)
        assert len(receiver.posts) == 1
        assert "410" in notifier.recipients()[0]["blocked"]
        assert await notifier.unblock("hook")
        await tell(notifier, 3)
    assert receiver.posts[-1].json["revision"] == 3


async def test_first_warning_uses_a_connection_that_was_already_open(notifying, authority):
    async with (
        Receiver(server_context(authority)) as secure,
        notifying(secure.recipient(), webhook={"ca_file": authority.file}) as notifier,
    ):
        await until(lambda: secure.probes)
        await tell(notifier, mmi=1)
        await tell(notifier, 2)
    assert [post.peer for post in secure.posts] == secure.probes[:1]


async def test_webhook_with_an_untrusted_certificate_gets_nothing(notifying, authority):
    async with Receiver(server_context(authority)) as secure, notifying(secure.recipient()) as notifier:
        notifier.publish(update(), "actual")
        assert "certificate is not trusted" in await until(lambda: notifier.state()["webhook"]["last_error"])
    assert not secure.posts


async def test_twilio_429_and_silence_are_retried_but_a_bad_number_is_not(notifying, twilio):
    twilio.script[NUMBER].extend([(429, 20429), HANG])
    twilio.always[OTHER_NUMBER] = 400, 21211
    async with notifying(sms(), sms("typo", OTHER_NUMBER), twilio=twilio.settings | {"timeout_s": 1}) as notifier:
        report = await tell(notifier)
        asked = len(twilio.requests)
        await tell(notifier, 2, mmi=9)
    assert report["phone"]["outcome"] == "sent"
    assert report["phone"]["attempts"] >= 3
    assert (report["typo"]["outcome"], report["typo"]["error"]) == ("failed", "Twilio 21211: the number is not valid")
    assert {form["To"] for form in twilio.requests[asked:]} == {NUMBER}


async def test_slow_sender_serves_those_with_least_time_first(notifying, twilio):
    far = [sms(f"far{n}", f"+1500555010{n}", targets="Athens") for n in range(4)]
    near = [sms(f"near{n}", f"+1500555020{n}", targets="Patras") for n in range(3)]
    async with notifying(*far, *near, twilio=twilio.settings | {"segments_per_s": 1}) as notifier:
        notifier.publish(update(places={ATHENS: {}, PATRAS: {"lead_s": 90}}), "actual")
        await until(lambda: len(twilio.texts) >= 3)
        assert notifier.state()["sms"]["queued"]
    assert ["Patras" in text["Body"] for text in twilio.texts[:3]] == [True] * 3


async def test_twilio_callbacks_count_only_when_signed(notifying, twilio, tmp_path):
    async def call(**form):
        return await notifier.twilio_callback(form, RequestValidator(TOKEN).compute_signature(CALLBACK, form))

    options = {"twilio": twilio.settings | {"callback_url": CALLBACK}, "path": tmp_path / "db"}
    async with notifying(sms(), sms("other", OTHER_NUMBER), **options) as notifier:
        vector = {"MessageSid": "SM1", "MessageStatus": "delivered"}
        assert await notifier.twilio_callback(vector, "uPVlDz8JlTRdSA2iLJPI2/6ZGko=")
        for wrong in ("", "uPVlDz8JlTRdSA2iLJPI2/6ZGko=", "σ"):
            assert not await notifier.twilio_callback({"From": OTHER_NUMBER, "Body": "STOP"}, wrong)
        await tell(notifier)
        sids = {text["To"]: text["sid"] for text in twilio.texts}
        assert twilio.texts[0]["StatusCallback"] == CALLBACK
        assert await call(MessageSid=sids[NUMBER], MessageStatus="delivered")
        assert await call(MessageSid=sids[NUMBER], MessageStatus="sent")
        assert await call(MessageSid=sids[OTHER_NUMBER], MessageStatus="undelivered", ErrorCode="30003")
        assert await call(From=NUMBER, Body=" Stop ")
        report = await tell(notifier)
    assert (report["phone"]["outcome"], report["other"]["outcome"]) == ("delivered", "undelivered")
    assert (report["other"]["told_at"], report["other"]["error"]) == (None, "Twilio 30003")
    async with notifying(sms(), sms("other", OTHER_NUMBER), **options) as notifier:
        report = await tell(notifier, source={"event_id": "second"})
        assert [report[name]["attempts"] for name in ("phone", "other")] == [0, 1]
        assert await call(From=NUMBER, Body="START")
        assert (await tell(notifier, source={"event_id": "third"}))["phone"]["attempts"] == 1


async def test_number_that_twilio_knows_to_have_opted_out_is_not_tried_again(notifying, twilio):
    twilio.always[NUMBER] = 400, 21610
    async with notifying(sms(), twilio=twilio.settings) as notifier:
        await tell(notifier)
        await tell(notifier, source={"event_id": "second"})
    assert len(twilio.requests) == 1


async def test_smtp_refusals_within_one_mail_are_handled_one_by_one(notifying, mailbox):
    mailbox.script["p3@example.org"].extend(["451 try later", "452 too many recipients"])
    mailbox.always["p4@example.org"] = "550 no such user"
    async with notifying(*(mail(f"p{n}") for n in range(30)), smtp=mailbox.settings | {"connections": 2}) as notifier:
        report = await tell(notifier)
    assert [len(mailbox.to(f"p{n}@example.org")) for n in range(30)] == [n != 4 for n in range(30)]
    assert (report["p3"]["attempts"], report["p4"]["attempts"]) == (3, 1)
    assert report["p4"]["error"] == "SMTP 550 no such user"
    shared = [message for addresses, message in mailbox.mails if len(addresses) > 1]
    assert shared
    assert not any("@" in message["To"] for message in shared)
    assert len(mailbox.connections) <= 4


async def test_smtp_connection_is_reused_and_remade_when_dropped(notifying, mailbox):
    async with notifying(mail("duty"), smtp=mailbox.settings) as notifier:
        for event_id in ("a", "b"):
            await tell(notifier, source={"event_id": event_id})
        assert len(mailbox.connections) == 1
        mailbox.drop_connections()
        report = await tell(notifier, source={"event_id": "c"})
    assert (len(mailbox.mails), report["duty"]["attempts"]) == (3, 1)


async def test_smtp_connection_that_lay_idle_and_went_silent_is_not_waited_for(notifying, mailbox, monkeypatch):
    monkeypatch.setattr(email, "IDLE_S", 0)
    async with notifying(mail("duty"), smtp=mailbox.settings) as notifier:
        await tell(notifier, source={"event_id": "a"})
        mailbox.connections[0].transport.pause_reading()
        report = await tell(notifier, source={"event_id": "b"})
    assert (len(mailbox.mails), report["duty"]["attempts"]) == (2, 1)


async def test_real_warning_overtakes_a_backlog_of_drill_emails(notifying, mailbox, monkeypatch):
    monkeypatch.setattr(email, "STALLED_S", 600)
    release, accept = asyncio.Event(), mailbox.handle_DATA

    async def slow(*args):
        await release.wait()
        return await accept(*args)

    mailbox.handle_DATA = slow
    # A link of one's own keeps people from sharing a mail.
    links = [f"https://example.org/{n}" for n in range(30)]
    drilled = [mail(f"p{n}", exercises=True, targets="Patras", unsubscribe_url=url) for n, url in enumerate(links)]
    async with notifying(*drilled, mail("duty"), smtp=mailbox.settings | {"connections": 1}) as notifier:
        notifier.publish(update(places={PATRAS: {}}), "exercise")
        await until(lambda: mailbox.asked and notifier.state()["email"]["queued"] == 30)
        await asyncio.sleep(0.1)
        notifier.publish(update(), "actual")
        await until(lambda: notifier.state()["email"]["queued"] == 31)
        await asyncio.sleep(0.1)
        release.set()
        assert await notifier.drain(60)
    assert mailbox.asked.index("duty@example.org") <= 2


async def test_names_that_do_not_resolve_hold_up_nobody_else(notifying, receiver, monkeypatch):
    release, look_up = threading.Event(), socket.getaddrinfo

    def resolve(host, *args, **kwargs):
        if host.startswith("hung"):
            release.wait(120)
            raise socket.gaierror(socket.EAI_AGAIN, "no answer")
        return look_up("127.0.0.1", *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    names = [*(f"hung{n}" for n in range(40)), "sound"]
    everyone = [receiver.recipient(name, address=f"http://{name}.test:{receiver.port}/{name}") for name in names]
    async with notifying(*everyone) as notifier:
        try:
            notifier.publish(update(), "actual")
            await until(lambda: receiver.at("sound"), 30)
        finally:
            release.set()


async def test_report_shows_whom_the_cancellation_did_not_reach(notifying, receiver):
    receiver.script["deaf"].extend([204, 404])
    async with notifying(receiver.recipient(), receiver.recipient("deaf")) as notifier:
        assert (await tell(notifier))["hook"]["cancellation"] is None
        await notifier.cancel("quake")
        assert await notifier.drain(60)
        lines = (await notifier.delivery_report("quake"))["recipients"]
    assert {line["recipient"]: line["cancellation"] for line in lines} == {"hook": "sent", "deaf": "failed"}


async def test_replay_spares_those_who_have_opted_out(notifying, twilio, tmp_path):
    twilio.script[NUMBER].append((400, 21610))
    everyone = [sms(exercises=True), sms("other", OTHER_NUMBER, exercises=True)]
    async with notifying(*everyone, twilio=twilio.settings, path=tmp_path / "eew.sqlite") as notifier:
        await tell(notifier)
        settings = NotifySettings(recipient=everyone, twilio=twilio.settings | {"timeout_s": 60})
        await deliver_exercise(settings, [ATHENS], [update()], data_dir=tmp_path)
    assert (len(twilio.to(NUMBER)), len(twilio.to(OTHER_NUMBER))) == (0, 2)


async def test_hung_smtp_recipient_does_not_hold_up_the_next(notifying, mailbox):
    mailbox.always["hung@example.org"] = HANG
    async with notifying(mail("hung"), mail("duty"), smtp=mailbox.settings | {"connections": 1}) as notifier:
        notifier.publish(update(), "actual")
        await until(lambda: mailbox.to("duty@example.org"))
        assert notifier.state()["email"]["retried"] == 0


async def test_smtp_password_travels_only_under_tls(notifying, mailbox, authority):
    login = {"username": "eew", "password": "sesame"}
    async with (
        Mailbox(server_context(authority), ("eew", "sesame")) as secure,
        notifying(mail("duty"), smtp=secure.settings | login | {"ca_file": authority.file}) as notifier,
    ):
        await tell(notifier)
    assert len(secure.mails) == 1
    async with notifying(mail("duty"), smtp=mailbox.settings | login) as notifier:
        notifier.publish(update(), "actual")
        assert "STARTTLS" in await until(lambda: notifier.state()["email"]["last_error"])
    assert not mailbox.mails


async def test_email_keeps_its_script_and_its_unsubscribe_link(notifying, mailbox):
    link = "https://example.org/unsubscribe?token=" + "a" * 120
    async with notifying(mail("duty", language="ar", unsubscribe_url=link), smtp=mailbox.settings) as notifier:
        await tell(notifier)
    [message] = mailbox.to("duty@example.org")
    assert "زلزال" in message["Subject"]
    assert dict(message.raw_items())["List-Unsubscribe"] == f"<{link}>"
    assert link in message.get_content()


async def test_one_off_email_carries_attachments(notifying, mailbox):
    mailbox.always["nobody@example.org"] = "550 no such user"
    async with notifying(smtp=mailbox.settings) as notifier:
        picture = Attachment("χάρτης.png", "image/png", b"\x89PNG")
        await notifier.send_email("duty@example.org", "Map\r\nBcc: x@example.org", "See the map.", [picture])
        with pytest.raises(DeliveryError, match="550"):
            await notifier.send_email("nobody@example.org", "Map", "")
        with pytest.raises(UserError, match="not an email address"):
            await notifier.send_email("a@example.org\nBcc: x@example.org", "Map", "")
    [(addresses, message)] = mailbox.mails
    [attached] = message.iter_attachments()
    assert (addresses, message["Bcc"]) == (["duty@example.org"], None)
    assert (attached.get_filename(), attached.get_content()) == ("χάρτης.png", b"\x89PNG")


async def test_operators_alone_get_notices_and_a_newer_one_replaces_an_unsent_one(notifying, receiver, twilio):
    receiver.script["ops"].append(503)
    people = receiver.recipient("ops", operator=True), sms(operator=True, alerts=False), receiver.recipient()
    async with notifying(*people, twilio=twilio.settings) as notifier:
        assert notifier.notice("eew is blind", "No station is live.") == 2
        await until(lambda: receiver.posts and twilio.texts)
        notifier.notice("eew has recovered", "Three stations are live.")
        assert await notifier.drain(60)
        assert receiver.at("ops")[-1].json["subject"] == "eew has recovered"
        assert not receiver.at()
        await tell(notifier, now=time.time())
    assert twilio.to(NUMBER) == ["eew is blind. No station is live.", "eew has recovered. Three stations are live."]

"""Recipients from a file and from the API, the guard on private hosts, previews and checks."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.errors import InputError, UserError
from eew.notify import guard
from eew.notify.checks import check_channels
from eew.notify.notifier import Conflict
from eew.notify.recipients import listed_members, parse_recipient
from eew.notify.settings import NotifySettings, Recipient
from eew.store import events
from tests.support.places import free_port
from tests.support.updates import ATHENS, PATRAS, TARGETS, update

NAMES = {"Athens", "Patras", "Washington, D.C."}
ACCOUNTS = {
    "smtp": {"host": "127.0.0.1", "sender": "eew@example.org"},
    "twilio": {"account_sid": "AC", "auth_token": "t", "sender": "eew", "base_url": "http://127.0.0.1"},
}


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "recipients.csv").write_text(text, encoding)
    members = listed_members(NotifySettings(recipients=tmp_path / "recipients.csv", **ACCOUNTS), NAMES)
    return [member.recipient for member in members.values()]


def test_file_as_a_spreadsheet_saves_it(tmp_path):
    text = (
        "Λίστα\n\nName;Channel;Address;Targets;Min MMI;Exercises;Language\n"
        'Σχολείο;SMS;0030 691 234-5678;"Athens; Patras";4,5;Yes;EL\nduty;E-mail;duty@example.org;Washington, D.C.;;;\n'
    )
    school = {"targets": ["Athens", "Patras"], "min_mmi": 4.5, "exercises": True, "language": "el"}
    assert read(tmp_path, text, "utf-16") == [
        Recipient(name="Σχολείο", channel="sms", address="+306912345678", **school),
        Recipient(name="duty", channel="email", address="duty@example.org", targets=["Washington, D.C."]),
    ]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,sms,3.06912E+11,,", "a spreadsheet drops the +"),
        ("b,fax,1,,", "channel"),
        ("b,email,duty,,", "not an email address"),
        ("b,webhook,ftp://example.org,,", "must be a URL"),
        ("b,mqtt,eew/alert/Athens,,", "only go under eew/shutdown/"),
        ("b,mqtt,,athen,", "did you mean 'Athens'"),
        ("b,mqtt,,;,", "not among the targets"),
        ("b,mqtt,,,13", "from 0 to 12"),
        ("a,mqtt,,,", "two recipients named 'a'"),
    ],
)
def test_faulty_row_is_named(tmp_path, row, cause):
    with pytest.raises(InputError, match=r"recipients\.csv, line 3") as caught:
        read(tmp_path, f"name,channel,address,targets,min_mmi\na,mqtt,,,\n{row}\n")
    assert cause in str(caught.value)


@given(
    st.sampled_from(["sms", "email", "webhook", "ntfy", "mqtt"]),
    st.sampled_from(["", "+", "a@", "http://", "http://["]),
    st.text(max_size=20),
)
def test_any_address_is_refused_or_is_one_line(channel, start, rest):
    try:
        address = parse_recipient({"name": "a", "channel": channel, "address": start + rest}).address
    except UserError:
        return
    assert address.isprintable()
    assert " " not in address


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.1.1", "100.64.0.1", "224.0.0.1"),
        *("::1", "::", "fe80::1%eth0", "fd00::1", "::ffff:10.0.0.1", "64:ff9b::a00:1", "2002:a00:1::", "::10.0.0.1"),
    ],
)
def test_private_addresses_are_known_without_connecting(address):
    assert not guard.is_public(address)


def test_public_addresses_and_odd_spellings_are_known_without_connecting():
    assert all(map(guard.is_public, ("93.184.216.34", "2606:2800:220:1::1", "::ffff:93.184.216.34")))
    hosts = "localhost", "LOCALHOST.", "a.localhost", "127.1", "2130706433", "0x7f.1", "[::1]", "example.org@10.0.0.1"
    assert all(guard.is_plainly_private(f"http://{host}/hook") for host in hosts)
    assert not guard.is_plainly_private("https://example.org/hook")


async def test_added_recipient_is_kept_and_told_until_removed(notifying, receiver, tmp_path):
    options = {"path": tmp_path / "db", "webhook": {"allow_private_hosts": True}}
    async with notifying(receiver.recipient("listed"), **options) as notifier:
        added = await notifier.add_recipient({"name": "a", "channel": "webhook", "address": receiver.url("a?t=hush")})
        for name in ("a", "listed"):
            with pytest.raises(Conflict):
                await notifier.add_recipient(receiver.recipient(name))
        with pytest.raises(Conflict):
            await notifier.remove_recipient("listed")
    async with notifying(**options) as notifier:
        shown = json.dumps(notifier.recipients())
        assert not any(secret in shown for secret in ("hush", added["secret"]))
        notifier.publish(update(), "actual")
        assert await notifier.drain(60)
        assert [await notifier.remove_recipient("a") for _ in range(2)] == [True, False]
    async with notifying(**options) as notifier:
        assert notifier.recipients() == []
    assert receiver.at("a")[0].is_signed(added["secret"])


async def test_api_refuses_private_hosts_and_the_environment(notifying, receiver):
    async with notifying() as notifier:
        for fields, cause in [
            ({}, "private host"),
            ({"channel": "ntfy"}, "private host"),
            ({"secret": ["env:EEW_TEST_SECRET"]}, "env: can only"),
            ({"colour": "red"}, "colour: is not a known key"),
        ]:
            with pytest.raises(UserError, match=cause):
                await notifier.add_recipient(receiver.recipient(**fields))
        assert notifier.recipients() == []


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
async def test_private_host_is_refused_on_connecting_too(notifying, receiver, tmp_path, host):
    def at(name):
        return receiver.recipient(name, address=f"http://{host}:{receiver.port}/{name}")

    async with notifying(path=tmp_path / "db", webhook={"allow_private_hosts": True}) as notifier:
        await notifier.add_recipient(at("added"))
    async with notifying(at("listed"), path=tmp_path / "db") as notifier:
        for revision in (1, 2):  # By the second, a connection to that very server is open.
            notifier.publish(update(revision), "actual")
            assert await notifier.drain(60)
        lines = {line["recipient"]: line for line in (await notifier.delivery_report("quake"))["recipients"]}
    assert [post.path for post in receiver.posts] == ["listed", "listed"]
    assert (lines["added"]["outcome"], "private host" in lines["added"]["error"]) == ("failed", True)


async def test_preview_names_who_would_be_told_and_tells_nobody(notifying, receiver, twilio):
    phone = {"name": "phone", "channel": "sms", "address": "+15005550001", "targets": "Athens", "exercises": True}
    everyone = phone, receiver.recipient(), receiver.recipient("hardy", min_mmi=9)
    async with notifying(*everyone, twilio=twilio.settings) as notifier:
        quake = update(places={ATHENS: {}, PATRAS: {"lead_s": 60}})
        actual, drill = await notifier.preview(quake, "actual"), await notifier.preview(quake, "exercise")
        assert await notifier.drain(60)
        assert await notifier.store.read(events.recent) == []
    told = [(line["recipient"], line["targets"]) for line in actual["recipients"]]
    assert told == [("hook", ["Patras", "Athens"]), ("phone", ["Athens"])]
    assert (drill["channels"], drill["recipients"][0]["text"][:8]) == ({"sms": 1}, "EXERCISE")
    assert (receiver.posts, twilio.requests) == ([], [])


async def test_check_passes_working_channels_and_warns_of_a_slow_sender(receiver, twilio, mailbox, broker):
    phones = [{"name": f"p{n}", "channel": "sms", "address": f"+1500555{n:04}"} for n in range(300)]
    sections = {"mqtt": broker.settings, "smtp": mailbox.settings, "twilio": twilio.settings}
    findings = await check_channels(NotifySettings(recipient=[receiver.recipient(), *phones], **sections), TARGETS)
    assert {f.subject for f in findings if f.level == "ok"} == {"recipients", "webhook hook", "mqtt", "email", "sms"}
    assert "error" not in {finding.level for finding in findings}
    assert findings[-1].level == "warning"
    assert "300 recipients take about 300 s" in findings[-1].message
    assert (receiver.posts, twilio.requests, mailbox.mails) == ([], [], [])


async def test_check_says_what_to_mend(twilio):
    port = free_port()
    settings = NotifySettings(
        recipient=[{"name": "hook", "channel": "webhook", "address": f"http://me:hush@127.0.0.1:{port}/hush"}],
        mqtt={"port": port},
        smtp=ACCOUNTS["smtp"] | {"port": port},
        twilio=twilio.settings | {"auth_token": "hush"},
    )
    errors = {f.subject: f.message for f in await check_channels(settings, TARGETS) if f.level == "error"}
    assert "connection refused" in errors["webhook hook"]
    assert ("[mqtt]" in errors["mqtt"], "[smtp]" in errors["email"], "auth_token" in errors["sms"]) == (True,) * 3
    assert "hush" not in str(errors)

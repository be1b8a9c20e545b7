"""Tries every channel without alerting anyone, and says what to mend."""

import asyncio
import secrets
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import Literal, NamedTuple, TypeVar
from urllib.parse import urlsplit

import aiomqtt
import aiosmtplib

from eew.errors import UserError
from eew.eta.types import Target
from eew.notify.channels.base import Channel, DeliveryError
from eew.notify.channels.email import EmailChannel
from eew.notify.channels.ntfy import NtfyChannel
from eew.notify.channels.sms import SmsChannel
from eew.notify.mqtt_client import broker_tls, make_client
from eew.notify.plan import Member
from eew.notify.roster import Roster
from eew.notify.settings import MqttSettings, NotifySettings, SmtpSettings, TwilioSettings, webhook_key
from eew.notify.wording import Wording
from eew.store.database import Store, StoreError

C = TypeVar("C", bound=Channel)
USEFUL_S = 10.0
"""A list that takes longer than this to send outlasts most warnings."""
MAX_SERVERS = 200
MAX_LISTED = 10
EVEN_ODDS = 0.5
CHECK_TOPIC = "eew/exercise/check"


class Finding(NamedTuple):
    """The result of one check."""

    subject: str
    level: Literal["ok", "warning", "error"]
    message: str


async def check_channels(
    settings: NotifySettings, targets: Iterable[Target], store: Store | None = None
) -> list[Finding]:
    """Check the recipients, and connect to each server. With the store, the API's recipients and blocks count too."""
    try:
        wording = Wording(settings.alerts)
        roster = Roster(settings, frozenset(target.name for target in targets), store or Store())
        if store:
            await roster.load()
    except (UserError, StoreError) as error:
        return [Finding("recipients", "error", str(error))]
    members = [member for member in roster.members.values() if not roster.blocked(member.recipient)]
    checks = {"webhooks": _check_servers(settings, wording, members)}
    if settings.mqtt:
        checks["mqtt"] = _check_broker(settings.mqtt)
    if settings.smtp:
        checks["email"] = _check_mail(settings.smtp, wording)
    if settings.twilio:
        checks["sms"] = _check_twilio(settings.twilio, wording)
    findings = _check_list(roster)
    for subject, found in zip(checks, await asyncio.gather(*checks.values(), return_exceptions=True), strict=True):
        findings += [Finding(subject, "error", str(found))] if isinstance(found, BaseException) else found
    if settings.twilio:
        findings += check_sms_rate(settings.twilio, settings.alerts.language, members)
    return findings


def _check_list(roster: Roster) -> list[Finding]:
    everyone = [member.recipient for member in roster.members.values()]
    if not everyone:
        return [Finding("recipients", "warning", "there are none; only the MQTT topics and the CAP feed carry alerts")]
    counts = ", ".join(f"{count} by {channel}" for channel, count in Counter(r.channel for r in everyone).items())
    cautions = roster.faults()
    if not roster.operators:
        cautions.append("nobody is told if the service goes blind; set operator = true on a recipient")
    for r in everyone:
        if reason := roster.blocked(r):
            cautions.append(f"nothing is sent to {r.name}: {reason}")
        if r.channel == "webhook" and any(len(webhook_key(secret)) < 24 for secret in r.secret):
            cautions.append(f"the secret of {r.name} is short; use whsec_ and at least 24 random bytes in base64")
    cautions += filter(None, map(_risk_caution, roster.members.values()))
    if len(cautions) > MAX_LISTED:
        cautions[MAX_LISTED:] = [f"and {len(cautions) - MAX_LISTED} more"]
    findings = [Finding("recipients", "ok", counts), *(Finding("recipients", "warning", text) for text in cautions)]
    return findings + [Finding("triggers", "ok", _trigger_rule(member)) for member in roster.triggers[:MAX_LISTED]]


def _risk_caution(member: Member) -> str | None:
    recipient = member.recipient
    if recipient.min_chance <= EVEN_ODDS or member.role != "trigger":
        return None
    return (
        f"{recipient.name} has min_chance = {recipient.min_chance:g}, so it stays open even when its threshold is more "
        "likely than not to be reached; lower it, unless a needless stop costs more than a missed one"
    )


def _trigger_rule(member: Member) -> str:
    interest = member.interest
    levels = [f"intensity {interest.min_mmi:g}"] if interest.min_mmi is not None else []
    levels += [f"{interest.min_pga_g:g} g"] if interest.min_pga_g is not None else []
    rule = f"{member.recipient.name} fires when {' or '.join(levels)} is at least {interest.min_chance:.0%} likely"
    below = "; its mmi and pga_g are medians and may be lower, so its subscriber must not test them again"
    return rule + below * (interest.min_chance < EVEN_ODDS)


def check_sms_rate(settings: TwilioSettings, default_language: str, members: Sequence[Member]) -> list[Finding]:
    """Whether the sender can get through the list while a warning is still of use."""
    people = [m.recipient for m in members if m.lane == "sms" and m.recipient.alerts]
    if not people:
        return []
    # Arabic and Korean have 70 characters to a segment, which is enough for one target.
    count = sum(1 + ((r.language or default_language) in ("ar", "ko") and len(r.targets) != 1) for r in people)
    rate = settings.segments_per_s or 1.0
    assumed = "" if settings.segments_per_s else " (assumed; set twilio.segments_per_s)"
    text = f"{len(people)} recipients take about {count / rate:.0f} s at {rate:g} segments a second{assumed}"
    if count / rate <= USEFUL_S:
        return [Finding("sms", "ok", text)]
    advice = f"use a sender of at least {count / USEFUL_S:.0f} a second, or move people to ntfy"
    return [Finding("sms", "warning", f"{text}, so the last are told after the shaking; {advice}")]


@asynccontextmanager
async def _opened(channel: C) -> AsyncIterator[C]:
    await channel.open()
    try:
        yield channel
    finally:
        await channel.close()


async def _check_servers(settings: NotifySettings, wording: Wording, members: Sequence[Member]) -> list[Finding]:
    servers: dict[tuple[str, bool], list[Member]] = {}
    for member in (m for m in members if m.lane in ("webhook", "ntfy")):
        parts = urlsplit(member.recipient.address)
        server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        servers.setdefault((server, member.source == "api"), []).append(member)

    async def probe(server: str, served: list[Member]) -> Finding:
        first = served[0].recipient
        subject = f"{first.channel} {first.name}" + f" and {len(served) - 1} more" * (len(served) > 1)
        try:
            await channel.probe(served[0])
        except DeliveryError as error:
            return Finding(subject, "error", f"{server}: {error}; check the address, and that the receiver is running")
        return Finding(subject, "ok", f"{server} answers")

    # Any HTTP channel will do, since nothing is posted.
    async with _opened(NtfyChannel(settings.webhook, wording)) as channel:
        findings = await asyncio.gather(*(probe(key[0], m) for key, m in list(servers.items())[:MAX_SERVERS]))
    if len(servers) > MAX_SERVERS:
        findings.append(Finding("webhooks", "warning", f"only {MAX_SERVERS} of {len(servers)} servers were tried"))
    return findings


async def _check_broker(settings: MqttSettings) -> list[Finding]:
    where, token = f"{settings.host}:{settings.port}", secrets.token_hex(6)
    try:
        async with make_client(settings, broker_tls(settings), f"eew-check-{token}") as client:
            # A 3.1.1 broker acknowledges what it will not pass on, so only an echo shows that publishing works.
            echoed = await _echoes(client, token)
    except aiomqtt.MqttError as error:
        advice = "check host, port, tls, version, username and password under [mqtt]"
        return [Finding("mqtt", "error", f"{where}: {error}; {advice}")]
    if echoed:
        return [Finding("mqtt", "ok", f"{where} takes and passes on messages")]
    return [
        Finding("mqtt", "warning", f"{where} did not echo {CHECK_TOPIC}; check that this user may publish to eew/#")
    ]


async def _echoes(client: aiomqtt.Client, token: str) -> bool:
    await client.subscribe(CHECK_TOPIC, qos=1)
    payload = f'{{"kind":"check","status":"exercise","id":"{token}"}}'.encode()
    await client.publish(CHECK_TOPIC, payload, qos=1)
    try:
        async with asyncio.timeout(3):
            async for message in client.messages:
                if message.payload == payload:
                    return True
    except TimeoutError:
        pass
    return False


async def _check_mail(settings: SmtpSettings, wording: Wording) -> list[Finding]:
    where = f"{settings.host}:{settings.port}"
    async with _opened(EmailChannel(settings, wording)) as channel:
        try:
            async with await channel.connect() as connection:
                await connection.mail(settings.sender)
                secure = connection.get_transport_info("sslcontext") is not None
        except (DeliveryError, aiosmtplib.SMTPException) as error:
            advice = "check host, port, security, sender, username and password under [smtp]"
            return [Finding("email", "error", f"{where}: {error}; {advice}")]
    return [
        Finding("email", "ok", f"{where} accepts mail from {settings.sender}, {'with' if secure else 'without'} TLS")
    ]


async def _check_twilio(settings: TwilioSettings, wording: Wording) -> list[Finding]:
    async with _opened(SmsChannel(settings, wording)) as channel:
        try:
            status, kind = await asyncio.wait_for(channel.account(), settings.timeout_s)
        except (DeliveryError, TimeoutError) as error:
            return [Finding("sms", "error", f"{str(error) or 'Twilio did not answer'}; check the keys under [twilio]")]
    findings = [Finding("sms", "ok" if status == "active" else "error", f"the Twilio account is {status}")]
    if kind == "Trial":
        findings.append(Finding("sms", "warning", "a trial account only reaches numbers verified with Twilio"))
    if not settings.callback_url:
        findings.append(Finding("sms", "warning", "set twilio.callback_url to learn which texts were delivered"))
    return findings

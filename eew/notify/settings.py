"""Who is told, and through which services."""

import base64
import binascii
import math
import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from eew.engine.chance import DEFAULT_CHANCE
from eew.notify.topics import check_extra_topic
from eew.settings import ConfigPath, Secret, Settings
from eew.store.settings import StoreSettings

ChannelName = Literal["webhook", "sms", "email", "mqtt", "ntfy"]
Language = Literal["en", "el", "ar", "ko"]

DEFAULT_MMI = 3.0
DEFAULT_SHUTDOWN_MMI = 6.0
_EMAIL = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w-]+(\.[\w-]+)*")


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as Europe/Athens") from None
    return name


def _one_line(text: str) -> str:
    if re.search(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", text) or not text.strip():
        raise ValueError("must be one line of text")
    return text.strip()


def _web_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna") and parts.port != 0
    except ValueError:
        sound = False
    if not sound or not url.isprintable() or " " in url:
        raise ValueError("must be a URL such as https://example.org/hook")
    return url


def email_address(text: str) -> str:
    """A bare address that is safe in a header and an envelope. Raises ``ValueError``."""
    if len(text) > 254 or not _EMAIL.fullmatch(text):
        raise ValueError(f"{text!r} is not an email address such as duty@example.org")
    local, domain = text.split("@")
    if not local.isascii():
        raise ValueError(f"{text!r}: the part before the @ must be ASCII")
    return f"{local}@{domain.encode('idna').decode()}"


def phone_number(text: str) -> str:
    """A number in E.164 form, from the ways in which people write one. Raises ``ValueError``."""
    number = re.sub(r"^00", "+", re.sub(r"[\s().-]", "", text.removeprefix("'").replace("(0)", "")))
    if not re.fullmatch(r"\+[1-9][0-9]{6,14}", number):
        raise ValueError(
            f"{text!r} is not a phone number with + and a country code, such as +306912345678 "
            "(a spreadsheet drops the + unless the column is formatted as text)"
        )
    return number


def webhook_key(secret: SecretStr) -> bytes:
    """The HMAC key of a secret: what follows ``whsec_``, decoded, or else the text itself."""
    text = secret.get_secret_value()
    if not text.startswith("whsec_"):
        return text.encode()
    encoded = text.removeprefix("whsec_").rstrip("=")
    try:
        return base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except binascii.Error:
        raise ValueError("what follows whsec_ in a secret must be base64") from None


def chance(value: object) -> float:
    """A probability, from a number or from text such as ``20%``. Raises ``ValueError``."""
    percent = isinstance(value, str) and "%" in value
    try:
        number = float(str(value).replace(",", ".").strip("% \xa0\u202f")) / (100 if percent else 1)
    except ValueError:
        number = math.nan
    if not 0 < number < 1:  # No forecast is ever certain, so 0 would always act and 1 never.
        raise ValueError(f"{str(value)[:40]} is not a chance above 0 and below 1, such as 0.2 for one in five")
    return number


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _address(channel: str, address: str) -> str:
    if channel == "mqtt":
        return address and check_extra_topic(address)
    if not address:
        raise ValueError(f"a recipient by {channel} needs an address")
    if channel == "sms":
        return phone_number(address)
    if channel == "email":
        return email_address(address)
    try:
        _web_address(address)
    except ValueError as error:
        raise ValueError(f"address {error}") from None
    if channel == "ntfy" and not re.fullmatch(r"[\w-]{1,64}", urlsplit(address).path.rpartition("/")[2], re.ASCII):
        raise ValueError("an ntfy address ends in its topic, such as https://ntfy.example.org/quakes")
    return address


Zone = Annotated[str, AfterValidator(_zone)]
Line = Annotated[str, Field(max_length=200), AfterValidator(_one_line)]
WebAddress = Annotated[str, Field(max_length=2000), AfterValidator(_web_address)]
Port = Annotated[int, Field(ge=1, le=65535)]
Intensity = Annotated[float, Field(ge=0, le=12)]
Chance = Annotated[float, Field(gt=0, lt=1), BeforeValidator(chance)]
Timeout = Annotated[float, Field(gt=0, le=120)]


class Recipient(Settings):
    """A person or machine to be told."""

    name: Line
    """Unique. It appears in delivery reports and, for `mqtt`, in the topic `eew/shutdown/<name>`."""
    channel: ChannelName
    """`sms`, `email` and `ntfy` reach people; `webhook` gets every revision; `mqtt` gets a shutdown trigger."""
    address: str = Field("", max_length=2000)
    """A URL, phone number or email address. For `mqtt` it is optional: a second topic for the trigger."""
    targets: Annotated[tuple[Line, ...], BeforeValidator(_listed)] = Field((), max_length=10_000)
    """Names of the places to be warned about. Left out, all of them."""
    min_mmi: Intensity | None = None
    """The intensity to be told of. With neither this nor `min_pga_g` it is 3, or 6 for a shutdown trigger."""
    min_pga_g: float | None = Field(None, gt=0, le=5)
    """The peak acceleration to be told of, in g. With `min_mmi` too, either is enough."""
    min_chance: Chance = DEFAULT_CHANCE
    """Act when the threshold is at least this likely. Lower misses less, and acts needlessly more often."""
    min_confidence: float = Field(0, ge=0, le=1)
    """Least confidence that the earthquake is real."""
    min_stations: int = Field(0, ge=0, le=1000)
    """Least number of stations. An earthquake entered by an operator is exempt."""
    unknown_size: bool = False
    """Also be told of earthquakes that have no magnitude, as on an uncalibrated network."""
    exercises: bool = False
    """Also receive drills and replays, marked as such."""
    summary: bool | None = None
    """Receive a message after the shaking. By default people and CAP webhooks do, and JSON webhooks do not."""
    operator: bool = False
    """Also be told when the service goes blind and when it recovers."""
    alerts: bool = True
    """Set to false for an operator who wants no earthquake alerts."""
    language: Language | None = None
    """Language of texts; by default `alerts.language`."""
    timezone: Zone | None = None
    """Zone of clock times; by default the target's, then `alerts.timezone`."""
    format: Literal["json", "cap"] = "json"
    """Body of a webhook: an alert in JSON, or CAP 1.2."""
    secret: Annotated[tuple[Secret, ...], BeforeValidator(_listed)] = Field((), max_length=4)
    """A webhook's signing secret (`whsec_…`), or a list of them during a rotation; for `ntfy`, an access token."""
    unsubscribe_url: WebAddress | None = None
    """A link put at the foot of emails and in their `List-Unsubscribe` header."""

    @model_validator(mode="after")
    def _fit_channel(self) -> Self:
        self.__dict__["address"] = _address(self.channel, self.address.strip())
        if self.name.startswith("eew/"):
            raise ValueError("names that begin with eew/ are kept for the public topics and feed")
        if self.format == "cap" and self.channel != "webhook":
            raise ValueError('format = "cap" is for webhooks')
        if self.secret and self.channel not in ("webhook", "ntfy"):
            raise ValueError(f"a recipient by {self.channel} has no use for a secret")
        if not all(webhook_key(secret) and secret.get_secret_value().isprintable() for secret in self.secret):
            raise ValueError("a secret must be one line, and not empty")
        return self


class AlertSettings(Settings):
    """Wording, and what is published for everyone: the `eew/alert/` topics and the CAP feed."""

    min_mmi: Intensity = DEFAULT_MMI
    """The intensity for which a target appears on its topic and in the feed."""
    min_chance: Chance = DEFAULT_CHANCE
    """It appears when that intensity is at least this likely. Recipients have a `min_chance` of their own."""
    unknown_size: bool = False
    """Also publish earthquakes that have no magnitude."""
    language: Language = "en"
    """Language of texts for recipients who name none."""
    timezone: Zone | None = None
    """Zone of clock times where neither recipient nor target has one; by default the machine's."""
    texts: ConfigPath | None = None
    """A folder of `en.toml`, `el.toml`, `ar.toml` or `ko.toml`, whose entries replace the shipped wording."""
    courier_from: int = Field(200, ge=0)
    """With this many recipients besides shutdown triggers, a second process tells them. 0 is never."""


class MqttSettings(Settings):
    """The broker that alerts and shutdown triggers are published to."""

    host: Line = "127.0.0.1"
    """Name or address of the broker."""
    port: Port = 1883
    """Its port; 8883 is usual with TLS."""
    username: str | None = None
    """User to connect as."""
    password: Secret | None = None
    """That user's password."""
    version: Annotated[Literal["3.1.1", "5"], BeforeValidator(str)] = "3.1.1"
    """Protocol version. With 5, the broker also discards queued messages when they expire."""
    tls: bool = False
    """Connect with TLS, and verify the broker's certificate."""
    ca_file: ConfigPath | None = None
    """Certificates to trust instead of the system's."""
    cert_file: ConfigPath | None = None
    """A client certificate, for brokers that ask for one."""
    key_file: ConfigPath | None = None
    """Its private key, unless `cert_file` holds that too."""
    heartbeat_s: float = Field(5, ge=0.1, le=300)
    """Seconds between messages on `eew/heartbeat`."""

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file need tls = true")
        return self


class SmtpSettings(Settings):
    """The mail server."""

    host: Line
    """Name or address of the server."""
    port: Port = 587
    """Its port."""
    sender: Annotated[str, AfterValidator(email_address)]
    """The From address."""
    username: str | None = None
    """User to log in as."""
    password: Secret | None = None
    """That user's password."""
    security: Literal["auto", "starttls", "tls", "none"] = "auto"
    """`auto` is TLS on port 465, and otherwise STARTTLS: required with a password, else used if offered."""
    ca_file: ConfigPath | None = None
    """Certificates to trust instead of the system's."""
    connections: int = Field(4, ge=1, le=100)
    """Connections used at once for alerts."""
    timeout_s: Timeout = 10
    """Longest wait for a reply."""


class TwilioSettings(Settings):
    """The Twilio account that sends SMS."""

    account_sid: Secret
    """The account, `AC…`."""
    auth_token: Secret
    """Its token, which also verifies callbacks."""
    sender: Line
    """A phone number, short code or alphanumeric sender, or a Messaging Service (`MG…`)."""
    segments_per_s: float | None = Field(None, gt=0)
    """The sender's rate. Given, texts wait here, most urgent first, rather than in Twilio's queue."""
    callback_url: WebAddress | None = None
    """Public URL of this service's Twilio route, for delivery statuses and STOP replies."""
    base_url: WebAddress = "https://api.twilio.com"
    """Where the API is."""
    timeout_s: Timeout = 5
    """Longest wait for a reply."""


class WebhookSettings(Settings):
    """Webhooks and push servers."""

    timeout_s: Timeout = 5
    """Longest wait for a reply."""
    allow_private_hosts: bool = False
    """Let recipients added through the API point at loopback, private and link-local addresses."""
    keep_warm: Literal["https", "all", "none"] = "https"
    """Servers to which a connection is kept open, by an `OPTIONS /` request every 45 s."""
    ca_file: ConfigPath | None = None
    """Certificates to trust instead of the system's."""


class CapSettings(Settings):
    """How CAP messages name their origin."""

    sender: str = Field("eew@localhost", pattern=r"^[^\s,<&\x00-\x1f]{1,200}$")
    """A globally unique name, such as an address in your domain; no spaces, commas, `<` or `&`."""
    sender_name: Line = "Earthquake early warning"
    """The issuer, as people know it."""
    web: WebAddress | None = None
    """A page with more information."""


class NotifySettings(Settings):
    """The top-level keys that concern delivery."""

    recipient: tuple[Recipient, ...] = ()
    """People and machines to be told, a `[[recipient]]` table each."""
    recipients: ConfigPath | None = None
    """A CSV file of more recipients, with a column for each key of `[[recipient]]` that is used."""
    signing_key: ConfigPath | None = None
    """The Ed25519 key that signs MQTT messages; by default `signing.key` in the data folder, made on first use."""
    alerts: AlertSettings = AlertSettings()
    """Wording, and the threshold of the public topics and feed."""
    mqtt: MqttSettings | None = None
    """An MQTT broker. Left out, the service starts its own."""
    smtp: SmtpSettings | None = None
    """The mail server, needed for recipients by email."""
    twilio: TwilioSettings | None = None
    """The Twilio account, needed for recipients by SMS."""
    webhook: WebhookSettings = WebhookSettings()
    """Webhooks and push servers."""
    cap: CapSettings = CapSettings()
    """How CAP messages name their origin."""
    store: StoreSettings = StoreSettings()
    """How much history the database keeps."""

"""The configuration file: every package's settings, joined with the few that are the service's own."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from eew.engine.settings import EngineSettings
from eew.notify.settings import Intensity, Language, Line, NotifySettings, email_address
from eew.settings import ConfigPath, Secret, Settings
from eew.stations.settings import HealthSettings, Host, ShareSettings, Sources, split_address
from eew.tokens import DIGEST, STRONG_TOKEN_LENGTH, digest, is_strong
from eew.tomlfile import read_toml

TOKEN_VARIABLE = "EEW_OPERATOR_TOKEN"
NATS_PORT = 4222


def _nats_server(text: str) -> str:
    if "@" in text:
        raise ValueError("the user and the password go under their own keys, username and password")
    address = text.removeprefix("nats://")
    split_address(address, NATS_PORT)
    return address


class HttpSettings(Settings):
    """Where the API listens."""

    host: Host = "127.0.0.1"
    """The address to listen on; `"0.0.0.0"` for all. Put a proxy with TLS in front before others use tokens."""
    port: int = Field(8000, ge=0, le=65535)
    """The TCP port; 0 takes any free one."""
    public_url: str | None = Field(None, pattern=r"^https?://[^\s?#]+$")
    """The address at which others reach the service, for the links in its feeds. By default, the one they asked for."""


class BrokerSettings(Settings):
    """The embedded MQTT broker, which runs unless `[mqtt]` names another."""

    host: Host = "127.0.0.1"
    """The address to listen on. Whoever reaches it may subscribe; only the service may publish."""
    port: int = Field(1883, ge=0, le=65535)
    """The TCP port, or 0 for any. Left out, a busy 1883 gives way to a free one unless a recipient uses MQTT."""


class ArchiveSettings(Settings):
    """The waveforms that are saved of each earthquake."""

    enabled: bool = True
    """Whether to save them."""
    before_s: float = Field(60.0, ge=10, le=3600)
    """How long before the origin time a record begins."""
    after_s: float = Field(120.0, ge=10, le=3600)
    """How long after the origin time it ends, or later if the earthquake is still being revised."""
    max_mb: float = Field(2000.0, gt=0)
    """Size above which the oldest records are removed, exercises first."""
    min_free_mb: float = Field(200.0, ge=0)
    """No record is saved while the disk has less than this free, which leaves room for the database."""
    memory_mb: float = Field(256.0, ge=1)
    """Memory for recent waveforms. A record that does not fit is cut short."""


class ConsoleSettings(Settings):
    """The console in the browser."""

    title: Line = "eew"
    """The name at the top of the page."""
    place: Line | None = None
    """The target whose countdown a viewer sees until they choose their own. By default, the most populous."""
    language: Language | None = None
    """The language until a viewer chooses one. By default, their browser's."""
    tiles: str | None = Field(None, pattern=r"^https?://(\{s\}\.)?[A-Za-z0-9.-]+(:[0-9]+)?/\S*\{z\}\S*$")
    """Map tiles to offer over the shipped atlas, such as `"https://tiles.example.org/{z}/{x}/{y}.png"`."""
    tiles_credit: str = Field("", max_length=200)
    """The credit that the tiles' provider asks for, as plain text."""


class MapSettings(Settings):
    """The service's shake maps."""

    automatic: bool = True
    """Whether every earthquake is mapped, and its map emailed, without being asked for."""
    scenarios: bool = True
    """Whether anyone may ask for the map of a scenario."""
    max_mb: float = Field(500.0, gt=0)
    """Size above which the oldest maps are removed, scenarios and exercises first."""
    faults: ConfigPath | None = None
    """Faults to draw, as for `eew shakemap --faults`."""
    email: tuple[Annotated[str, AfterValidator(email_address)], ...] = ()
    """Addresses that are sent the map of each actual earthquake, besides the subscribers whose place it shook."""
    email_min_mmi: Intensity = 3.0
    """The intensity that a map must reach somewhere to be sent to those addresses."""
    live_radius_km: float = Field(30.0, ge=1, le=500)
    """How far from a station the live intensity field is drawn."""


class SubscriptionSettings(Settings):
    """The public's own subscriptions by email."""

    enabled: bool = False
    """Whether to offer them. It needs `[smtp]` and `http.public_url`."""
    max_subscribers: int = Field(5000, ge=1, le=100_000)
    """Keep it to what the mail server sends in a few seconds, since each one is warned by email."""


class ClusterSettings(Settings):
    """The NATS servers through which the roles of `eew serve --role` work together."""

    servers: tuple[Annotated[str, AfterValidator(_nats_server)], ...] = Field(min_length=1, max_length=5)
    """Each server as `"host"` or `"host:port"`, in the same order on every machine."""
    username: Line = "eew"
    """The user to connect as."""
    password: Secret
    """That user's password. A server that lets anyone in is refused."""
    tls: bool = False
    """Connect only with TLS, and verify the servers' certificates."""
    ca_file: ConfigPath | None = None
    """Certificates to trust instead of the system's."""
    name: str = Field("eew", pattern=r"^[a-z][a-z0-9-]{0,31}$")
    """Begins every subject and stream, so that a rehearsal can use the same servers under another name."""
    lease_s: float = Field(1.5, ge=0.5, le=30)
    """How long a process may be silent before the others count it as gone, and workers share out its recipients."""
    waveforms: bool = True
    """Whether pickers pass waveforms to the web role, for its traces, maps and archive. If not, each archives."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if len(set(self.addresses)) < len(self.servers):
            raise ValueError("a server is listed twice")
        if self.ca_file and not self.tls:
            raise ValueError("ca_file needs tls = true")
        return self

    @property
    def addresses(self) -> list[tuple[str, int]]:
        """Host and port of each server."""
        return [split_address(server, NATS_PORT) for server in self.servers]


class Operator(Settings):
    """Someone who may broadcast, cancel and manage recipients."""

    name: Line
    """What the audit log calls them."""
    token: Secret
    """Their bearer token, of at least 16 characters; or `"sha256:"` and the token's digest in hexadecimal."""

    @field_validator("token")
    @classmethod
    def _strong(cls, token: SecretStr) -> SecretStr:
        if not is_strong(token.get_secret_value()):
            raise ValueError(f"must be at least {STRONG_TOKEN_LENGTH} ASCII characters with no spaces")
        return token

    @property
    def token_digest(self) -> str:
        """What the digest of a token that is presented must equal."""
        text = self.token.get_secret_value()
        return text if DIGEST.fullmatch(text) else digest(text)


class Config(NotifySettings, EngineSettings):
    """A whole configuration file. Every key is optional, so one with only the engine's settings is valid."""

    inventory: ConfigPath | None = None
    """The stations: `stations.csv`, StationXML or another station file. A replay brings its own."""
    targets: ConfigPath | None = None
    """The places to warn, as `targets.csv`. A replay brings its own."""
    data_dir: ConfigPath = Field(Path("data"), validate_default=True)
    """The folder for the database, the signing key and the archive. One service at a time can use it."""
    source: Sources = ()
    """Where data comes from, a `[[source]]` table each."""
    operator: tuple[Operator, ...] = ()
    """Named operators, an `[[operator]]` table each, besides whoever holds `EEW_OPERATOR_TOKEN`."""
    http: HttpSettings = HttpSettings()
    """Where the API listens."""
    broker: BrokerSettings = BrokerSettings()
    """The embedded MQTT broker."""
    archive: ArchiveSettings = ArchiveSettings()
    """The waveforms that are saved of each earthquake."""
    console: ConsoleSettings = ConsoleSettings()
    """The console in the browser."""
    maps: MapSettings = MapSettings()
    """The service's shake maps."""
    subscriptions: SubscriptionSettings = SubscriptionSettings()
    """The public's own subscriptions by email."""
    health: HealthSettings = HealthSettings()
    """When the network counts as degraded or blind."""
    share: ShareSettings | None = None
    """A SeedLink server that passes streams on to other institutes."""
    cluster: ClusterSettings | None = None
    """The bus of a service that runs as roles on several machines."""

    @field_validator("operator")
    @classmethod
    def _distinct(cls, operators: tuple[Operator, ...]) -> tuple[Operator, ...]:
        if min(len({one.name for one in operators}), len({one.token_digest for one in operators})) < len(operators):
            raise ValueError("each operator needs a name and a token of their own")
        return operators

    @model_validator(mode="after")
    def _one_broker(self) -> Self:
        if self.mqtt is not None and "broker" in self.model_fields_set:
            raise ValueError("[mqtt] names a broker of your own and [broker] sets up the embedded one: keep only one")
        return self

    @model_validator(mode="after")
    def _can_email(self) -> Self:
        if self.smtp is None and (self.subscriptions.enabled or self.maps.email):
            raise ValueError("subscriptions and maps.email need an [smtp] section")
        if self.subscriptions.enabled and self.http.public_url is None:
            # Were it taken from the request, whoever asked could choose where the link in our email leads.
            raise ValueError("subscriptions need public_url under [http], for the link in their emails")
        return self


def load_config(path: Path | str | None) -> Config:
    """Read a configuration file; with none, the defaults. Raises ``InputError``."""
    return Config() if path is None else read_toml(Path(path), Config)

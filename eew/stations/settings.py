"""The ``[[source]]``, ``[share]`` and ``[health]`` tables."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    IPvAnyAddress,
    IPvAnyNetwork,
    ValidationInfo,
    field_validator,
    model_validator,
)

from eew.settings import ConfigPath, Secret, Settings, beside_config

SEEDLINK_PORT, SEEDLINK_TLS_PORT = 18000, 18500


def _station_id(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]{1,8}\.[\w-]{1,16}", text, re.ASCII):
        raise ValueError(f"{text!r} is not a station's NETWORK.STATION, such as AM.R1234")
    return text


def _station_pattern(text: str) -> str:
    if not re.fullmatch(r"\*|[A-Za-z0-9*?]{1,8}\.[\w*?-]{1,16}", text, re.ASCII):
        raise ValueError(f"{text!r} is not a station or a pattern, such as IV.GUMA, IV.* or *")
    return text


def split_address(text: str, default_port: int) -> tuple[str, int]:
    """Read ``host``, ``host:port`` or ``[IPv6]:port``. Raises ``ValueError``."""
    found = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+))(?::([0-9]{1,5}))?", text)
    if not found or not 0 < int(found[3] or default_port) < 65536:
        raise ValueError(f"{text!r} is not an address such as 192.0.2.7:{default_port}")
    return found[1] or found[2], int(found[3] or default_port)


def _server(text: str) -> str:
    split_address(text, SEEDLINK_PORT)
    return text


def _host(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+|[0-9A-Fa-f.]*:[0-9A-Fa-f.]*:[0-9A-Fa-f:.]*", text):
        raise ValueError(f"{text!r} is not a host name or an IP address; the port goes under its own key, port")
    return text


def _check_credentials(username: str | None, password: Secret | None) -> None:
    if (username is None) != (password is None):
        raise ValueError("username and password go together")
    if username is not None and password is not None:
        words = (username, password.get_secret_value())
        if not all(re.fullmatch(r"[!-~]{1,100}", word) for word in words):
            raise ValueError("a SeedLink username or password is 1 to 100 ASCII characters with no spaces")


StationId = Annotated[str, AfterValidator(_station_id)]
StationPattern = Annotated[str, AfterValidator(_station_pattern)]
Host = Annotated[str, AfterValidator(_host)]
Port = Annotated[int, Field(ge=1, le=65535)]


class _Source(Settings):
    name: str | None = Field(None, min_length=1, max_length=80)
    """What logs and the status call this source. By default, its kind and address."""

    @property
    def label(self) -> str:
        """The source's name, unique in a configuration."""
        return self.name or self._described()

    def _described(self) -> str:
        raise NotImplementedError


class LiveSettings(_Source):
    """What every source but a replay has."""

    drill: bool = False
    """Take the marked data of `eew feed`. Everything that the service then detects is an exercise."""
    silence_s: float = Field(30.0, gt=0)
    """With no data for this long the source counts as silent, and a SeedLink or serial connection is opened anew."""

    @property
    def exercise(self) -> bool:
        """Whether what is detected in this source's data must go out as an exercise."""
        return self.drill


class SeedLinkSettings(LiveSettings):
    """A SeedLink 3 or 4 server."""

    kind: Literal["seedlink"] = "seedlink"
    """The kind of source."""
    host: Host = "127.0.0.1"
    """The server's name or address."""
    port: Port = SEEDLINK_PORT
    """The server's port."""
    fallback: tuple[Annotated[str, AfterValidator(_server)], ...] = ()
    """Other servers of the same stations, as `"host:port"`, tried in turn when one fails or falls silent."""
    stations: tuple[StationPattern, ...] = Field(("*",), min_length=1)
    """Which of the inventory's stations to ask for, such as `["IV.*", "MN.AQU"]`."""
    protocol: Literal[3, 4] | None = None
    """The SeedLink version. By default, the newest that the server offers."""
    tls: bool | None = None
    """Whether to use TLS. By default, only on port 18500, or with `ca_file`."""
    ca_file: ConfigPath | None = None
    """With TLS, the authority to trust in place of the system's, as a PEM file."""
    username: str | None = None
    """For a SeedLink 4 server that asks for one."""
    password: Secret | None = None
    """Goes with `username`."""
    resume_s: float = Field(60.0, ge=0)
    """After a break up to this long, ask for what was missed. A longer backlog would only delay live data."""
    nudge_s: float | None = Field(None, ge=0.02)
    """Send a keepalive this often. At 0.05 it saves up to a second on ringserver; get its operator's consent first."""

    @model_validator(mode="after")
    def _credentials(self) -> Self:
        _check_credentials(self.username, self.password)
        if self.username and self.protocol == 3:
            raise ValueError("SeedLink 3 has no passwords: remove username and password, or protocol")
        return self

    @property
    def servers(self) -> list[tuple[str, int]]:
        """Host and port of the server, then of each fallback."""
        return [(self.host, self.port), *(split_address(text, SEEDLINK_PORT) for text in self.fallback)]

    def _described(self) -> str:
        return f"seedlink {self.host}:{self.port}"


class ShakeSettings(LiveSettings):
    """Raspberry Shakes that send their UDP datacast to one port."""

    kind: Literal["shake-udp"] = "shake-udp"
    """The kind of source."""
    host: Host = "127.0.0.1"
    """The address to listen on. For a Shake elsewhere on the network, this machine's address or `"0.0.0.0"`."""
    port: Port = 8888
    """The UDP port to listen on."""
    station: StationId | None = None
    """The one Shake that sends to this port, such as `"AM.R1234"`."""
    senders: dict[IPvAnyAddress, StationId] = Field(default_factory=dict)
    """In place of `station`, several Shakes by address: `{ "192.168.1.20" = "AM.R1234" }`. Others are refused."""

    @model_validator(mode="after")
    def _named(self) -> Self:
        if self.station and self.senders:
            raise ValueError("give station or senders, not both")
        if not (self.station or self.senders or self.drill):
            raise ValueError('a Shake does not send its name: add station = "AM.R1234", or senders for several')
        return self

    def _described(self) -> str:
        return f"shake-udp {self.port}"


class OpenEEWSettings(LiveSettings):
    """OpenEEW sensors that publish to an MQTT broker."""

    kind: Literal["openeew"] = "openeew"
    """The kind of source."""
    host: Host = "127.0.0.1"
    """The broker's name or address."""
    port: Port = 1883
    """The broker's port."""
    tls: bool = False
    """Whether to use TLS. Giving `ca_file` also turns it on."""
    ca_file: ConfigPath | None = None
    """With TLS, the authority to trust in place of the system's, as a PEM file."""
    username: str | None = None
    """For a broker that asks for one."""
    password: Secret | None = None
    """Goes with `username`."""
    topics: tuple[Annotated[str, Field(pattern=r"^(([^#+/]*|\+)/)*([^#+/]+|\+|#)$")], ...] = Field(
        ("traces/#", "iot-2/evt/status/fmt/json"), min_length=1
    )
    """The topics that the sensors publish on."""
    devices: dict[str, StationId] = Field(default_factory=dict)
    """Stations by device id. Other devices go by the station named in their messages, or one named as the device is."""
    only_listed: bool = False
    """Refuse the devices that are not in `devices`. Without it, any device on the broker can speak for any station."""
    vertical: Literal["x", "y", "z"] = "x"
    """The axis that points up. The other two, in order, are the station's horizontal channels."""

    @model_validator(mode="after")
    def _some_are_listed(self) -> Self:
        if self.only_listed and not self.devices:
            raise ValueError("only_listed = true would refuse every device: list yours under devices")
        return self

    def _described(self) -> str:
        return f"openeew {self.host}:{self.port}"


class SerialSettings(LiveSettings):
    """A TC1 or AS-1 school seismograph on a serial port."""

    kind: Literal["serial"] = "serial"
    """The kind of source."""
    device: ConfigPath
    """The serial port, such as `"/dev/ttyACM0"`."""
    station: StationId
    """The station in the inventory. The samples go to its vertical channel."""
    model: Literal["TC1", "AS-1"] = "TC1"
    """The instrument, which gives the baud rate, the range of its counts and its nominal sample rate."""
    baud: int | None = Field(None, ge=300, le=4_000_000)
    """For firmware with another baud rate than the model's."""
    sample_rate: float | None = Field(None, ge=5, le=1000)
    """For firmware with another nominal rate than the model's. The exact rate is measured."""

    @field_validator("model", mode="before")
    @classmethod
    def _as_spelt(cls, value: object) -> object:
        return {"TC1": "TC1", "AS1": "AS-1"}.get(str(value).upper().replace("-", ""), value)

    def _described(self) -> str:
        return f"serial {self.device}"


class DssSettings(LiveSettings):
    """One-second minimum, maximum and mean messages over UDP, for thin links."""

    kind: Literal["dss"] = "dss"
    """The kind of source."""
    host: Host = "127.0.0.1"
    """The address to listen on."""
    port: Port = 8890
    """The UDP port to listen on."""
    allow: tuple[IPvAnyNetwork, ...] = ()
    """The addresses or ranges that may send, such as `["10.1.0.0/16"]`. By default, any that can reach the port."""

    def _described(self) -> str:
        return f"dss {self.port}"


class ReplaySettings(_Source):
    """A record played at its own pace, moved to the present. What is detected in it is an exercise."""

    kind: Literal["replay"] = "replay"
    """The kind of source."""
    record: str | None = None
    """A record's folder, or the name of a shipped record. By default, the shipped real one."""
    loop: bool = True
    """Whether to play it again when it ends."""
    speed: float = Field(1.0, ge=1, le=1000)
    """How many times faster than real time to play. Times in alerts then run ahead of the clock."""
    pause_s: float = Field(10.0, ge=0, le=86_400)
    """The wait before it is played again."""

    @field_validator("record")
    @classmethod
    def _folder_or_name(cls, record: str | None, info: ValidationInfo) -> str | None:
        if record is None:
            return None
        folder = beside_config(Path(record), info)
        return str(folder) if folder.exists() or len(Path(record).parts) > 1 else record

    @property
    def exercise(self) -> bool:
        """Always true."""
        return True

    def _described(self) -> str:
        return f"replay {Path(self.record).name}" if self.record else "replay"


LiveSourceSettings = SeedLinkSettings | ShakeSettings | OpenEEWSettings | SerialSettings | DssSettings
SourceSettings = Annotated[LiveSourceSettings | ReplaySettings, Field(discriminator="kind")]
"""One ``[[source]]`` table."""


def is_exercise(sources: Sequence[SourceSettings]) -> bool:
    """Whether a service on these sources must send all that it detects as exercises, and share its data marked."""
    return any(source.exercise for source in sources)


def _check_together(sources: tuple[SourceSettings, ...]) -> tuple[SourceSettings, ...]:
    real = [source.label for source in sources if not source.exercise]
    if real and is_exercise(sources):
        # One engine joins all sources, so either a drill would go out as real or an earthquake as a drill.
        raise ValueError(
            f"a replay or drill source cannot run beside a real one ({real[0]}): "
            "run the drill as a second service, or set drill = true on every source"
        )
    ports = Counter((s.host, s.port) for s in sources if isinstance(s, ShakeSettings | DssSettings))
    for (_, port), count in ports.items():
        if count > 1:
            raise ValueError(f"{count} sources listen on UDP port {port}: give each its own, or list Shakes in senders")
    for label, count in Counter(source.label for source in sources).items():
        if count > 1:
            raise ValueError(f"{count} sources are called {label!r}: give each its own name")
    return sources


Sources = Annotated[tuple[SourceSettings, ...], AfterValidator(_check_together)]
"""All ``[[source]]`` tables: all real or all exercises, with no port or name used twice."""


class Organisation(Settings):
    """One institute that may take data. If it has both addresses and a password, a client needs both."""

    name: str = Field(min_length=1, max_length=80)
    """Its name. Data from the `[[source]]` of the same name is not sent back to it."""
    stations: tuple[StationPattern, ...] = Field(min_length=1)
    """The stations it may have, such as `["HL.*", "HT.THE"]`."""
    addresses: tuple[IPvAnyNetwork, ...] = ()
    """The addresses or ranges it connects from."""
    username: str | None = None
    """Its SeedLink 4 user name."""
    password: Secret | None = None
    """Goes with `username`."""
    max_clients: int = Field(8, ge=1, le=1000)
    """The most connections that it may have at once."""

    @model_validator(mode="after")
    def _recognisable(self) -> Self:
        _check_credentials(self.username, self.password)
        if not (self.addresses or self.username):
            raise ValueError(f"say how {self.name} is recognised: give addresses, or username and password, or both")
        return self


class ShareSettings(Settings):
    """The SeedLink server that passes streams on."""

    host: Host = "127.0.0.1"
    """The address to listen on."""
    port: Port = SEEDLINK_PORT
    """The TCP port to listen on."""
    name: str = Field("eew", pattern=r"^[^\x00-\x1f]{1,100}$")
    """Your institute, as the server greets its clients."""
    ring_records: int = Field(50_000, ge=100, le=10_000_000)
    """How many 512-byte records to keep in memory for clients that resume."""
    organisation: tuple[Organisation, ...] = Field(min_length=1)
    """Who may connect. Nobody else can."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        for key in ("name", "username"):
            for value, count in Counter(getattr(one, key) for one in self.organisation).items():
                if value and count > 1:
                    raise ValueError(f"{count} organisations have the {key} {value!r}")
        return self


class HealthSettings(Settings):
    """What is asked of incoming data, and when the network counts as degraded or blind."""

    reorder_s: float = Field(0.4, ge=0, le=5)
    """How long a channel waits for a missing packet. Other channels never wait."""
    silence_s: float = Field(20.0, gt=0)
    """A station is silent when it has sent nothing for this long, or for two of its own records if that is longer."""
    min_stations: int = Field(2, ge=1)
    """With fewer working stations the network is blind."""
    degraded_below: float = Field(0.8, ge=0, le=1)
    """With less than this share of its stations working, or with a source down, the network is degraded."""
    needs_magnitude: bool = True
    """Whether it is also degraded while no working station is calibrated. Set to false if none is meant to be."""
    grace_s: float = Field(90.0, ge=0)
    """After start-up, how long stations have to connect and warm up before operators are told of trouble."""
    worsen_s: float = Field(10.0, ge=0)
    """How long a worse state must last before operators are told."""
    recover_s: float = Field(30.0, ge=0)
    """How long a better state must last before operators are told."""

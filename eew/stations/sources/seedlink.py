"""Streams from a SeedLink 3 or 4 server, with resume, a watchdog and fallback servers."""

import asyncio
import math
import os
import time
from collections import Counter
from contextlib import suppress
from typing import Any

from seedlink_client import AsyncSeedLink, Protocol, SeedLinkAuthError, SeedLinkError, _commands

from eew import __version__
from eew.stations.miniseed import decode
from eew.stations.settings import SeedLinkSettings
from eew.stations.sources.base import LiveSource, SourceDown
from eew.stations.sources.matching import compile_patterns
from eew.stations.sources.payloads import Junk
from eew.stations.types import MIN_RATE_HZ, Inventory, station_of

_CONNECT_S = 5.0
_PER_STATION_S = 2.0
_KEEPALIVE_S = 10.0
_WATCH_S = 0.25
_MANY_STATIONS = 50
_LAST_V3_NUMBER = 0xFFFFFF


def wanted_sensors(inventory: Inventory, patterns: tuple[str, ...]) -> dict[str, set[str]]:
    """The sensors to ask for, such as ``HH``, by station."""
    chosen = compile_patterns(patterns)
    wanted: dict[str, set[str]] = {}
    for channel in inventory:
        if chosen.match(channel.station_id) and (channel.sample_rate or MIN_RATE_HZ) >= MIN_RATE_HZ:
            wanted.setdefault(channel.station_id, set()).add(channel.code[:-1])
    return wanted


def _requests(wanted: dict[str, set[str]], version_4: bool) -> dict[str, set[str]]:
    """Each command costs a round trip, so version 4 asks for a large network as a whole."""
    sizes = Counter(name.partition(".")[0] for name in wanted)
    requests: dict[str, set[str]] = {}
    for name, sensors in wanted.items():
        network, _, station = name.partition(".")
        whole = version_4 and sizes[network] > _MANY_STATIONS
        selectors = {f"*_{'_'.join(sensor)}_?" if version_4 else f"{sensor}?.D" for sensor in sensors}
        requests.setdefault(f"{network}_{'*' if whole else station}", set()).update(selectors)
    return requests


def _in_brief(error: Exception) -> str:
    cause = error.__cause__
    if isinstance(cause, ConnectionError) and cause.errno:
        return os.strerror(cause.errno)
    return str(error)[:200]


class SeedLinkSource(LiveSource):
    """Asks for the inventory's stations, and follows the inventory when it changes."""

    _recovers_on_opening = False

    def __init__(self, settings: SeedLinkSettings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._servers = settings.servers
        self._turn = 0
        self._wanted: dict[str, set[str]] = {}
        self._positions: dict[str, int] = {}
        """The last sequence number of each request. It means nothing on another server."""

    def _expected(self, inventory: Inventory) -> list[str]:
        named = [pattern for pattern in self._settings.stations if not set(pattern) & set("*?")]
        return sorted({*named, *wanted_sensors(inventory, self._settings.stations)})

    def _silence_advice(self) -> str:
        return "check that the server carries the inventory's stations and channels, and lets this machine have them"

    def _given_up(self) -> bool:
        return self._counters["failures"] >= len(self._servers)

    async def _session(self) -> None:
        self._wanted = wanted_sensors(self._intake.inventory, self._settings.stations)
        if not self._wanted:
            raise SourceDown(f"no station of the inventory matches stations = {list(self._settings.stations)}")
        host, port = self._servers[self._turn]
        client, began = self._client(host, port), time.time()
        try:
            await self._negotiate(client)
            await self._stream(client)
        except SeedLinkAuthError:
            raise SourceDown(f"{host}:{port} refused the username or password: ask its operator") from None
        except TimeoutError:
            raise SourceDown(f"{host}:{port} did not answer in time: check host, port and any firewall") from None
        except (SeedLinkError, OSError, ValueError) as error:
            advice = self._silence_advice() if client.server_id else "check host and port, and that the server runs"
            raise SourceDown(f"{host}:{port} failed ({_in_brief(error)}): {advice}") from None
        finally:
            self._choose_next(self._heard_at >= began, client.server_id is not None)
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await client.close()

    def _choose_next(self, delivered: bool, greeted: bool) -> None:
        """A server that has just delivered gets one more try, with resume; one that has not gives way to the next."""
        if delivered and time.time() - self._heard_at < self._silence_s:
            return
        if greeted or len(self._servers) > 1:  # Resuming at a record that breaks the framing would fail for ever.
            self._positions.clear()
        self._turn = (self._turn + 1) % len(self._servers)

    def _client(self, host: str, port: int) -> Any:
        settings = self._settings
        return AsyncSeedLink(
            host,
            port,
            tls=settings.tls,
            protocol=Protocol(str(settings.protocol)) if settings.protocol else None,
            keepalive=_KEEPALIVE_S,
            idle_timeout=math.inf,
            batch=len(self._wanted) > _MANY_STATIONS,
            clientname="eew",
            clientversion=__version__,
            auth=(settings.username, settings.password.get_secret_value()) if settings.password else None,
        )

    async def _negotiate(self, client: Any) -> None:
        async with asyncio.timeout(_CONNECT_S):
            await client.connect()
        if time.time() - self._heard_at > self._settings.resume_s:
            self._positions.clear()
        version_4 = client.protocol is Protocol.V4
        requests = _requests(self._wanted, version_4)
        for name, selectors in requests.items():
            last = self._positions.get(name)
            if last == _LAST_V3_NUMBER and not version_4:
                last = -1  # The library adds one without wrapping.
            client.add_stream(name, sorted(selectors), seqnum=last)
        async with asyncio.timeout(_CONNECT_S + _PER_STATION_S * len(requests)):
            await client.negotiate()
        self._opened()

    async def _stream(self, client: Any) -> None:
        """Watch a separate reader, as the library can wait for ever within a frame and can swallow a cancellation."""
        reader, inventory = asyncio.create_task(self._read(client)), self._intake.inventory
        try:
            while not (await asyncio.wait([reader], timeout=min(self._settings.nudge_s or 1, _WATCH_S)))[0]:
                if time.time() - max(self._heard_at, self._opened_at) > self._silence_s:
                    raise SeedLinkError(f"no data for {self._silence_s:g} s")
                if inventory is not self._intake.inventory:
                    inventory = self._intake.inventory
                    if wanted_sensors(inventory, self._settings.stations) != self._wanted:
                        return
                if self._settings.nudge_s and client.is_connected:
                    async with asyncio.timeout(_CONNECT_S):
                        await client._send_command(_commands.info("ID"))
            reader.result()
            raise SeedLinkError("the server ended the stream")
        finally:
            self._positions = {s.station_id: s.seqnum for s in client.streams if s.seqnum is not None}
            reader.cancel()
            reader.add_done_callback(lambda task: task.cancelled() or task.exception())

    async def _read(self, client: Any) -> None:
        async for frame in client.collect(reconnect=False):
            if frame.payload_format in "23" and frame.payload_subformat == "D":
                self._receive(frame.payload, frame.station_id.replace("_", ".", 1))

    def _receive(self, payload: bytes, station_id: str) -> None:
        try:
            record = decode(payload)
        except Junk as cause:
            self._junk(cause, station_id)
            return
        if record is None or station_of(record.packet.channel_id) not in self._wanted:
            return
        if record.calibration:
            self._complain("refused", f"dropped a calibration signal on {record.packet.channel_id!r}")
            return
        packet = record.packet._replace(channel_id=self._matcher.by_id(record.packet.channel_id))
        self._deliver(packet, time.time(), record.drill)

"""Streams from a SeedLink 3 or 4 server, with resume, a watchdog and fallback servers."""

import asyncio
import os
import ssl
import time
from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import suppress

import numpy as np
from seedlink_client import AsyncSeedLink, Protocol, SeedLinkAuthError, SeedLinkError, _commands

from eew import __version__
from eew.stations import express
from eew.stations.settings import SEEDLINK_TLS_PORT, SeedLinkSettings
from eew.stations.sources.base import LiveSource, SourceDown
from eew.stations.sources.frames import Cut, Frames
from eew.stations.sources.matching import compile_patterns
from eew.stations.sources.payloads import Junk
from eew.stations.sources.records import DamagedRecord, Records
from eew.stations.sources.routes import UNKNOWN, UNWANTED, Routes
from eew.stations.sources.tls import tls_context
from eew.stations.types import MIN_RATE_HZ, Inventory, Packet, station_of

_CONNECT_S = 5.0
_PER_STATION_S = 2.0
_KEEPALIVE_S = 10.0
_WATCH_S = 0.25
_CHUNK_BYTES = 262_144
_GATHER_S = 0.002
"""The least time between two reads, so that a stream of single records is still decoded by the dozen."""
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


def _request_names(stations: Collection[str], version_4: bool) -> dict[str, str]:
    """What to ask for to get each station. A command costs a round trip, so version 4 takes a large network whole."""
    sizes = Counter(name.partition(".")[0] for name in stations)
    whole = {network for network, size in sizes.items() if version_4 and size > _MANY_STATIONS}
    parts = {name: name.partition(".") for name in stations}
    return {name: f"{network}_{'*' if network in whole else code}" for name, (network, _, code) in parts.items()}


def _in_brief(error: Exception) -> str:
    cause = error.__cause__
    if isinstance(cause, ConnectionError) and cause.errno:
        return os.strerror(cause.errno)
    return str(error)[:200]


class _Client(AsyncSeedLink):  # type: ignore[misc]
    """The library connects and negotiates. Its own loop costs a task for each record, so the stream is read here."""

    def __init__(self, context: ssl.SSLContext | None, host: str, port: int, **options: object) -> None:
        super().__init__(host, port, tls=context is not None, **options)
        self._context = context

    def _ssl_context(self) -> ssl.SSLContext | None:
        return self._context

    async def read_chunk(self) -> bytes:
        """What has arrived; empty once the server has closed."""
        if buffered := self._recv_end - self._recv_start:
            return bytes(await self._read_exact(buffered))
        return bytes(await self._reader.read(_CHUNK_BYTES))

    async def keep_alive(self) -> None:
        """Ask something that every server answers while it streams."""
        async with asyncio.timeout(_CONNECT_S):
            await self._send_command(_commands.info("ID"))


class SeedLinkSource(LiveSource):
    """Asks for the inventory's stations, and follows the inventory when it changes."""

    _recovers_on_opening = False

    def __init__(self, settings: SeedLinkSettings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._servers = settings.servers
        self._turn = 0
        self._wanted: dict[str, set[str]] = {}
        self._requests: list[str] = []
        self._request_of: dict[str, int] = {}
        """By station, a place in ``_requests``."""
        self._positions: dict[str, int] = {}
        """The last sequence number of each request. It means nothing on another server."""
        self._routes = Routes(self._intake.inventory)
        Records(*Frames(True).feed(b"")[:2])  # These load their compiled code, or compile it.
        express.warm()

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
        client, began = await self._client(host, port), time.time()
        try:
            await self._negotiate(client)
            await self._stream(client)
        except SeedLinkAuthError:
            raise SourceDown(f"{host}:{port} refused the username or password: ask its operator") from None
        except TimeoutError:
            raise SourceDown(f"{host}:{port} did not answer in time: check host, port, tls and any firewall") from None
        except (SeedLinkError, OSError, ValueError) as error:
            explained = self._explain(error, client.server_id is not None, self._heard_at >= began)
            raise SourceDown(f"{host}:{port} {explained}") from None
        finally:
            self._choose_next(self._heard_at >= began, client.server_id is not None)
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await client.close()

    def _explain(self, error: Exception, greeted: bool, delivered: bool) -> str:
        cause = error.__cause__
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"has a certificate that is not trusted ({cause.verify_message}): set host to the name on it, "
                "and ca_file to its authority's certificate"
            )
        if delivered:
            return f"broke off ({_in_brief(error)}): if it does so often, check the link and ask its operator"
        advice = self._silence_advice() if greeted else "check host and port, tls, and that the server runs"
        return f"failed ({_in_brief(error)}): {advice}"

    def _choose_next(self, delivered: bool, greeted: bool) -> None:
        """A server that has just delivered gets one more try, with resume; one that has not gives way to the next."""
        if delivered and time.time() - self._heard_at < self._silence_s:
            return
        if greeted or len(self._servers) > 1:  # Resuming at a record that breaks the framing would fail for ever.
            self._positions.clear()
        self._turn = (self._turn + 1) % len(self._servers)

    async def _client(self, host: str, port: int) -> _Client:
        settings = self._settings
        tls = (port == SEEDLINK_TLS_PORT or bool(settings.ca_file)) if settings.tls is None else settings.tls
        return _Client(
            await tls_context(settings.ca_file) if tls else None,
            host,
            port,
            protocol=Protocol(str(settings.protocol)) if settings.protocol else None,
            batch=len(self._wanted) > _MANY_STATIONS,
            clientname="eew",
            clientversion=__version__,
            auth=(settings.username, settings.password.get_secret_value()) if settings.password else None,
        )

    async def _negotiate(self, client: _Client) -> None:
        async with asyncio.timeout(_CONNECT_S):
            await client.connect()
        if time.time() - self._heard_at > self._settings.resume_s:
            self._positions.clear()
        version_4 = client.protocol is Protocol.V4
        names = _request_names(self._wanted, version_4)
        requests: dict[str, set[str]] = defaultdict(set)
        for station, sensors in self._wanted.items():
            requests[names[station]] |= {f"*_{'_'.join(s)}_?" if version_4 else f"{s}?.D" for s in sensors}
        places = {name: place for place, name in enumerate(requests)}
        self._requests, self._request_of = [*requests], {station: places[name] for station, name in names.items()}
        self._routes = Routes(self._intake.inventory)
        for name, selectors in requests.items():
            last = self._positions.get(name)
            if last == _LAST_V3_NUMBER and not version_4:
                last = -1  # The library adds one without wrapping.
            client.add_stream(name, sorted(selectors), seqnum=last)
        async with asyncio.timeout(_CONNECT_S + _PER_STATION_S * len(requests)):
            await client.negotiate()
        self._opened()

    async def _stream(self, client: _Client) -> None:
        """Watch a separate reader, so that the path of a record holds no timer."""
        reader, inventory = asyncio.create_task(self._read(client)), self._intake.inventory
        nudge_s, asked_at = self._settings.nudge_s, time.time()
        try:
            while not (await asyncio.wait([reader], timeout=min(nudge_s or 1, _WATCH_S)))[0]:
                now = time.time()
                if self._is_silent(now):
                    raise SeedLinkError(f"no data for {self._silence_s:g} s")
                if inventory is not self._intake.inventory:
                    inventory = self._intake.inventory
                    if wanted_sensors(inventory, self._settings.stations) != self._wanted:
                        return
                quiet_s = now - (asked_at if nudge_s else max(asked_at, self._heard_at))
                if quiet_s >= (nudge_s or _KEEPALIVE_S):
                    asked_at = now
                    await client.keep_alive()
            reader.result()
        finally:
            reader.cancel()
            reader.add_done_callback(lambda task: task.cancelled() or task.exception())

    async def _read(self, client: _Client) -> None:
        frames = Frames(client.protocol is Protocol.V4)
        while chunk := await client.read_chunk():
            now, cut = time.time(), frames.feed(chunk)
            self._receive(cut, now)
            if cut.fault:
                raise cut.fault
            # Even a backlog, which is read without ever waiting, must let everything else have its turn.
            await asyncio.sleep(min(_GATHER_S, now + _GATHER_S - time.time()))
        raise SeedLinkError("the server closed the connection")

    def _receive(self, cut: Cut, now: float) -> None:
        if self._routes.inventory is not self._intake.inventory:
            self._routes = Routes(self._intake.inventory)
        records, routes = Records(cut.data, cut.spans), self._routes
        channels = routes.channels(records.source_ids)
        requests, bundled = routes.requests[channels], records.ordinary(self.exercise) & (channels >= 0)
        if not bundled.all():  # None may overtake a record of its channel that has to go by itself.
            bundled &= ~np.isin(channels, channels[~bundled])
        if count := np.count_nonzero(bundled):
            self._heard(int(count), now)
            self._intake.put_bundle(records.bundle(routes.inventory, channels, bundled), now, self.name)
        for n in np.flatnonzero(~bundled & (channels != UNWANTED)).tolist():
            requests[n] = self._receive_one(records, n, now)
        for request, number in dict(zip(requests.tolist(), cut.numbers.tolist(), strict=True)).items():
            if request != UNKNOWN:
                self._positions[self._requests[request]] = number

    def _receive_one(self, records: Records, n: int, now: float) -> int:
        """Gives the request that the record answers."""
        record = records.one(n)
        if isinstance(record, Junk):
            self._junk(record, station_of(record.channel_id) if isinstance(record, DamagedRecord) else None)
        if record is None or isinstance(record, Junk):
            return UNKNOWN
        packet, drill, calibration = record
        request = self._request_of.get(station_of(packet.channel_id), UNKNOWN)
        if request == UNKNOWN:
            self._routes.pass_over(records.source_ids[n])
        elif calibration:
            self._complain("refused", f"dropped a calibration signal on {packet.channel_id!r}")
        else:
            channel_id = self._matcher.by_id(packet.channel_id)
            self._routes.learn(records.source_ids[n], channel_id, request)
            self._deliver(Packet(channel_id, *packet[1:]), now, drill)
        return request

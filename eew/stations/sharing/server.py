"""The SeedLink server's sockets: who may connect, and sending so that no client can hold up another."""

import asyncio
import logging
import math
import socket
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from pymseed import PymseedError

from eew.errors import UserError
from eew.stations.intake import Data
from eew.stations.miniseed import encode
from eew.stations.settings import Organisation, ShareSettings
from eew.stations.sharing.dialogue import Dialogue
from eew.stations.sharing.ring import Ring
from eew.stations.sharing.wire import Commands, Refusal, data_frame, info_frames
from eew.stations.sources.matching import compile_patterns
from eew.stations.sources.udp import Address, peer_address
from eew.stations.types import Packet, station_of

log = logging.getLogger(__name__)

STALL_S = 20.0
"""A client that takes no data for this long, or sends no command before it streams, is dropped."""

_MAX_STRANGERS, _MAX_STRANGERS_PER_ADDRESS = 64, 8
_RECORDS_AT_ONCE = 256
_READ_BYTES = 1024
_LISTING_PAUSE_S = 0.2
_WINDOW_LINGER_S = 10.0


@dataclass(eq=False, slots=True)
class _Client:
    address: Address
    writer: asyncio.StreamWriter
    dialogue: Dialogue
    since: float
    records: int = 0
    lost: int = 0


class ShareServer:
    """An async context manager that serves what it is given by :meth:`publish`.

    With ``exercise``, every record carries the drill mark, so that no partner takes it for real.
    """

    def __init__(self, settings: ShareSettings, exercise: bool = False) -> None:
        self._exercise = exercise
        # Numbering from the clock keeps a client's place from before a restart from naming a new record.
        self._ring = Ring(settings.ring_records, time.time_ns() // 1000)
        self._spans: dict[str, tuple[float, float]] = {}
        self._clients: dict[_Client, asyncio.Task[None]] = {}
        self._counters = Counter(dict.fromkeys(("records", "refused", "stalled", "unencodable"), 0))
        self.reconfigure(settings)

    async def __aenter__(self) -> Self:
        host, port = self._settings.host, self._settings.port
        try:
            self._server = await asyncio.start_server(self._accept, host, port)
        except OSError as error:
            raise UserError(f"cannot serve SeedLink on {host}:{port} ({error.strerror}): choose another port") from None
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        self.disconnect()
        await asyncio.gather(*self._clients.values(), return_exceptions=True)

    def reconfigure(self, settings: ShareSettings) -> None:
        """Take new organisations, and drop the clients of any that changed. Address and ring size need a restart."""
        self._settings = settings
        self._offered = compile_patterns({pattern for one in settings.organisation for pattern in one.stations})
        for client in self._clients:
            if not client.dialogue.streaming or client.dialogue.organisation not in settings.organisation:
                client.writer.transport.abort()

    def disconnect(self) -> None:
        """Drop every client. They may come back and resume."""
        for client, task in self._clients.items():
            client.writer.transport.abort()
            task.cancel()

    def publish(self, data: Data, source: str = "") -> None:
        """Offer a packet that came from the source of that name. Never waits or raises; summaries are not shared."""
        if not isinstance(data, Packet) or not self._offered.match(station_of(data.channel_id)):
            return
        try:
            records = encode(data, self._exercise)
        except (PymseedError, ValueError) as error:
            self._count("unencodable", f"cannot share {data.channel_id!r}: {error}")
            return
        for record in records:
            self._ring.append(data.channel_id, data.start, data.end, source, record)
        self._counters["records"] += len(records)
        self._spans[data.channel_id] = (self._spans.get(data.channel_id, (data.start,))[0], data.end)

    def status(self) -> dict[str, Any]:
        """Counters and streaming clients, ready for JSON."""
        clients = [
            {"organisation": one.name, "protocol": c.dialogue.version, "records": c.records, "lost": c.lost}
            for c in self._clients
            if c.dialogue.streaming and (one := c.dialogue.organisation)
        ]
        return {"port": self._settings.port, **self._counters, "clients": clients}

    def _count(self, counter: str, text: str) -> None:
        self._counters[counter] += 1
        if self._counters[counter].bit_count() == 1:  # Ever more rarely, so that a flood cannot fill the disk.
            log.warning("sharing: %s (%d so far)", text, self._counters[counter])

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not (peer := writer.get_extra_info("peername")):
            writer.transport.abort()
            return
        address = peer_address(peer[0])
        candidates = [
            one for one in self._settings.organisation if not one.addresses or any(address in n for n in one.addresses)
        ]
        greeting = f"{self._settings.name} (DRILL)" if self._exercise else self._settings.name
        client = _Client(address, writer, Dialogue(candidates, self._ring, greeting), time.monotonic())
        if not candidates or not self._has_room(client):
            self._count("refused", f"refused {address}: {'too many connections' if candidates else 'not listed'}")
            writer.transport.abort()
            return
        # A partner that vanishes while its stations are silent would otherwise keep its place for ever.
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._clients[client] = task = asyncio.create_task(self._serve(client, reader))
        task.add_done_callback(lambda _: self._clients.pop(client))

    def _has_room(self, client: _Client) -> bool:
        organisation = client.dialogue.organisation
        peers = [c for c in self._clients if c is not client and _same(c.dialogue.organisation, organisation)]
        if organisation:
            return len(peers) < organisation.max_clients
        neighbours = sum(peer.address == client.address for peer in peers)
        return len(peers) < _MAX_STRANGERS and neighbours < _MAX_STRANGERS_PER_ADDRESS

    async def _serve(self, client: _Client, reader: asyncio.StreamReader) -> None:
        commands, dialogue = Commands(), client.dialogue
        sender: asyncio.Task[None] | None = None
        try:
            while not dialogue.finished and (chunk := await self._read(client, reader)):
                for words in commands.feed(chunk):
                    if not dialogue.finished:
                        await self._answer(client, words)
                if dialogue.streaming and sender is None:
                    sender = asyncio.create_task(self._stream(client))
                await asyncio.sleep(0)  # Buffered commands would otherwise be read without ever yielding.
        except (OSError, Refusal) as error:
            log.debug("sharing: dropped %s: %r", client.address, error)
        finally:
            if sender:
                sender.cancel()
            client.writer.transport.abort()

    async def _read(self, client: _Client, reader: asyncio.StreamReader) -> bytes:
        patience_s = STALL_S if client.dialogue.organisation else STALL_S - (time.monotonic() - client.since)
        if patience_s <= 0:
            return b""
        async with asyncio.timeout(None if client.dialogue.streaming else patience_s):
            return await reader.read(_READ_BYTES)

    async def _answer(self, client: _Client, words: list[str]) -> None:
        dialogue, verb = client.dialogue, words[0].upper()
        if verb == "INFO":
            await self._inform(client, "".join(words[1:2]).upper())
            return
        reply = dialogue.answer(words)
        if verb == "AUTH" and dialogue.finished:
            self._count("refused", f"refused {client.address}: wrong username or password")
        elif verb == "AUTH" and not self._has_room(client):
            self._count("refused", f"refused {client.address}: too many connections")
            reply, dialogue.finished = b"ERROR LIMIT too many connections\r\n", True
        await self._send(client, reply)

    async def _inform(self, client: _Client, level: str) -> None:
        spans = {}
        if level in ("STATIONS", "STREAMS"):
            await asyncio.sleep(_LISTING_PAUSE_S)  # A listing is costly, so a client gets only a few a second.
            spans = {name: span for name, span in self._spans.items() if client.dialogue.may_have(name)}
        numbers = range(self._ring.oldest_number, self._ring.next_number)
        arguments = (level, client.dialogue.version, self._settings.name, spans, numbers, time.time())
        await self._send(client, await asyncio.to_thread(info_frames, *arguments) if spans else info_frames(*arguments))

    async def _send(self, client: _Client, data: bytes) -> None:
        if client.writer.is_closing():
            raise ConnectionResetError
        client.writer.write(data)
        try:
            async with asyncio.timeout(STALL_S):
                await client.writer.drain()
        except TimeoutError:
            self._count("stalled", f"dropped {client.address}, which took no data for {STALL_S:g} s")
            raise

    async def _stream(self, client: _Client) -> None:
        try:
            await self._send_records(client)
            client.writer.transport.set_write_buffer_limits(0)
            await self._send(client, b"END")
            client.writer.close()
        except OSError:
            client.writer.transport.abort()

    async def _send_records(self, client: _Client) -> None:
        ring, dialogue = self._ring, client.dialogue
        number, closes_at = max(dialogue.first_number, ring.oldest_number), dialogue.window_end + _WINDOW_LINGER_S
        while True:
            if entries := ring.read(number, _RECORDS_AT_ONCE):
                client.lost += entries[0].number - number
                number = entries[-1].number + 1
                frames = [data_frame(entry, dialogue.version) for entry in entries if dialogue.wants(entry)]
                client.records += len(frames)
                await self._send(client, b"".join(frames))
                await asyncio.sleep(0)
            elif dialogue.backlog_only or time.time() >= closes_at:
                return
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout(closes_at - time.time() if math.isfinite(closes_at) else None):
                        await ring.wait_for(number)


def _same(one: Organisation | None, other: Organisation | None) -> bool:
    return (one and one.name) == (other and other.name)

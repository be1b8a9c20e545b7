"""Plays a record at its own pace, moved to the present and marked as a drill, over SeedLink or Shake UDP."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import replace
from ipaddress import IPv4Network, IPv6Network, ip_network

from eew.errors import UserError
from eew.replay.packets import batches
from eew.replay.record import Record
from eew.stations.settings import Organisation, ShareSettings
from eew.stations.sharing.server import ShareServer
from eew.stations.sources.matching import compile_patterns
from eew.stations.sources.payloads import format_shake_drill
from eew.stations.types import Packet, station_of
from eew.times import iso

log = logging.getLogger(__name__)

_THIS_MACHINE = (ip_network("127.0.0.0/8"), ip_network("::1"))
_LOOK_S = 0.05
_LINGER_S = 1.0
_DATAGRAMS_AT_ONCE = 50


def excerpt(
    record: Record, stations: Sequence[str] = ("*",), start: float | None = None, until: float | None = None
) -> Record:
    """The waveforms of some stations between two times."""
    chosen = compile_patterns(stations)
    cuts = (_cut(trace, start, until) for trace in record.traces if chosen.match(station_of(trace.channel_id)))
    traces = tuple(trace for trace in cuts if len(trace.samples))
    if not traces:
        raise UserError(
            f"{record.name} has no waveforms of those stations and times; it runs from {iso(record.start)} "
            f"to {iso(record.end)}, and its stations are named like {next(iter(record.inventory.stations), 'NET.STA')}"
        )
    return replace(record, traces=traces, summaries=())


def _cut(trace: Packet, start: float | None, until: float | None) -> Packet:
    def index(moment: float) -> int:
        return max(0, math.ceil((moment - trace.start) * trace.sample_rate))

    first, last = 0 if start is None else index(start), None if until is None else index(until)
    return trace._replace(start=trace.start + first / trace.sample_rate, samples=trace.samples[first:last])


async def _play(record: Record) -> AsyncIterator[list[Packet]]:
    """The record's packets, moved so that it starts now, each when its time has come."""
    shift_s = round(time.time() - record.start, 2)
    stations = len({station_of(trace.channel_id) for trace in record.traces})
    log.info("playing %s as a drill: %d stations, %.0f s", record.name, stations, record.end - record.start)
    if record.event:
        log.info("the drill's earthquake begins at %s", iso(record.event.time + shift_s))
    for end, packets in batches(record):
        await asyncio.sleep(end + shift_s - time.time())
        yield [packet._replace(start=packet.start + shift_s) for packet in packets if isinstance(packet, Packet)]


async def feed_seedlink(record: Record, host: str, port: int, allow: Sequence[IPv4Network | IPv6Network] = ()) -> None:
    """Serve the record to this machine and to ``allow``, starting when the first client asks for data."""
    listeners = Organisation(name="drill", stations=("*",), addresses=(*_THIS_MACHINE, *allow), max_clients=100)
    settings = ShareSettings(host=host, port=port, name="eew feed", organisation=(listeners,))
    async with ShareServer(settings, exercise=True) as server:
        log.info("waiting for a SeedLink client on %s:%d", host, port)
        while not server.status()["clients"]:  # noqa: ASYNC110
            await asyncio.sleep(_LOOK_S)
        async for packets in _play(record):
            for packet in packets:
                server.publish(packet)
        await asyncio.sleep(_LINGER_S)


async def feed_udp(record: Record, host: str, port: int) -> None:
    """Send the record to a ``shake-udp`` source. Each datagram names its station, so one port takes them all."""
    loop = asyncio.get_running_loop()
    try:
        transport, _ = await loop.create_datagram_endpoint(_Sender, remote_addr=(host, port))
    except OSError as error:
        raise UserError(f"cannot send to {host}:{port} ({error.strerror})") from None
    try:
        async for packets in _play(record):
            for count, packet in enumerate(packets, 1):
                transport.sendto(format_shake_drill(packet.channel_id, packet.start, packet.samples))
                if count % _DATAGRAMS_AT_ONCE == 0:  # Real stations do not all send at one instant either.
                    await asyncio.sleep(0.001)
    finally:
        transport.close()


class _Sender(asyncio.DatagramProtocol):
    _warned = False

    def error_received(self, exc: Exception) -> None:
        if not self._warned:
            log.warning("the datagrams are not arriving (%s): is a shake-udp source listening on that port?", exc)
        self._warned = True

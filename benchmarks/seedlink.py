"""What a SeedLink record costs from a loopback socket to the engine's door, beside seedlink-client's own loop.

The data is synthetic. The server is another process, so the times are the client's alone.
"""

import asyncio
import multiprocessing
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

import numpy as np
from seedlink_client import AsyncSeedLink, Protocol

from eew.stations.intake import Intake
from eew.stations.miniseed import encode
from eew.stations.settings import SeedLinkSettings
from eew.stations.sharing.ring import Entry
from eew.stations.sharing.wire import SOFTWARE, Commands, data_frame
from eew.stations.sources.factory import make_source
from eew.stations.types import Channel, Inventory, Packet, packets_in

STATIONS, TICKS, PACKET_S = 50, 200, 0.25
INVENTORY = Inventory(Channel("XX", f"S{n}", "", f"HH{axis}", 0, 0) for n in range(STATIONS) for axis in "ZNE")
RECORDS = len(INVENTORY) * TICKS


def _stream(version: int) -> bytes:
    samples = np.random.default_rng(0).integers(16_000, 16_400, 25, np.int32)
    packets = (Packet(name, 1e9 + n * PACKET_S, 100.0, samples) for n in range(TICKS) for name in INVENTORY.channels)
    entries = (Entry(n, one.channel_id, 0, 0, "", encode(one)[0]) for n, one in enumerate(packets))
    return b"".join(data_frame(entry, version) for entry in entries)


def _serve(listener: socket.socket, version: int) -> None:
    replies = {"HELLO": f"{SOFTWARE}\r\nbenchmark\r\n".encode(), "END": _stream(version), "INFO": b""}
    while True:
        link, commands = listener.accept()[0], Commands()
        with link, suppress(ConnectionError):
            while chunk := link.recv(1024):
                for words in commands.feed(chunk):
                    link.sendall(replies.get(words[0], b"OK\r\n"))


async def _ours(port: int, version: int) -> None:
    intake, count = Intake(INVENTORY), 0
    source = make_source(SeedLinkSettings.model_validate({"port": port, "protocol": version}))
    task = asyncio.create_task(source.run(intake))
    while count < RECORDS:
        await asyncio.sleep(0.02)
        count += packets_in(intake.take(time.time()))
    task.cancel()
    await asyncio.wait([task])


async def _theirs(port: int, version: int) -> None:
    async with AsyncSeedLink("127.0.0.1", port, protocol=Protocol(str(version))) as client:
        client.add_stream("XX_*")
        frames = client.collect(reconnect=False)
        for _ in range(RECORDS):
            (await anext(frames)).record().unpack_data()
        await frames.aclose()


async def _each_us(receive: Callable[[int, int], Awaitable[None]], port: int, version: int) -> float:
    began = time.process_time()
    await receive(port, version)
    return (time.process_time() - began) / RECORDS * 1e6


def main() -> None:
    """Print the cost of a record in each version."""
    for version in (3, 4):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
            server = multiprocessing.Process(target=_serve, args=(listener, version), daemon=True)
            server.start()
            try:
                theirs, ours = (asyncio.run(_each_us(receive, port, version)) for receive in (_theirs, _ours))
            finally:
                server.terminate()
        print(
            f"SeedLink {version}: {ours:.0f} µs a record, or {PACKET_S * 1e6 / ours:,.0f} channels a core in "
            f"{PACKET_S} s records; seedlink-client's loop: {theirs:.0f} µs ({theirs / ours:.1f} times)"
        )


if __name__ == "__main__":
    main()

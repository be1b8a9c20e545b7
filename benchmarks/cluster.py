"""What a cluster is sized by: bytes and processor time for each station, and deliveries a second for each worker.

Stations are synthetic: three components of noise at 100 Hz, in 0.25 s packets that do not line up with the frames.
Their figures stand beside one engine on the same packets, and the bus's own cost is given apart. A worker on
three NATS servers stands beside the notifier of a single process, on the same webhooks.
"""

import asyncio
import gc
import multiprocessing
import statistics
import tempfile
import time
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.webhooks import Sink
from eew.bus.core import Message, decode
from eew.bus.nats import NatsBus
from eew.bus.observations import ROW, pack_seen, unpack_seen
from eew.bus.waves import pack_waves
from eew.config import ClusterSettings, Config, load_config
from eew.engine.core import Engine
from eew.engine.decider import Decider
from eew.notify.notifier import Notifier
from eew.service.events import publish_update
from eew.service.merge import Merger, Sighting
from eew.stations.types import Channel, Inventory, Motion, Packet
from eew.store.database import Store
from eew.trigger.picker import Picker
from tests.support.cluster import Cluster, Servers
from tests.support.service import until
from tests.support.updates import ATHENS, TARGETS, update
from tests.support.webhooks import SECRET

STATIONS = (1000, 10_000)
WARM_S, TIMED_S = 7, 3
RECIPIENTS = 10_000
ROUNDS = 3
BUS_MESSAGES = 200


def network(stations: int) -> Inventory:
    places = np.random.default_rng(1).uniform(0, (stations / 100) ** 0.5, (stations, 2)).tolist()
    return Inventory(
        Channel("XX", f"S{n}", "", f"HN{axis}", 30 + north, 20 + east, 0, 100, Motion.ACCELERATION, 4e5, axis == "Z")
        for n, (north, east) in enumerate(places)
        for axis in "ZNE"
    )


def measure_stations(stations: int) -> None:
    inventory, config, random, spent = network(stations), Config(), np.random.default_rng(2), Counter()
    engine, decider = Engine(inventory, TARGETS, config), Decider(inventory, TARGETS, config)
    picker, merger = Picker(inventory, config.trigger), Merger(inventory, 15)
    for tick in range(4 * (WARM_S + TIMED_S)):
        start = 1.7e9 + 0.1 + tick / 4
        noise, now = random.normal(0, 50, (len(inventory), 25)).astype(np.int32), start + 0.25
        packets = [Packet(name, start, 100.0, row) for name, row in zip(inventory.channels, noise, strict=True)]
        times = [time.process_time()]
        engine.step(packets, now)
        times.append(time.process_time())
        seen = picker.process(packets, now)
        pieces = pack_seen(seen, inventory)
        sent = [Message("picker", 1, *piece).encode() for piece in pieces]
        times.append(time.process_time())
        sightings = [Sighting(twin, unpack_seen(decode(data)), now, True) for twin in (1, 2) for data in sent]
        decider.decide(merger.merge(sightings, now), now)
        times.append(time.process_time())
        if tick >= 4 * WARM_S:
            spent.update(dict(zip(("engine", "picker", "decider"), np.diff(times), strict=True)))
            spent["peaks"] += sum(map(len, sent))
            waves = pack_waves([(now, packets)], inventory)
            spent["waves"] += sum(len(Message("picker", 1, *piece).encode()) for piece in waves)
    each = {name: total / TIMED_S / stations for name, total in spent.items()}
    print(
        f"{stations:,} stations, for each station and second: {each['peaks']:,.0f} bytes of peaks "
        f"and {each['waves']:,.0f} of waveforms; picker {1e6 * each['picker']:.0f} µs, decider hearing twins "
        f"{1e6 * each['decider']:.0f} µs, one engine {1e6 * each['engine']:.0f} µs"
    )


def serve_sink(pipe) -> None:
    async def serve() -> None:
        server = await asyncio.get_running_loop().create_server(Sink, "127.0.0.1", 0, backlog=4096)
        pipe.send(server.sockets[0].getsockname()[1])
        await server.serve_forever()

    asyncio.run(serve())


async def rate(notifier: Notifier, publish, name: str) -> float:
    goal, start = notifier.state()["webhook"]["sent"] + RECIPIENTS, time.perf_counter()
    publish(update(source={"event_id": name}, lead_s=0, lasts_s=600))
    await until(lambda: notifier.state()["webhook"]["sent"] >= goal, 300)
    return RECIPIENTS / (time.perf_counter() - start)


async def measure_bus(servers: Servers) -> None:
    """One process sends the peaks of 1,000 stations and hears them, as a picker and a decider would between them."""
    (picker, decider), heard = (NatsBus(ClusterSettings(**servers.settings()), name) for name in "ab"), []
    decider.subscribe("seen", lambda message: heard.append(message.number))
    body = np.zeros(6000, ROW).tobytes()
    async with picker.connected(), decider.connected():
        await until(lambda: all(picker.servers + decider.servers))
        start = time.process_time()
        for _ in range(BUS_MESSAGES):
            picker.publish("seen", {}, body)
            await asyncio.sleep(0.025)
        await until(lambda: len(heard) == BUS_MESSAGES)
    spent_ms = 1e3 * (time.process_time() - start) / (BUS_MESSAGES * len(body) / 1e6)
    print(f"sending a megabyte of peaks through two servers and hearing both copies: {spent_ms:.1f} ms")


async def measure_worker(folder: Path, servers: Servers, port: int) -> None:
    rows = (f"r{n},webhook,http://127.0.0.1:{port}/{n},{SECRET},Athens\n" for n in range(RECIPIENTS))
    (folder / "recipients.csv").write_text("name,channel,address,secret,targets\n" + "".join(rows))
    (folder / "targets.csv").write_text(f"name,latitude,longitude\nAthens,{ATHENS.latitude},{ATHENS.longitude}\n")
    settings = {"targets": "targets.csv", "recipients": "recipients.csv", "cluster": servers.settings()}
    async with Cluster(folder, settings) as cluster, Store(folder / "alone.sqlite") as store:
        config = load_config(cluster.path)
        tracemalloc.start()
        alone = Notifier(config, TARGETS, store)
        gc.collect()
        roster_bytes = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        worker, speaker = await cluster.start("worker-1"), NatsBus(config.cluster, "speaker")
        async with alone, speaker.connected():
            await until(lambda: worker.takeover.serving and speaker.history.available)
            gc.freeze()
            rounds = [
                (
                    await rate(worker.notifier, lambda one: publish_update(speaker, one, "actual"), f"shared-{n}"),
                    await rate(alone, lambda one: alone.publish(one, "actual"), f"alone-{n}"),
                )
                for n in range(ROUNDS)
            ]
            await until(lambda: not worker.node.bus.history.waiting)
            log = await speaker.history.client().jetstream(timeout=30).stream_info("eew-log")
    shared, single = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    print(f"{RECIPIENTS:,} webhooks: a worker {shared:,.0f} a second, alone {single:,.0f}; ratio {shared / single:.2f}")
    print(
        f"each delivery is {log.state.bytes / ROUNDS / RECIPIENTS:.0f} bytes on the bus and in the log; "
        f"each recipient is {roster_bytes / RECIPIENTS:,.0f} bytes in every worker and in the web role"
    )


def main() -> None:
    for stations in STATIONS:
        measure_stations(stations)
    ours, theirs = multiprocessing.Pipe()
    sink = multiprocessing.get_context("spawn").Process(target=serve_sink, args=(theirs,))
    sink.start()
    try:
        with tempfile.TemporaryDirectory() as folder, Servers(Path(folder)) as servers:
            asyncio.run(measure_bus(servers))
            asyncio.run(measure_worker(Path(folder), servers, ours.recv()))
    finally:
        sink.kill()
        sink.join()


if __name__ == "__main__":
    main()

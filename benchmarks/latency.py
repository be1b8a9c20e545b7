"""The service's own delay, from a deciding packet being sent to its socket to an MQTT subscriber holding the shutdown
trigger, beside a bare round trip through the same Mosquitto.

1,000 three-component stations stream a synthetic M7 over SeedLink, out of step with one another. Facilities with
many thresholds give hundreds of triggers. Each is timed from the oldest packet of the engine step that decided it,
as the deciding one cannot have been sent earlier. The second run adds 10,000 webhook recipients, who get every
revision, and shake maps drawn without pause. The stations, the subscriber and the receiver are other processes.
"""

import asyncio
import itertools
import json
import multiprocessing
import socket
import struct
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks import synthetic
from benchmarks.webhooks import Sink
from eew.engine.core import Engine
from eew.engine.types import Step
from eew.notify.channels.mqtt import make_client
from eew.notify.settings import MqttSettings
from eew.replay.record import Record
from eew.service import process
from eew.shaking.maps.types import Quake
from eew.stations.inventory import write_stations_csv
from eew.stations.miniseed import RECORD_BYTES, encode
from eew.stations.sharing.ring import Entry
from eew.stations.sharing.wire import SOFTWARE, Commands, data_frame
from eew.stations.types import Batch, Bundle, Packet
from eew.store import deliveries, events
from eew.times import iso
from tests.support.mosquitto import Mosquitto
from tests.support.service import Rig, running

STATIONS, SPACING_KM, QUIET_S, SECONDS = 1000, 6.0, 10.0, 40.0
TARGETS, THRESHOLDS, WEBHOOKS = 40, np.arange(3.0, 8.0, 0.5), 10_000
STARTING_S = 7.0
SLICES = 25
"""Each station sends at one of this many moments of a packet's length."""
_STAMP_AT = 20
FORK = multiprocessing.get_context("fork")


class Slice(NamedTuple):
    """The frames that are sent together."""

    first: int
    """The number of their first sample."""
    frames: bytes
    records_at: NDArray[np.intp]

    def stamped(self, start: int) -> bytes:
        """Moved to a record that begins at another whole second, which is far quicker than encoding them again."""
        t, frames = time.gmtime(start + self.first // synthetic.RATE_HZ), np.frombuffer(self.frames, np.uint8).copy()
        stamp = struct.pack(">HHBBB", t.tm_year, t.tm_yday, t.tm_hour, t.tm_min, t.tm_sec)
        frames[self.records_at[:, None] + _STAMP_AT + np.arange(len(stamp))] = list(stamp)
        return frames.tobytes()


def _slices(record: Record) -> list[Slice]:
    """A station's packets begin a sample later than those of the one before."""
    slices, numbers = [], itertools.count()
    for first in range(round(SECONDS * synthetic.RATE_HZ) - synthetic.PACKET):
        traces = (t for n, t in enumerate(record.traces) if n // 3 % SLICES == first % SLICES)
        time_s, last = synthetic.START + first / synthetic.RATE_HZ, first + synthetic.PACKET
        packets = (Packet(t.channel_id, time_s, t.sample_rate, t.samples[first:last]) for t in traces)
        frames = [data_frame(Entry(next(numbers), p.channel_id, 0, 0, "", encode(p)[0]), 4) for p in packets]
        slices.append(Slice(first, b"".join(frames), np.cumsum([*map(len, frames)]) - RECORD_BYTES))
    return slices


def _stations(listener: socket.socket, slices: list[Slice], start: int) -> None:
    due = [(start + s.first / synthetic.RATE_HZ + synthetic.PACKET_S, s.stamped(start)) for s in slices]
    link, commands, words = listener.accept()[0], Commands(), [""]
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    while words[0] != "END":
        for words in commands.feed(link.recv(1024)):
            link.sendall({"HELLO": f"{SOFTWARE}\r\nbenchmark\r\n".encode(), "END": b""}.get(words[0], b"OK\r\n"))
    with suppress(ConnectionError):
        for at, frames in due:
            time.sleep(max(0.0, at - time.time()))
            link.sendall(frames)
    time.sleep(60)


async def _subscribe(pipe: Connection, port: int) -> None:
    heard, bare_s = [], []
    async with make_client(MqttSettings(port=port), None, "subscriber") as client:
        await client.subscribe([("bare", 1), ("eew/shutdown/#", 1)])
        for _ in range(200):
            began = time.time()
            await client.publish("bare", b"{}", qos=1)
            await anext(client.messages)
            bare_s.append(time.time() - began)
        asyncio.get_running_loop().add_reader(pipe.fileno(), lambda: pipe.send((pipe.recv(), bare_s, heard)))
        async for message in client.messages:
            heard.append((json.loads(message.payload)["issued_at"], time.time()))


async def _receive(listener: socket.socket) -> None:
    await (await asyncio.get_running_loop().create_server(Sink, sock=listener, backlog=4096)).serve_forever()


def _settings(folder: Path, record: Record, source_port: int, hook_port: int | None) -> dict[str, object]:
    targets = synthetic.targets(TARGETS, 300)
    write_stations_csv(record.inventory, folder / "stations.csv")
    rows = "".join(f"{t.name},{t.latitude},{t.longitude}\n" for t in targets)
    (folder / "targets.csv").write_text("name,latitude,longitude\n" + rows)
    lines = [f"{t.name}-{mmi},mqtt,,{t.name},{mmi}\n" for t in targets for mmi in THRESHOLDS]
    hooks = range(WEBHOOKS if hook_port else 0)
    lines += [f"r{n},webhook,http://127.0.0.1:{hook_port}/{n},T{n % TARGETS},3\n" for n in hooks]
    (folder / "recipients.csv").write_text("name,channel,address,targets,min_mmi\n" + "".join(lines))
    files = {"inventory": "stations.csv", "targets": "targets.csv", "recipients": "recipients.csv"}
    return files | {"source": [{"kind": "seedlink", "host": "127.0.0.1", "port": source_port, "protocol": 4}]}


async def draw_maps(rig: Rig) -> None:
    """One scenario after another, until cancelled."""
    for number in itertools.count():
        quake, maps = Quake(*synthetic.CENTRE, 8, 6 + number / 1000), rig.service.desk.maps
        await maps.file(await maps.scenario(quake, rig.service.config.shaking, None, 0, lambda: None), "shakemap.png")


async def _serve(
    folder: Path, settings: dict[str, object], start: float, drawing: bool
) -> tuple[dict[str, float], str]:
    """Gives, by time of issue, when the oldest packet of each deciding step was sent; and what else was seen."""
    sent_at: dict[str, float] = {}

    def observe(engine: Engine) -> None:
        real = engine.step

        def step(packets: Batch, now: float) -> Step:
            result = real(packets, now)
            if result.updates:
                sent_at[iso(now)] = min((p.ends.min() if type(p) is Bundle else p.end for p in packets), default=now)
            return result

        engine.step = step

    async with running(folder, settings) as rig:
        await rig.service.watch.call(observe)
        process.favour_latency(rig.service.notifier.is_busy)
        assert time.time() < start, "the service was not ready when the stations began"
        await asyncio.sleep(start - time.time())
        maps = asyncio.create_task(draw_maps(rig) if drawing else asyncio.sleep(0))
        await asyncio.sleep(2)
        cpu_s = time.process_time()
        await asyncio.sleep(QUIET_S - 2)
        share = (time.process_time() - cpu_s) / (QUIET_S - 2)
        await asyncio.sleep(start + SECONDS + 1 - time.time())
        maps.cancel()
        webhooks = await _webhooks(rig) if drawing else ""
    return (
        sent_at,
        f"{share:.0%} of a core before the earthquake ({3 * STATIONS / share:,.0f} channels a core){webhooks}",
    )


async def _webhooks(rig: Rig) -> str:
    """How soon the recipients had their first warning, after the first revision that reached their target."""
    event_id = min(await rig.events(), key=lambda event: event["first_issued_at"])["id"]
    owed_at: dict[str, float] = {}
    for update in await rig.service.store.read(events.updates, event_id):
        owed_at = {f.target.name: update.solution.issued_at for f in update.forecasts if (f.mmi or 0) >= 3} | owed_at
    sent = [a for a in await rig.service.store.read(deliveries.attempts, event_id) if a.outcome == "sent"]
    waits_s = [a.at - owed_at[a.target] for a in sent if a.channel == "webhook" and a.kind == "warning"]
    posts, (median, last) = sum(a.channel == "webhook" for a in sent), np.percentile(waits_s, [50, 100])
    return f"\n  {posts:,} webhooks, of which {len(waits_s):,} first warnings: median {median:.1f} s, last {last:.1f} s"


def _line(name: str, delays_s: Sequence[float]) -> str:
    median, p99, worst = np.percentile(delays_s, [50, 99, 100]) * 1000
    return f"{name}: median {median:.1f} ms, p99 {p99:.1f} ms, worst of {len(delays_s)} {worst:.1f} ms"


def _run(record: Record, slices: list[Slice], loaded: bool) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        seedlink, hooks = (stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(2))
        (to_subscriber, its), start = FORK.Pipe(), round(time.time() + STARTING_S)
        for job in (
            lambda: _stations(seedlink, slices, start),
            lambda: asyncio.run(_subscribe(its, broker.port)),
            lambda: asyncio.run(_receive(hooks)),
        ):
            helper = FORK.Process(target=job, daemon=True)
            helper.start()
            stack.callback(helper.kill)
        settings = _settings(folder, record, seedlink.getsockname()[1], hooks.getsockname()[1] if loaded else None)
        sent_at, seen = asyncio.run(_serve(folder, settings | {"mqtt": broker.settings}, start, loaded))
        to_subscriber.send(None)
        _, bare_s, heard = to_subscriber.recv()
    name = "M7, webhooks and maps" if loaded else "M7"
    print(_line(f"packet to trigger, {name}", [at - sent_at[issued] for issued, at in heard]))
    print(f"  {seen}\n  {_line('bare MQTT round trip', bare_s)}")


def main() -> None:
    """Print the delay beside its baseline."""
    process.allow_many_sockets()
    record = synthetic.earthquake(synthetic.network(STATIONS, SPACING_KM), QUIET_S, SECONDS)
    slices = _slices(record)
    Engine(record.inventory, [])  # The first after installing compiles, which takes longer than a start may.
    for loaded in (False, True):
        _run(record, slices, loaded)


if __name__ == "__main__":
    main()

"""A stage for timing a service: stations that stream an M7, an MQTT subscriber and a webhook receiver, as processes.

The 1,000 three-component stations are synthetic, and send over SeedLink out of step with one another. Facilities with
many thresholds give some 190 shutdown triggers.
"""

import asyncio
import itertools
import json
import multiprocessing
import os
import socket
import struct
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks import synthetic
from benchmarks.webhooks import Sink
from eew.engine.core import Engine
from eew.notify.mqtt_client import make_client
from eew.notify.settings import MqttSettings
from eew.replay.record import Record
from eew.service import process
from eew.stations.inventory import write_stations_csv
from eew.stations.miniseed import RECORD_BYTES, encode
from eew.stations.sharing.ring import Entry
from eew.stations.sharing.wire import SOFTWARE, Commands, data_frame
from eew.stations.types import Packet
from tests.support.mosquitto import Mosquitto

STATIONS, SPACING_KM, QUIET_S, SECONDS = 1000, 6.0, 10.0, 40.0
TARGETS, THRESHOLDS, WEBHOOKS = 40, np.arange(3.0, 8.0, 0.5), 10_000
ECHO_EVERY_S = 0.1
SLICES = 25
"""Each station sends at one of this many moments of a packet's length."""
_STAMP_AT = 20
FORK = multiprocessing.get_context("fork")
SentAt = Mapping[tuple[str, int], float]
"""By event id and revision, when the oldest packet of the step that decided it was sent."""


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


def _stolen_s() -> float:
    """Processor time that the host has given to other virtual machines, for each core."""
    ticks = int(Path("/proc/stat").read_text().split(maxsplit=9)[8])
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()


async def _subscribe(pipe: Connection, port: int, start: float) -> None:
    heard, bare_s = [], []

    async def echo() -> None:
        await asyncio.sleep(start + QUIET_S - time.time())
        stolen_s = _stolen_s()
        while time.time() < start + SECONDS:
            await client.publish("bare", json.dumps(time.time()), qos=1)
            await asyncio.sleep(ECHO_EVERY_S)
        share = (_stolen_s() - stolen_s) / (SECONDS - QUIET_S)
        asyncio.get_running_loop().add_reader(pipe.fileno(), lambda: pipe.send((pipe.recv(), heard, bare_s, share)))

    async with make_client(MqttSettings(port=port), None, "subscriber") as client, asyncio.TaskGroup() as tasks:
        await client.subscribe([("bare", 1), ("eew/shutdown/#", 1)])
        tasks.create_task(echo())
        async for message in client.messages:
            at, body = time.time(), json.loads(message.payload)
            if message.topic.value == "bare":
                bare_s.append(at - body)
            else:
                heard.append(((body["event_id"], body["revision"]), at))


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


class Timings(NamedTuple):
    """Of one run, during its earthquake."""

    triggers_s: list[float]
    bare_s: list[float]
    """Round trips through the same broker."""
    stolen: float
    """The share of the processors' time that a virtual machine's host took."""

    def __str__(self) -> str:
        return f"{_spread(self.triggers_s)}; {self.stolen:.0%} of the time stolen by the host"


class Stage(NamedTuple):
    """What a service is to run on."""

    folder: Path
    settings: dict[str, object]
    start: int
    """When the stations begin."""
    subscriber: Connection

    def timings(self, sent_at: SentAt) -> Timings:
        """Once the run is over."""
        self.subscriber.send(None)
        _, heard, bare_s, stolen = self.subscriber.recv()
        return Timings([at - sent_at[revision] for revision, at in heard], bare_s, stolen)


class Scenario:
    """The earthquake, encoded once for any number of runs."""

    def __init__(self) -> None:
        process.allow_many_sockets()
        self._record = synthetic.earthquake(synthetic.network(STATIONS, SPACING_KM), QUIET_S, SECONDS)
        self._slices = _slices(self._record)
        Engine(self._record.inventory, [])  # The first after installing compiles, which takes longer than a start may.

    @contextmanager
    def staged(self, starting_s: float, *, webhooks: bool) -> Iterator[Stage]:
        """The stations begin after ``starting_s``."""
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            broker = stack.enter_context(Mosquitto(folder))
            seedlink, hooks = (stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(2))
            (to_subscriber, its), start = FORK.Pipe(), round(time.time() + starting_s)
            for job in (
                lambda: _stations(seedlink, self._slices, start),
                lambda: asyncio.run(_subscribe(its, broker.port, start)),
                lambda: asyncio.run(_receive(hooks)),
            ):
                helper = FORK.Process(target=job, daemon=True)
                helper.start()
                stack.callback(helper.kill)
            ports = seedlink.getsockname()[1], hooks.getsockname()[1] if webhooks else None
            settings = _settings(folder, self._record, *ports) | {"mqtt": broker.settings}
            yield Stage(folder, settings, start, to_subscriber)


def print_together(name: str, runs: Sequence[Timings]) -> None:
    """One run's p99 is nearly its worst, so several are taken as one."""
    triggers_s, bare_s = [s for run in runs for s in run.triggers_s], [s for run in runs for s in run.bare_s]
    print(f"packet to trigger, {name}: {_spread(triggers_s)}")
    print(f"bare MQTT round trip meanwhile: {_spread(bare_s)}")
    print(f"ratio at p99: {np.percentile(triggers_s, 99) / np.percentile(bare_s, 99):.1f}")


def _spread(delays_s: Sequence[float]) -> str:
    median, p99, worst = np.percentile(delays_s, [50, 99, 100]) * 1000
    return f"median {median:.1f} ms, p99 {p99:.1f} ms, worst of {len(delays_s)} {worst:.1f} ms"

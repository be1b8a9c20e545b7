"""Three NATS servers on loopback, set up from the shipped file, and roles as processes or in the test's own loop."""

import asyncio
import contextlib
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from eew.config import load_config
from eew.eta.types import Target
from eew.notify.shares import BULK_SLOTS
from eew.notify.signing import make_key
from eew.replay.packets import batches
from eew.replay.record import open_record
from eew.service import with_parent
from eew.service.feed import excerpt
from eew.stations.inventory import write_stations_csv
from eew.stations.types import Inventory
from eew.times import parse_time
from eew.wiring.cluster import ClusterProcess
from tests.support.places import EEW, ROOT, free_port
from tests.support.service import OPERATOR, until, with_api, write_config

PASSWORD = "aPasswordForTheTests"
NATS = Path(sys.executable).with_name("nats-server")


class Process:
    """A program that ends with the test run at the latest, however that ends."""

    def __init__(self, log, *command, **environment):
        self.log = log
        # The shell becomes the program, which so has a known id although another stands between.
        script = ["/bin/sh", "-c", 'echo $$ > "$0"; exec "$@"', f"{log}.pid", *map(str, command)]
        Path(f"{log}.pid").unlink(missing_ok=True)
        with log.open("ab") as output:
            self._parent = subprocess.Popen(
                [sys.executable, "-I", "-S", with_parent.__file__, f"{log}.scratch", *script],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | environment,
            )

    @property
    def running(self):
        return self._parent.poll() is None

    @property
    def pid(self):
        return int(Path(f"{self.log}.pid").read_text())

    def signal(self, number):
        assert self.running, self.log.read_text()
        os.kill(self.pid, number)

    def wait(self):
        return self._parent.wait(60)

    def close(self):
        self._parent.stdin.close()
        self.wait()


class Servers:
    """A context manager. ``extra`` is added to each server's file."""

    def __init__(self, folder, count=3, extra=""):
        self.ports = [free_port() for _ in range(count)]
        self.processes = {}
        self._folder, self._extra, self._routes = folder, extra, [free_port() for _ in range(count)]

    def settings(self, **changes):
        return {"servers": [f"127.0.0.1:{port}" for port in self.ports], "password": PASSWORD} | changes

    def start(self, number):
        text = (ROOT / "deploy/cluster/nats.conf").read_text()
        routes = [f"nats://route:{PASSWORD}@127.0.0.1:{port}" for port in self._routes]
        if len(self.ports) == 1:
            text = text.partition("cluster {")[0]
        text = text.replace("0.0.0.0:4222", f"127.0.0.1:{self.ports[number]}")
        text = text.replace("0.0.0.0:6222", f"127.0.0.1:{self._routes[number]}")
        name = f"nats-{number + 1}"
        path = self._folder / f"{name}.conf"
        path.write_text(text.replace("/data", f'"{self._folder / name}"') + self._extra)
        environment = {"NATS_NAME": name, "EEW_BUS_PASSWORD": PASSWORD, "NATS_ROUTES": str(routes)}
        self.processes[number] = Process(path.with_suffix(".log"), NATS, "--config", path, **environment)

    async def listening(self):
        await until(lambda: all("Server is ready" in one.log.read_text() for one in self.processes.values()))

    def __enter__(self):
        for number in range(len(self.ports)):
            self.start(number)
        return self

    def __exit__(self, *_):
        for process in self.processes.values():
            process.close()


class Relay:
    """An async context manager that passes TCP on to a port of this machine, except while it is cut.

    A cut drops no connection. As on a broken cable, nothing crosses until it is mended.
    """

    def __init__(self, to_port):
        self._to_port, self._whole, self._links = to_port, asyncio.Event(), set()
        self.cut, self.mend = self._whole.clear, self._whole.set
        self.mend()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._connect, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for link in self._links:
            link.cancel()
        await asyncio.gather(*self._links, return_exceptions=True)

    async def _connect(self, reader, writer):
        self._links.add(asyncio.current_task())
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
            await self._whole.wait()
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._to_port)
            with contextlib.closing(far_writer):
                await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))
        self._links.discard(asyncio.current_task())

    async def _copy(self, reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while (data := await reader.read(65536)) and await self._whole.wait():
                writer.write(data)
                await writer.drain()
            await self._whole.wait()


class Cluster(contextlib.AsyncExitStack):
    """Starts roles on one configuration, and stops them all when it is left."""

    def __init__(self, folder, settings):
        super().__init__()
        self.folder, self.processes = folder, {}
        self.settings = {"signing_key": "signing.key", **OPERATOR, **settings}
        self.path = write_config(folder, self.settings)
        if not (folder / "signing.key").exists():
            make_key(folder / "signing.key")

    def spawn(self, name, *options):
        """A process, as a user starts it. The name's first word is the role."""
        command = [*EEW, "serve", "--config", self.path, "--role", name.split("-")[0], "--name", name, *options]
        self.processes[name] = process = Process(self.folder / f"{name}.log", *command)
        self.callback(process.close)

    async def start(self, name, path=None, **options):
        """A role in this loop. It is given its ``node``, and a ``leave`` that ends it early."""
        made = ClusterProcess(lambda: load_config(path or self.path), name.split("-")[0], name, **options)
        stack = await self.enter_async_context(contextlib.AsyncExitStack())
        node = await stack.enter_async_context(made.running())
        role = node.roles[0]
        role.node, role.leave, role.stack = node, stack.aclose, stack
        return role

    async def web(self, name="web"):
        """The web role in this loop, as a ``Rig`` with a ``leave``."""
        web = await self.start(name)
        rig = await web.stack.enter_async_context(with_api(web, self.path))
        rig.leave = web.leave
        return rig


def shares(node):
    """How many slots of recipients each worker serves, if any, by name."""
    return {beat.name: beat.facts["slots"] for beat in node.peers.of("worker").values() if beat.facts["slots"]}


async def all_served(node, workers):
    await until(lambda: len(shares(node)) == workers and sum(shares(node).values()) == BULK_SLOTS)


ORIGIN = parse_time("2009-04-06T01:32:40Z")
LEAD_IN_S = 9
_STATIONS = ("IT.AQK", "IT.AQV", "IT.GSA", "IT.FMG", "IT.MTR", "IT.ANT")
_COUNTS_PER_GAL = 3845
_TOWNS = {"Sulmona": (42.048, 13.926), "Rieti": (42.404, 12.857), "Teramo": (42.659, 13.704), "Rome": (41.9, 12.5)}


def laquila(shared, copies, apart_s, lasts_s=10):
    """The real record of six stations, copied to other longitudes and later times: an earthquake for each fault.

    Copy n has the network ``Cn`` and targets such as ``Sulmona n``.
    """
    whole = open_record(shared / "records/italy-laquila-2009", with_targets=False)
    part = excerpt(whole, _STATIONS, ORIGIN - LEAD_IN_S, ORIGIN + lasts_s)
    channels, traces, targets = [], [], []
    for n in range(copies):
        east = 40 * n - 160
        for c in (c for c in whole.inventory if c.station_id in _STATIONS):
            counts = c.sensitivity * _COUNTS_PER_GAL
            channels.append(replace(c, network=f"C{n}", longitude=c.longitude + east, sensitivity=counts))
        for t in part.traces:
            samples = np.round(t.samples * _COUNTS_PER_GAL).astype(np.int32)
            traces.append(
                t._replace(channel_id=f"C{n}{t.channel_id[2:]}", start=t.start + n * apart_s, samples=samples)
            )
        targets += [Target(f"{name} {n}", north, longitude + east) for name, (north, longitude) in _TOWNS.items()]
    return replace(part, inventory=Inventory(channels), traces=tuple(traces), targets=tuple(targets), event=None)


def write_network(folder, record):
    """The settings that name a record's stations and targets."""
    write_stations_csv(record.inventory, folder / "stations.csv")
    rows = "".join(f"{target.name},{target.latitude},{target.longitude}\n" for target in record.targets)
    (folder / "targets.csv").write_text("name,latitude,longitude\n" + rows)
    return {"inventory": "stations.csv", "targets": "targets.csv"}


async def play(record, shift_s, publish):
    """Pass on each packet when its time, moved by ``shift_s``, has come."""
    for end, packets in batches(record):
        await asyncio.sleep(end + shift_s - time.time())
        for packet in packets:
            publish(packet._replace(start=packet.start + shift_s))

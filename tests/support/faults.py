"""A fault run: real processes take a real earthquake as Shake UDP, and one seeded fault strikes at a random moment.

The facilities are listeners, as ``eew listen`` runs them. Each must act exactly once. The only exception is one whose
trigger the fault made impossible, by stopping all detection before that trigger was due; it must act at most once.
"""

import asyncio
import contextlib
import functools
import math
import os
import random
import signal
import socket
import time
from collections import Counter
from dataclasses import dataclass, field

import httpx

from eew.notify.listener import Actions, Listener
from eew.notify.screening import Screen
from eew.notify.settings import MqttSettings
from eew.notify.signing import make_key
from eew.replay.packets import batches
from eew.replay.run import replay
from eew.stations.types import station_of
from tests.support.cluster import Process, Relay, Servers, write_network
from tests.support.earthquakes import as_shakes
from tests.support.mosquitto import Mosquitto
from tests.support.places import EEW, SHARED, free_port
from tests.support.processes import child_named
from tests.support.service import until, write_config
from tests.support.streams import send_udp, shake_datagram

RECORDS = {"turkey-pazarcik-2023": 45, "italy-laquila-2009": 30, "us-pleasant-hill-2019": 25, "greece-samos-2020": 40}
"""With how many seconds after the origin are played."""
KILL, FREEZE, RESTART, CUT = "kill", "freeze", "restart", "partition"
"""A process that is killed gets SIGKILL, and one that is restarted gets SIGTERM. Both are started again."""
_OF_A_PROCESS = (KILL, FREEZE, RESTART)
ONE_MACHINE = {
    "main process": _OF_A_PROCESS,
    "web process": _OF_A_PROCESS,
    "bulk worker": _OF_A_PROCESS,
    "nats-server": (KILL, FREEZE),
    "stations": (CUT,),
    "facilities": (CUT,),
}
THREE_MACHINES = {
    **dict.fromkeys(
        ("picker", "decider", "worker", "every picker", "every decider", "every worker"), (*_OF_A_PROCESS, CUT)
    ),
    "machine": (KILL, FREEZE, CUT),
    "every role": (KILL, RESTART),
    "web": (KILL, CUT),
    "NATS server": (KILL, FREEZE),
    "broker": (KILL, CUT),
}
STOPS_DETECTION = ("main process", "stations", "every picker", "every decider", "every role")
BLINDS = (*STOPS_DETECTION, "every worker")
MOST_OK_WHILE_BLIND_S = 5.0
_DUE_WITHIN_S = 1.5
_BELOW_PEAK_MMI, _LEAST_MMI = (1.0, 2.5), 2.5
"""Facilities act this far below the strongest forecast for their place, so some early and some late."""


@dataclass(frozen=True)
class Plan:
    """``at_s`` counts from when the earthquake is declared if nothing fails."""

    record: str
    machines: int
    part: str
    fault: str
    at_s: float
    lasts_s: float
    which: int = 0

    @classmethod
    def seeded(cls, seed):
        chance, machines = random.Random(seed), (1, 3)[seed % 2]
        parts = ONE_MACHINE if machines == 1 else THREE_MACHINES
        # The main process is the whole path of a warning, so it is struck as often as all the rest together.
        part = "main process" if machines == 1 and chance.random() < 0.4 else chance.choice(list(parts))
        moment = round(chance.uniform(-3, 8), 2), round(chance.uniform(1, 9), 2)
        return cls(
            chance.choice(list(RECORDS)), machines, part, chance.choice(parts[part]), *moment, chance.randrange(2)
        )

    def __str__(self):
        where = f"{self.record} on {self.machines}"
        return f"{where}: {self.fault} {self.part} at {self.at_s:+.1f} s for {self.lasts_s:.1f} s"


@dataclass
class Outcome:
    acts: Counter = field(default_factory=Counter)
    owed: set = field(default_factory=set)
    events: list = field(default_factory=list)
    """Those that the API lists afterwards, and that any facility would act on."""
    was_ok: bool = False
    """Whether the status was ok before the fault."""
    ok_while_blind_s: float = 0.0
    tracebacks: int = 0

    @property
    def faults(self):
        found = [f"{name} acted {count} times" for name, count in self.acts.items() if count > 1]
        found += [f"{name} never acted" for name in sorted(self.owed) if not self.acts[name]]
        if self.ok_while_blind_s > MOST_OK_WHILE_BLIND_S:
            found.append(f"the status was ok {self.ok_while_blind_s:.1f} s into blindness")
        return found + [f"{self.tracebacks} tracebacks"] * bool(self.tracebacks)


@functools.cache
def rehearsed(name):
    """The record, when it is declared, and for each facility its settings and when its trigger is due."""
    record = as_shakes(SHARED / "records" / name, RECORDS[name])
    updates, facilities = replay(record).updates, {}
    for number, target in enumerate(record.targets):
        forecasts = [(update.solution.issued_at, update.forecasts[number].mmi or 0) for update in updates]
        for least in {round(max(mmi for _, mmi in forecasts) - below, 1) for below in _BELOW_PEAK_MMI}:
            if least >= _LEAST_MMI:
                settings = {
                    "name": f"{target.name}-{least}",
                    "channel": "mqtt",
                    "targets": [target.name],
                    "min_mmi": least,
                }
                facilities[settings["name"]] = settings, min(at for at, mmi in forecasts if mmi >= least)
    return record, updates[0].solution.issued_at, facilities


class _Facility(Listener):
    def __init__(self, name, port, key, folder, acts):
        super().__init__(MqttSettings(port=port), Screen([key], name), Actions(), folder / f"{name}.json", session=name)
        self._name, self._acts = name, acts

    def _do(self, action, fields):
        self._acts[self._name] += action == "trigger"


class _Site(contextlib.AsyncExitStack):
    """The processes of a run. ``strike`` does the fault, and gives the function that mends it."""

    def __init__(self, folder, plan, settings, stations):
        super().__init__()
        self.folder, self.plan, self.settings = folder, plan, settings | {"http": {"port": free_port()}}
        self.stations, self.station_ports, self.stations_cut = stations, [], False
        self.processes, self._commands = {}, {}

    def sources(self):
        self.station_ports.append({name: free_port(socket.SOCK_DGRAM) for name in self.stations})
        return [{"kind": "shake-udp", "port": port, "station": name} for name, port in self.station_ports[-1].items()]

    def spawn(self, name, settings=None, *options):
        if settings is not None:
            path = write_config(self.folder, settings).rename(self.folder / f"{name}.toml")
            self._commands[name] = [*EEW, "serve", "--config", path, *options]
        self.processes[name] = process = Process(self.folder / f"{name}.log", *self._commands[name])
        self.callback(process.close)

    def stop(self, names):
        """Signal processes of our own as the plan says."""
        struck = [self.processes[name] for name in names]
        for process in struck:
            process.signal({KILL: signal.SIGKILL, FREEZE: signal.SIGSTOP, RESTART: signal.SIGTERM}[self.plan.fault])

        async def mend():
            for name, process in zip(names, struck, strict=True):
                if self.plan.fault == FREEZE:
                    process.signal(signal.SIGCONT)
                else:
                    await until(lambda process=process: not process.running)
                    self.spawn(name)

        return mend

    @staticmethod
    def cut(relays):
        for relay in relays:
            relay.cut()

        async def mend():
            for relay in relays:
                relay.mend()

        return mend


class _OneMachine(_Site):
    async def start(self):
        broker_port, nobody = free_port(), f"http://127.0.0.1:{free_port()}"
        idle = {"name": "idle", "channel": "webhook", "address": nobody, "alerts": False}
        more = {"source": self.sources(), "broker": {"port": broker_port}, "alerts": {"courier_from": 1}}
        self.spawn("main", self.settings | more | {"recipient": [*self.settings["recipient"], idle]})
        self._to_facilities = await self.enter_async_context(Relay(broker_port))
        self.facility_port = self._to_facilities.port

    def is_ready(self, status):
        return "bulk worker tells" in self.processes["main"].log.read_text()

    def strike(self):
        plan = self.plan
        if plan.part == "main process":
            return self.stop(["main"])
        if plan.part == "facilities":
            return self.cut([self._to_facilities])
        if plan.part == "stations":
            self.stations_cut = True
        else:
            child = child_named(self.processes["main"].pid, plan.part)
            os.kill(child, {KILL: signal.SIGKILL, FREEZE: signal.SIGSTOP, RESTART: signal.SIGTERM}[plan.fault])

        async def mend():
            self.stations_cut = False
            if plan.fault == FREEZE:
                with contextlib.suppress(ProcessLookupError):  # The service may have replaced it.
                    os.kill(child, signal.SIGCONT)

        return mend


class _ThreeMachines(_Site):
    """Two have a picker, a decider and a worker, and the third has web. Each has a NATS server."""

    async def start(self):
        self._servers, self._broker = (
            self.enter_context(Servers(self.folder)),
            self.enter_context(Mosquitto(self.folder)),
        )
        await self._servers.listening()
        self.facility_port, self._to_servers, self._to_broker = self._broker.port, {}, {}
        for name in ("web-2", *(f"{role}-{machine}" for role in ("picker", "decider", "worker") for machine in (0, 1))):
            self._to_servers[name] = [await self.enter_async_context(Relay(port)) for port in self._servers.ports]
            self._to_broker[name] = await self.enter_async_context(Relay(self._broker.port))
            cluster = self._servers.settings(servers=[f"127.0.0.1:{relay.port}" for relay in self._to_servers[name]])
            own = {"cluster": cluster, "mqtt": {"port": self._to_broker[name].port}}
            own |= {"source": self.sources()} if name.startswith("picker") else {}
            self.spawn(name, self.settings | own, "--role", name[:-2], "--name", name)

    def is_ready(self, status):
        nodes = status["cluster"]["nodes"]
        serving = [node for node in nodes if node.get("slots")]
        return len(nodes) == len(self.processes) and len(serving) == 2 and status["cluster"]["jetstream"] == "ok"

    def strike(self):
        plan, role = self.plan, self.plan.part.removeprefix("every ")
        if role == "NATS server":
            return self._stop_server(plan.which)
        if role == "broker":
            return self._stop_broker()
        names = [name for name in self.processes if role in ("role", "machine") or name.startswith(role)]
        if "every" not in plan.part and role != "web":
            names = [name for name in names if name.endswith(str(plan.which))]
        if plan.fault != CUT:
            mends = [self.stop(names), *([self._stop_server(plan.which)] if role == "machine" else [])]
            return lambda: asyncio.gather(*(mend() for mend in mends))
        if role != "machine":
            return self.cut([relay for name in names for relay in self._to_servers[name]])
        # Each side keeps its own servers, and both reach the broker.
        links = ((name, number, relay) for name, own in self._to_servers.items() for number, relay in enumerate(own))
        return self.cut([relay for name, number, relay in links if (name in names) != (number == plan.which)])

    def _stop_server(self, number):
        server, is_frozen = self._servers.processes[number], self.plan.fault == FREEZE
        server.signal(signal.SIGSTOP if is_frozen else signal.SIGKILL)

        async def mend():
            if is_frozen:
                server.signal(signal.SIGCONT)
            else:
                server.close()
                self._servers.start(number)

        return mend

    def _stop_broker(self):
        if self.plan.fault == CUT:
            return self.cut([self._to_broker[f"worker-{self.plan.which}"]])
        self._broker.stop()
        return lambda: asyncio.to_thread(self._broker.start)


async def _play(site, record, shift_s):
    for end, packets in batches(record):
        await asyncio.sleep(end + shift_s - time.time())
        for packet in () if site.stations_cut else packets:
            datagram = shake_datagram(packet.channel_id[-3:], packet.start + shift_s, packet.samples.tolist())
            for ports in site.station_ports:
                send_udp(ports[station_of(packet.channel_id)], datagram)


async def _strike(site, at, status, outcome):
    while time.time() < at - 0.5:
        outcome.was_ok |= (await status() or {}).get("state") == "ok"
        await asyncio.sleep(0.2)
    await asyncio.sleep(at - time.time())
    mend, began = site.strike(), time.time()
    while (blind_s := time.time() - began) < site.plan.lasts_s:
        if site.plan.part in BLINDS and (await status() or {}).get("state") == "ok":
            outcome.ok_while_blind_s = blind_s
        await asyncio.sleep(0.2)
    await mend()


async def run_fault(plan, folder):
    """Carry out a plan in an empty folder."""
    record, declared_at, facilities = rehearsed(plan.record)
    struck_at, outcome, key = declared_at + plan.at_s, Outcome(), make_key(folder / "signing.key").public_key()
    stops = plan.part in STOPS_DETECTION
    outcome.owed = {name for name, (_, due) in facilities.items() if not stops or due + _DUE_WITHIN_S < struck_at}
    settings = write_network(folder, record) | {"recipient": [one for one, _ in facilities.values()]}
    settings |= {"signing_key": "signing.key", "maps": {"automatic": False}}
    site = (_OneMachine if plan.machines == 1 else _ThreeMachines)(folder, plan, settings, record.inventory.stations)
    url = f"http://127.0.0.1:{site.settings['http']['port']}"
    async with site, httpx.AsyncClient(base_url=url, timeout=1, trust_env=False, verify=False) as http:

        async def get(route="/status"):
            with contextlib.suppress(httpx.TransportError):
                return (await http.get(route)).json()

        async def is_ready():
            await asyncio.sleep(0.3)
            return (status := await get()) and site.is_ready(status)

        await site.start()
        await until(is_ready, 400)
        listeners = [_Facility(name, site.facility_port, key, folder, outcome.acts) for name in facilities]
        listening = [asyncio.create_task(listener.run()) for listener in listeners]
        try:
            await until(lambda: all(listener._ever_connected for listener in listeners))
            shift_s = math.ceil(time.time() - record.start)
            await asyncio.gather(_play(site, record, shift_s), _strike(site, struck_at + shift_s, get, outcome))
            await until(lambda: get("/api/events"), 200)
            with contextlib.suppress(AssertionError):
                await until(lambda: all(outcome.acts[name] for name in outcome.owed), 20)
            listed = (await until(lambda: get("/api/events")))["events"]
            outcome.events = [event for event in listed if (event["max_mmi"] or 0) >= _LEAST_MMI]
        finally:
            for task in listening:
                task.cancel()
            await asyncio.wait(listening, timeout=10)
    outcome.acts.update(dict.fromkeys(facilities, 0))
    outcome.tracebacks = sum(path.read_text().count("Traceback") for path in folder.glob("*.log"))
    return outcome

"""All four roles in the test's own event loop, with the API on a free port."""

import asyncio
import inspect
import json
import math
import os
import re
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from eew.config import load_config
from eew.console.core import Console
from eew.replay.packets import batches
from eew.replay.record import shipped_folder
from eew.service import datadir, health, ports
from eew.service.web import Web
from eew.times import iso
from eew.web.server import serving
from eew.wiring.machine import Machine, main_process
from eew.wiring.roles import add_web
from tests.support.places import EEW

TOKEN = "a-token-for-the-tests"
OPERATOR = {"operator": [{"name": "duty", "token": TOKEN}]}
AS_OPERATOR = {"Authorization": f"Bearer {TOKEN}"}
RIDGECREST = {
    "inventory": str(shipped_folder() / "ridgecrest-2019" / "stations.csv"),
    "targets": str(shipped_folder() / "ridgecrest-2019" / "targets.csv"),
}
"""The shipped record's stations and targets. With no source, what a test puts in the intake counts as real."""


def toml(settings):
    """A dictionary as TOML, a top-level key to a line."""

    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {value(inner)}" for key, inner in item.items()) + "}"
        if isinstance(item, list | tuple):
            return "[" + ", ".join(map(value, item)) + "]"
        return json.dumps(str(item) if isinstance(item, Path) else item, ensure_ascii=False)

    return "".join(f"{key} = {value(item)}\n" for key, item in settings.items())


def write_config(folder, settings):
    """Write ``eew.toml`` from text or a dictionary."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "eew.toml").write_text(settings if isinstance(settings, str) else toml(settings), encoding="utf-8")
    return folder / "eew.toml"


async def until(condition, timeout_s=90):
    """Wait for a function, plain or async, to give something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.03)


@dataclass
class Rig:
    """``service`` is the web role. ``machine`` has the others, unless they are a cluster's."""

    service: Web
    console: Console
    http: httpx.AsyncClient
    url: str
    path: Path
    machine: Machine | None = None

    node = property(lambda self: self.service.node)
    ingest = property(lambda self: self.machine.ingest)
    detector = property(lambda self: self.machine.detector)
    health = property(lambda self: health.assess(self.node))

    async def drain(self):
        """Wait until all that is owed has been sent."""
        for notifier in (self.machine.deliver.notifier, self.service.notifier):
            assert await notifier.drain(60)
        return True

    async def get(self, route, **parameters):
        """The JSON of a route, asked for as the operator."""
        reply = await self.http.get(route, params=parameters, headers=AS_OPERATOR)
        assert reply.status_code == 200, reply.text
        return reply.json()

    async def post(self, route, body=None):
        return await self.http.post(route, json=body, headers=AS_OPERATOR)

    async def events(self):
        return (await self.get("/api/events"))["events"]

    async def play(self, record, until=None, each=None):
        """Put a record in the intake as fast as the engine takes it, as if from a real source. Returns its shift.

        The service's clock runs ahead with it. ``each`` is awaited with the record's own time after every batch.
        """
        service = self.service
        shift_s = math.ceil(service.clock.now() - record.start)
        for end, packets in batches(record, until=until):
            service.clock.run_ahead(end + shift_s)
            for data in packets:
                self.ingest.intake.put(data._replace(start=data.start + shift_s), end + shift_s, "test")
            await self.ingest.step()
            if each:
                await each(end)
        self.ingest.send_waves()
        return shift_s


@asynccontextmanager
async def running(folder, settings):
    """Serve ``settings``, TOML text or a dictionary, from ``folder``. The API and the broker get free ports."""
    path = write_config(folder, settings)

    def read():
        config = load_config(path)
        return config.model_copy(update={"broker": config.broker.model_copy(update={"port": 0})})

    with datadir.claimed(read().data_dir):
        async with main_process(read(), read) as machine:
            web = await add_web(machine.node, machine.store, machine.key)
            await machine.watch()
            async with with_api(web, path, machine) as rig:
                yield rig


@asynccontextmanager
async def with_api(web, path, machine=None):
    with ports.listen("127.0.0.1", 0, "the API", "http") as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        async with (
            serving(web, listener) as console,
            httpx.AsyncClient(base_url=url, timeout=60, trust_env=False, verify=False) as http,
        ):
            yield Rig(web, console, http, url, path, machine)


def quake(**changes):
    """The body of a broadcast: an earthquake like Ridgecrest's, beginning now."""
    source = {"latitude": 35.77, "longitude": -117.6, "depth_km": 8, "magnitude": 7.1}
    return {"origin_time": iso(time.time()), **source, "status": "actual"} | changes


@asynccontextmanager
async def served(folder, log=None, **environment):
    """``eew serve`` as a user starts it. Yields the process, its greeting and a client of its API."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("EEW_")}
    pipes = {
        "stdout": asyncio.subprocess.PIPE,
        "stderr": os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND) if log else -1,
    }
    process = await asyncio.create_subprocess_exec(
        *EEW, "serve", "--port", "0", cwd=folder, env=inherited | environment, **pipes
    )
    if log:
        os.close(pipes["stderr"])
    try:
        greeting = (await asyncio.wait_for(process.stdout.readuntil(b"Ctrl-C"), 300)).decode()
        async with httpx.AsyncClient(
            base_url=re.search(r"http://[\d.:]+", greeting)[0], trust_env=False, timeout=60
        ) as http:
            yield process, greeting, http
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()

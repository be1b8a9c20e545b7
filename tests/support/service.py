"""A whole service in the test's own event loop, with its API on a free port."""

import asyncio
import inspect
import json
import math
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from eew.config import load_config
from eew.replay.packets import batches
from eew.replay.record import shipped_folder
from eew.service import ports
from eew.service.core import Service
from eew.times import iso
from eew.web.server import serving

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
    service: Service
    http: httpx.AsyncClient
    url: str
    path: Path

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
                service.intake.put(data._replace(start=data.start + shift_s), end + shift_s, "test")
            await service.watch.settled()
            if each:
                await each(end)
        return shift_s


@asynccontextmanager
async def running(folder, settings):
    """Serve ``settings``, TOML text or a dictionary, from ``folder``. The API and the broker get free ports."""
    path = write_config(folder, settings)

    def read():
        config = load_config(path)
        return config.model_copy(update={"broker": config.broker.model_copy(update={"port": 0})})

    with ports.listen("127.0.0.1", 0, "the API", "http") as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        async with (
            Service(read(), read) as service,
            serving(service, listener),
            httpx.AsyncClient(base_url=url, timeout=60, trust_env=False, verify=False) as http,
        ):
            yield Rig(service, http, url, path)


def quake(**changes):
    """The body of a broadcast: an earthquake like Ridgecrest's, beginning now."""
    source = {"latitude": 35.77, "longitude": -117.6, "depth_km": 8, "magnitude": 7.1}
    return {"origin_time": iso(time.time()), **source, "status": "actual"} | changes

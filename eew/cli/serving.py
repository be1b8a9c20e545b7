"""Runs the service and its API as a process, and says where to find them."""

import asyncio
import contextlib
import shlex
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from eew.config import Config, load_config
from eew.errors import UserError
from eew.service import ports, process
from eew.service.core import Service
from eew.web.server import serving

_DEMONSTRATED = {"place": "California City"}
"""Near enough to the shipped earthquake to shake hard, and far enough for a countdown."""


def run(path: Path | None, host: str | None, port: int | None) -> None:
    """Serve a configuration file, or the demonstration, until a signal says to stop."""
    process.allow_many_sockets()
    with contextlib.ExitStack() as stack:
        scratch = None if path else stack.enter_context(tempfile.TemporaryDirectory(prefix="eew-demo-"))

        def read() -> Config:
            demonstration = {"source": [{"kind": "replay"}], "data_dir": scratch, "console": _DEMONSTRATED}
            return _listening_at(load_config(path) if path else Config.model_validate(demonstration), host, port)

        asyncio.run(_serve(read, path, any_port=path is None and port is None))


def run_role(
    path: Path | None, host: str | None, port: int | None, role: str, name: str | None, part: str, only: Sequence[str]
) -> None:
    """Serve one role of a cluster until a signal says to stop."""
    from eew.service.cluster.launch import make_role
    from eew.service.cluster.web import WebRole

    async def serve() -> None:
        signals = process.Signals()
        made = make_role(lambda: _listening_at(load_config(path), host, port), role, name, part, only)
        async with contextlib.AsyncExitStack() as stack:
            greeting = f"{'EXERCISE: rehearsing' if made.exercise else 'Running'} as {made.node.name} with {path}."
            if isinstance(made, WebRole):
                stack.enter_context(made.claim())
                listener = stack.enter_context(ports.listen(made.http.host, made.http.port, "the API", "http"))
                await stack.enter_async_context(serving(await stack.enter_async_context(made), listener))
                url = f"http://{ports.address(ports.reachable(made.http.host), listener.getsockname()[1])}"
                greeting += f" The console is at {url}/"
            else:
                await stack.enter_async_context(made.running())
            process.favour_latency()
            print(greeting, flush=True)
            await signals.obey(made)

    if path is None:
        raise UserError("a role needs a configuration with a [cluster] section: give it with --config")
    process.allow_many_sockets()
    asyncio.run(serve())


def _listening_at(config: Config, host: str | None, port: int | None) -> Config:
    where = {} if host is None else {"host": host}
    http = config.http.model_copy(update=where if port is None else {**where, "port": port})
    return config.model_copy(update={"http": http, "broker": config.broker.model_copy(update=where)})


async def _serve(read: Callable[[], Config], path: Path | None, *, any_port: bool) -> None:
    signals, config = process.Signals(), read()
    if config.cluster is not None:
        # Started beside the roles, the whole service would warn everyone a second time.
        raise UserError(f"{path} has a [cluster] section: add --role picker, decider, worker or web")
    service = Service(config, read)
    # The data folder comes first, so that a service started twice says that, and not that its ports are busy.
    with (
        service.claim(),
        ports.listen(config.http.host, config.http.port, "the API", "http", or_any=any_port) as listener,
    ):
        async with service, serving(service, listener):
            process.favour_latency(service.notifier.is_busy)
            print(_greeting(service, path, listener.getsockname()[1]), flush=True)
            await signals.obey(service)


def _greeting(service: Service, path: Path | None, port: int) -> str:
    setup, config = service.setup, service.config
    if path is None:
        head = "EXERCISE: with no configuration, eew plays a real earthquake again and again, moved to the present."
    else:
        head = f"{'EXERCISE: rehearsing with' if service.exercise else 'Watching with'} {path}."
    url = f"http://{ports.address(ports.reachable(config.http.host), port)}"
    broker = config.mqtt or service.broker
    assert broker is not None
    host = ports.reachable(broker.host)
    topics = "eew/exercise/#" if service.exercise else "eew/#"
    listen = f"eew listen --host {host} --port {broker.port} --key {service.notifier.public_key}"
    rows = {
        "Network": f"stations: {len(setup.inventory.stations)}, targets: {len(setup.targets)}, "
        f"recipients: {len(service.notifier.recipients())}",
        "Console": f"{url}/",
        "Status": f"{url}/status",
        "Events": f"{url}/api/events",
        "Subscribe": f"mosquitto_sub -h {host} -p {broker.port} -t '{topics}' -v",
        "or": f"{listen} --target {shlex.quote(setup.targets[0].name)}" + " --exercises" * service.exercise,
    }
    tail = "Ctrl-C stops it." + " To watch your own stations, run eew init." * (path is None)
    return "\n".join(["", head, *(f"  {name:>9}  {text}" for name, text in rows.items()), tail, ""])

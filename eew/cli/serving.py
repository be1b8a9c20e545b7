"""Runs the service and its API as a process, and says where to find them."""

import asyncio
import contextlib
import shlex
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from eew.errors import UserError
from eew.service import datadir, ports, process
from eew.wiring.configuration import Configuration

if TYPE_CHECKING:
    from eew.wiring.machine import Machine


def run(path: Path | None, host: str | None, port: int | None) -> None:
    """Serve a configuration file, or the demonstration, until a signal says to stop."""
    process.allow_many_sockets()
    with contextlib.ExitStack() as stack:
        scratch = None if path else stack.enter_context(tempfile.TemporaryDirectory(prefix="eew-demo-"))
        asyncio.run(_serve(Configuration(path, host, port, scratch)))


async def _serve(given: Configuration) -> None:
    from eew.wiring.children import Children
    from eew.wiring.machine import main_process

    signals, config = process.Signals(), given.read()
    if config.cluster is not None:
        # Started beside the roles, the whole service would warn everyone a second time.
        raise UserError(f"{given.path} has a [cluster] section: add --role picker, decider, worker or web")
    async with contextlib.AsyncExitStack() as stack:
        # The data folder comes first, so that a service started twice says that, and not that its ports are busy.
        stack.enter_context(datadir.claimed(config.data_dir))
        any_port = given.path is None and given.port is None
        listener = stack.enter_context(
            ports.listen(config.http.host, config.http.port, "the API", "http", or_any=any_port)
        )
        machine = await stack.enter_async_context(main_process(config, given.read))
        children = Children(machine, listener)
        stack.push_async_callback(children.stop)
        children.start()
        await machine.watch()
        process.favour_latency(machine.deliver.notifier.is_busy)
        await children.until_web_is_up()
        print(_greeting(machine, given.path, listener.getsockname()[1]), flush=True)
        await signals.obey(machine.node)


def run_role(
    path: Path | None, host: str | None, port: int | None, role: str, name: str | None, part: str, only: Sequence[str]
) -> None:
    """Serve one role of a cluster until a signal says to stop."""
    from eew.wiring.cluster import ClusterProcess

    async def serve() -> None:
        signals, made = process.Signals(), ClusterProcess(Configuration(path, host, port).read, role, name, part, only)
        async with contextlib.AsyncExitStack() as stack:
            node = await stack.enter_async_context(made.running())
            greeting = f"{'EXERCISE: rehearsing' if node.exercise else 'Running'} as {node.name} with {path}."
            if made.web is not None:
                from eew.web.server import serving

                http = made.config.http
                listener = stack.enter_context(ports.listen(http.host, http.port, "the API", "http"))
                await stack.enter_async_context(serving(made.web, listener))
                greeting += f" The console is at {_url(http.host, listener.getsockname()[1])}/"
            process.favour_latency()
            print(greeting, flush=True)
            await signals.obey(node)

    if path is None:
        raise UserError("a role needs a configuration with a [cluster] section: give it with --config")
    process.allow_many_sockets()
    asyncio.run(serve())


def _url(host: str, port: int) -> str:
    return f"http://{ports.address(ports.reachable(host), port)}"


def _greeting(machine: "Machine", path: Path | None, port: int) -> str:
    node, notifier = machine.node, machine.deliver.notifier
    setup, config = node.setup, node.config
    if path is None:
        head = "EXERCISE: with no configuration, eew plays a real earthquake again and again, moved to the present."
    else:
        head = f"{'EXERCISE: rehearsing with' if node.exercise else 'Watching with'} {path}."
    url = _url(config.http.host, port)
    broker = config.mqtt or machine.broker
    assert broker is not None
    host = ports.reachable(broker.host)
    topics = "eew/exercise/#" if node.exercise else "eew/#"
    listen = f"eew listen --host {host} --port {broker.port} --key {notifier.public_key}"
    rows = {
        "Network": f"stations: {len(setup.inventory.stations)}, targets: {len(setup.targets)}, "
        f"recipients: {len(notifier.roster.members)}",
        "Console": f"{url}/",
        "Status": f"{url}/status",
        "Events": f"{url}/api/events",
        "Subscribe": f"mosquitto_sub -h {host} -p {broker.port} -t '{topics}' -v",
        "or": f"{listen} --target {shlex.quote(setup.targets[0].name)}" + " --exercises" * node.exercise,
    }
    tail = "Ctrl-C stops it." + " To watch your own stations, run eew init." * (path is None)
    return "\n".join(["", head, *(f"  {name:>9}  {text}" for name, text in rows.items()), tail, ""])

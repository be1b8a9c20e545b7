"""What a child of the main process runs: the web role, or a deliver role for a long list of recipients."""

import asyncio
import contextlib
import os
import pickle
import socket
import sys
from collections.abc import Callable
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from eew import logs
from eew.bus.sockets import ChildBus
from eew.config import Config
from eew.errors import UserError
from eew.service import child, process
from eew.service.node import Node
from eew.service.setup import Setup
from eew.wiring.roles import add_deliver, add_web, open_store

WEB, BULK = "web process", "bulk worker"
NICENESS = 10
"""Where cores are short, the engine and the triggers come first."""


class Brief(NamedTuple):
    """What the main process gives a child on its standard input."""

    name: str
    setup: Setup
    reread: Callable[[], Config]
    key: bytes
    sockets: list[int]
    """The bus and, for web, the API's listening socket."""
    log_level: int


async def _serve(brief: Brief, stack: contextlib.AsyncExitStack) -> None:
    signals, key = process.Signals(), Ed25519PrivateKey.from_private_bytes(brief.key)
    # Without the main process, whatever a child sent now would be sent again by the next.
    bus = ChildBus(socket.socket(fileno=brief.sockets[0]), on_lost=lambda: os._exit(0))
    store = await stack.enter_async_context(open_store(brief.setup.config))
    node = await stack.enter_async_context(Node(brief.name, bus, brief.setup, brief.reread))
    if brief.name == BULK:
        notifier = (await add_deliver(node, store, key, "bulk")).notifier
        await node.join()
    else:
        from eew.web.server import serving

        web = await add_web(node, store, key)
        notifier = web.notifier
        await node.join()
        # Whoever gets an answer may take it that the sources are open.
        while not (node.peers.of("picker") or signals.stop.is_set()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        await stack.enter_async_context(serving(web, socket.socket(fileno=brief.sockets[1])))
    process.favour_latency(notifier.is_busy)
    child.lower_priority(NICENESS)
    await signals.stop.wait()


async def _main(brief: Brief) -> None:
    async with contextlib.AsyncExitStack() as stack:
        await _serve(brief, stack)


if __name__ == "__main__":
    child.die_with_parent()
    given = Brief(*pickle.load(sys.stdin.buffer))
    logs.to_standard_error(given.log_level)
    try:
        asyncio.run(_main(given))
    except UserError as error:
        sys.exit(f"eew: the {given.name} cannot start: {error}")

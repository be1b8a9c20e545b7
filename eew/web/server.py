"""Serves the API and the console on the web role's event loop."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Iterator

import uvicorn

from eew.console.core import Console
from eew.service.web import Web
from eew.web.app import create_app

MOST_CONNECTIONS = 4096
_STOP_S = 2


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the service's to handle."""
        yield


@contextlib.asynccontextmanager
async def serving(service: Web, listener: socket.socket) -> AsyncIterator[Console]:
    """Answer requests on a listening socket for the length of the block."""
    console = Console(service)
    app = await asyncio.to_thread(create_app, service, console)
    config = uvicorn.Config(
        app,
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        limit_concurrency=MOST_CONNECTIONS,
        timeout_graceful_shutdown=_STOP_S,
    )
    server = _Server(config)
    async with console:
        task = asyncio.create_task(server.serve([listener]), name="http")
        try:
            yield console
        finally:
            service.live.close()  # ends the replies that stream from it, which would otherwise be waited for
            server.should_exit = True
            await task

"""What the console costs the alert path: ``python -m benchmarks.console``.

The time from a revision to its webhook's arrival is taken on an idle service, while a worker draws maps without
pause, and while a thousand pages listen to the live stream from another process.
"""

import asyncio
import contextlib
import itertools
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from pathlib import Path

import numpy as np

from eew.service import process
from eew.shaking.maps.types import Quake
from tests.support.console import detect, synthetic
from tests.support.service import RIDGECREST, Rig, running, until
from tests.support.webhooks import Receiver

ALERTS, PAGES = 30, 1000
_AUDIENCE = """
import selectors, socket, sys
pages = selectors.DefaultSelector()
for _ in range(int(sys.argv[2])):
    page = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
    page.sendall(b"GET /api/live HTTP/1.1\\r\\nHost: eew\\r\\n\\r\\n")
    pages.register(page, selectors.EVENT_READ)
while all(key.fileobj.recv(65536) for key, _ in pages.select()):
    pass
"""


@contextlib.asynccontextmanager
async def _drawing(rig: Rig) -> AsyncIterator[None]:
    async def draw() -> None:
        for number in itertools.count():
            quake, maps = Quake(35.77, -117.6, 8, 6 + number / 1000), rig.service.desk.maps
            await maps.file(
                await maps.scenario(quake, rig.service.config.shaking, None, 0, lambda: None), "shakemap.png"
            )

    task = asyncio.create_task(draw())
    yield
    task.cancel()


@contextlib.asynccontextmanager
async def _watched(rig: Rig) -> AsyncIterator[None]:
    audience = await asyncio.create_subprocess_exec(sys.executable, "-c", _AUDIENCE, rig.url.split(":")[2], str(PAGES))
    await until(lambda: len(rig.service.live._subscriptions) >= PAGES)
    yield
    audience.kill()
    await audience.wait()


async def _delays_ms(rig: Rig, hooks: Receiver, name: str) -> list[float]:
    delays = []
    for number in range(ALERTS):
        await asyncio.sleep(0.37)  # out of step with the stream's seconds
        heard, began = len(hooks.posts), time.perf_counter()
        detect(rig, synthetic(name, rig.service.setup.targets[0], number + 1, mmi=4 + number % 2 * 3))
        async with asyncio.timeout(30):
            while len(hooks.posts) == heard:  # noqa: ASYNC110
                await asyncio.sleep(0)
        delays.append(1000 * (time.perf_counter() - began))
    return delays


async def _measure(folder: Path) -> None:
    async with Receiver() as hooks, running(folder, RIDGECREST | {"recipient": [hooks.recipient("hook")]}) as rig:
        process.favour_latency()
        loads = {"idle": contextlib.nullcontext(), f"{PAGES} pages": _watched(rig), "drawing maps": _drawing(rig)}
        baseline = None
        for number, (name, load) in enumerate(loads.items()):
            async with load:
                delays = await _delays_ms(rig, hooks, f"quake-{number}")
            median = float(np.median(delays))
            baseline = baseline or median
            print(f"{name:>14}: median {median:5.1f} ms ({median / baseline:.1f} × idle), worst {max(delays):5.1f} ms")


def main() -> None:
    process.allow_many_sockets()
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(_measure(Path(folder)))


if __name__ == "__main__":
    main()

"""The public at its worst, for a set time, against a service on this machine.

Twelve clients post 830 kB of unknown keys, four ask for the status, one lists recipients, and one asks for a new shake
map as soon as it has the last. They run at the priority of the service's web process, as they stand in for other
machines.
"""

import asyncio
import contextlib
import itertools
import json
import os
import sys
from collections import Counter

import aiohttp

from benchmarks import synthetic
from eew.wiring.child_roles import NICENESS
from tests.support.service import AS_OPERATOR

JUNK = json.dumps({f"key{number:06}": 0 for number in range(52_000)}).encode()


async def gather(port: int, seconds: float) -> asyncio.subprocess.Process:
    """Start them in a process, which prints what they got."""
    command = sys.executable, "-m", "benchmarks.crowd", str(port), str(seconds)
    return await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)


async def _flood(url: str, seconds: float) -> Counter[str]:
    got: Counter[str] = Counter()

    async def keep_asking(kind: str, method: str, route: str, **options: object) -> None:
        while True:
            with contextlib.suppress(aiohttp.ClientError):  # A refusal may close the connection first.
                async with session.request(method, route, **options) as reply:
                    await reply.read()
            got[kind] += 1

    async def keep_mapping() -> None:
        for number in itertools.count():
            # Each address may ask for only a few maps a minute.
            connector = aiohttp.TCPConnector(local_addr=(f"127.0.0.{2 + number % 200}", 0))
            quake = dict(zip(("latitude", "longitude"), synthetic.CENTRE, strict=True))
            async with aiohttp.ClientSession(url, connector=connector) as own:
                made = await own.post("/api/scenarios", json=quake | {"depth_km": 8, "magnitude": 6 + number / 1000})
                async with own.get(f"{made.headers['Location']}/shakemap.png") as picture:
                    got["maps"] += bool(await picture.read()) and picture.ok

    with contextlib.suppress(TimeoutError):
        async with aiohttp.ClientSession(url) as session, asyncio.timeout(seconds):
            junk = {"data": JUNK, "headers": {"Content-Type": "application/json"}}
            await asyncio.gather(
                *(keep_asking("large posts", "POST", "/api/places/describe", **junk) for _ in range(12)),
                *(keep_asking("status pages", "GET", "/status") for _ in range(4)),
                keep_asking("lists of recipients", "GET", "/api/recipients?limit=10", headers=AS_OPERATOR),
                keep_mapping(),
            )
    return got


if __name__ == "__main__":
    os.nice(NICENESS)
    counts = asyncio.run(_flood(f"http://127.0.0.1:{int(sys.argv[1])}", float(sys.argv[2])))
    print("meanwhile " + ", ".join(f"{count:,} {kind}" for kind, count in sorted(counts.items())))

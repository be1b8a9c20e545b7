"""How long the cluster is silent when a process is killed, beside the time that JetStream needs to elect a leader.

Three NATS servers and the roles run on loopback, with the default lease. An earthquake is broadcast at the
moment of the kill, and the figure is the time until the last recipient has the warning.
"""

import asyncio
import random
import signal
import statistics
import tempfile
import time
from pathlib import Path

from nats.errors import Error as NatsError

from tests.support.cluster import Cluster, Servers, all_served, shares
from tests.support.service import RIDGECREST, quake, until
from tests.support.webhooks import Receiver

ROUNDS = 3
HOOKS = 20


async def everyone_warned_s(web, hook) -> float:
    start, place = time.monotonic(), {"longitude": -117.6 + random.random() / 10}
    event_id = (await web.post("/api/events", quake(**place))).json()["id"]
    await until(lambda: sum(post.json["event_id"] == event_id for post in hook.posts) == HOOKS)
    return time.monotonic() - start


async def replace(cluster, node, name) -> None:
    cluster.processes[name].wait()
    since = time.time()
    cluster.spawn(name)
    await until(lambda: any(b.name == name and b.ready and b.started > since for b in node.peers.beats.values()), 300)


async def worker_s(cluster, web, hook) -> float:
    node = web.node
    name = max(shares(node).items(), key=lambda item: item[1])[0]
    await asyncio.sleep(random.random() / 4)
    cluster.processes[name].signal(signal.SIGKILL)
    took_s = await everyone_warned_s(web, hook)
    await replace(cluster, node, name)
    return took_s


async def server_s(servers, web, hook) -> tuple[float, float]:
    """Kills the leader of the log. Gives the time to warn everyone, and that until the log can be written again."""
    history = web.node.bus.history
    await until(lambda: history.available and all(web.node.bus.servers))
    number = int((await history.client().jetstream(timeout=30).stream_info("eew-log")).cluster.leader[-1]) - 1
    start = time.monotonic()
    servers.processes[number].signal(signal.SIGKILL)
    warned_s = await everyone_warned_s(web, hook)
    while True:
        try:
            await history.client().jetstream().publish("eew.log.probe", b"", 0.25)
            break
        except NatsError:
            await asyncio.sleep(0.05)
    elected_s = time.monotonic() - start
    servers.processes[number].wait()
    servers.start(number)
    await asyncio.sleep(8)  # for it to rejoin, so that the next kill leaves a majority
    return warned_s, elected_s


def show(label: str, times_s) -> None:
    print(f"{label}: median {statistics.median(times_s):.2f} s, worst of {len(times_s)} {max(times_s):.2f} s")


async def measure(folder: Path, servers: Servers) -> None:
    async with Receiver() as hook:
        recipients = [hook.recipient(f"hook-{n}", targets=["Los Angeles"], min_mmi=2) for n in range(HOOKS)]
        settings = RIDGECREST | {"cluster": servers.settings(), "recipient": recipients}
        async with Cluster(folder, settings | {"maps": {"automatic": False}}) as cluster:
            for name in ("worker-a", "worker-b"):
                cluster.spawn(name)
            web = await cluster.web()
            await all_served(web.node, 2)
            show("nothing killed, broadcast to last webhook", [await everyone_warned_s(web, hook)])
            show(
                "worker killed, broadcast to last webhook", [await worker_s(cluster, web, hook) for _ in range(ROUNDS)]
            )
            warned_s, elected_s = zip(*[await server_s(servers, web, hook) for _ in range(ROUNDS)], strict=True)
            show("NATS server killed, broadcast to last webhook", warned_s)
            show("the same kills, until JetStream takes a write again", elected_s)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Servers(Path(folder)) as servers:
        asyncio.run(measure(Path(folder), servers))


if __name__ == "__main__":
    main()

"""How long the cluster is silent when a process is killed, beside the time that JetStream needs to elect a leader.

Three NATS servers and the roles run on loopback, with the default lease. For a worker, an earthquake is
broadcast at the moment of the kill, and the figure is the time until the last recipient has the warning. For a decider,
a real record is playing; it dies after its first revision, and the figure is the time until its heir's first.
"""

import asyncio
import math
import random
import signal
import statistics
import tempfile
import time
from pathlib import Path

from nats.errors import Error as NatsError

from eew.service.feed import excerpt
from eew.stations.sharing.server import ShareServer
from tests.support.cluster import Cluster, Servers, holders, laquila, play, write_network
from tests.support.places import SHARED
from tests.support.service import quake, until
from tests.support.streams import share_settings
from tests.support.webhooks import Receiver

ROUNDS = 3
HOOKS = 20


async def everyone_warned_s(web, hook) -> float:
    start, place = time.monotonic(), {"latitude": 42.3, "longitude": 13.4 - 160 + random.random() / 10}
    event_id = (await web.post("/api/events", quake(**place))).json()["id"]
    await until(lambda: sum(post.json["event_id"] == event_id for post in hook.posts) == HOOKS)
    return time.monotonic() - start


async def replace(cluster, node, name, *options) -> None:
    cluster.processes[name].wait()
    since = time.time()
    cluster.spawn(name, *options)
    await until(lambda: any(b.name == name and b.ready and b.started > since for b in node.lease.peers.values()), 300)


async def decider_s(cluster, web, record, seedlink) -> float:
    node, heard = web.service.node, []
    web.service.events.listeners.append(lambda news: heard.append((time.monotonic(), node.lease.fence, news)))
    playing = asyncio.create_task(play(record, math.ceil(time.time() - record.start), seedlink.publish))
    await until(lambda: any(news.update.solution.revision == 1 for *_, news in heard))
    (name,), term, start = holders(node, "decider"), node.lease.fence, time.monotonic()
    cluster.processes[name].signal(signal.SIGKILL)
    at = await until(lambda: next((at for at, fence, _ in heard if fence > term), None))
    await playing
    await replace(cluster, node, name)
    return at - start


async def worker_s(cluster, web, hook) -> float:
    node = web.service.node
    name = max(holders(node, "worker").items(), key=lambda item: item[1].bit_count())[0]
    await asyncio.sleep(random.random() / 4)
    cluster.processes[name].signal(signal.SIGKILL)
    took_s = await everyone_warned_s(web, hook)
    await replace(cluster, node, name)
    return took_s


async def server_s(servers, web, hook) -> tuple[float, float]:
    """Kills the leader of the log. Gives the time to warn everyone, and that until the log can be written again."""
    history = web.service.node.history
    await until(lambda: history.available and all(link.client for link in web.service.node.bus.links))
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
    whole, share = laquila(SHARED, ROUNDS, 0, lasts_s=8), share_settings()
    async with Receiver() as hook, ShareServer(share) as seedlink:
        recipients = [hook.recipient(f"hook-{n}", targets=["Sulmona 0"], min_mmi=3) for n in range(HOOKS)]
        settings = write_network(folder, whole) | {"cluster": servers.settings(), "recipient": recipients}
        settings |= {"source": [{"kind": "seedlink", "port": share.port, "silence_s": 900}]}
        async with Cluster(folder, settings | {"maps": {"automatic": False}}) as cluster:
            for name in ("picker-1", "decider-a", "decider-b", "worker-a", "worker-b"):
                cluster.spawn(name)
            web = await cluster.web()
            node = web.service.node
            await until(lambda: sum(beat.ready for beat in node.lease.peers.values()) == 5, 300)
            await until(lambda: len(holders(node, "worker")) == 2 and seedlink.status()["clients"])
            show("nothing killed, broadcast to last webhook", [await everyone_warned_s(web, hook)])
            show(
                "worker killed, broadcast to last webhook", [await worker_s(cluster, web, hook) for _ in range(ROUNDS)]
            )
            records = [excerpt(whole, [f"C{n}.*"]) for n in range(ROUNDS)]
            times_s = [await decider_s(cluster, web, record, seedlink) for record in records]
            show("active decider killed, to its heir's first revision", times_s)
            warned_s, elected_s = zip(*[await server_s(servers, web, hook) for _ in range(ROUNDS)], strict=True)
            show("NATS server killed, broadcast to last webhook", warned_s)
            show("the same kills, until JetStream takes a write again", elected_s)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Servers(Path(folder)) as servers:
        asyncio.run(measure(Path(folder), servers))


if __name__ == "__main__":
    main()

"""One alert to 10,000 webhook recipients, beside a bare aiohttp loop that posts the same body to the same server.

eew also plans, signs with a secret for each recipient, and records every outcome in a database on disk. A shutdown
trigger goes to Mosquitto with each alert, and more are fired in the thick of it. The receiver and the subscriber run
in another process. The two senders take turns, and the median of the rounds is given. Then the same is done over TLS to
500 servers, each on a port of its own; the first round there includes the handshakes.
"""

import asyncio
import base64
import gc
import json
import multiprocessing
import os
import ssl
import statistics
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

import aiohttp
import aiomqtt
import trustme

from eew.notify.bulletin import Bulletin
from eew.notify.mqtt_client import make_client
from eew.notify.notifier import Notifier
from eew.notify.settings import MqttSettings, NotifySettings
from eew.service.process import allow_many_sockets
from eew.store.database import Store
from tests.support.mosquitto import Mosquitto
from tests.support.updates import ATHENS, PATRAS, TARGETS, update

RECIPIENTS = 10_000
ROUNDS = 5
TLS_SERVERS = 500
BARE_CONNECTIONS = 100
TRIGGER_EVERY_S = 0.2


class Sink(asyncio.Protocol):
    """Answers every POST at once, as cheaply as can be, so that the sender sets the pace."""

    arrivals: list[float] = []  # noqa: RUF012

    def connection_made(self, transport) -> None:
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        if data.endswith(b"}"):
            self.arrivals.append(time.time())
            self.transport.write(b"HTTP/1.1 204 No Content\r\n\r\n")


async def receive(pipe: Connection, broker_port: int, pem: Path) -> None:
    """Whenever asked, report the number of posts, the first one's time, and when each trigger came."""
    triggers: dict[str, float] = {}

    def report() -> None:
        pipe.recv()
        pipe.send((len(Sink.arrivals), min(Sink.arrivals, default=0), triggers))
        Sink.arrivals.clear()

    loop = asyncio.get_running_loop()
    server = await loop.create_server(Sink, "127.0.0.1", 0, backlog=4096)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(pem)
    servers = [server, *[await loop.create_server(Sink, "127.0.0.1", 0, ssl=tls) for _ in range(TLS_SERVERS)]]
    async with make_client(MqttSettings(port=broker_port), None, "subscriber") as client:
        await client.subscribe("eew/shutdown/#", qos=1)
        loop.add_reader(pipe.fileno(), report)
        pipe.send([one.sockets[0].getsockname()[1] for one in servers])
        async for message in client.messages:
            triggers[json.loads(message.payload)["event_id"]] = time.time()


def receiver_process(pipe: Connection, broker_port: int, pem: Path) -> None:
    allow_many_sockets()
    asyncio.run(receive(pipe, broker_port, pem))


def ask(pipe: Connection) -> tuple[int, float, dict[str, float]]:
    pipe.send(None)
    return pipe.recv()


async def bare_s(session: aiohttp.ClientSession, urls: list[str]) -> float:
    body, waiting = Bulletin(update(), "actual").message("warning", frozenset({"Athens"})).body, iter(urls)

    async def work() -> None:
        for url in waiting:
            async with session.post(url, data=body, headers={"Content-Type": "application/json"}) as response:
                assert response.status == 204

    start = time.perf_counter()
    await asyncio.gather(*(work() for _ in range(BARE_CONNECTIONS)))
    return time.perf_counter() - start


async def bare_trigger(client: aiomqtt.Client, name: str, due: dict[str, float]) -> None:
    due[name] = time.time()
    await client.publish("eew/shutdown/bare", json.dumps({"event_id": name}), qos=1)
    await asyncio.sleep(0.01)


async def fan_out_s(notifier: Notifier, name: str, due: dict[str, float]) -> float:
    start, due[name] = time.perf_counter(), time.time()
    notifier.publish(update(source={"event_id": name}, lead_s=0, lasts_s=600), "actual")
    assert await notifier.drain(300)
    return time.perf_counter() - start


async def triggers_in_the_thick(notifier: Notifier, due: dict[str, float]) -> None:
    """Each is timed from when it was due, so that waiting for a busy event loop counts."""
    sending = asyncio.create_task(fan_out_s(notifier, f"flood-{len(due)}", due))
    while not sending.done():
        name = f"amid-{len(due)}"
        due[name] = time.time() + TRIGGER_EVERY_S
        await asyncio.sleep(TRIGGER_EVERY_S)
        # Revisions of one earthquake would fire once, so each is another, felt only where the valve is.
        notifier.publish(update(source={"event_id": name}, places={PATRAS: {"lead_s": 0, "lasts_s": 1}}), "actual")
        if notifier.state()["webhook"]["sent"] % RECIPIENTS > 0.9 * RECIPIENTS:
            break
    await sending


def settings_for(urls: list[str], broker: Mosquitto, ca_file: Path) -> NotifySettings:
    def hook(number: int, url: str) -> dict[str, object]:
        secret = "whsec_" + base64.b64encode(os.urandom(32)).decode()
        return {"name": f"r{number}", "channel": "webhook", "address": url, "secret": secret, "targets": ATHENS.name}

    everyone = [*(hook(*pair) for pair in enumerate(urls)), {"name": "gas", "channel": "mqtt"}]
    webhook = {"ca_file": ca_file, "keep_warm": "none"}
    return NotifySettings.model_validate({"recipient": everyone, "mqtt": broker.settings, "webhook": webhook})


async def measure(pipe: Connection, broker: Mosquitto, folder: Path, servers: list[str]) -> None:
    urls, ca_file = [f"{servers[n % len(servers)]}/{n}" for n in range(RECIPIENTS)], folder / "ca.pem"
    cpu_ratios, due, rounds, first = [], {}, [], 0
    connector = aiohttp.TCPConnector(ssl=ssl.create_default_context(cafile=ca_file), keepalive_timeout=90)
    async with (
        aiohttp.ClientSession(connector=connector) as session,
        make_client(MqttSettings(port=broker.port), None, "bare") as client,
        Store(folder / f"{len(servers)}.sqlite") as store,
        Notifier(settings_for(urls, broker, ca_file), TARGETS, store) as notifier,
    ):
        gc.freeze()  # As the service does once it has started.
        for number in range(ROUNDS):
            start = time.process_time()
            baseline_s = await bare_s(session, urls)
            ask(pipe)
            middle = time.process_time()
            rounds.append((await fan_out_s(notifier, f"round-{number}", due), baseline_s))
            cpu_ratios.append((middle - start) / (time.process_time() - middle))
            posts, first_post_at, heard = ask(pipe)
            assert posts == RECIPIENTS
            first += heard[f"round-{number}"] < first_post_at
        for _ in range(2):
            await triggers_in_the_thick(notifier, due)
        for number in range(100):
            await bare_trigger(client, f"bare-{number}", due)
        heard = ask(pipe)[2]
    ours, bare = (RECIPIENTS / statistics.median(times) for times in zip(*rounds, strict=True))
    print(f"{RECIPIENTS:,} webhooks to {len(servers)} servers like {servers[0].rpartition(':')[0]}:")
    print(f"first round: eew {rounds[0][0]:.1f} s, bare aiohttp {rounds[0][1]:.1f} s")
    print(f"eew {ours:,.0f} a second, bare aiohttp {bare:,.0f}; ratio {ours / bare:.2f}")
    print(f"ratio by processor time, which other load disturbs less: {statistics.median(cpu_ratios):.2f}")
    print(f"the trigger arrived before the first webhook in {first} of {ROUNDS} rounds")
    for kind, label in (("amid", "trigger amid the webhooks"), ("bare", "bare MQTT message, idle")):
        delays_ms = [1000 * (heard[name] - at) for name, at in due.items() if name.startswith(kind)]
        print(
            f"{label}: median {statistics.median(delays_ms):.1f} ms, worst of {len(delays_ms)} {max(delays_ms):.1f} ms"
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        allow_many_sockets()
        authority, pem = trustme.CA(), Path(folder, "server.pem")
        authority.cert_pem.write_to_path(Path(folder, "ca.pem"))
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
        ours, theirs = multiprocessing.Pipe()
        process = multiprocessing.get_context("spawn").Process(target=receiver_process, args=(theirs, broker.port, pem))
        process.start()
        try:
            plain, *secure = ours.recv()
            for servers in ([f"http://127.0.0.1:{plain}"], [f"https://127.0.0.1:{port}" for port in secure]):
                asyncio.run(measure(ours, broker, Path(folder), servers))
        finally:
            process.kill()
            process.join()


if __name__ == "__main__":
    main()

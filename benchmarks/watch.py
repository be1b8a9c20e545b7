"""The service's own delay while 3,000 channels stream: from a packet entering the intake to an MQTT subscriber
holding a shutdown trigger, beside a bare round trip through the same broker.

The data is synthetic noise. The step that takes a marked packet is given a ready-made earthquake, so that one run
has hundreds of triggers; the time to locate a real one is not included.
"""

import asyncio
import json
import socket
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import aiomqtt
import numpy as np

from eew.config import Config
from eew.engine.core import Engine
from eew.engine.types import Step
from eew.service.core import Service
from eew.service.events import ManualSource
from eew.service.process import favour_latency
from eew.stations.instruments import nominal_channels
from eew.stations.inventory import write_stations_csv
from eew.stations.types import Packet, Summary

STATIONS, PACKET_S, SLICES, WARM_S, RUN_S = 1000, 0.25, 25, 6.0, 30.0
MARK_EVERY = 13
NOISE = np.random.default_rng(0).normal(0, 50, (64, 25)).astype(np.int32)


def _config(folder: Path) -> Config:
    places = ((f"XX.S{n}", 36 + n // 40 * 0.15, 20 + n % 40 * 0.15) for n in range(STATIONS))
    write_stations_csv([channel for place in places for channel in nominal_channels("RS3D", *place)], folder / "s.csv")
    (folder / "t.csv").write_text("name,latitude,longitude\nPlant,38,23\n")
    settings = {"inventory": "s.csv", "targets": "t.csv", "broker": {"port": 0}, "archive": {"enabled": False}}
    gas = {"name": "gas", "channel": "mqtt"}
    return Config.model_validate(settings | {"recipient": [gas]}, context={"folder": folder})


async def _decide_on(service: Service, marks: dict[int, str]) -> None:
    """Make the engine declare an earthquake in the step that takes each marked packet."""
    quake = await service.forecast(ManualSource(time.time(), 38.1, 23.0, 10.0, 7.5))
    quake = replace(quake, forecasts=tuple(replace(f, shaking_ends=time.time() + 600) for f in quake.forecasts))

    def patch(engine: Engine) -> None:
        real = engine.step

        def step(packets: Sequence[Packet | Summary], now: float) -> Step:
            real(packets, now)
            names = [marks.pop(id(packet)) for packet in packets if id(packet) in marks]
            return Step(tuple(replace(quake, solution=replace(quake.solution, event_id=name)) for name in names))

        engine.step = step  # type: ignore[method-assign]

    await service.watch.call(patch)


async def _stream(service: Service, marks: dict[int, str], due_at: dict[str, float]) -> None:
    """Stations are out of step with one another, as real ones are. Delay counts from when a packet was due."""
    names, began = list(service.setup.inventory.channels), time.time()
    for tick in range(round((WARM_S + RUN_S) / PACKET_S * SLICES)):
        due = began + tick * PACKET_S / SLICES
        await asyncio.sleep(due - time.time())
        for number, name in enumerate(names[tick % SLICES :: SLICES]):
            packet = Packet(name, due - PACKET_S, 100.0, NOISE[(number + tick // SLICES) % len(NOISE)])
            service.intake.put(packet, due)
        if due - began > WARM_S and tick % MARK_EVERY == 0:
            marks[id(packet)], due_at[f"q{tick}"] = f"q{tick}", due


async def _bare_s(client: aiomqtt.Client) -> list[float]:
    await client.subscribe("bare", qos=1)
    delays_s = []
    for _ in range(200):
        began = time.time()
        await client.publish("bare", b"{}", qos=1)
        await anext(client.messages)
        delays_s.append(time.time() - began)
    return delays_s


def _line(name: str, delays_s: list[float]) -> str:
    median, p99 = np.percentile(delays_s, [50, 99]) * 1000
    return f"{name}: median {median:.1f} ms, p99 {p99:.1f} ms, of {len(delays_s)}"


async def _measure(folder: Path) -> None:
    marks: dict[int, str] = {}
    due_at: dict[str, float] = {}
    delays_s: list[float] = []
    async with Service(_config(folder)) as service:
        broker, nodelay = service.broker, [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        assert broker is not None
        login = {"username": broker.username, "password": broker.password}
        async with aiomqtt.Client("127.0.0.1", broker.port, socket_options=nodelay, **login) as client:

            async def listen() -> None:
                async for message in client.messages:
                    delays_s.append(time.time() - due_at[json.loads(message.payload)["event_id"]])

            favour_latency()
            bare_s = await _bare_s(client)
            await client.subscribe("eew/shutdown/gas", qos=1)
            await _decide_on(service, marks)
            listening, cpu_s = asyncio.create_task(listen()), time.process_time()
            await _stream(service, marks, due_at)
            share = (time.process_time() - cpu_s) / (WARM_S + RUN_S)
            await asyncio.sleep(1)
            listening.cancel()
    print(
        _line(f"packet to trigger, {3 * STATIONS} channels", delays_s) + f" sent {len(due_at)}; {share:.0%} of a core"
    )
    print(_line("bare MQTT round trip", bare_s))


def main() -> None:
    """Print the delay beside its baseline."""
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(_measure(Path(folder)))


if __name__ == "__main__":
    main()

"""Rigs for live sources: small inventories, packets, a running source, and waiting on a condition."""

import asyncio
import socket
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import numpy as np

from eew.stations.intake import Intake
from eew.stations.settings import ShareSettings
from eew.stations.sources.factory import make_source
from eew.stations.sources.records import Records
from eew.stations.types import Bundle, Channel, Inventory, Packet
from tests.support.places import free_port


def inventory_of(*channel_ids, **facts):
    return Inventory(
        Channel(*name.split("."), 38.0, 23.0, vertical=name.endswith("Z"), **facts) for name in channel_ids
    )


def packet(channel_id, start, first=0, count=25, rate=100.0):
    """Samples that count up from ``first``, so that a test can see which ones came."""
    return Packet(channel_id, start, rate, np.arange(first, first + count, dtype=np.int32))


def bundle_of(inventory, packets):
    """Packets of whole counts, as a SeedLink source hands them over."""
    rows = [(inventory.numbers[one.channel_id], one.start, one.sample_rate, len(one.samples)) for one in packets]
    columns = map(np.array, zip(*rows, strict=True), (np.int64, np.float64, np.float64, np.int64))
    return Bundle(inventory, *columns, np.concatenate([one.samples for one in packets]).astype(np.int32))


def shake_datagram(code, start, samples):
    """As a real Shake writes it."""
    return f"{{'{code}', {start:.3f}, {', '.join(map(str, samples))}}}".encode()


def send_udp(port, *datagrams, sender="127.0.0.1"):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
        link.bind((sender, 0))
        for datagram in datagrams:
            link.sendto(datagram, ("127.0.0.1", port))


def share_settings(*organisations, **options):
    """By default, everything for this machine."""
    everyone = {"name": "partner", "stations": ["*"], "addresses": ["127.0.0.1"]}
    return ShareSettings(**{"port": free_port(), "organisation": organisations or [everyone], **options})


async def until(condition, timeout_s=60):
    async with asyncio.timeout(timeout_s):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    return result


@dataclass
class Running:
    source: object
    intake: Intake
    seen: list = field(default_factory=list)

    @property
    def status(self):
        return self.source.status(time.time())

    def drained(self):
        self.seen += self.intake.drain(time.time())
        return self.seen

    async def received(self, count):
        await until(lambda: len(self.drained()) >= count)
        return self.seen

    async def reaches(self, state):
        await until(lambda: self.status.state == state)
        return self.status

    async def counts(self, counter, least=1):
        await until(lambda: self.status.counters[counter] >= least)


@asynccontextmanager
async def running(settings, inventory):
    run = Running(make_source(settings), Intake(inventory))
    task = asyncio.create_task(run.source.run(run.intake))
    try:
        yield run
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=30)
    assert task.cancelled()
    assert run.status.state == "stopped"


def decode(payloads):
    """What each miniSEED record holds, when they are read together."""
    lengths = np.array([len(payload) for payload in payloads], np.int64)
    spans = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()])
    records = Records(np.frombuffer(b"".join(payloads), np.uint8), spans)
    return [records.one(n) for n in range(len(payloads))]

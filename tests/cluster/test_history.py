"""A process that starts and reads the bus's history. Its JetStream is a stand-in whose log has no end."""

import asyncio

from eew.bus.core import Message
from eew.bus.nats import NatsBus
from eew.config import ClusterSettings
from tests.support.updates import until


async def test_a_live_revision_waits_only_so_long_for_a_log_that_is_still_being_read(monkeypatch):
    bus, heard, read = (
        NatsBus(ClusterSettings(servers=["127.0.0.1"], password="a-long-password-for-tests"), "w"),
        [],
        [],
    )

    async def read_next(cursor):
        read.append(await asyncio.sleep(0.001))
        return True

    monkeypatch.setattr(bus.history, "_read_next", read_next)
    bus.subscribe("update", heard.append)
    tasks = [asyncio.create_task(job) for job in bus.history.jobs(["update"], 0, wait_s=0.05)]
    try:
        bus.receive("update", Message("decider", 1, {}).encode())
        assert not heard
        await until(lambda: heard and bus.caught_up, 20)
        so_far = len(read)
        await until(lambda: len(read) > so_far, 20)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)

import asyncio
import os
import time
import tty
from contextlib import asynccontextmanager

import pytest

from eew.stations.settings import SerialSettings
from eew.stations.sources.factory import make_source
from tests.support.streams import inventory_of, running

SCHOOL = inventory_of("XX.SCH..BHZ")


@asynccontextmanager
async def instrument(link, line, rate):
    """A pseudo-terminal, reached by a link as under /dev/serial, that writes a line for every sample."""
    master, slave = os.openpty()
    tty.setraw(slave)
    link.symlink_to(os.ttyname(slave))

    async def write():
        began, sent = time.time(), 0
        while True:
            await asyncio.sleep(0.02)
            due = int((time.time() - began) * rate)
            os.write(master, line * (due - sent))
            sent = due

    writer = asyncio.create_task(write())
    try:
        yield master
    finally:
        writer.cancel()
        link.unlink()
        os.close(master)
        os.close(slave)


@pytest.mark.parametrize(
    ("model", "line", "rate"), [("TC1", b"32775\r\n", 18.78), ("AS-1", b"2055\r\n", 6.2), ("TC1", b"7\r\n", 18.78)]
)
async def test_counts_come_centred_and_stamped(tmp_path, model, line, rate):
    settings = SerialSettings(device=tmp_path / "tty", station="XX.SCH", model=model)
    began = time.time()
    async with instrument(settings.device, line, rate) as port, running(settings, SCHOOL) as run:
        await run.received(2)
        os.write(port, b"\xfe\xff\r\n")
        await run.counts("junk")
        packets = await run.received(4)
    assert {(one.channel_id, value) for one in packets for value in one.samples.tolist()} == {("XX.SCH..BHZ", 7)}
    assert began - 1 < packets[0].start < packets[-1].start < time.time()
    assert packets[0].sample_rate == pytest.approx(rate, rel=0.02)


async def test_unplugging_and_plugging_in(tmp_path):
    settings = SerialSettings(device=tmp_path / "tty", station="XX.SCH")
    async with running(settings, SCHOOL) as run:
        assert "plug the instrument in" in (await run.reaches("down")).problem
        for _ in range(2):
            async with instrument(settings.device, b"32768\r\n", 18.78):
                await run.reaches("receiving")
            await run.reaches("down")


async def test_a_check_points_at_the_baud_rate(tmp_path):
    settings = SerialSettings(device=tmp_path / "tty", station="XX.SCH")
    async with instrument(settings.device, b"\xf8\x80\x00" * 9, 18.78):
        first, *_ = await make_source(settings).check(SCHOOL, timeout_s=0.7)
    assert first.level == "error"
    assert "9600 baud" in first.message

import asyncio
import socket
import time

import numpy as np
import pytest

from eew.stations.settings import DssSettings, ShakeSettings
from eew.stations.sources.factory import make_source
from eew.stations.sources.payloads import format_shake_drill
from eew.stations.types import Summary
from tests.support.places import free_port
from tests.support.streams import inventory_of, running, send_udp, shake_datagram

SHAKES = inventory_of("AM.R1..EHZ", "AM.R2.00.EHZ")


@pytest.fixture
def port():
    return free_port(socket.SOCK_DGRAM)


def datagram(value=0, code="EHZ", age_s=1.0):
    return shake_datagram(code, time.time() - age_s, [value] * 25)


@pytest.mark.parametrize("location", ["", "00", "01"])
async def test_a_real_capture_under_any_location_code(shared, port, location):
    lines = (shared / "formats/raspberryshake_udp.txt").read_bytes().rstrip().split(b"\n")
    inventory = inventory_of(*(f"AM.R1.{location}.{code}" for code in ("EHZ", "ENZ", "ENN")))
    async with running(ShakeSettings(port=port, station="AM.R1"), inventory) as run:
        await run.reaches("waiting")
        send_udp(port, b"\xff\x00", lines[-1], *lines[:40])
        packets = await run.received(30)
        assert {(one.channel_id, one.sample_rate) for one in packets} == {(name, 100) for name in inventory.channels}
        assert (run.status.state, run.status.counters["junk"], run.intake.tallies["AM.R1"].junk) == ("receiving", 2, 2)
        assert list(run.intake.unknown) == ["AM.R1..ENE"]


async def test_shakes_on_one_port_are_told_apart_by_sender(port):
    async with running(ShakeSettings(port=port, senders={"127.0.0.2": "AM.R1", "127.0.0.3": "AM.R2"}), SHAKES) as run:
        await run.reaches("waiting")
        for last in (4, 2, 3):
            send_udp(port, datagram(last), sender=f"127.0.0.{last}")
        assert [(one.channel_id, one.samples[0]) for one in await run.received(2)] == [
            ("AM.R1..EHZ", 2),
            ("AM.R2.00.EHZ", 3),
        ]
        assert run.status.counters["refused"] == 1


async def test_a_second_shake_is_not_spliced_into_the_first(port):
    async with running(ShakeSettings(port=port, station="AM.R1"), SHAKES) as run:
        await run.reaches("waiting")
        send_udp(port, datagram(1))
        send_udp(port, datagram(2, age_s=0.75), sender="127.0.0.2")
        await run.counts("refused")
        assert [one.samples[0] for one in run.drained()] == [1]


@pytest.mark.parametrize("drill", [False, True])
async def test_only_a_drill_source_takes_marked_data(port, drill):
    async with running(ShakeSettings(port=port, station="AM.R1", drill=drill), SHAKES) as run:
        await run.reaches("waiting")
        send_udp(port, format_shake_drill("AM.R2..EHZ", time.time() - 1, np.arange(25)))
        await run.counts("packets" if drill else "drill_refused")
        assert [one.channel_id for one in run.drained()] == ["AM.R2.00.EHZ"] * drill
        assert run.source.exercise is drill


async def test_a_taken_port_is_reported_and_retried(port):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as rival:
        rival.bind(("127.0.0.1", port))
        async with running(ShakeSettings(port=port, station="AM.R1", silence_s=0.1), SHAKES) as run:
            assert "choose another port" in (await run.reaches("down")).problem
            rival.close()
            assert 'host = "0.0.0.0"' in (await run.reaches("silent")).problem


async def test_summaries(port):
    second = int(time.time()) - 3
    lines = f"AM.R1..EHZ {second} -5 9 1\r\n\nAM.R1..EHZ oops\nDRILL AM.R1..EHZ {second + 1} 0 0 0\n"
    async with running(DssSettings(port=port, allow=["127.0.0.0/30"]), SHAKES) as run:
        await run.reaches("waiting")
        send_udp(port, lines.encode(), sender="127.0.0.9")
        send_udp(port, f"{lines}AM.R2..EHZ {second} 1 2 1.5".encode())
        assert await run.received(2) == [
            Summary("AM.R1..EHZ", second, -5, 9, 1),
            Summary("AM.R2.00.EHZ", second, 1, 2, 1.5),
        ]
        assert run.status.counters == {"packets": 2, "junk": 1, "refused": 1, "drill_refused": 1, "failures": 0}
        assert run.intake.tallies["AM.R1"].junk == 1


@pytest.mark.parametrize(
    ("station", "sent", "level", "words"),
    [
        ("AM.R1", {}, "ok", "live data from AM.R1"),
        ("AM.R1", None, "error", "Datacast"),
        ("AM.R9", {}, "error", "AM.R9 is not in the inventory"),
        ("AM.R1", {"code": "SHZ"}, "error", "lacks AM.R1..SHZ"),
        ("AM.R1", {"age_s": -90}, "error", "in the future"),
        ("AM.R1", {"age_s": 90}, "error", "both clocks"),
    ],
)
async def test_a_check_says_what_to_mend(port, station, sent, level, words):
    check = asyncio.create_task(make_source(ShakeSettings(port=port, station=station)).check(SHAKES, timeout_s=0.6))
    while not check.done():
        if sent is not None:
            send_udp(port, datagram(**sent))
        await asyncio.sleep(0)
    assert any(one.level == level and words in one.message for one in check.result()), check.result()

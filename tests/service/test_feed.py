import asyncio
import socket
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from eew.cli.main import build_app
from eew.errors import UserError
from eew.replay.record import Record, write_record
from eew.stations.settings import SeedLinkSettings, ShakeSettings
from eew.times import iso
from tests.support.places import free_port
from tests.support.streams import inventory_of, packet, running

T = 1_238_981_560.0
INVENTORY = inventory_of("XX.A..HNZ", "YY.B..HNZ", sample_rate=200.0)


@pytest.fixture
def folder(tmp_path):
    traces = tuple(packet(name, T, count=2000, rate=200.0) for name in INVENTORY.channels)
    write_record(tmp_path / "drill", Record("drill", INVENTORY, traces))
    return tmp_path / "drill"


def feed(*arguments):
    return CliRunner().invoke(build_app(), ["feed", *map(str, arguments)])


@pytest.mark.parametrize("way", ["--udp", "--seedlink"])
async def test_a_part_of_a_record_is_moved_to_the_present(folder, way):
    port = free_port(socket.SOCK_DGRAM if way == "--udp" else socket.SOCK_STREAM)
    settings = (ShakeSettings if way == "--udp" else SeedLinkSettings)(port=port, drill=True)
    began = time.time()
    async with running(settings, INVENTORY) as run:
        part = ("--station", "XX.*", "--start", iso(T + 5), "--until", iso(T + 6))
        result = await asyncio.to_thread(feed, folder, way, port, *part)
        assert result.exit_code == 0, result.exception
        packets = await run.received(4)
    assert {(one.channel_id, one.sample_rate) for one in packets} == {("XX.A..HNZ", 200)}
    assert np.concatenate([one.samples for one in packets]).tolist() == list(range(1000, 1200))
    assert began - 0.01 <= packets[0].start < packets[-1].end <= time.time()


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ([], "either --seedlink"),
        (["--udp", "8888", "--seedlink", "18000"], "either --seedlink"),
        (["--udp", "localhost"], "not a port"),
        (["--udp", "99999"], "not a port"),
        (["--udp", "8888", "--station", "A"], "named like XX.A"),
        (["--udp", "8888", "--start", "2030-01-01"], "it runs from 2009-04-06"),
        (["--udp", "8888", "--until", "noon"], "--until"),
        (["--seedlink", "18000", "--allow", "everyone"], "--allow"),
    ],
)
def test_mistakes(folder, arguments, advice):
    error = feed(folder, *arguments).exception
    assert isinstance(error, UserError)
    assert advice in str(error)

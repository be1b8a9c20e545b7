import asyncio
import time

import numpy as np

from eew.config import load_config
from eew.service.check import check
from eew.stations.sharing.server import ShareServer
from eew.stations.sources.latency import LatencyMeter
from eew.stations.types import Inventory, Packet, Summary
from tests.support.replays import ORIGIN, accelerometer
from tests.support.service import write_config
from tests.support.streams import share_settings

INVENTORY = Inventory(channel for name in "ABC" for channel in accelerometer(name, 0))


def packet(channel, length_s, age_s):
    station, code = channel.split(".")
    return Packet(f"XX.{station}..{code}", ORIGIN - age_s - length_s, 100.0, np.zeros(round(100 * length_s)))


def said(kind, *heard):
    meter = LatencyMeter(INVENTORY, lambda: ORIGIN)
    for data in heard:
        meter.note(data)
    (finding,) = meter.findings("network", kind)
    return finding.level, finding.message


def test_prompt_packets_need_no_advice_even_after_a_backlog():
    level, text = said("shake-udp", packet("A.HNZ", 0.25, 9), packet("A.HNZ", 0.25, 0.2))
    assert level == "ok"
    assert text == "costs each warning about 0.3 s: 0.1 s while a packet of 0.25 s fills, and 0.2 s in transport"


def test_filling_and_transport_get_advice_apart():
    level, text = said("seedlink", packet("A.HNZ", 3.5, 0.3), packet("A.HNZ", 4.5, 0.3), packet("A.HNE", 1, 0))
    assert level == "warning"
    assert "about 2.3 s: 2.0 s while a packet of 4 s fills, and 0.3 s in transport" in text
    assert ("save up to 1.9 s" in text, "shorter records" in text, "shorten transport" in text) == (True, True, False)
    _, text = said("seedlink", packet("A.HNZ", 0.25, 3))
    assert ("shorter records" in text, "not to a data centre" in text) == (False, True)


def test_one_slow_station_is_named_and_does_not_set_the_figure():
    level, text = said("shake-udp", packet("A.HNZ", 0.25, 0.1), packet("B.HNZ", 0.25, 6), packet("C.HNZ", 0.25, 0.2))
    assert (level, text.startswith("costs each warning about 0.3 s")) == ("warning", True)
    assert "The slowest station, XX.B, costs about 6.1 s" in text


def test_summaries_a_clock_ahead_and_silence():
    _, text = said("dss", Summary("XX.A..HNZ", ORIGIN - 0.5, -1, 1, 0))
    assert "0.5 s while a packet of 1 s fills, and 0.0 s in transport" in text
    assert LatencyMeter(INVENTORY).findings("network", "dss") == []


async def test_check_times_the_records_of_a_real_seedlink_server(tmp_path):
    (tmp_path / "stations.csv").write_text("network,station,channel,latitude,longitude\nHL,ATH,HHZ,38,22\n")
    (tmp_path / "targets.csv").write_text("name,latitude,longitude\nPatras,38.25,21.73\n")
    share = share_settings()
    source = {"kind": "seedlink", "name": "noa", "port": share.port, "stations": ["HL.ATH"]}
    files = {"inventory": "stations.csv", "targets": "targets.csv", "http": {"port": 0}, "broker": {"port": 0}}
    config = load_config(write_config(tmp_path, files | {"source": [source]}))
    async with ShareServer(share) as server:
        checking = asyncio.create_task(check(config, 60))
        while not checking.done():
            server.publish(Packet("HL.ATH..HHZ", time.time() - 6, 100.0, np.zeros(400, np.int32)))
            await asyncio.wait([checking], timeout=4)
    (finding,) = (finding for finding in checking.result() if finding.subject == "noa telemetry")
    assert finding.level == "warning"
    assert "2.0 s while a packet of 4 s fills" in finding.message
    assert float(finding.message.partition(" s in transport")[0].split()[-1]) >= 2

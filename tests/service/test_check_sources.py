"""``eew check`` against one source of every kind at once, each fed over its real transport."""

import asyncio
import json
import os
import socket
import time
import tty
from contextlib import ExitStack

import aiomqtt
import pytest
import trustme

from eew.config import load_config
from eew.service.check import check
from eew.stations.sharing.server import ShareServer
from tests.support.mosquitto import Mosquitto
from tests.support.places import free_port
from tests.support.service import OPERATOR, write_config
from tests.support.streams import packet, send_udp, shake_datagram, share_settings

STATIONS = """network,station,channel,latitude,longitude,model
AM,R1,EHZ,38.0,22,
HL,ATH,HHZ,38.1,22,
MX,A1,,38.2,22,OpenEEW
XX,SCH,,38.3,22,TC1
HL,THIN,HNZ,38.4,22,
"""
NAMES = {"shake-udp": "AM.R1", "seedlink": "HL.ATH", "openeew": "MX.A1", "serial": "XX.SCH", "dss": "HL.THIN"}


def configure(folder, sources, **sections):
    (folder / "stations.csv").write_text(STATIONS)
    (folder / "targets.csv").write_text("name,latitude,longitude\nPatras,38.25,21.73\n")
    files = {"inventory": "stations.csv", "targets": "targets.csv", "http": {"port": 0}, "broker": {"port": 0}}
    tables = [{"kind": kind, "name": kind, **options} for kind, options in sources.items()]
    return load_config(write_config(folder, files | OPERATOR | {"source": tables} | sections))


@pytest.fixture
def rig(tmp_path):
    """The sources' settings, the terminal's far end, and the SeedLink server's settings."""
    authority, share, (master, slave) = trustme.CA(), share_settings(), os.openpty()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    tty.setraw(slave)
    with ExitStack() as stack:
        stack.callback(os.close, master)
        stack.callback(os.close, slave)
        broker = stack.enter_context(Mosquitto(tmp_path, certificate=authority.issue_cert("127.0.0.1")))
        sources = {
            "shake-udp": {"port": free_port(socket.SOCK_DGRAM), "station": "AM.R1"},
            "seedlink": {"port": share.port, "stations": ["HL.ATH"]},
            "openeew": {"port": broker.port, "ca_file": str(tmp_path / "ca.pem"), "devices": {"a1": "MX.A1"}},
            "serial": {"device": os.ttyname(slave), "station": "XX.SCH"},
            "dss": {"port": free_port(socket.SOCK_DGRAM)},
        }
        yield sources, master, share


async def feed(sources, master, server):
    trusting = aiomqtt.TLSParameters(ca_certs=sources["openeew"]["ca_file"])
    async with aiomqtt.Client("127.0.0.1", sources["openeew"]["port"], tls_params=trusting) as device:
        start = time.time() - 1
        while True:
            send_udp(sources["shake-udp"]["port"], shake_datagram("EHZ", start, range(100)))
            send_udp(sources["dss"]["port"], f"HL.THIN..HNZ {start:.3f} -5 5 0".encode())
            server.publish(packet("HL.ATH..HHZ", start, count=100))
            os.write(master, b"32770\r\n" * 19)
            axes = {axis: [0.5] * 31 for axis in "xyz"}
            await device.publish("traces/a1", json.dumps({"device_id": "a1", "device_t": start + 1, "traces": axes}))
            start += 1
            await asyncio.sleep(start + 1 - time.time())


async def test_every_kind_that_delivers_is_ok(tmp_path, rig):
    sources, master, share = rig
    async with ShareServer(share) as server:
        feeding = asyncio.create_task(feed(sources, master, server))
        findings = await check(configure(tmp_path, sources), 8)
        feeding.cancel()
        await asyncio.wait([feeding])
    assert [finding for finding in findings if finding.level == "error"] == []
    said = {finding.subject: finding.message for finding in findings if finding.level == "ok"}
    assert {kind: said[kind].split(",")[0] for kind in NAMES} == {k: f"live data from {v}" for k, v in NAMES.items()}


async def test_every_kind_that_is_silent_gets_its_own_advice(tmp_path, rig):
    sources, _, share = rig
    async with ShareServer(share):
        findings = await check(configure(tmp_path, sources), 1)
    errors = {finding.subject: finding.message for finding in findings if finding.level == "error"}
    advice = {"shake-udp": "Datacast", "seedlink": "carries", "openeew": "stream", "serial": "cable", "dss": "UDP port"}
    assert errors.keys() == advice.keys()
    assert [kind for kind, words in advice.items() if words not in errors[kind]] == []


async def test_stations_that_no_source_brings_are_named(tmp_path):
    sources = {"seedlink": {"port": free_port(), "stations": ["HL.*"]}, "serial": {"device": "x", "station": "XX.SCH"}}
    findings = await check(configure(tmp_path, sources), 0.1)
    assert any(finding.message.startswith("AM.R1, MX.A1: no [[source]] brings") for finding in findings)


async def test_data_is_judged_by_the_configured_latency(tmp_path):
    port = free_port(socket.SOCK_DGRAM)
    config = configure(tmp_path, {"shake-udp": {"port": port, "station": "AM.R1"}}, trigger={"max_latency_s": 5})
    checking, start = asyncio.create_task(check(config, 30)), time.time() - 10
    while not (await asyncio.wait([checking], timeout=0.25))[0]:
        send_udp(port, shake_datagram("EHZ", start := start + 0.25, range(25)))
    assert any("is over 5 s old" in finding.message for finding in checking.result())


@pytest.mark.parametrize("listed", ["am,r1,ehz", "AM,R1,EHZ"])
@pytest.mark.parametrize("named", ["am.r1", "AM.R1"])
async def test_a_shake_is_heard_in_whatever_case_its_name_was_typed(tmp_path, listed, named):
    port = free_port(socket.SOCK_DGRAM)
    config = configure(tmp_path, {"shake-udp": {"port": port, "station": named}})
    (tmp_path / "stations.csv").write_text(STATIONS.replace("AM,R1,EHZ", listed))
    checking = asyncio.create_task(check(config, 30))
    while not (await asyncio.wait([checking], timeout=0.25))[0]:
        send_udp(port, shake_datagram("EHZ", time.time() - 0.25, range(25)))
    assert any(finding.message.startswith("live data from AM.R1,") for finding in checking.result())


@pytest.mark.parametrize("only_listed", [False, True])
async def test_an_openeew_source_that_takes_any_device_is_warned_of(tmp_path, only_listed):
    source = {"port": free_port(), "devices": {"a1": "MX.A1"}, "only_listed": only_listed}
    findings = await check(configure(tmp_path, {"openeew": source}), 0.1)
    assert any(one.level == "warning" and "only_listed = true" in one.message for one in findings) != only_listed

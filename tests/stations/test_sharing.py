import asyncio
import socket
import time
from contextlib import aclosing, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy import UTCDateTime
from obspy.clients.seedlink.basic_client import Client
from seedlink_client import AsyncSeedLink, Protocol, SeedLinkAuthError, SeedLinkError

from eew.errors import UserError
from eew.stations.sharing import server as server_module
from eew.stations.sharing.dialogue import Dialogue
from eew.stations.sharing.ring import Entry, Ring
from eew.stations.sharing.server import ShareServer
from eew.stations.sharing.wire import Commands, Refusal
from eew.stations.types import Packet
from tests.support.streams import decode, packet, share_settings, until

T = float(int(time.time()) - 3600)
CHANNELS = ("HL.ATH..HHZ", "HL.ATH..HHN", "HL.ATH.10.HNZ", "HL.KEK..HHZ", "HT.THE..HHZ")
BY_ADDRESS = {"name": "near", "stations": ["HL.*"], "addresses": ["127.0.0.1"]}
BY_PASSWORD = {"name": "far", "stations": ["HT.THE"], "username": "far", "password": "sesame"}


def fill(server, seconds=1):
    for second in range(seconds):
        for name in CHANNELS:
            server.publish(packet(name, T + second, first=100 * second, count=100))


def client_of(share, protocol="4", **options):
    return AsyncSeedLink("127.0.0.1", share.port, timeout=30, protocol=Protocol(protocol), **options)


async def fetch(share, station="*_*", selectors=None, start=T, **options):
    async with client_of(share, dialup=True, **options) as client:
        client.add_stream(station, selectors)
        client.set_timewindow(UTCDateTime(start).isoformat(), UTCDateTime(T + 99).isoformat())
        return [decode([frame.payload])[0].packet async for frame in client.collect(reconnect=False)]


async def test_obspy_lists_and_reads_its_stations():
    share = share_settings(BY_ADDRESS, name="Εθνικό <Αστεροσκοπείο>")
    async with ShareServer(share) as server:
        fill(server, seconds=10)
        client = Client("127.0.0.1", share.port, timeout=30)
        listed = await asyncio.to_thread(client.get_info, level="channel")
        stream = await asyncio.to_thread(
            client.get_waveforms, "HL", "ATH", "", "HH?", UTCDateTime(T + 2), UTCDateTime(T + 6)
        )
    assert {".".join(codes) for codes in listed} == set(CHANNELS[:4])
    assert {trace.id for trace in stream} == set(CHANNELS[:2])
    assert (stream[0].stats.starttime, stream[0].data[:400].tolist()) == (UTCDateTime(T + 2), list(range(200, 600)))


@pytest.mark.parametrize("protocol", ["3", "4"])
@pytest.mark.parametrize(
    ("station", "selectors", "expected"),
    [("*_*", None, [0, 1, 2, 3]), ("HL_ATH", "HH?", [0, 1]), ("HL_A??", "10HNZ", [2]), ("HL_*", "--??Z", [0, 3])],
)
async def test_selection_within_an_organisations_list(protocol, station, selectors, expected):
    share = share_settings(BY_ADDRESS)
    async with ShareServer(share) as server:
        fill(server)
        packets = await fetch(share, station, selectors, protocol=protocol)
    assert [one.channel_id for one in packets] == [CHANNELS[index] for index in expected]


async def test_exclusion_and_stations_off_the_list():
    share = share_settings(BY_ADDRESS)
    async with ShareServer(share) as server:
        fill(server)
        assert [one.channel_id for one in await fetch(share, "HL_ATH", "!*_Z")] == [CHANNELS[1]]
        assert await fetch(share, "HT_THE") == []
        with pytest.raises(SeedLinkError, match="No stations accepted"):
            await fetch(share, "HT_THE", protocol="3")


async def test_passwords():
    share = share_settings(BY_PASSWORD)
    async with ShareServer(share) as server:
        fill(server)
        assert [one.channel_id for one in await fetch(share, auth=("far", "sesame"))] == ["HT.THE..HHZ"]
        with pytest.raises(SeedLinkAuthError):
            await fetch(share, auth=("far", "barley"))
        for protocol in "34":
            with pytest.raises(SeedLinkError):
                await fetch(share, protocol=protocol)
        for auth, expected in ((None, []), (("far", "sesame"), ["HT_THE"])):
            async with client_of(share, auth=auth) as client:
                assert [station["id"] for station in (await client.info_dict("STREAMS"))["station"]] == expected


async def test_the_right_password_from_an_unlisted_address_is_refused():
    share = share_settings(BY_PASSWORD | {"addresses": ["127.0.0.2"]})
    async with ShareServer(share) as server:
        with pytest.raises(SeedLinkError):
            await fetch(share, auth=("far", "sesame"))
        assert server.status()["refused"] == 1


@pytest.mark.parametrize(("organisation", "auth"), [(BY_ADDRESS, None), (BY_PASSWORD, ("far", "sesame"))])
async def test_clients_are_limited(organisation, auth):
    share = share_settings(organisation | {"max_clients": 1})
    async with ShareServer(share), client_of(share, auth=auth):
        with pytest.raises(SeedLinkError):
            await fetch(share, auth=auth)


async def test_a_reload_drops_only_the_organisation_that_lost_its_place():
    share = share_settings(BY_ADDRESS, BY_PASSWORD)
    async with ShareServer(share) as server, client_of(share) as near, client_of(share, auth=("far", "sesame")) as far:
        await near.negotiate()
        await far.negotiate()
        await until(lambda: len(server.status()["clients"]) == 2)
        server.reconfigure(share_settings(BY_ADDRESS))
        fill(server)
        with pytest.raises(SeedLinkError):
            await anext(far.collect(reconnect=False))
        async with aclosing(near.collect(reconnect=False)) as frames:
            assert (await anext(frames)).station_id == "HL_ATH"


async def test_the_ring_keeps_only_the_newest():
    share = share_settings(ring_records=100)
    async with ShareServer(share) as server:
        fill(server, seconds=50)
        assert [one.start for one in await fetch(share, "HT_THE")] == [T + second for second in range(30, 50)]


async def test_a_client_that_stops_reading_is_dropped_and_others_go_on(monkeypatch):
    share = share_settings(ring_records=2000)
    burst = Packet("HL.ATH..HHZ", T, 100.0, np.zeros(20_000, np.float32))
    async with ShareServer(share) as server, client_of(share) as client:
        with socket.socket() as stuck:
            stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
            stuck.connect(("127.0.0.1", share.port))
            stuck.sendall(b"DATA\r\n")
            client.add_stream("HT_THE")
            await client.negotiate()
            await until(lambda: len(server.status()["clients"]) == 2)
            monkeypatch.setattr(server_module, "STALL_S", 0.3)
            async with aclosing(client.collect(reconnect=False)) as frames:
                while not server.status()["stalled"]:
                    server.publish(burst)
                    fill(server)
                    assert (await anext(frames)).station_id == "HT_THE"
                await until(lambda: len(server.status()["clients"]) == 1)


async def test_a_taken_port_is_the_users_to_mend():
    share = share_settings()
    async with ShareServer(share):
        with pytest.raises(UserError, match=str(share.port)):
            await ShareServer(share).__aenter__()


@pytest.mark.parametrize(("asked", "first"), [("FFFFFE", -2), ("0x1", 1), ("2", 2), ("ABCDEF", 2)])
def test_version_3_numbers_wrap_and_unknown_ones_mean_now(asked, first):
    ring = Ring(100, 2**24 - 3)
    for _ in range(5):
        ring.append(CHANNELS[0], T, T + 1, "", b"")
    dialogue = Dialogue(share_settings().organisation, ring, "")
    assert dialogue.answer(["DATA", asked]) == b""
    assert (dialogue.streaming, dialogue.first_number) == (True, 2**24 + first)


VERBS = ["HELLO", "SLPROTO", "AUTH", "STATION", "SELECT", "DATA", "FETCH", "TIME", "END", "ENDFETCH", "BATCH"]
WORDS = ["4.0", "*", "*_*", "THE", "HT", "HT_THE", "ALL", "0", "USERPASS", "far", "!", "2020,1,1,0,0,inf", "0001-01-01"]
COMMANDS = st.tuples(st.sampled_from(VERBS), st.lists(st.sampled_from(WORDS) | st.text(max_size=6), max_size=3))


@settings(max_examples=300)
@given(st.booleans(), st.lists(COMMANDS, max_size=10))
def test_no_commands_break_the_dialogue_or_widen_a_list(version_4, commands):
    dialogue = Dialogue(share_settings(BY_ADDRESS, BY_PASSWORD).organisation, Ring(100), "")
    lines = ["SLPROTO 4.0"] * version_4 + [" ".join([verb, *words]) for verb, words in commands] + ["END", ""]
    with suppress(Refusal):
        for words in Commands().feed("\r\n".join(lines).encode()):
            assert dialogue.answer(words)[-2:] in (b"", b"\r\n")
    assert not dialogue.wants(Entry(5, "HT.THE..HHZ", T, T + 1, "", b""))


def test_an_endless_line_is_refused():
    with pytest.raises(Refusal, match="255"):
        Commands().feed(b"A" * 256)

import asyncio
import ssl
import time
from contextlib import asynccontextmanager

import pytest
import trustme

from eew.stations.miniseed import encode
from eew.stations.settings import SeedLinkSettings
from eew.stations.sharing.server import ShareServer
from eew.stations.sources.factory import make_source
from tests.support.places import free_port
from tests.support.streams import inventory_of, packet, running, share_settings, until

A, B = "XX.A.00.HHZ", "XX.B..HNZ"
T = time.time() - 3600


def nth(number, channel_id=A):
    return packet(channel_id, T + number / 4, first=25 * number)


async def streaming(server, count=1):
    await until(lambda: len(server.status()["clients"]) == count)


@asynccontextmanager
async def scripted(*streams, tls=None):
    """A SeedLink 3 server that sends each connection the next stream and goes quiet; yields what it is told."""
    told, waiting = [], list(streams)

    async def serve(reader, writer):
        async for line in reader:
            told.append(command := line.decode().strip())
            replies = {"HELLO": b"SeedLink v3.1 (test)\r\nTest\r\n", "STATION B XX": b"ERROR\r\n", "INFO ID": b""}
            writer.write(replies.get(command, b"OK\r\n") if command != "END" else waiting.pop(0) if waiting else b"")
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server:
        yield server.sockets[0].getsockname()[1], told


@pytest.mark.parametrize("protocol", [3, 4])
async def test_a_cut_connection_resumes_with_nothing_lost_or_repeated(protocol):
    share = share_settings()
    settings = SeedLinkSettings(port=share.port, protocol=protocol)
    async with ShareServer(share) as server, running(settings, inventory_of("XX.A..HHZ", B)) as run:
        await streaming(server)
        assert server.status()["clients"][0]["protocol"] == protocol
        for one in (nth(0), nth(0, B), nth(0, "XX.C..HHZ"), nth(0, "XX.A.00.BHZ")):
            server.publish(one)
        await run.received(2)
        server.disconnect()
        for number in range(1, 20):
            server.publish(nth(number))
        packets = await run.received(21)
        assert [v for one in packets if one.channel_id == "XX.A..HHZ" for v in one.samples] == list(range(500))
        assert (run.status.counters["packets"], run.status.counters["failures"]) == (21, 1)


@pytest.mark.parametrize("protocol", [3, 4])
async def test_a_large_network(protocol):
    share, names = share_settings(), [f"XX.S{number}..HHZ" for number in range(120)]
    settings = SeedLinkSettings(port=share.port, protocol=protocol)
    async with ShareServer(share) as server, running(settings, inventory_of(*names)) as run:
        await streaming(server)
        for name in ("XX.OTHER..HHZ", *names):
            server.publish(nth(0, name))
        assert [one.channel_id for one in await run.received(120)] == names
        assert not run.intake.unknown


async def test_dead_and_silent_servers_give_way_to_the_fallback():
    share = share_settings()
    async with scripted() as (mute_port, told), ShareServer(share) as server:
        fallback = [f"127.0.0.1:{mute_port}", f"127.0.0.1:{share.port}"]
        async with running(
            SeedLinkSettings(port=free_port(), fallback=fallback, silence_s=0.5), inventory_of(A)
        ) as run:
            await until(lambda: server.publish(nth(0)) or run.drained())
            assert "END" in told
            assert run.status.counters["failures"] >= 2


async def test_a_version_3_server_with_every_quirk():
    """A refused station, miniSEED 3 and damage behind SL headers, and numbers that wrap."""
    long_named, damaged, calibration = "XX.LONGER..HHZ", bytearray(encode(nth(1))[0]), bytearray(encode(nth(1))[0])
    damaged[75] ^= 1
    calibration[36] |= 1
    records = [encode(nth(0, long_named))[0], damaged, calibration, encode(nth(0))[0]]
    stream = b"".join(b"SL%06X%b" % (0xFFFFFC + number, record) for number, record in enumerate(records))
    async with (
        scripted(stream + b"garbage", b"garbage", b"SL000007" + encode(nth(2))[0]) as (port, told),
        running(SeedLinkSettings(port=port, nudge_s=0.05), inventory_of(A, B, long_named)) as run,
    ):
        assert [one.channel_id for one in await run.received(3)] == [long_named, A, A]
        assert (run.status.counters["junk"], run.status.counters["refused"]) == (1, 1)
        asked = [told[at + 2] for at, command in enumerate(told) if command == "STATION A XX"]
        assert asked == ["DATA", "DATA 0", "DATA"]
        await until(lambda: told.count("INFO ID") > 2)


async def test_a_record_of_floats_keeps_its_place_in_a_backlog():
    packets = [nth(number) for number in range(50)]
    packets[3] = packets[3]._replace(samples=packets[3].samples.astype(float))
    first, *backlog = (b"SL%06X%b" % (number, encode(one)[0]) for number, one in enumerate(packets))
    async with (
        scripted(first + b"garbage", b"".join(backlog)) as (port, _),
        running(SeedLinkSettings(port=port), inventory_of(A)) as run,
    ):
        await until(lambda: run.drained() and run.seen[-1].start > packets[-2].start + 0.1)
        assert [value for one in run.seen for value in one.samples] == list(range(1250))


async def test_the_watchdog_ends_a_stall_within_a_record():
    record = b"SL000001" + encode(nth(0))[0]
    async with (
        scripted(record[:300], record) as (port, _),
        running(SeedLinkSettings(port=port, silence_s=0.5), inventory_of(A)) as run,
    ):
        assert "no data for 0.5 s" in (await run.reaches("down")).problem
        assert len(await run.received(1)) == 1


async def test_a_station_added_by_a_reload_is_asked_for():
    share = share_settings()
    async with ShareServer(share) as server, running(SeedLinkSettings(port=share.port), inventory_of(A)) as run:
        await streaming(server)
        server.publish(nth(0))
        await run.received(1)
        run.intake.reconfigure(inventory_of(A, B))
        await until(lambda: server.publish(nth(0, B)) or len(run.drained()) == 2)
        assert run.status.counters["failures"] == 0


@pytest.mark.parametrize("drill", [False, True])
@pytest.mark.parametrize("protocol", [3, 4])
async def test_only_a_drill_source_takes_what_an_exercise_shares(protocol, drill):
    share = share_settings()
    settings = SeedLinkSettings(port=share.port, protocol=protocol, drill=drill)
    async with ShareServer(share, exercise=True) as server, running(settings, inventory_of(A)) as run:
        await streaming(server)
        server.publish(nth(0))
        await run.counts("packets" if drill else "drill_refused")
        assert len(run.drained()) == drill


async def test_checks():
    share = share_settings({"name": "noa", "stations": ["*"], "username": "noa", "password": "right"})

    async def check(**options):
        findings = await make_source(SeedLinkSettings(**options)).check(inventory_of(A), timeout_s=30)
        return f"{findings[0].level}: {findings[0].message}"

    async with ShareServer(share) as server:
        assert "check host and port" in await check(port=free_port())
        assert "no station of the inventory matches" in await check(port=share.port, stations=["YY.*"])
        assert "refused the username or password" in await check(port=share.port, username="noa", password="wrong")
        good = asyncio.create_task(check(port=share.port, username="noa", password="right"))
        await until(lambda: server.publish(packet(A, time.time() - 1)) or good.done())
        assert good.result().startswith("ok: live data from XX.A")


@pytest.mark.parametrize("names", [("left", "right"), ("unnamed", "unnamed")])
async def test_two_services_that_feed_each_other_do_not_loop(names):
    shares = [share_settings({"name": n, "stations": ["*"], "addresses": ["127.0.0.1"]}) for n in ("right", "left")]
    async with (
        ShareServer(shares[0]) as left_server,
        ShareServer(shares[1]) as right_server,
        running(SeedLinkSettings(port=shares[1].port, name=names[1]), inventory_of(A, B)) as left,
        running(SeedLinkSettings(port=shares[0].port, name=names[0]), inventory_of(A, B)) as right,
    ):
        left.intake.tap, right.intake.tap = left_server.publish, right_server.publish
        await streaming(left_server)
        await streaming(right_server)
        for number in range(10):
            left.intake.put(nth(number), time.time(), "own")
            right.intake.put(nth(number, B), time.time(), "own")
            await left.received(2 * number + 2)
            await right.received(2 * number + 2)
        echoes = 10 if names[0] == "unnamed" else 0
        await until(lambda: left.intake.tallies["XX.A"].repeats == right.intake.tallies["XX.B"].repeats == echoes)
        assert left_server.status()["records"] == right_server.status()["records"] == 20


async def test_tls_trusts_only_the_authority_and_the_name_given(tmp_path):
    authority, context, ca_file = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), tmp_path / "ca.pem"
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(ca_file)
    (tmp_path / "empty.pem").touch()
    async with scripted(b"SL000001" + encode(nth(0))[0], tls=context) as (port, told):
        for options, words in [
            ({"tls": True}, "certificate that is not trusted"),
            ({"ca_file": ca_file, "host": "localhost"}, "certificate that is not trusted"),
            ({"ca_file": tmp_path / "absent.pem"}, "cannot use ca_file"),
            ({"ca_file": tmp_path / "empty.pem"}, "holds no PEM certificate"),
            ({}, "tls"),
        ]:
            async with running(SeedLinkSettings(port=port, **options), inventory_of(A)) as run:
                assert words in (await run.reaches("down")).problem
        assert not told
        async with running(SeedLinkSettings(port=port, ca_file=ca_file), inventory_of(A)) as run:
            assert (await run.received(1))[0].samples.tolist() == list(range(25))


async def test_a_server_that_was_delivering_is_not_blamed_for_its_station_list(caplog):
    async with (
        scripted(b"SL000001" + encode(nth(0))[0] + b"END") as (port, _),
        running(SeedLinkSettings(port=port), inventory_of(A)) as run,
    ):
        await run.counts("failures")
    assert "broke off (the server ended the stream)" in caplog.text


async def test_a_record_with_a_bad_checksum_costs_only_itself():
    name = "XX.LONGER..HHZ"
    bad = bytearray(encode(nth(0, name))[0])
    bad[-1] ^= 1
    async with (
        scripted(b"SL000001" + bad + b"SL000002" + encode(nth(1, name))[0]) as (port, _),
        running(SeedLinkSettings(port=port), inventory_of(name)) as run,
    ):
        await run.received(1)
        assert (run.status.counters["junk"], run.status.counters["failures"]) == (1, 0)

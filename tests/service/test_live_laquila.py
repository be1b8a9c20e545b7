"""L'Aquila 2009 through real sockets into whole services. Cases that need the real pace run side by side."""

import asyncio
import socket
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace

import numpy as np
import pytest

from eew.geo import distance_km
from eew.replay.packets import batches
from eew.replay.record import open_record
from eew.service.feed import excerpt, feed_seedlink, feed_udp
from eew.stations.inventory import write_stations_csv
from eew.stations.sharing.server import ShareServer
from eew.stations.types import Inventory, station_of
from eew.times import parse_time
from tests.support.places import free_port
from tests.support.service import Rig, running, until
from tests.support.streams import send_udp, shake_datagram, share_settings
from tests.support.webhooks import Receiver

ORIGIN = parse_time("2009-04-06T01:32:40Z")
STATIONS = ("IT.AQK", "IT.AQV", "IT.GSA", "IT.FMG", "IT.MTR", "IT.ANT")
COUNTS_PER_GAL = 3845


@pytest.fixture(scope="module")
def long_record(shared):
    """Six stations in whole counts, as a digitiser would send them."""
    whole = open_record(shared / "records/italy-laquila-2009", with_targets=False)
    part = excerpt(whole, STATIONS, ORIGIN - 9, ORIGIN + 30)
    channels = (
        replace(c, sensitivity=c.sensitivity * COUNTS_PER_GAL) for c in whole.inventory if c.station_id in STATIONS
    )
    traces = (t._replace(samples=np.round(t.samples * COUNTS_PER_GAL).astype(np.int32)) for t in part.traces)
    return replace(part, inventory=Inventory(channels), traces=tuple(traces))


@pytest.fixture(scope="module")
def record(long_record):
    return excerpt(long_record, until=ORIGIN + 9)


@dataclass
class Watched:
    rig: Rig
    hook: Receiver

    @property
    def alerts(self):
        return [post.json for post in self.hook.posts if "event_id" in post.json]

    def counted(self, counter):
        return sum(getattr(tally, counter) for tally in self.rig.ingest.intake.tallies.values())

    def source(self):
        return self.rig.ingest.sources.statuses(time.time())[0]

    async def assert_warned(self, record, status):
        await until(lambda: self.alerts)
        first, event = self.alerts[0], record.event
        assert (first["kind"], first["target"]) == ("warning", "Sulmona")
        assert {alert["status"] for alert in self.alerts} == {status}
        assert distance_km(first["latitude"], first["longitude"], event.latitude, event.longitude) < 30

    async def assert_quiet(self):
        await self.rig.ingest.step()
        assert await self.rig.events() == []
        assert self.alerts == []


@asynccontextmanager
async def watching(folder, record, *sources, **settings):
    folder.mkdir(exist_ok=True)
    write_stations_csv(record.inventory, folder / "stations.csv")
    (folder / "targets.csv").write_text("name,latitude,longitude\nSulmona,42.048,13.926\n")
    async with Receiver() as hook:
        recipient = hook.recipient(targets=["Sulmona"], min_mmi=3, exercises=True)
        settings |= {"inventory": "stations.csv", "targets": "targets.csv", "source": sources, "recipient": [recipient]}
        async with running(folder, settings) as rig:
            yield Watched(rig, hook)


async def at_its_pace(record):
    """Seconds since the origin, and the packets due then, moved to the present."""
    shift_s = round(time.time() - record.start, 2)
    for end, packets in batches(record):
        await asyncio.sleep(end + shift_s - time.time())
        yield end - ORIGIN, [packet._replace(start=packet.start + shift_s) for packet in packets]


def shakes(stations):
    return {name: {"kind": "shake-udp", "port": free_port(socket.SOCK_DGRAM), "station": name} for name in stations}


def datacast(sources, packets):
    for one in packets:
        if source := sources.get(station_of(one.channel_id)):
            send_udp(source["port"], shake_datagram(one.channel_id[-3:], one.start, one.samples))


async def by_seedlink_cut_as_the_earthquake_begins(folder, record, protocol):
    share = share_settings()
    source = {"kind": "seedlink", "port": share.port, "protocol": protocol}
    async with ShareServer(share) as server, watching(folder, record, source) as watched:
        await until(lambda: server.status()["clients"])
        sent, cut = 0, False
        async for since_s, packets in at_its_pace(record):
            if since_s >= 2 and not cut:
                await until(lambda: watched.counted("packets"))
                server.disconnect()
                cut = True
            for packet in packets:
                server.publish(packet)
            sent += len(packets)
        await watched.assert_warned(record, "actual")
        await until(lambda: watched.counted("packets") == sent)
        assert watched.source().counters["failures"] >= 1
        assert (watched.counted("gaps"), watched.counted("repeats")) == (0, 0)


async def by_udp_with_an_outage(folder, record):
    sources = shakes(STATIONS)
    async with watching(folder, record, *sources.values()) as watched:
        async for since_s, packets in at_its_pace(record):
            if not -6 < since_s <= -5:
                datacast(sources, packets)
        await watched.assert_warned(record, "actual")
        assert watched.counted("gaps") >= len(record.inventory)


async def as_a_drill(folder, record):
    port = free_port(socket.SOCK_DGRAM)
    async with watching(folder, record, {"kind": "shake-udp", "port": port, "drill": True}) as watched:
        await feed_udp(record, "127.0.0.1", port)
        await watched.assert_warned(record, "exercise")


async def with_one_station_each_and_sharing(folder, record):
    own = {"north": shakes(["IT.AQV"]), "south": shakes(["IT.AQK"])}
    ports = {name: free_port() for name in own}

    def institute(name, partner):
        organisation = {"name": partner, "addresses": ["127.0.0.1"], "stations": ["*"]}
        uplink = {"kind": "seedlink", "name": partner, "port": ports[partner]}
        share = {"port": ports[name], "organisation": [organisation]}
        return watching(folder / name, record, uplink, *own[name].values(), share=share)

    async with institute("north", "south") as north, institute("south", "north") as south:
        await until(lambda: all(one.rig.ingest.share.status()["clients"] for one in (north, south)))
        async for _, packets in at_its_pace(record):
            datacast(own["north"] | own["south"], packets)
        for one in (north, south):
            await until(one.rig.events)
            assert one.counted("repeats") == 0


async def test_the_warning_arrives(tmp_path, record):
    async with asyncio.TaskGroup() as cases:
        cases.create_task(by_seedlink_cut_as_the_earthquake_begins(tmp_path / "v3", record, 3))
        cases.create_task(by_seedlink_cut_as_the_earthquake_begins(tmp_path / "v4", record, 4))
        cases.create_task(by_udp_with_an_outage(tmp_path / "udp", record))
        cases.create_task(as_a_drill(tmp_path / "drill", record))
        cases.create_task(with_one_station_each_and_sharing(tmp_path, record))


@pytest.mark.parametrize("station", ["IT.AQV", "IT.AQK"])
async def test_neither_institute_detects_it_alone(tmp_path, record, station):
    async with watching(tmp_path, record) as watched:
        await watched.rig.play(excerpt(record, [station]))
        assert watched.rig.detector.picks > 0
        await watched.assert_quiet()


@pytest.mark.parametrize(("origin_in_s", "counter"), [(-30, "stale"), (3600, "future")])
async def test_a_backlog_or_data_from_the_future_raises_no_alert(tmp_path, long_record, origin_in_s, counter):
    """The backlog runs right up to the present, so its last seconds, still shaking, count as live."""
    record, share = long_record, share_settings()
    async with (
        ShareServer(share) as server,
        watching(tmp_path, record, {"kind": "seedlink", "port": share.port}) as watched,
    ):
        await until(lambda: server.status()["clients"])
        shift_s = int(time.time()) + origin_in_s - ORIGIN
        packets = [packet for _, batch in batches(record) for packet in batch]
        for packet in packets:
            server.publish(packet._replace(start=packet.start + shift_s))
        await until(lambda: watched.counted("packets") + watched.counted("future") == len(packets))
        assert watched.counted(counter) > len(packets) / 2
        await watched.assert_quiet()


async def test_a_production_service_refuses_eew_feed(tmp_path, record):
    shake, port = shakes(["IT.AQK"])["IT.AQK"], free_port()
    strongest = excerpt(record, start=ORIGIN + 3, until=ORIGIN + 4)
    async with watching(tmp_path, record, shake, {"kind": "seedlink", "port": port}) as watched:
        await asyncio.gather(
            feed_udp(strongest, "127.0.0.1", shake["port"]), feed_seedlink(strongest, "127.0.0.1", port)
        )
        sources = watched.rig.ingest.sources
        await until(lambda: all(one.counters["drill_refused"] for one in sources.statuses(time.time())))
        assert watched.counted("packets") == 0
        await watched.assert_quiet()

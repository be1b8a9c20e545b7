"""``eew init --near`` against a stand-in data centre and a real SeedLink server, both on loopback."""

import asyncio
import re
import time
from contextlib import asynccontextmanager

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from eew.config import BrokerSettings, HttpSettings, load_config
from eew.engine.settings import EngineSettings
from eew.errors import UserError
from eew.eta.settings import EtaSettings
from eew.eta.targets import read_targets
from eew.eta.traveltimes import travel_times
from eew.geo import from_plane
from eew.planning.place import warning_s
from eew.planning.rule import PROCESSING_S, AlertRule
from eew.planning.types import Sites, Sources
from eew.replay.data_centres import seedlink_server
from eew.service.check import check
from eew.service.public_stations import Search, spread_around
from eew.service.starter import find_near
from eew.stations.inventory import read_inventory
from eew.stations.sharing.server import ShareServer
from eew.stations.types import Station
from tests.support.files import channel_xml, inventory_xml, station_xml
from tests.support.places import free_port
from tests.support.replays import invoke
from tests.support.streams import packet, share_settings

ANY_PORTS = {"http": HttpSettings(port=0), "broker": BrokerSettings(port=0)}
PATRAS = 38.25, 21.73
OFFSETS_KM = {"NEAR": (0, 8), "WEST": (-70, 0), "WEST2": (-80, 10), "DEAD": (20, 0), "SLOW": (0, -40), "FAR": (0, 400)}
LATE_S = {"NEAR..HHZ": 1, "NEAR..BHZ": 1, "WEST..BHZ": 3, "WEST2..HHZ": 1, "SLOW..HHZ": 90, "FAR..HHZ": 1}


def stations_xml(**response):
    def station(code, *channels):
        latitude, longitude = from_plane(*PATRAS, *OFFSETS_KM.get(code, (5, 5)))
        place = f"<Latitude>{float(latitude)}</Latitude><Longitude>{float(longitude)}</Longitude>"
        return station_xml(*channels, code=code, place=place)

    sensors = channel_xml("HHZ", **response), channel_xml("HHN"), channel_xml("BHZ", rate=40)
    closed = station("GONE", channel_xml("HHZ", dates='endDate="2015-01-01T00:00:00"'))
    return inventory_xml(*(station(code, *sensors) for code in OFFSETS_KM), closed)


@asynccontextmanager
async def stand_in(late_s=LATE_S):
    """Yields the options that name it. Under /broken and /empty are data centres that are just that."""

    async def answer(request):
        if centre := request.match_info.get("centre"):
            return web.Response(status={"broken": 500, "empty": 204}[centre])
        if request.method == "POST":
            return web.Response(body=stations_xml(poles=(-4.443 + 4.443j, -4.443 - 4.443j), zeros=2))
        assert request.query["includerestricted"] == "false"
        return web.Response(body=stations_xml())

    async def stream(server):
        second = int(time.time())
        while True:
            await asyncio.sleep(second - time.time())
            for name, late in late_s.items():
                rate = 40 if "BH" in name else 100
                server.publish(packet(f"XX.{name}", second - late - 1, count=rate, rate=float(rate)))
            second += 1

    app, share = web.Application(), share_settings()
    for prefix in ("", "/{centre}"):
        app.router.add_route("*", prefix + "/fdsnws/station/1/query", answer)
    async with TestServer(app, host="127.0.0.1") as centre, ShareServer(share) as server:
        streaming = asyncio.create_task(stream(server))
        try:
            yield {"--service": f"http://127.0.0.1:{centre.port}", "--seedlink": f"127.0.0.1:{share.port}"}
        finally:
            streaming.cancel()


async def init(folder, options, *more, near="Patras", listen_s=6):
    words = [word for option in options.items() for word in option]
    return await asyncio.to_thread(invoke, "init", folder, "--near", near, "--listen-s", listen_s, *words, *more)


async def test_a_town_gets_the_live_stations_around_it_and_a_configuration_that_receives_them(tmp_path):
    async with stand_in() as options:
        said = await init(tmp_path, options, "--service", options["--service"] + "/broken", "--city", "Pyrgos")
        config = load_config(tmp_path / "eew.toml")
        findings = await check(config.model_copy(update=ANY_PORTS), 6)
    print(said.stdout)
    rows = dict(re.findall(r"(?m)^  XX\.(\w+) +\d+ km  (.*)", said.stdout))
    assert list(rows) == ["NEAR", "DEAD", "SLOW", "WEST", "WEST2"]
    assert re.match(r"no data in 6 s +\(not used\)", rows["DEAD"])
    assert rows["SLOW"].startswith("too late, by 9")
    assert 3.5 <= float(re.match(r"live, (\S+) s late +1?\d s$", rows["WEST"])[1]) < 9
    assert rows["NEAR"].endswith("none")
    assert re.search(r"(?m)^ +10 km +none +none +none$", said.stdout)
    assert "answered HTTP 500" in said.stderr

    inventory = read_inventory(config.inventory)
    assert list(inventory.channels) == [
        "XX.NEAR..HHN",
        "XX.NEAR..HHZ",
        "XX.WEST..BHZ",
        "XX.WEST2..HHN",
        "XX.WEST2..HHZ",
    ]
    assert inventory.channels["XX.NEAR..HHZ"].corner_hz == pytest.approx(1, rel=1e-3)
    assert [target.name for target in read_targets(config.targets)] == ["Patras", "Pyrgos"]
    assert [source.stations for source in config.source] == [("XX.NEAR", "XX.WEST", "XX.WEST2")]
    assert [finding for finding in findings if finding.level == "error"] == []


async def test_a_schools_own_shake_joins_the_public_stations(tmp_path):
    async with stand_in() as options:
        more = "--shake", "R1234,RS4D,38.25,21.73", "--max-stations", 2
        await init(tmp_path, options, *more, near="38.25, 21.73")
    config = load_config(tmp_path / "eew.toml")
    assert [source.kind for source in config.source] == ["shake-udp", "seedlink"]
    assert list(read_inventory(config.inventory).stations) == ["AM.R1234", "XX.NEAR", "XX.WEST2"]
    assert [(t.latitude, t.longitude, t.timezone) for t in read_targets(config.targets)] == [(*PATRAS, "Europe/Athens")]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("/broken", "answered HTTP 500"),
        ("/empty", "no public station is listed within 150 km"),
        ("silent", "no station there has a usable live feed"),
        ("down", "no station there has a usable live feed"),
    ],
)
async def test_with_no_live_station_it_says_why_and_writes_nothing(tmp_path, fault, words):
    async with stand_in({}) as options:
        options["--service"] += fault if fault.startswith("/") else ""
        options |= {"--seedlink": f"127.0.0.1:{free_port()}"} if fault == "down" else {}
        with pytest.raises(UserError, match=words):
            await init(tmp_path, options, listen_s=0.2)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--near", "Patrazz"], "did you mean Pátra"),
        (["--near", ""], "the atlas has no"),
        (["--near", "38,25, 21,73"], "with decimal points"),
        (["--near", "38.25"], "LATITUDE,LONGITUDE"),
        (["--near", "127.1,37.5"], "look swapped"),
        (["--near", "Patras", "--inventory", "stations.xml"], "give only one"),
        (["--near", "Patras", "--shake", "R1"], "STATION,MODEL"),
        (["--near", "Patras", "--seedlink", "a b"], "is not an address"),
        ([], "go with --near"),
    ],
)
def test_a_mistake_is_found_before_anyone_is_asked(tmp_path, options, words):
    with pytest.raises(UserError, match=words):
        invoke("init", tmp_path, "--service", f"http://127.0.0.1:{free_port()}", *options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("text", ["-33.45,-70.66", "33.45S, 70.66W", " -33.45 -70.66 ", "33.45°S; 70.66°W"])
def test_coordinates_are_taken_as_people_write_them(text):
    target, _ = find_near(text)
    assert (target.latitude, target.longitude, target.timezone) == (-33.45, -70.66, "America/Santiago")


def test_a_data_centres_feed_is_its_own_host_unless_another_is_known():
    assert seedlink_server("iris") == ("rtserve.earthscope.org", 18000)
    assert seedlink_server("https://user:secret@data.example.org:8443/fdsnws/") == ("data.example.org", 18000)
    assert seedlink_server("RASPISHAKE") is None


def test_a_crowd_of_stations_in_town_does_not_push_out_those_that_give_the_warning():
    town = [(east, north) for east in range(-3, 4) for north in range(-3, 4)]
    country = [(90, 0), (-90, 0), (0, 90), (0, -90)]
    stations = [Station(str(at), *map(float, from_plane(*PATRAS, *at)), 0, ()) for at in town + country]
    kept = {station.id for station in spread_around(Search(*PATRAS, 150, 1, ()), stations, 6)}
    assert len(kept) == 6
    assert kept > set(map(str, [(0, 0), *country]))


@pytest.mark.parametrize(
    ("delays_s", "alert_s"), [([0, 0, 0], 12 / 6), ([0, 2, 0], 12 / 6 + 2), ([9, 1, 0], 30 / 6), ([0, 9, 9], 2 + 9)]
)
def test_the_alert_waits_for_the_second_station_whose_data_arrive(delays_s, alert_s):
    """P runs at 6 km/s and S at 4 km/s, from a source at the surface 100 km east of the place."""
    rule = AlertRule(travel_times(EtaSettings(velocity_model="constant")), EngineSettings().trigger)
    stations = Sites.at(*from_plane(0, 10, [94, 88, 70], [0, 0, 0]))
    source = Sources.at(*from_plane(0, 10, 100, 0), 0)
    assert warning_s(rule, stations, np.array(delays_s), source, 0, 10) == pytest.approx(
        [100 / 4 - alert_s - PROCESSING_S], abs=0.02
    )
    assert warning_s(rule, stations[:1], np.zeros(1), source, 0, 10) == [-np.inf]

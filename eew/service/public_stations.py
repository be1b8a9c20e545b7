"""Finds the public stations around a place, and listens to learn which of them send live data."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import aiohttp
import numpy as np

from eew import __version__
from eew.errors import InputError, UserError
from eew.geo import KM_PER_DEGREE, distance_km
from eew.replay.data_centres import seedlink_server
from eew.replay.fetch_client import DataCentre, ServiceError, Window, fdsn_time
from eew.stations.formats.epochs import by_channel, nearest_epoch
from eew.stations.intake import Intake
from eew.stations.inventory import parse_epochs
from eew.stations.settings import SeedLinkSettings
from eew.stations.sources.latency import LatencyMeter
from eew.stations.sources.seedlink import SeedLinkSource
from eew.stations.types import Channel, Inventory, Motion, Station

log = logging.getLogger(__name__)

Server = tuple[str, int]

SERVICES = ("EARTHSCOPE", "GEOFON")
"""The two data centres with open live feeds from all over the world."""
MAX_TRIED = 200
"""Stations asked of one data centre's feed, which is a shared service."""

_CHANNELS = "HH?,EH?,SH?,BH?,HN?,HL?,HG?,EN?,BN?"
_TIMEOUT = aiohttp.ClientTimeout(total=120, sock_connect=15)
_POLL_S = 0.05
_LONGEST_NEGOTIATION_S = 180.0
_LEAST_SAMPLE_S = 1.0
_NEAR_KM = 20.0
"""Chosen: within about this distance of the place, stations are kept as densely as at the place itself."""


@dataclass(frozen=True, slots=True)
class Search:
    """Where to look, and whom to ask."""

    latitude: float
    longitude: float
    radius_km: float
    listen_s: float
    services: Sequence[str]
    server: Server | None = None
    """The SeedLink server to use in place of each data centre's own."""

    def distance_km(self, station: Station) -> float:
        """From the place."""
        return float(distance_km(self.latitude, self.longitude, station.latitude, station.longitude))


@dataclass(frozen=True, slots=True)
class PublicStation:
    """A station that a data centre lists. If it is live, it has only the sensors that are worth streaming."""

    station: Station
    server: Server | None
    delay_s: float | None = None
    """How long after the ground moves the data are here, on average; ``None`` if it has no usable feed."""
    problem: str = ""
    """Why it has none."""


async def find_public_stations(search: Search) -> list[PublicStation]:
    """Nearest first. A data centre that fails is logged; raises ``UserError`` if no station is found at all."""
    headers = {"User-Agent": f"eew/{__version__}"}
    async with aiohttp.ClientSession(timeout=_TIMEOUT, headers=headers, trust_env=True) as session:
        centres = {service: DataCentre(session, service) for service in search.services}
        results = await asyncio.gather(*(_survey(search, service, centre) for service, centre in centres.items()))
    faults = [result for result in results if isinstance(result, UserError)]
    listed = [one for result in results if not isinstance(result, UserError) for one in result]
    if not listed and len(faults) == len(results):
        raise UserError("; ".join(map(str, faults)))
    for fault in faults:
        log.warning("%s", fault)
    if not listed:
        raise UserError(
            f"no public station is listed within {search.radius_km:g} km; try a larger --radius-km, "
            "or name your country's data centre with --service"
        )
    quickest: dict[str, PublicStation] = {}
    for one in sorted(listed, key=lambda one: (one.delay_s is None, one.delay_s or 0)):
        quickest.setdefault(one.station.id, one)
    return sorted(quickest.values(), key=lambda one: (search.distance_km(one.station), one.station.id))


def spread_around(search: Search, stations: Sequence[Station], limit: int) -> list[Station]:
    """At most ``limit`` stations, dense near the place and sparse far from it.

    The nearest alone would all lie in the blind zone. Each next one is the one that fills the widest gap, as seen from
    the place.
    """
    if len(stations) <= limit:
        return list(stations)
    latitudes, longitudes = np.array([(s.latitude, s.longitude) for s in stations]).T
    away_km = distance_km(search.latitude, search.longitude, latitudes, longitudes)
    gap_km, chosen = np.full(len(stations), np.inf), [int(np.argmin(away_km))]
    while len(chosen) < limit:
        gap_km = np.minimum(gap_km, distance_km(latitudes[chosen[-1]], longitudes[chosen[-1]], latitudes, longitudes))
        gap_km[chosen[-1]] = -1
        chosen.append(int(np.argmax(gap_km / (away_km + _NEAR_KM))))
    return [stations[number] for number in sorted(chosen)]


async def _survey(search: Search, service: str, centre: DataCentre) -> list[PublicStation] | UserError:
    query = {
        "latitude": f"{search.latitude:.4f}",
        "longitude": f"{search.longitude:.4f}",
        "maxradius": f"{search.radius_km / KM_PER_DEGREE:.4f}",
        "starttime": fdsn_time(time.time()),
        "channel": _CHANNELS,
        "level": "channel",
        "includerestricted": "false",
    }
    try:
        listed = _in_operation(await centre.ask("station", query), centre).stations.values()
    except (ServiceError, InputError) as error:
        return error
    stations = [s for s in listed if search.distance_km(s) <= search.radius_km and any(c.vertical for c in s.channels)]
    if not stations or (server := search.server or seedlink_server(service)) is None:
        return [PublicStation(station, None, problem="its data centre has no open feed") for station in stations]
    tried = spread_around(search, stations, MAX_TRIED)
    log.info("listening to %d of the %d stations of %s, on %s:%d", len(tried), len(stations), centre.name, *server)
    return await _with_responses(await _listen(tried, server, search.listen_s), centre)


def _in_operation(data: bytes, centre: DataCentre) -> Inventory:
    epochs, now = parse_epochs(data, f"the station service of {centre.name}") if data else [], time.time()
    nearest = (nearest_epoch(found, now) for found in by_channel(epochs).values())
    return Inventory(epoch.channel for epoch in nearest if not epoch.seconds_from(now))


async def _listen(stations: Sequence[Station], server: Server, listen_s: float) -> list[PublicStation]:
    """A server may accept a request for a station that it does not have, so only data are proof of a feed."""
    inventory = Inventory(channel for station in stations for channel in station.channels)
    settings = SeedLinkSettings(host=server[0], port=server[1], silence_s=2 * listen_s + _LEAST_SAMPLE_S)
    source, intake, meter = (
        await asyncio.to_thread(SeedLinkSource, settings),
        Intake(inventory),
        LatencyMeter(inventory),
    )
    intake.tap = meter.note
    heard = await _verticals_heard(source, intake, listen_s)
    costs = {cost.station_id: cost for cost in meter.costs()}
    counters = source.status(time.time()).counters
    answered = counters["packets"] or not counters["failures"]
    found = []
    for station in stations:
        if not (channels := _best_sensors(station, heard)):
            problem = f"no data in {listen_s:g} s" if answered else "its SeedLink server failed"
            early = intake.tallies[station.id].future
            found.append(PublicStation(station, server, problem="ahead of this machine's clock" if early else problem))
        elif (cost := costs[station.id]).transport_s > intake.max_latency_s:
            found.append(PublicStation(station, server, problem=f"too late, by {cost.transport_s:.0f} s"))
        else:
            found.append(PublicStation(replace(station, channels=channels), server, cost.total_s))
    return found


async def _verticals_heard(source: SeedLinkSource, intake: Intake, listen_s: float) -> set[str]:
    """The time runs from when the server has taken the request, which is slow for many stations."""
    wanted = {channel.id for channel in intake.inventory if channel.vertical}
    heard: set[str] = set()
    task, began = asyncio.create_task(source.run(intake)), time.monotonic()
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_NEGOTIATION_S + listen_s):
                while (state := source.status(time.time()).state) != "down":
                    if state == "starting":
                        began = time.monotonic()
                    if time.monotonic() - began > (min(listen_s, _LEAST_SAMPLE_S) if heard >= wanted else listen_s):
                        break
                    await asyncio.sleep(_POLL_S)
                    heard.update(data.channel_id for data in intake.drain(time.time()))
    finally:
        task.cancel()
        await asyncio.wait([task])
    return heard & wanted


def _best_sensors(station: Station, heard: set[str]) -> tuple[Channel, ...]:
    """One seismometer and one accelerometer: calibrated if possible, then the one whose records fill soonest."""
    verticals: dict[Motion, list[Channel]] = defaultdict(list)
    for channel in station.channels:
        if channel.id in heard:
            verticals[channel.motion].append(channel)
    best = {max(kind, key=lambda c: (bool(c.sensitivity), c.sample_rate or 0)).id[:-1] for kind in verticals.values()}
    return tuple(channel for channel in station.channels if channel.id[:-1] in best)


async def _with_responses(found: list[PublicStation], centre: DataCentre) -> list[PublicStation]:
    """Poles and zeros give a short-period sensor's corner. The stations are usable without them."""
    now = time.time()
    windows = [Window(c.id, now, now + 1) for one in found if one.delay_s is not None for c in one.station.channels]
    detailed: dict[str, Channel] = {}
    try:
        for data in await centre.ask_bulk("station", windows, "level=response\n") if windows else ():
            detailed |= _in_operation(data, centre).channels
    except (ServiceError, InputError) as error:
        log.warning("%s; short-period sensors may give magnitudes that are too low", error)
    return [
        replace(one, station=replace(one.station, channels=tuple(detailed.get(c.id, c) for c in one.station.channels)))
        for one in found
    ]

"""Builds a record from FDSN web services."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import aiohttp

from eew import __version__
from eew.atlas.places import places_near, spread_out
from eew.errors import InputError, UserError
from eew.eta.types import Target
from eew.geo import KM_PER_DEGREE, distance_km
from eew.replay.catalog import CatalogEvent, largest, parse_catalog
from eew.replay.fetch_client import DataCentre, ServiceError, UnavailableError, Window, fdsn_time
from eew.replay.nearby import affected_targets
from eew.replay.record import Record
from eew.shaking.predict import Predictor
from eew.stations.formats.epochs import by_channel, nearest_epoch
from eew.stations.formats.waveforms import parse_waveforms
from eew.stations.inventory import parse_epochs
from eew.stations.types import Channel, Inventory, Motion, Packet, Station, station_of
from eew.tables.swaps import some
from eew.times import iso

log = logging.getLogger(__name__)

EVENT_SERVICE, DATA_SERVICE = "USGS", "EARTHSCOPE"

_CHANNELS = "HN?,HL?,HG?,EN?,BN?,HH?,EH?,BH?,SH?"
_STATIONS_PER_REQUEST = 10
_SAME_EVENT_S, _SAME_EVENT_KM = 60.0, 100.0
_TARGET_RADIUS_KM, _TARGETS = 300.0, 12
_USUAL_DEPTH_KM = 10.0
_TIMEOUT = aiohttp.ClientTimeout(total=600, sock_connect=30, sock_read=120)


@dataclass(frozen=True, slots=True)
class FetchRequest:
    """Which earthquake, by ``event_id`` or else by ``origin`` (time, latitude, longitude), and how much around it."""

    event_id: str | None = None
    origin: tuple[float, float, float] | None = None
    services: tuple[str, ...] = ()
    event_service: str | None = None
    radius_km: float = 150.0
    before_s: float = 30.0
    after_s: float = 150.0
    network: str = "*"
    max_stations: int = 40


async def fetch_record(request: FetchRequest, name: str) -> Record:
    """The nearest stations that have data. Those that have none are logged; raises ``UserError`` if that is all."""
    headers = {"User-Agent": f"eew/{__version__}"}
    async with aiohttp.ClientSession(timeout=_TIMEOUT, headers=headers, trust_env=True) as session:
        centres = [DataCentre(session, service) for service in request.services or (DATA_SERVICE,)]
        # Someone who names a data centre is not sent to another unasked.
        catalogue = DataCentre(session, request.event_service or next(iter(request.services), EVENT_SERVICE))
        event = await _find_event(catalogue, request)
        origin = (event.time, event.latitude, event.longitude) if event else request.origin
        assert origin is not None
        download = _Download(request, *origin)
        await download.run(await download.list_stations(centres))
    if event:
        networks = ", ".join(sorted({channel.network for channel in download.channels}))
        credit = f"Networks {networks}, through {', '.join(centre.name for centre in centres)}"
        event = replace(event, catalogue=catalogue.name, credit=credit)
    inventory = Inventory(download.channels)
    return Record(name, inventory, tuple(download.traces), targets=_targets(event, *origin[1:]), event=event)


async def _find_event(catalogue: DataCentre, request: FetchRequest) -> CatalogEvent | None:
    async def ask(query: dict[str, str | float]) -> CatalogEvent | None:
        data = await catalogue.ask("event", query)
        return largest(parse_catalog(data, f"the event service of {catalogue.name}")) if data else None

    if request.event_id:
        if event := await ask({"eventid": request.event_id}):
            return replace(event, id=request.event_id)
        raise UserError(f"{catalogue.name} has no event {request.event_id!r}; name its catalogue with --event-service")
    if request.origin is None:
        raise UserError("give an event id, or --time with --latitude and --longitude")
    time, latitude, longitude = request.origin
    try:
        event = await ask(_around(latitude, longitude, _SAME_EVENT_KM, time - _SAME_EVENT_S, time + _SAME_EVENT_S))
    except (ServiceError, InputError) as error:
        log.warning("%s; the record will have no event.json", error)
        return None
    if event is None:
        log.info("%s lists no earthquake near %s, so the record will have no event.json", catalogue.name, iso(time))
    return event


def _around(latitude: float, longitude: float, radius_km: float, start: float, end: float) -> dict[str, str | float]:
    return {
        "latitude": f"{latitude:.4f}",
        "longitude": f"{longitude:.4f}",
        "maxradius": f"{radius_km / KM_PER_DEGREE:.4f}",
        "starttime": fdsn_time(start),
        "endtime": fdsn_time(end),
    }


def _targets(event: CatalogEvent | None, latitude: float, longitude: float) -> tuple[Target, ...]:
    """By shaking and size; by size alone if the magnitude is not known."""
    if event and event.magnitude is not None:
        depth_km = _USUAL_DEPTH_KM if event.depth_km is None else event.depth_km
        if affected := affected_targets(latitude, longitude, depth_km, event.magnitude, Predictor()):
            return affected
    places = spread_out(places_near(latitude, longitude, _TARGET_RADIUS_KM), 20.0, _TARGETS)
    towns = {
        p.name: Target(p.name, p.latitude, p.longitude, population=p.population, timezone=p.timezone or None)
        for p in reversed(places)
    }
    return tuple(reversed(towns.values()))


def _best_sensors(station: Station) -> list[Channel]:
    """One seismometer and one accelerometer: calibrated, with a vertical, and nearest to 100 Hz."""
    sensors: dict[Motion, dict[str, list[Channel]]] = defaultdict(lambda: defaultdict(list))
    for channel in station.channels:
        sensors[channel.motion][channel.id[:-1]].append(channel)

    def faults(sensor: list[Channel]) -> tuple[bool, bool, float]:
        return not any(c.vertical for c in sensor), not sensor[0].sensitivity, abs((sensor[0].sample_rate or 0) - 100)

    return [channel for kind in sensors.values() for channel in min(kind.values(), key=faults)]


class _Download:
    """Gathers stations, the nearest first, until there are enough with data."""

    def __init__(self, request: FetchRequest, time: float, latitude: float, longitude: float) -> None:
        self._request = request
        self._time, self._epicentre = time, (latitude, longitude)
        self._start, self._end = time - request.before_s, time + request.after_s
        self._faults: list[UserError] = []
        self.channels: list[Channel] = []
        self.traces: list[Packet] = []

    def _distance_km(self, station: Station) -> float:
        return float(distance_km(*self._epicentre, station.latitude, station.longitude))

    def _channels_in(self, data: bytes, centre: DataCentre) -> Inventory:
        epochs = parse_epochs(data, f"the station service of {centre.name}") if data else []
        current = (nearest_epoch(found, self._time) for found in by_channel(epochs).values())
        return Inventory(epoch.channel for epoch in current if not epoch.seconds_from(self._time))

    def _stop(self, cause: str) -> UserError:
        """The first fault explains an empty result better than the emptiness does."""
        return self._faults[0] if self._faults else UserError(cause)

    async def list_stations(self, centres: Iterable[DataCentre]) -> list[tuple[Station, DataCentre]]:
        query = _around(*self._epicentre, self._request.radius_km, self._start, self._end)
        query |= {"network": self._request.network, "channel": _CHANNELS, "level": "channel"}
        offered: list[tuple[Station, DataCentre]] = []
        for centre in centres:
            try:
                stations = self._channels_in(await centre.ask("station", query), centre).stations.values()
                offered += [(s, centre) for s in stations if self._distance_km(s) <= self._request.radius_km]
            except (ServiceError, InputError) as error:
                self._faults.append(error)
        if not offered:
            radius = f"{self._request.radius_km:g} km"
            raise self._stop(f"no stations within {radius} at {iso(self._time)}; try --radius-km or another --service")
        return sorted(offered, key=lambda entry: self._distance_km(entry[0]))

    async def run(self, offered: list[tuple[Station, DataCentre]]) -> None:
        asked: set[str] = set()
        have: set[str] = set()
        while offered and (room := min(self._request.max_stations - len(have), _STATIONS_PER_REQUEST)):
            centre = offered[0][1]
            # A batch ends where another centre's station is nearer, so the nearest are the ones kept.
            batch = [s for s, source in offered[: self._request.max_stations - len(have)] if source is centre][:room]
            asked.update(station.id for station in batch)
            try:
                have |= await self._fetch(centre, batch)
            except ServiceError as error:
                self._faults.append(error)
                if isinstance(error, UnavailableError):
                    offered = [entry for entry in offered if entry[1] is not centre]
            offered = [(s, c) for s, c in offered if s.id not in have and not (c is centre and s in batch)]
        if not have:
            raise self._stop(
                f"no waveforms at {iso(self._time)} from any of {len(asked)} stations; try another --service"
            )
        for fault in dict.fromkeys(map(str, self._faults)):
            log.warning("%s", fault)
        if missing := sorted(asked - have):
            log.warning("no waveforms from %s; left out", some(missing, 20))

    async def _fetch(self, centre: DataCentre, stations: Sequence[Station]) -> set[str]:
        """Add the stations' data, and return those that had any."""
        wanted = {channel.id: channel for station in stations for channel in _best_sensors(station)}
        log.info("asking %s for %s", centre.name, some([station.id for station in stations]))
        traces: list[Packet] = []
        for data in filter(None, await centre.ask_bulk("dataselect", self._windows(wanted))):
            try:
                found = parse_waveforms(data, f"the dataselect service of {centre.name}").traces
                traces += [trace for trace in found if trace.channel_id in wanted]
            except InputError as error:
                self._faults.append(error)
        recorded = sorted({trace.channel_id for trace in traces})
        if recorded:
            # Poles and zeros give a short-period sensor's corner; the record is usable without them.
            with suppress(ServiceError, InputError):
                for data in await centre.ask_bulk("station", self._windows(recorded), "level=response\n"):
                    wanted |= self._channels_in(data, centre).channels
        self.traces += traces
        self.channels += [wanted[channel_id] for channel_id in recorded]
        return set(map(station_of, recorded))

    def _windows(self, channel_ids: Iterable[str]) -> list[Window]:
        return [Window(channel_id, self._start, self._end) for channel_id in channel_ids]

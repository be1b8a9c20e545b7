"""The path that needs no picks: PGA each second at every station, and stations that shake together."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats
from eew.origin.event import Event, name_event, passage
from eew.origin.instants import switched_on_together
from eew.origin.locate import Location, spreading
from eew.origin.network import Indices, Network
from eew.origin.settings import OriginSettings
from eew.origin.windows import MOSTLY_THERE
from eew.trigger.types import ACCELERATION, HIGH_BAND, LOW_BAND, VELOCITY

G = 9.80665
MAX_SHAKING_HZ = 8.0
"""Acceleration counts only as far as the velocity bears it out at this frequency. Footsteps and doors are higher."""
MIN_IN_BAND = 0.2
"""At least this share of an earthquake's PGA lies in the picking band. Next to none of a tilt's does."""
UNMOVED = 30.0
"""A station that records this many times less than its neighbours has not felt their earthquake."""
MAX_G = 5.0
RISE = 3.0
DISTURBED_S = 30.0
UNLOCATED_KM = 30.0
"""How far from the first strong shaking its epicentre is likely to be."""


def pga_g(network: Network, sensors: ArrayLike, start: ArrayLike, end: ArrayLike) -> Floats:
    """The vector sum of the two horizontal peaks, or the vertical's peak for a sensor that has no horizontals."""
    components = network.components[np.asarray(sensors, dtype=np.intp)]
    vertical, one, other = (network.history.largest(c, ACCELERATION, start, end) for c in components.T)
    return np.where(components[:, 1] >= 0, np.hypot(one, other), vertical) / G


def _felt_g(network: Network, sensors: Indices, start: ArrayLike, end: ArrayLike) -> Floats:
    """PGA for warning: the vertical counts too, since P shows there first, and rattles and tilts do not."""
    components, history = network.components[sensors], network.history
    peak = np.maximum(
        pga_g(network, sensors, start, end), history.largest(components[:, 0], ACCELERATION, start, end) / G
    )
    peak = np.minimum(peak, 2 * np.pi * MAX_SHAKING_HZ * history.largest(components, VELOCITY, start, end) / G)
    in_band = np.hypot(*(history.largest(components, band, start, end) for band in (LOW_BAND, HIGH_BAND))) / G
    return np.where(in_band > 0, np.minimum(peak, in_band / MIN_IN_BAND), peak)


class ShakingWatch:
    """Gives each station's shaking to the earthquake that causes it, and declares one where none is known."""

    def __init__(
        self,
        network: Network,
        times: TravelTimes,
        settings: OriginSettings,
        levels_g: Sequence[float],
        min_stations: int,
    ) -> None:
        self._min_stations = min_stations
        self._network = network
        self._times = times
        self._settings = settings
        self._low_g, self._high_g = levels_g
        self._stirred: set[int] = set()
        # By station: the newest PGA over the lower threshold, its time, and when it last jumped above what came before.
        self._level_g = np.zeros(len(network.station_ids))
        self._at, self._rose_at, self._disturbed_until = np.full((3, len(network.station_ids)), -np.inf)

    def notice(self, frames: NDArray[np.void], oldest: float) -> bool:
        """Note the sensors whose fresh frames may be over the threshold. Tells whether there are any."""
        stirred = frames[(frames["peaks"][:, ACCELERATION] > self._low_g * G / 1.5) & (frames["until"] > oldest)]
        self._stirred.update(self._network.sensor_of_channel[stirred["channel"]].tolist())
        return len(stirred) > 0

    def distrust(self, station: int, time: float) -> None:
        """Ignore a station for a while: people are shaking it."""
        self._disturbed_until[station], self._level_g[station] = time + DISTURBED_S, 0

    def review(self, events: Sequence[Event], since: float) -> list[Event]:
        """Read the stirred sensors from ``since`` on. Gives the events whose shaking has grown, and any new one."""
        self._level_g[self._at <= since - self._settings.shaking_window_s] = 0
        self._rose_at[self._level_g == 0] = -np.inf
        fresh = self._read(since) if self._stirred else np.zeros(0, np.intp)
        if not len(fresh):
            return []
        stations = np.flatnonzero(self._level_g)
        claims = np.array([np.zeros(len(stations)), *(self._claim(e, stations, self._at[stations]) for e in events)])
        causes, news = claims.argmax(axis=0) - 1, np.isin(stations, fresh)
        grown = [e for n, e in enumerate(events) if self._credit(e, stations[news & (causes == n)], stations)]
        for station in stations[news & (causes < 0) & (self._level_g[stations] >= self._high_g)].tolist():
            if event := self._declare(station, stations[causes < 0]):
                return [*grown, event]
        return grown

    def _credit(self, event: Event, mine: Indices, shaking: Indices) -> bool:
        """Add stations' shaking to an event's record. Tells whether that has grown."""
        levels_g, grown = self._level_g[mine], False
        event.shaken_at = float(self._at[mine].max(where=levels_g >= self._high_g, initial=event.shaken_at))
        for station, level_g in zip(mine.tolist(), levels_g.tolist(), strict=True):
            if level_g > event.shaken.get(station, 0) and self._confirmed(event, station, shaking):
                event.shaken[station], grown = level_g, True
        return grown

    def _read(self, since: float) -> Indices:
        """Gives the stations that are over the lower threshold now."""
        network, sensors = self._network, np.array(sorted(self._stirred), dtype=np.intp)
        self._stirred.clear()
        until = network.history.until[network.components[sensors]].max(axis=1)
        start, stations = np.minimum(until - 1, since), network.station_of_sensor[sensors]
        levels_g, rose_at = _felt_g(network, sensors, start, until), self._rose_at[stations]
        before_g = np.full(len(sensors), np.inf)
        may_rise = until - rose_at > self._settings.shaking_window_s
        earlier = start[may_rise] - 15, start[may_rise] - 3
        before_g[may_rise] = pga_g(network, sensors[may_rise], *earlier)
        before_g[before_g == 0] = np.inf
        rose_at = np.where(levels_g > RISE * before_g, until, rose_at)
        # A station that has always been this loud has a wrong gain, or stands beside a machine.
        sound = (self._disturbed_until[stations] < until) & (np.isfinite(rose_at) | (levels_g > 1.5 * before_g))
        sound &= network.doubted_until[sensors] < until
        rows = np.flatnonzero(sound & (levels_g >= self._low_g) & (levels_g < MAX_G))
        rows = rows[np.argsort(levels_g[rows])]  # of a station's sensors, the strongest is written last
        fresh: Indices = stations[rows]
        self._level_g[fresh], self._at[fresh], self._rose_at[fresh] = levels_g[rows], until[rows], rose_at[rows]
        return fresh

    def _claim(self, event: Event, stations: Indices, at: Floats) -> Floats:
        """How strongly the event should be shaking each station, up to a factor; zero beyond its reach."""
        waves = passage(self._network, self._times, event, stations)
        size = 6.0 if event.magnitude is None else event.magnitude
        reach_km = max(10 ** (0.35 * size + 0.4), self._settings.neighbour_km) + event.location.uncertainty_km
        origin = event.location.origin_time
        fading = np.minimum(1, (waves.over - origin) / np.maximum(at - origin, 1)) ** 2
        strength = 10 ** (0.7 * size) * spreading(waves.distance_km, event.location.depth_km) * fading
        return np.where((waves.distance_km < reach_km) & (at > waves.p - 5) & (fading > 0.05), strength, 0)

    def _neighbours(self, station: int, others: Indices) -> Indices:
        network = self._network
        near = network.distances_km(network.points[station], others) <= self._settings.neighbour_km
        return np.asarray(others[near & (network.site[others] != network.site[station])])

    def _confirmed(self, event: Event, station: int, shaking: Indices) -> bool:
        """One station's word is taken only if a neighbour shakes too, or its own P was of a large earthquake."""
        large = (event.magnitude or 0) >= 5 and int(self._network.site[station]) in event.members
        return large or station in event.shaken or len(self._neighbours(station, shaking)) > 0

    def _declare(self, station: int, unclaimed: Indices) -> Event | None:
        network, settings = self._network, self._settings
        oldest = self._at[station] - settings.shaking_window_s
        group = [s for s in (station, *self._neighbours(station, unclaimed).tolist()) if self._rose_at[s] > oldest]
        if station not in group or len(set(network.site[group].tolist())) < self._min_stations:
            return None
        if switched_on_together(network, np.array(group), oldest - 1, float(self._at[group].max())):
            return None
        first = min(group, key=lambda s: (self._rose_at[s], -self._level_g[s]))
        began, depth_km = float(self._rose_at[first]), settings.typical_depth_km
        origin_time = began - float(self._times.s(UNLOCATED_KM / 2, depth_km))
        place = float(network.latitude[first]), float(network.longitude[first])
        location = Location.around(*place, depth_km, origin_time, UNLOCATED_KM)
        event = Event(
            name_event(began, network.station_ids[first]), began, location, shaken_at=float(self._at[station])
        )
        event.shaken = {s: float(self._level_g[s]) for s in group}
        return None if self.unconfirmed(event) else event

    def unconfirmed(self, event: Event) -> int:
        """How many sites among the shaken ones have kept still, if they are as many; otherwise 0."""
        network, shaken = self._network, list(event.shaken)
        among_km = network.distances_km(event.location.point, shaken).max(initial=0)
        distance = network.distances_km(event.location.point, network.station_of_sensor)
        until = network.history.until[network.components].max(axis=1)
        sensors = np.flatnonzero(network.calibrated & (distance < among_km) & (until > event.began + distance / 6))
        levels_g, sites = (
            pga_g(network, sensors, event.began - 10, until[sensors]),
            network.site[network.station_of_sensor[sensors]],
        )
        still = (levels_g > 0) & (levels_g < min(event.shaken.values(), default=0) / UNMOVED)
        still &= network.history.lacking(network.components[sensors], event.began, until[sensors]) < MOSTLY_THERE
        still &= network.doubted_until[sensors] < event.began
        still &= ~network.history.flat[network.components[sensors]].any(axis=1)
        count = len(set(sites[still].tolist()) - set(sites[~still & (levels_g > 0)].tolist()))
        return count if count >= len(set(network.site[shaken].tolist())) else 0

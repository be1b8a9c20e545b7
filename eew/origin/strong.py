"""The path that needs no picks: PGA each second at every station, and stations that shake together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats
from eew.origin.event import Event, name_event, passage
from eew.origin.locate import Location, spreading
from eew.origin.network import Network
from eew.origin.settings import OriginSettings
from eew.trigger.types import ACCELERATION, HIGH_BAND, LOW_BAND, VELOCITY

G = 9.80665
MAX_SHAKING_HZ = 8.0
"""Acceleration counts only as far as the velocity bears it out at this frequency. Footsteps and doors are higher."""
MIN_IN_BAND = 0.2
"""At least this share of an earthquake's PGA lies in the picking band. Next to none of a tilt's does."""
UNMOVED = 30.0
"""A station that records this many times less than its neighbours has not felt their earthquake."""
FIRST_FEW = 6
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


def _felt_g(network: Network, sensors: NDArray[np.intp], start: ArrayLike, end: ArrayLike) -> Floats:
    """PGA for warning: the vertical counts too, since P shows there first, and rattles and tilts do not."""
    components, history = network.components[sensors], network.history
    peak = np.maximum(
        pga_g(network, sensors, start, end), history.largest(components[:, 0], ACCELERATION, start, end) / G
    )
    peak = np.minimum(peak, 2 * np.pi * MAX_SHAKING_HZ * history.largest(components, VELOCITY, start, end) / G)
    in_band = np.hypot(*(history.largest(components, band, start, end) for band in (LOW_BAND, HIGH_BAND))) / G
    return np.where(in_band > 0, np.minimum(peak, in_band / MIN_IN_BAND), peak)


@dataclass(slots=True)
class _Shaking:
    """A station over the lower threshold."""

    pga_g: float
    at: float
    rose_at: float
    """When it last jumped above what came before."""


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
        self._shaking: dict[int, _Shaking] = {}
        self._disturbed: dict[int, float] = {}

    def notice(self, frames: NDArray[np.void], oldest: float) -> bool:
        """Note the sensors whose fresh frames may be over the threshold. Tells whether they are among the first."""
        stirred = frames[(frames["peaks"][:, ACCELERATION] > self._low_g * G / 1.5) & (frames["until"] > oldest)]
        self._stirred.update(self._network.sensor_of_channel[stirred["channel"]].tolist())
        return len(stirred) > 0 and len(self._shaking) < FIRST_FEW

    def distrust(self, station: int, time: float) -> None:
        """Ignore a station for a while: people are shaking it."""
        self._disturbed[station] = time + DISTURBED_S
        self._shaking.pop(station, None)

    def review(self, events: Sequence[Event], since: float) -> list[Event]:
        """Read the stirred sensors from ``since`` on. Gives the events whose shaking has grown, and any new one."""
        oldest = since - self._settings.shaking_window_s
        self._shaking = {station: shaking for station, shaking in self._shaking.items() if shaking.at > oldest}
        fresh = self._read(since) if self._stirred else []
        if not fresh:
            return []
        grown: list[Event] = []
        stations = np.array(list(self._shaking))
        level_g = np.array([shaking.pga_g for shaking in self._shaking.values()])
        at = np.array([shaking.at for shaking in self._shaking.values()])
        claims = np.array([self._claim(event, stations, at) for event in events] or np.zeros((1, len(stations))))
        for index in np.flatnonzero(np.isin(stations, fresh)).tolist():
            station, cause = (
                int(stations[index]),
                events[int(claims[:, index].argmax())] if claims[:, index].any() else None,
            )
            if cause is None:
                if level_g[index] >= self._high_g and (event := self._declare(station, stations[~claims.any(axis=0)])):
                    return [*grown, event]
                continue
            if level_g[index] >= self._high_g:
                cause.shaken_at = max(cause.shaken_at, float(at[index]))
            if level_g[index] > cause.shaken.get(station, 0) and self._confirmed(cause, station, stations):
                cause.shaken[station] = float(level_g[index])
                grown.append(cause)
        return grown

    def _read(self, since: float) -> list[int]:
        network, sensors = self._network, np.array(sorted(self._stirred), dtype=np.intp)
        self._stirred.clear()
        until = network.history.until[network.components[sensors]].max(axis=1)
        start = np.minimum(until - 1, since)
        levels_g, before_g = _felt_g(network, sensors, start, until), _felt_g(network, sensors, start - 15, start - 3)
        fresh: dict[int, _Shaking] = {}
        for index in np.argsort(levels_g).tolist():
            station, level_g, at = int(network.station_of_sensor[sensors[index]]), levels_g[index], until[index]
            if self._low_g <= level_g < MAX_G and self._disturbed.get(station, -math.inf) < at:
                rose_at = self._shaking[station].rose_at if station in self._shaking else -math.inf
                if level_g > RISE * before_g[index] > 0 and at - rose_at > self._settings.shaking_window_s:
                    rose_at = at
                # A station that has always been this loud has a wrong gain, or stands beside a machine.
                if rose_at > -math.inf or level_g > before_g[index] * 1.5 > 0:
                    fresh[station] = _Shaking(float(level_g), float(at), float(rose_at))
        self._shaking |= fresh
        return list(fresh)

    def _claim(self, event: Event, stations: NDArray[np.intp], at: Floats) -> Floats:
        """How strongly the event should be shaking each station, up to a factor; zero beyond its reach."""
        waves = passage(self._network, self._times, event, stations)
        size = 6.0 if event.magnitude is None else event.magnitude
        reach_km = max(10 ** (0.35 * size + 0.4), self._settings.neighbour_km) + event.location.uncertainty_km
        origin = event.location.origin_time
        fading = np.minimum(1, (waves.over - origin) / np.maximum(at - origin, 1)) ** 2
        strength = 10 ** (0.7 * size) * spreading(waves.distance_km, event.location.depth_km) * fading
        return np.where((waves.distance_km < reach_km) & (at > waves.p - 5) & (fading > 0.05), strength, 0)

    def _neighbours(self, station: int, others: NDArray[np.intp]) -> NDArray[np.intp]:
        network = self._network
        near = network.distances_km(network.points[station], others) <= self._settings.neighbour_km
        return np.asarray(others[near & (network.site[others] != network.site[station])])

    def _confirmed(self, event: Event, station: int, shaking: NDArray[np.intp]) -> bool:
        """One station's word is taken only if a neighbour shakes too, or its own P was of a large earthquake."""
        large = (event.magnitude or 0) >= 5 and int(self._network.site[station]) in event.members
        return large or station in event.shaken or len(self._neighbours(station, shaking)) > 0

    def _declare(self, station: int, unclaimed: NDArray[np.intp]) -> Event | None:
        network, settings, shaking = self._network, self._settings, self._shaking
        oldest = shaking[station].at - settings.shaking_window_s
        group = [s for s in (station, *self._neighbours(station, unclaimed).tolist()) if shaking[s].rose_at > oldest]
        if station not in group or len(set(network.site[group].tolist())) < self._min_stations:
            return None
        first = min(group, key=lambda s: (shaking[s].rose_at, -shaking[s].pga_g))
        began, depth_km = shaking[first].rose_at, settings.typical_depth_km
        origin_time = began - float(self._times.s(UNLOCATED_KM / 2, depth_km))
        place = float(network.latitude[first]), float(network.longitude[first])
        location = Location.around(*place, depth_km, origin_time, UNLOCATED_KM)
        event = Event(name_event(began, network.station_ids[first]), began, location, shaken_at=shaking[station].at)
        event.shaken = {s: shaking[s].pga_g for s in group}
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
        count = len(set(sites[still].tolist()) - set(sites[~still & (levels_g > 0)].tolist()))
        return count if count >= len(set(network.site[shaken].tolist())) else 0

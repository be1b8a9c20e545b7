"""When a network declares an earthquake: the engine's coincidence rule, applied to predicted P times."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eew.compiled import compiled
from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats, to_space
from eew.planning.geometry import Bearings
from eew.planning.types import Sites, Sources
from eew.trigger.coincidence import site_numbers, window_s
from eew.trigger.settings import TriggerSettings

Indices = NDArray[np.intp]

PROCESSING_S = 0.5
"""From the P wave at the deciding station to the alert: the picker's look at the onset, and half a packet."""

_SLACK_S = 0.2
"""Keeps rounding from parting two stations in line with a source, which P crosses between in just the time allowed."""
_FIRST_STATIONS = 64
"""An earthquake that this many stations have heard without agreeing counts as missed."""
_NOBODY = np.intp(-1)  # a plain -1 would make numba compile a second copy for the literal


class _Terms(NamedTuple):
    needed: int
    same_site_km: float
    max_pair_km: float
    windows_s: Floats
    """By whole kilometres between a pair, rounded up."""


@dataclass(frozen=True, slots=True)
class Queue:
    """For each source, the first stations that P reaches, in order."""

    time_s: Floats
    station: Indices
    points: Floats
    """Each station's place in space, and below, the number of its site."""
    site: Indices


@compiled
def _apart_km(points: Floats, one: int, other: int) -> float:
    x, y, z = points[one, 0] - points[other, 0], points[one, 1] - points[other, 1], points[one, 2] - points[other, 2]
    return float(np.sqrt(x * x + y * y + z * z))


@compiled
def _declared(time_s: Floats, station: Indices, points: Floats, site: Indices, terms: _Terms, lost: np.intp) -> float:
    """The first pick with which enough earlier picks agree, each from a site of its own."""
    for last in range(terms.needed - 1, len(station)):
        agreeing = 1
        for earlier in range(last if station[last] != lost else 0):
            a, b = station[earlier], station[last]
            apart_km = _apart_km(points, a, b)
            counts = a != lost and site[a] != site[b] and apart_km <= terms.max_pair_km
            for before in range(earlier if counts else 0):
                counts = counts and (station[before] == lost or site[station[before]] != site[a])
            if counts and time_s[last] - time_s[earlier] <= terms.windows_s[int(apart_km) + 1]:
                agreeing += 1
        if agreeing >= terms.needed:
            return float(time_s[last])
    return np.inf


@compiled
def _declared_all(time_s: Floats, station: Indices, points: Floats, site: Indices, terms: _Terms) -> Floats:
    found = np.empty(len(time_s))
    for source in range(len(time_s)):
        found[source] = _declared(time_s[source], station[source], points, site, terms, _NOBODY)
    return found


@compiled
def _declared_without(time_s: Floats, station: Indices, points: Floats, site: Indices, terms: _Terms) -> Floats:
    found = np.empty(time_s.shape)
    for source in range(len(time_s)):
        whole = _declared(time_s[source], station[source], points, site, terms, _NOBODY)
        for place in range(station.shape[1]):
            found[source, place], lost = whole, station[source, place]
            if time_s[source, place] <= whole < np.inf:
                found[source, place] = _declared(time_s[source], station[source], points, site, terms, lost)
    return found


@compiled
def _declared_with(
    time_s: Floats, station: Indices, points: Floats, site: Indices, terms: _Terms, trials: Floats
) -> Floats:
    """``points`` and ``site`` have a spare last row. Each trial is a place in space, then its P time per source."""
    whole, new = _declared_all(time_s, station, points, site, terms), len(site) - 1
    found = np.empty((len(trials), len(time_s)))
    times, stations = np.empty(time_s.shape[1] + 1), np.empty(time_s.shape[1] + 1, dtype=np.intp)
    for trial in range(len(trials)):
        for axis in range(3):  # numba compiles loops several times faster than slices
            points[new, axis] = trials[trial, axis]
        site[new] = new
        for other in range(new):
            if _apart_km(points, other, new) <= terms.same_site_km:
                site[new] = site[other]
        for source in range(len(time_s)):
            found[trial, source], heard_s = whole[source], trials[trial, 3 + source]
            if heard_s < whole[source]:
                length = earlier = 0
                # Picks after the alert that the network already gives cannot bring it forward.
                while length < time_s.shape[1] and time_s[source, length] <= whole[source]:
                    place = length + (time_s[source, length] > heard_s)
                    times[place], stations[place] = time_s[source, length], station[source, length]
                    earlier += place == length
                    length += 1
                times[earlier], stations[earlier] = heard_s, new
                declared = _declared(times[: length + 1], stations[: length + 1], points, site, terms, _NOBODY)
                found[trial, source] = min(declared, whole[source])
    return found


class AlertRule:
    """Seconds from the origin to the first alert; infinite where there is none. Every station is taken to pick P."""

    def __init__(self, times: TravelTimes, trigger: TriggerSettings, latency_s: float = 0.0) -> None:
        self.times, self.trigger, self.latency_s = times, trigger, latency_s
        self.delay_s = latency_s + PROCESSING_S
        windows_s = window_s(trigger, times.p(np.arange(int(trigger.max_pair_km) + 2), 0) + _SLACK_S)
        self._terms = _Terms(trigger.min_stations, float(trigger.same_site_km), float(trigger.max_pair_km), windows_s)

    def p_times_s(self, sites: Sites, sources: Sources) -> Floats:
        """A row per site, a column per source."""
        return self.times.p(Bearings(sources).to(sites)[0], sources.depth_km)

    def queue(self, stations: Sites, p_times_s: Floats) -> Queue:
        """Put the stations in order for each source."""
        order = np.ascontiguousarray(np.argsort(p_times_s.T, axis=1)[:, :_FIRST_STATIONS])
        time_s = np.ascontiguousarray(np.take_along_axis(p_times_s.T, order, axis=1))
        site = site_numbers(stations.latitude, stations.longitude, self.trigger.same_site_km)
        return Queue(time_s, order, to_space(stations.latitude, stations.longitude), site)

    def alert_s(self, queue: Queue) -> Floats:
        """For each source."""
        return _declared_all(queue.time_s, queue.station, queue.points, queue.site, self._terms) + self.delay_s

    def alert_without_s(self, queue: Queue) -> Floats:
        """For each source, were each station of its queue out of service."""
        return _declared_without(queue.time_s, queue.station, queue.points, queue.site, self._terms) + self.delay_s

    def alert_with_s(self, queue: Queue, trials: Floats) -> Floats:
        """For each trial site and source, were a station added. A trial is its place in space, then its P times."""
        points, site = np.vstack([queue.points, np.zeros(3)]), np.append(queue.site, 0)
        return _declared_with(queue.time_s, queue.station, points, site, self._terms, trials) + self.delay_s

    def network_alert_s(self, stations: Sites, sources: Sources) -> Floats:
        """For each of any number of sources."""
        parts = sources.batches(len(stations))
        return np.concatenate([self.alert_s(self.queue(stations, self.p_times_s(stations, part))) for part in parts])

    def describe(self) -> str:
        """The rule in words."""
        trigger = self.trigger
        stretch = ", or the time P takes between them" if trigger.stretch_window else ""
        return (
            f"{trigger.min_stations} stations at most {trigger.max_pair_km:g} km apart within {trigger.window_s:g} s"
            f"{stretch}; {self.latency_s:g} s of telemetry delay and {PROCESSING_S:g} s of processing"
        )

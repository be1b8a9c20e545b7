"""Makes a synthetic record from any sources and any stations."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eew.errors import UserError
from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import TravelTimes, travel_times
from eew.eta.types import Target
from eew.geo import Floats, azimuth_deg, distance_km
from eew.replay import sensors
from eew.replay.catalog import CatalogEvent, largest
from eew.replay.record import Record
from eew.replay.stochastic import RATE_HZ, GroundMotion, Source, ground_motion, shaking_duration_s
from eew.stations.types import Inventory, Packet, Station

__all__ = ["Source", "simulate"]

QUIET_BEFORE_S = 20.0
MAX_SAMPLES = 200_000_000
MAX_DISTANCE_KM = 2000.0
"""A regional method says nothing true of stations farther off, so they record only noise."""


def simulate(
    sources: Sequence[Source],
    inventory: Inventory,
    *,
    targets: Sequence[Target] = (),
    name: str = "Synthetic record",
    start: float | None = None,
    duration_s: float | None = None,
    eta: EtaSettings | None = None,
    noise: float = 1.0,
    site_scatter: float = 0.15,
    bumps_per_hour: float = 0.0,
    seed: int = 0,
) -> Record:
    """A record marked synthetic, whose ``event`` is the largest source.

    By default it runs from 20 s before the first source until the last has passed the farthest station; without
    sources, give ``start`` and ``duration_s``. ``noise`` scales each instrument's usual background, ``site_scatter``
    is the standard deviation of log10 amplitude between stations, and ``bumps_per_hour`` adds knocks and footsteps
    independently at each station. A station's data depend on the seed and its id, not on the other stations.
    """
    times = travel_times(eta or EtaSettings())
    if not sources and (start is None or duration_s is None):
        raise UserError("a simulation without a source needs a start and a duration")
    if start is None:
        start = math.floor(min(source.time for source in sources) - QUIET_BEFORE_S)
    if duration_s is None:
        duration_s = max(_passed_at(source, inventory, times) for source in sources) - start
    _check_size(inventory, duration_s)
    run = _Run(sources, times, start, duration_s, noise, site_scatter, bumps_per_hour, seed)
    traces = tuple(trace for station in inventory.stations.values() for trace in run.traces(station))
    catalog = tuple(CatalogEvent(s.time, s.latitude, s.longitude, s.depth_km, s.magnitude, name=name) for s in sources)
    return Record(
        name,
        inventory,
        traces,
        targets=tuple(targets),
        event=largest(catalog),
        synthetic=True,
        catalog=catalog if len(catalog) > 1 else (),
    )


def _check_size(inventory: Inventory, duration_s: float) -> None:
    if not len(inventory):
        raise UserError("a simulation needs at least one station")
    if not duration_s >= 1:
        raise UserError(f"the record would last {duration_s:g} s; it must last at least 1 s")
    samples = duration_s * sum(channel.sample_rate or 100.0 for channel in inventory)
    if samples > MAX_SAMPLES:
        raise UserError(
            f"{len(inventory):,} channels for {duration_s:,.0f} s make {samples:,.0f} samples, and the limit is "
            f"{MAX_SAMPLES:,}; use fewer stations or a shorter record"
        )


def _passed_at(source: Source, inventory: Inventory, times: TravelTimes) -> float:
    """When the strong shaking is over at the farthest station within reach."""
    stations = inventory.stations.values()
    reach = distance_km(
        source.latitude, source.longitude, [s.latitude for s in stations], [s.longitude for s in stations]
    )
    farthest_km = float(reach.max(where=reach <= MAX_DISTANCE_KM, initial=0.0))
    s_arrival = source.time + float(times.s(farthest_km, source.depth_km))
    return math.ceil(s_arrival + 1.5 * shaking_duration_s(source, farthest_km) + 15)


@dataclass(frozen=True, slots=True)
class _Run:
    sources: Sequence[Source]
    times: TravelTimes
    start: float
    duration_s: float
    noise: float
    site_scatter: float
    bumps_per_hour: float
    seed: int

    def _random(self, *purpose: object) -> np.random.Generator:
        return np.random.default_rng([abs(self.seed), zlib.crc32(repr(purpose).encode())])

    def traces(self, station: Station) -> Iterator[Packet]:
        motions = list(self._motions(station))
        site_gain = 10 ** self._random("site", station.id).normal(0, self.site_scatter)
        for channel in station.channels:
            rng = self._random("channel", channel.id)
            sensor = sensors.sensor_for(channel, rng)
            output = sensors.background(sensor, round(self.duration_s * sensor.rate_hz), rng)
            output *= self.noise
            for motion in motions:
                self._add(output, sensor.rate_hz, motion.start, site_gain * sensors.response(sensor, motion))
            for time, shape in self._bumps(station, sensor.rate_hz):
                self._add(output, sensor.rate_hz, time, sensor.noise * shape)
            yield Packet(channel.id, self.start, sensor.rate_hz, sensors.digitise(sensor, output))

    def _motions(self, station: Station) -> Iterator[GroundMotion]:
        for number, source in enumerate(self.sources):
            path = (source.latitude, source.longitude, station.latitude, station.longitude)
            reach_km = float(distance_km(*path))
            if reach_km <= MAX_DISTANCE_KM:
                p_s, s_s = (float(phase(reach_km, source.depth_km)) for phase in (self.times.p, self.times.s))
                rng = self._random("source", number, station.id)
                yield ground_motion(source, reach_km, float(azimuth_deg(*path)), p_s, s_s, rng)

    def _bumps(self, station: Station, rate_hz: float) -> Iterator[tuple[float, Floats]]:
        """The floor ringing after a knock, in multiples of the background. All of a station's channels feel it."""
        rng = self._random("bumps", station.id)
        for _ in range(rng.poisson(self.bumps_per_hour * self.duration_s / 3600)):
            time, decay_s = self.start + rng.uniform(0, self.duration_s), rng.uniform(0.1, 1.0)
            size, pitch_hz = 10 ** rng.uniform(1, 2.5), min(rng.uniform(4, 20), 0.35 * rate_hz)
            since = np.arange(0, 8 * decay_s, 1 / RATE_HZ)
            yield time, size * np.sin(2 * np.pi * pitch_hz * since) * np.exp(-since / decay_s)

    def _add(self, output: NDArray[np.float32], rate_hz: float, onset: float, shape: Floats) -> None:
        """Sample ``shape``, given at ``RATE_HZ`` from ``onset`` on, into ``output``."""
        offset_s = onset - self.start
        first = max(math.ceil(offset_s * rate_hz), 0)
        last = min(math.floor((offset_s + len(shape) / RATE_HZ) * rate_hz), len(output))
        if first < last:
            positions = (np.arange(first, last) / rate_hz - offset_s) * RATE_HZ
            output[first:last] += np.interp(positions, np.arange(len(shape)), shape)

"""The inventory as columns, with what each channel has lately recorded."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.compiled import compiled
from eew.geo import EARTH_RADIUS_KM, Floats, to_space
from eew.stations.types import Channel, Inventory, Motion
from eew.trigger.coincidence import site_numbers
from eew.trigger.history import PeakHistory
from eew.trigger.types import HIGH_BAND, LOW_BAND

Indices = NDArray[np.intp]


def _components(channels: list[tuple[int, Channel]]) -> list[int]:
    """A sensor's vertical and two horizontals, with -1 for those it lacks."""
    vertical = [index for index, channel in channels if channel.vertical]
    horizontal = [index for index, channel in channels if not channel.vertical]
    return [*vertical, -1][:1] + [*horizontal, -1, -1][:2]


@compiled
def _arcs_km(point: Floats, others: Floats) -> Floats:
    arcs = np.empty(len(others))
    for n in range(len(others)):
        x, y, z = others[n, 0] - point[0], others[n, 1] - point[1], others[n, 2] - point[2]
        chord = math.sqrt(x * x + y * y + z * z)
        arcs[n] = 2 * EARTH_RADIUS_KM * math.asin(min(chord / (2 * EARTH_RADIUS_KM), 1.0))
    return arcs


class Network:
    """Channels belong to sensors, sensors to stations, and stations to sites. Each is known by its index."""

    def __init__(self, inventory: Inventory, same_site_km: float) -> None:
        stations = list(inventory.stations.values())
        self.station_ids = tuple(inventory.stations)
        self.latitude = np.array([s.latitude for s in stations], dtype=np.float64)
        self.longitude = np.array([s.longitude for s in stations], dtype=np.float64)
        self.elevation_km = np.array([s.elevation_m / 1000 for s in stations], dtype=np.float64)
        self.site = site_numbers(self.latitude, self.longitude, same_site_km)
        self.points = to_space(self.latitude, self.longitude)

        self.channel_ids = inventory.channel_ids
        self.channel_index = {name: index for index, name in enumerate(inventory.channels)}
        station_index = {name: index for index, name in enumerate(self.station_ids)}
        self.station_of_channel = np.array([station_index[c.station_id] for c in inventory], dtype=np.intp)

        sensors: dict[str, list[tuple[int, Channel]]] = {}
        for index, channel in enumerate(inventory):
            sensors.setdefault(channel.id[:-1], []).append((index, channel))
        groups = list(sensors.values())
        # An uncalibrated horizontal is left out, and does not cost its vertical the magnitude.
        usable = [[(i, c) for i, c in group if c.sensitivity or c.vertical] for group in groups]
        usable = [
            kept if kept and all(c.sensitivity for _, c in kept) else group
            for kept, group in zip(usable, groups, strict=True)
        ]
        self.components = np.array([_components(group) for group in usable], dtype=np.intp).reshape(-1, 3)
        self.station_of_sensor = self.station_of_channel[[group[0][0] for group in groups]]
        self.calibrated = np.array([all(c.sensitivity for _, c in group) for group in usable], dtype=np.bool_)
        self.accelerometer = np.array([group[0][1].motion is Motion.ACCELERATION for group in groups], dtype=np.bool_)
        self.school_grade = ~self.calibrated | np.array([bool(group[0][1].model) for group in groups], dtype=np.bool_)
        self.sensor_of_channel = np.zeros(len(inventory), dtype=np.intp)
        self.sensors_at: dict[int, list[int]] = {}
        """By site."""
        for sensor, group in enumerate(groups):
            self.sensor_of_channel[[index for index, _ in group]] = sensor
            self.sensors_at.setdefault(int(self.site[self.station_of_sensor[sensor]]), []).append(sensor)

        self.doubted_until = np.full(len(groups), -np.inf)
        """By sensor. Until then its amplitudes are not used, because its gain seems wrong."""
        self.gain_error = np.full(len(groups), np.nan)
        """By sensor: how many times too high it reads, where an earthquake has shown that."""
        self.magnitude_correction = np.zeros(len(groups))
        """By sensor: what is added to its reading of the magnitude."""
        self.sensor_ids = tuple(sensors)
        self._gains = [tuple(channel.sensitivity for _, channel in group) for group in groups]

        self.history = PeakHistory(len(inventory))
        self.distances_km(np.zeros(3))  # loads the compiled code

    def carry_over(self, other: "Network") -> None:
        """Keep what the same channels recorded under an earlier inventory."""
        old = np.array([other.channel_index.get(name, -1) for name in self.channel_index], dtype=np.intp)
        # A gain that has been corrected is trusted again.
        known = {key: sensor for sensor, key in enumerate(zip(other.sensor_ids, other._gains, strict=True))}
        for sensor, key in enumerate(zip(self.sensor_ids, self._gains, strict=True)):
            if (before := known.get(key)) is not None:
                self.doubted_until[sensor] = other.doubted_until[before]
                self.gain_error[sensor] = other.gain_error[before]
        # What it recorded with the wrong gain would put it in doubt again, or be believed.
        doubted = {other.sensor_ids[sensor] for sensor in np.flatnonzero(other.doubted_until > -np.inf).tolist()}
        corrected = np.array([name in doubted for name in self.sensor_ids], np.bool_) & (self.doubted_until == -np.inf)
        old[corrected[self.sensor_of_channel]] = -1
        self.history.carry_over(other.history, old)

    def distances_km(self, point: Floats, stations: ArrayLike | slice = slice(None)) -> Floats:
        """From a point given by ``to_space`` to stations, along the surface."""
        chosen = self.points[stations if isinstance(stations, slice) else np.asarray(stations, dtype=np.intp)]
        return _arcs_km(point, chosen)

    def band(self, channels: ArrayLike, start: ArrayLike, end: ArrayLike) -> Floats:
        """The largest amplitude in either picking band between two times."""
        return self.history.largest(channels, (LOW_BAND, HIGH_BAND), start, end)

    def by_station(self, per_sensor: Floats) -> Floats:
        """The largest of each station's sensors, ignoring NaN."""
        largest = np.full(len(self.station_ids), np.nan)
        np.fmax.at(largest, self.station_of_sensor, per_sensor)
        return largest

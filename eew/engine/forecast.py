"""How hard and how soon each target will shake: the stronger of what the source and the nearby stations say."""

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from eew.engine.settings import ForecastSettings
from eew.engine.types import Forecast
from eew.eta.traveltimes import TravelTimes
from eew.eta.types import Target
from eew.geo import Floats, distance_km, to_space
from eew.origin.event import Event, passage, rupture_s
from eew.origin.locate import Location
from eew.origin.network import Indices, Network
from eew.origin.quantiles import median
from eew.origin.strong import G, pga_g
from eew.shaking.models.base import Estimate
from eew.shaking.predict import Predictor
from eew.shaking.rupture import rupture_length_km
from eew.trigger.types import ACCELERATION

MAX_SITES = 30
WITHIN_EVENT, BETWEEN_EVENTS = 0.65, 0.35
"""Scatter of ln PGA, as in Akkar 2014."""
_BIASES = np.linspace(-6, 1.5, 301)
S_OVER_P = 15.0
"""The most by which PGA exceeds the vertical peak of the first seconds of P."""
VECTOR_OVER_MEAN = 1.4
"""The vector sum of two horizontal peaks over their geometric mean, which the models predict."""
SMALL_MAGNITUDE, SMALL_FALL = 4.0, 1.0
"""The models were fitted above this magnitude. Below it ln PGA falls faster than they say, by this much a unit,
because a small source's corner frequency rises past what the crust lets through."""
NOMINAL_MAGNITUDE = 6.0
"""Where the size is unknown, the ratio of PGV to a recorded PGA is taken from an earthquake of this one."""
ALONE = 2.0
"""One site is believed up to this many times the next: a wrong gain must not warn a whole region of ruin."""
LINGER_S = 15.0
UNNOTICED = 0.01
"""A rise of ln PGA that moves no intensity by 0.02."""


class _Paths(NamedTuple):
    """What follows from a location alone, by target."""

    distance_km: Floats
    likely_km: Floats
    arrivals: Floats
    """Rows of P, S, and the earliest and latest S."""


class Forecaster:
    """Forecasts for one list of targets."""

    def __init__(
        self,
        targets: Sequence[Target],
        network: Network,
        times: TravelTimes,
        predictor: Predictor,
        settings: ForecastSettings,
    ) -> None:
        self._targets = tuple(targets)
        self._network = network
        self._times = times
        self._predictor = predictor
        self._settings = settings
        self._latitude = np.array([target.latitude for target in targets], dtype=np.float64)
        self._longitude = np.array([target.longitude for target in targets], dtype=np.float64)
        self._points = to_space(self._latitude, self._longitude)
        stated = np.array([target.vs30 or np.nan for target in targets], dtype=np.float64)
        self._vs30 = np.where(np.isnan(stated), predictor.vs30_at(self._latitude, self._longitude), stated)
        self._station_vs30 = predictor.vs30_at(network.latitude, network.longitude)
        self._pairs: Indices = np.zeros((2, 0), np.intp)
        """Rows of a station and a target within its reach, for the stations that are ``_paired``."""
        self._paired = np.zeros(len(network.station_ids), np.bool_)
        self._paths: WeakKeyDictionary[Location, _Paths] = WeakKeyDictionary()

    def of_event(self, event: Event) -> tuple[Forecast, ...]:
        """From the source as the stations bear it out, and from the shaking near each target."""
        bias = self._bias(event) if self._settings.follow_stations else 0.0
        return self.of_source(event.location, event.magnitude, bias, self._from_neighbours(event))

    def is_outdone(self, event: Event, forecasts: Sequence[Forecast]) -> bool:
        """Whether the shaking near some target has outgrown its forecast. It is far cheaper than forecasting."""
        expected_g = np.array([forecast.pga_g or 0 for forecast in forecasts])
        return bool((np.exp(self._from_neighbours(event) - UNNOTICED) > expected_g).any())

    def of_source(
        self, source: Location, magnitude: float | None, bias: float = 0.0, ln_nearby: Floats | float = -np.inf
    ) -> tuple[Forecast, ...]:
        """``bias`` is added to ln PGA and ln PGV. ``ln_nearby`` is ln PGA as recorded near each target."""
        if source not in self._paths:
            self._paths[source] = self._find_paths(source)
        distance, likely_km, arrivals = self._paths[source]
        size = NOMINAL_MAGNITUDE if magnitude is None else magnitude
        pga, pgv = self._from_source(size, likely_km, source.depth_km, self._vs30)
        ln_source = pga.ln_median + bias if magnitude is not None else np.full(len(distance), -np.inf)
        ln_pga = np.maximum(ln_source, ln_nearby)
        known = np.isfinite(ln_pga)
        shift = np.where(known, ln_pga - pga.ln_median, 0)
        shaking = self._predictor.shaking(
            Estimate(pga.ln_median + shift, pga.sigma), Estimate(pgv.ln_median + shift, pgv.sigma)
        )

        ends = arrivals[-1] + LINGER_S + 2 * rupture_s(magnitude) + 0.1 * distance
        peaks = np.array([shaking.mmi, shaking.pga_g, shaking.pgv_cms], dtype=object)
        peaks[:, ~known] = None
        timing = *arrivals.tolist(), ends.tolist()
        basis = np.where(ln_nearby > ln_source, "neighbours", "source").tolist()
        odds = repeat(None), shaking.sigma.tolist(), repeat(self._predictor.settings.scale)
        measure = repeat(self._predictor.settings.intensity_from)
        return tuple(map(Forecast, self._targets, distance.tolist(), *peaks.tolist(), *timing, basis, *odds, measure))

    def _find_paths(self, source: Location) -> _Paths:
        distance = distance_km(source.latitude, source.longitude, self._latitude, self._longitude)
        arcs, depths_km = source.sample_distances_km(self._points, every=3), source.sample_depths_km[::3]
        # The best epicentre may fall on a target by chance. Most of the other likely ones do not.
        likely_km = np.maximum(distance, np.minimum(median(arcs), source.uncertainty_km))
        p, s = source.countdowns(self._times, self._points)
        spread = np.sort(source.sample_times[::3] + self._times.s(arcs, depths_km), axis=1)
        model_s = 0.2 + 0.04 * (s - source.origin_time)
        earliest, latest = np.minimum(spread[:, 1], s) - model_s, np.maximum(spread[:, -2], s) + model_s
        return _Paths(distance, likely_km, np.array([p, s, earliest, latest]))

    def _from_source(
        self, size: float, distance: Floats, depth_km: float, vs30: ArrayLike
    ) -> tuple[Estimate, Estimate]:
        # Which way a rupture runs is not known in time, so every place is taken to lie off its end.
        to_rupture = np.maximum(distance - rupture_length_km(size) / 2, np.minimum(distance, 3))
        pga, pgv = self._predictor.estimates(size, to_rupture, depth_km, vs30)
        too_small = SMALL_FALL * min(size - SMALL_MAGNITUDE, 0)
        return Estimate(pga.ln_median + too_small, pga.sigma), Estimate(pgv.ln_median + too_small, pgv.sigma)

    def _from_neighbours(self, event: Event) -> Floats:
        """PLUM: ln of the strongest PGA within reach of each target."""
        strongest = np.full(len(self._targets), -np.inf)
        if event.shaken and self._settings.plum_km:
            stations, levels = np.fromiter(event.shaken, np.intp), np.full(len(self._paired), -np.inf)
            levels[stations] = np.log(self._corroborated(event, stations))
            self._pair(stations[~self._paired[stations]])
            np.maximum.at(strongest, self._pairs[1], levels[self._pairs[0]])
        return strongest

    def _pair(self, stations: Indices) -> None:
        found = [self._pairs]
        for station in stations.tolist():
            apart = np.linalg.norm(self._points - self._network.points[station], axis=1)
            near = np.flatnonzero(apart <= self._settings.plum_km)
            found.append(np.array([np.full(len(near), station), near]))
        if len(stations):
            self._pairs, self._paired[stations] = np.hstack(found), True

    def _corroborated(self, event: Event, stations: Indices) -> Floats:
        """Recorded PGA, with the strongest site held to what the next one or the source bears out."""
        network, peaks_g = self._network, np.fromiter(event.shaken.values(), np.float64)
        top = stations[peaks_g.argmax()]
        second_g = float(peaks_g.max(where=network.site[stations] != network.site[top], initial=0))
        if event.magnitude is not None and peaks_g.max() > ALONE * second_g:
            distance = network.distances_km(event.location.point, [top])
            model = self._from_source(event.magnitude, distance, event.location.depth_km, self._station_vs30[[top]])
            second_g = max(second_g, float(np.exp(model[0].ln_median[0])))
        return np.minimum(peaks_g, ALONE * second_g or np.inf)

    def _bias(self, event: Event) -> float:
        """ln of how much harder the stations shake than the model says, as far as they can yet tell."""
        network, history = self._network, self._network.history
        onsets = event.onsets[:MAX_SITES]
        rows = [(s, o) for o in onsets for s in network.sensors_at[o.site] if network.calibrated[s]]
        rows = [(s, o) for s, o in rows if network.doubted_until[s] < o.time]
        if event.magnitude is None or not rows:
            return 0.0
        sensors, picked = np.array([sensor for sensor, _ in rows]), np.array([onset.time for _, onset in rows])
        stations, components = network.station_of_sensor[sensors], network.components[sensors]
        waves = passage(network, self._times, event, stations)
        until = history.until[components].max(axis=1)
        end = np.minimum(np.minimum(waves.over, until), [event.cuts.get(onset.site, np.inf) for _, onset in rows])
        model = self._from_source(
            event.magnitude, waves.distance_km, event.location.depth_km, self._station_vs30[stations]
        )

        # Until the waves have passed, a station only bounds its PGA: below by its peak so far, above by its P.
        # A vertical alone, or a velocity sensor's narrower band, may miss much of it even then.
        horizontal = components[:, 1] >= 0
        least = pga_g(network, sensors, picked, end) * np.where(horizontal, 1 / VECTOR_OVER_MEAN, 1.5)
        most = np.maximum(S_OVER_P * history.largest(components[:, 0], ACCELERATION, picked, end) / G, least)
        most = np.where(end - picked > 1 + rupture_s(event.magnitude) / 2, most, np.inf)
        most = np.where(
            end > (waves.s + waves.over) / 2, least * np.where(horizontal & network.accelerometer[sensors], 1, 3), most
        )
        most = np.where(history.unclipped_until(components, picked, end) < end, np.inf, most)
        # What was already shaking a station before P, noise or coda, is no bound on this earthquake from below.
        least = np.where(least > 1.5 * pga_g(network, sensors, picked - 5, picked - 0.5), least, 0)
        one_a_site = np.unique(network.site[stations[np.argsort(most)]], return_index=True)[1]
        bounds = np.log(np.maximum([least, most], 1e-12)) - model[0].ln_median
        return _likeliest_bias(*bounds[:, np.argsort(most)[one_a_site]])


def _likeliest_bias(lower: Floats, upper: Floats) -> float:
    """The shift that best puts the model between each station's bounds. All scatters have heavy tails."""
    outside = _BIASES[:, None] - np.clip(_BIASES[:, None], lower, upper)
    by_station = np.sqrt(1 + 2 * (outside / WITHIN_EVENT) ** 2).sum(axis=1)
    return float(_BIASES[(by_station + np.sqrt(1 + 2 * (_BIASES / BETWEEN_EVENTS) ** 2) * 0.8).argmin()])

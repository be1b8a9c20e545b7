"""How hard and how soon each target will shake."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from statistics import NormalDist
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from eew.engine.settings import ForecastSettings
from eew.engine.types import DEFAULT_CHANCE, Forecast
from eew.eta.traveltimes import TravelTimes
from eew.eta.types import Target
from eew.forecast.corrections import NO_CORRECTIONS, Corrections
from eew.forecast.evidence import NO_EVIDENCE, Evidence, gather
from eew.forecast.motion import Tables
from eew.forecast.nearness import Nearness
from eew.forecast.posterior import Case, Places, Posterior, infer
from eew.forecast.scenarios import agreed_rupture
from eew.forecast.spreading import Spreading
from eew.geo import Floats, to_plane, to_space
from eew.origin.event import Event, rupture_s
from eew.origin.locate import Location
from eew.origin.network import Network
from eew.origin.size import Size
from eew.origin.windows import NOISE_S
from eew.shaking.models.base import Estimate
from eew.shaking.predict import Predictor
from eew.shaking.rupture import Rupture
from eew.trigger.history import SPAN_S

NOMINAL_MAGNITUDE = 6.0
"""Where the size is unknown, the ratio of PGV to a recorded PGA is taken from an earthquake of this one."""
SOURCELESS_SIGMA = 0.8
"""Chosen: the scatter of ln PGA about a forecast that rests on neighbouring stations alone."""
LINGER_S = 15.0
UNNOTICED = 0.01
"""A rise of ln PGA that moves no intensity by 0.02."""
_BASES = np.array(["source", "neighbours"], dtype=object)
_DEFAULT_SIGMAS = -NormalDist().inv_cdf(DEFAULT_CHANCE)


class _Paths(NamedTuple):
    """What follows from a location alone."""

    distance_km: Floats
    plane_km: Floats
    arrivals: Floats
    """By target, rows of P, S, and the earliest and latest S."""
    predictor: Predictor
    table: Floats


@dataclass(frozen=True, slots=True)
class Outlook:
    """A forecast for every target, and what they rest on."""

    forecasts: tuple[Forecast, ...]
    ln_pga: Floats
    """The medians; minus infinity where there is none."""
    intensities: Floats
    """Rows of the median, and of the intensity on which a recipient acts by default; 0 where there is none."""
    reading: float | None
    """The magnitude that the stations had read."""
    evidence: Evidence
    scenarios: Floats
    rupture: Rupture | None = None


class Forecaster:
    """Forecasts for one list of targets."""

    def __init__(
        self,
        targets: Sequence[Target],
        network: Network,
        times: TravelTimes,
        predictor: Predictor,
        settings: ForecastSettings,
        corrections: Corrections = NO_CORRECTIONS,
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
        vs30 = np.where(np.isnan(stated), predictor.vs30_at(self._latitude, self._longitude), stated)
        self._vs30, self._ln_site = corrections.under_targets(network, targets, vs30, predictor.settings.vs30)
        vs30 = predictor.vs30_at(network.latitude, network.longitude)
        self._station_vs30, self._station_ln_site = corrections.under_stations(network, vs30, predictor.settings.vs30)
        self._tables = Tables(predictor)
        self._spreading = Spreading(network, self._points, settings.plum_km)
        self._paths: WeakKeyDictionary[Location, _Paths] = WeakKeyDictionary()
        self._nearness = Nearness(network.points, self._points)
        if network.station_ids:  # Loads the compiled code and builds the table, so that no earthquake waits for them.
            place = float(network.latitude[0]), float(network.longitude[0])
            self.of_source(Location.around(*place, 10.0, 0.0, 0.0), NOMINAL_MAGNITUDE)

    def of_event(self, event: Event, now: float, last: Outlook | None = None) -> Outlook:
        """From the source as the stations bear it out, and from the shaking near each target."""
        evidence = NO_EVIDENCE
        if last is not None and now - event.began > SPAN_S - NOISE_S:
            evidence = last.evidence  # The first waves are leaving the history.
        elif self._settings.follow_stations and event.size is not None:
            evidence = gather(self._network, self._times, event, now)
        outlook, shown = (
            self._outlook(event.location, event.size, evidence, self._from_neighbours(event)),
            last and last.rupture,
        )
        if not len(evidence.stations):
            return outlook
        elapsed_s = now - event.location.origin_time
        return replace(outlook, rupture=agreed_rupture(outlook.scenarios, event.location, elapsed_s, bool(shown)))

    def of_source(self, source: Location, magnitude: float | None) -> tuple[Forecast, ...]:
        """For an earthquake whose magnitude is taken as known, with no stations."""
        size = None if magnitude is None else Size(magnitude, 0.0)
        nowhere = np.full(len(self._targets), -np.inf)
        return self._outlook(source, size, NO_EVIDENCE, nowhere).forecasts

    def is_outdone(self, event: Event, last: Outlook) -> bool:
        """Whether the shaking near some target has outgrown its forecast. It is far cheaper than forecasting."""
        return bool((self._from_neighbours(event) - UNNOTICED > last.ln_pga).any())

    def _outlook(self, source: Location, size: Size | None, evidence: Evidence, ln_nearby: Floats) -> Outlook:
        paths = self._paths_from(source)
        magnitude = NOMINAL_MAGNITUDE if size is None else size.reading
        pga, pgv = paths.predictor.estimates(magnitude, paths.distance_km, source.depth_km, self._vs30)
        ln_source, sigma, likely = (
            Posterior(np.full(len(ln_nearby), -np.inf), np.full(len(ln_nearby), SOURCELESS_SIGMA), np.zeros(0))
            if size is None
            else infer(self._case(source, size, evidence))
        )
        ln_pga = np.maximum(ln_source, ln_nearby)
        known = np.isfinite(ln_pga)
        shift = np.where(known, ln_pga - pga.ln_median, 0)
        pga, pgv = Estimate(pga.ln_median + shift, sigma), Estimate(pgv.ln_median + shift, sigma)
        shaking = self._predictor.shaking(pga, pgv)
        intensities = np.where(known, [shaking.mmi, self._predictor.shaking(pga, pgv, _DEFAULT_SIGMAS).mmi], 0)

        peaks = np.array([shaking.mmi, shaking.pga_g, shaking.pgv_cms])
        if not known.all():
            peaks = peaks.astype(object)
            peaks[:, ~known] = None
        ends = paths.arrivals[-1] + LINGER_S + 2 * rupture_s(magnitude) + 0.1 * paths.distance_km
        columns = *peaks.tolist(), *paths.arrivals.tolist(), ends.tolist()
        basis = _BASES[(ln_nearby > ln_source).astype(np.intp)].tolist()
        scale = repeat(self._predictor.settings.scale), repeat(self._predictor.settings.intensity_from)
        rows = self._targets, paths.distance_km.tolist(), *columns, basis, repeat(None), sigma.tolist(), *scale
        return Outlook(
            tuple(map(Forecast, *rows)), ln_pga, intensities, size.reading if size else None, evidence, likely
        )

    def _case(self, source: Location, size: Size, evidence: Evidence) -> Case:
        paths, stations = self._paths_from(source), evidence.stations
        plane_km = source.on_plane(self._network.points[stations])
        by_vs30 = self._ln_ground(source, size, plane_km, self._station_vs30[stations])
        at_stations = Places(plane_km, by_vs30 + self._station_ln_site[stations])
        at_targets = Places(paths.plane_km, self._ln_ground(source, size, paths.plane_km, self._vs30) + self._ln_site)
        return Case(paths.table, source, size, evidence, at_stations, at_targets, self._nearness.of(stations))

    def _ln_ground(self, source: Location, size: Size, plane_km: Floats, vs30: Floats) -> Floats:
        default = self._predictor.settings.vs30
        if (vs30 == default).all():
            return np.zeros(len(vs30))
        grounds, predictor = np.array([vs30, np.full(len(vs30), default)]), self._paths_from(source).predictor
        own, usual = predictor.estimates(size.reading, np.hypot(*plane_km), source.depth_km, grounds)[0].ln_median
        return np.asarray(own - usual)

    def _from_neighbours(self, event: Event) -> Floats:
        source, stations = event.location, np.fromiter(event.shaken, np.intp)
        peaks_g = np.fromiter(event.shaken.values(), np.float64)
        if event.magnitude is None or not event.shaken:
            return self._spreading.ln_pga(stations, peaks_g)
        distance = self._network.distances_km(source.point, stations)
        magnitude, predictor = event.magnitude, self._paths_from(source).predictor

        def by_source_g(index: int) -> float:
            return math.exp(predictor.estimates(magnitude, distance[index], source.depth_km)[0].ln_median)

        return self._spreading.ln_pga(stations, peaks_g, np.hypot(distance, source.depth_km + 1), by_source_g)

    def _paths_from(self, source: Location) -> _Paths:
        if source not in self._paths:
            place = source.latitude, source.longitude
            plane_km = np.array(to_plane(*place, self._latitude, self._longitude))
            self._paths[source] = _Paths(
                np.hypot(*plane_km),
                plane_km,
                source.countdowns(self._times, self._points),
                self._predictor.for_source(*place, source.depth_km),
                self._tables.at(*place),
            )
        return self._paths[source]

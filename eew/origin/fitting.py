"""Setting picks and silent stations before the locator, and judging which picks fit its answer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats, to_plane
from eew.origin import search
from eew.origin.event import Event, rupture_s
from eew.origin.locate import Evidence, Location, Locator, scatter_s
from eew.origin.network import Indices, Network
from eew.origin.onsets import MEASURE_S, NOMINAL_NOISE, Onset
from eew.origin.prior import Seismicity, Zone
from eew.origin.ranging import ln_by_reach
from eew.origin.settings import OriginSettings
from eew.origin.swave import MAX_S_PICKS, no_s_until
from eew.origin.windows import amplitude_trust

MAX_PICKS = 24
MAX_SILENT = 16
MAX_BEARINGS = 10
WIDE_KM = 50.0
"""A location this uncertain is searched more finely the next time. An event's first one never waits for that."""
MODEL_ERROR_S = 0.25
MODEL_ERROR_SHARE = 0.035
"""Of the time by which a pick follows the first: the part of its path that the two do not share."""
PN_KM, PN_ERROR_S = (130.0, 220.0), 0.9
"""Between these distances the first wave becomes Pn, whose weak start and mantle path add this error. Fitted."""
S_ERROR_S = 0.5
PICK_LAG_S = 0.4
"""A station may take this long to pick a wave that has reached it."""
UPPER_CRUST_KM_S = 5.5
FIT_SIGMAS = 3.5
MIN_DOUBT, S_DOUBT = 0.003, 0.1
AMPLITUDE_SCATTER = 0.9
"""Of ln amplitude between stations at one distance, from radiation and the ground."""
SAME_GROUND_KM = 5.0
"""Stations this close share their ground and their path, and so the errors of their amplitudes."""
GROWTH_POWER = 0.5
"""P's amplitude grows about as this power of time, until it has been measured. Fitted."""
MISSED_P, MISSED_S = 0.1, 0.15
"""How often a listening station fails to pick a wave well above its noise, and S fails to tip the motion sideways."""
NO_S_LAG_S = 1.0
"""The horizontals may take this long after S to outgrow the vertical."""


@dataclass(frozen=True, slots=True)
class Fit:
    """A location, and the picks it keeps and drops."""

    location: Location
    kept: list[Onset]
    dropped: list[tuple[Onset, float]]
    """With their residuals."""


class Fitter:
    """Locates sets of picks on one network."""

    def __init__(
        self, network: Network, times: TravelTimes, settings: OriginSettings, seismicity: Seismicity | None = None
    ) -> None:
        self.network = network
        self.times = times
        self.zones: list[Zone] = []
        self._locator = Locator(times, settings, seismicity)

    def fit(self, onsets: Sequence[Onset], event: Event | None = None) -> Fit:
        """Locate from P picks in order of time, and from what is known of their event. Keeps one pick a site."""
        network, first, used = self.network, onsets[0], onsets[:MAX_PICKS]
        s_times, guess = (event.s_times, event.location) if event else ({}, None)
        with_s = [*{o.site: o for o in used if o.site in s_times}.values()][:MAX_S_PICKS]
        picks = self._table(first, [o.station for o in (*used, *with_s)])
        picks[:, search.TIME] = np.array([o.time for o in used] + [s_times[o.site] for o in with_s]) - first.time
        picks[: len(used), search.SIGMA] = self._sigma_s(used, first, guess)
        self._enter_amplitudes(used, picks[: len(used)])
        picks[:, search.DOUBT] = [MIN_DOUBT + 0.3 / o.snr**3 for o in used] + [S_DOUBT] * len(with_s)
        for row, onset in zip(picks, used[:MAX_BEARINGS], strict=False):
            if onset.back_azimuth_deg is not None:
                angle = math.radians(onset.back_azimuth_deg)
                row[search.TO_EAST], row[search.TO_NORTH] = math.sin(angle), math.cos(angle)
        s_rows = picks[len(used) :]
        s_rows[:, search.PHASE] = search.S
        # A long rupture's S builds up slowly, so its steepest rise may come well after its start.
        late_s = min(rupture_s(event.magnitude) / 10, 1.5) if event else 0.0
        s_rows[:, search.TIME] -= late_s
        s_rows[:, search.SIGMA] = np.hypot(S_ERROR_S + late_s, 1.5 * MODEL_ERROR_SHARE * s_rows[:, search.TIME])
        climb_s = network.elevation_km[[o.station for o in (*used, *with_s)]] / UPPER_CRUST_KM_S
        picks[:, search.TIME] -= climb_s * (1 + 0.7 * picks[:, search.PHASE])

        silent = np.vstack([self._silent(onsets, guess), self._before_s([o for o in used if o not in with_s], first)])
        place = network.latitude[first.station], network.longitude[first.station]
        calibrated = bool(network.calibrated[[onset.sensor for onset in used]].mean() > 0.5)
        evidence = Evidence(place, first.time, picks, silent, ln_by_reach(network, used, event), calibrated)
        location = self._locator.locate(evidence, self.zones, wide=bool(guess and guess.uncertainty_km > WIDE_KM))
        residuals = self.residuals_s(location, onsets)
        misfits = np.abs(residuals) / self.errors_s(location, onsets, first)
        best: dict[int, Onset] = {}
        for index in np.argsort(misfits, kind="stable")[: np.count_nonzero(misfits <= FIT_SIGMAS)]:
            best.setdefault(onsets[index].site, onsets[index])
        dropped = [(o, float(r)) for o, r in zip(onsets, residuals, strict=True) if best.get(o.site) is not o]
        return Fit(location, [onset for onset in onsets if best.get(onset.site) is onset], dropped)

    def errors_s(self, location: Location, onsets: Sequence[Onset], first: Onset) -> Floats:
        """The standard error of each pick as the P of this source, whose first pick is ``first``."""
        distance_km = self.network.distances_km(location.point, [first.station])
        return np.asarray(np.hypot(self._sigma_s(onsets, first, location), scatter_s(distance_km)))

    def residuals_s(self, location: Location, onsets: Sequence[Onset]) -> Floats:
        """How late each pick is for the location's P."""
        stations = [onset.station for onset in onsets]
        travel_s = self.times.p(self.network.distances_km(location.point, stations), location.depth_km)
        travel_s += self.network.elevation_km[stations] / UPPER_CRUST_KM_S
        return np.array([onset.time for onset in onsets]) - location.origin_time - travel_s

    def misfits_s(self, location: Location, onsets: Sequence[Onset]) -> Floats:
        """How far each pick lies outside the P times that the location's uncertainty allows."""
        distances = location.sample_distances_km(self.network.points[[onset.station for onset in onsets]])
        due = location.sample_times + self.times.p(distances, location.sample_depths_km)
        picked = np.array([onset.time for onset in onsets])
        return np.asarray(picked - np.clip(picked, due.min(axis=1), due.max(axis=1)))

    def _sigma_s(self, onsets: Sequence[Onset], first: Onset, guess: Location | None) -> Floats:
        """The error of each pick, in timing and in the velocity model."""
        later_s = np.array([onset.time - first.time for onset in onsets])
        model_s = np.hypot(MODEL_ERROR_S, MODEL_ERROR_SHARE * later_s)
        if guess is not None:
            distance_km = self.network.distances_km(guess.point, [onset.station for onset in onsets])
            model_s = np.hypot(model_s, np.interp(distance_km, PN_KM, (0, PN_ERROR_S)))
        return np.asarray(np.hypot(model_s, [onset.pick.uncertainty_s for onset in onsets]))

    def _enter_amplitudes(self, onsets: Sequence[Onset], rows: Floats) -> None:
        """An amplitude says little while it is still growing, near the noise, or without a calibration."""
        grown = np.clip(np.array([onset.seen_s for onset in onsets]) / MEASURE_S, 0.1, 1)
        trust = [
            (1.0 if self.network.calibrated[o.sensor] and o.clear else 0.3) * (0.2 if o.next_time - o.time < 3 else 1)
            for o in onsets
        ]
        east, north = rows[:, search.EAST], rows[:, search.NORTH]
        crowd = np.exp(-np.hypot(east[:, None] - east, north[:, None] - north) / SAME_GROUND_KM).sum(axis=1)
        rows[:, search.LN_AMPLITUDE] = np.log([onset.amplitude for onset in onsets] / grown**GROWTH_POWER)
        rows[:, search.AMPLITUDE_WEIGHT] = grown * trust / crowd / AMPLITUDE_SCATTER**2
        rows[:, search.AMPLITUDE_WEIGHT] *= amplitude_trust(self.network, onsets)

    def _table(self, first: Onset, stations: Sequence[int] | Indices) -> Floats:
        latitude, longitude = self.network.latitude, self.network.longitude
        table = np.zeros((len(stations), search.COLUMNS))
        east, north = to_plane(
            latitude[first.station], longitude[first.station], latitude[stations], longitude[stations]
        )
        table[:, search.EAST], table[:, search.NORTH] = east, north
        return table

    def _before_s(self, onsets: Sequence[Onset], first: Onset) -> Floats:
        """How long the first stations went without S, which says that the source is not close."""
        onsets = [o for o in onsets[:3] if o.clear and o.seen_s > 1 and self.network.components[o.sensor, 1] >= 0]
        table = self._table(first, [onset.station for onset in onsets])
        table[:, search.TIME] = [no_s_until(self.network, onset) - first.time for onset in onsets]
        table[:, search.PHASE], table[:, search.SIGMA] = search.S, NO_S_LAG_S
        table[:, search.DOUBT] = MISSED_S
        return table

    def _silent(self, onsets: Sequence[Onset], guess: Location | None) -> Floats:
        """The nearest sites that were listening and have given no pick, each by its quietest sensor."""
        network, history, first = self.network, self.network.history, onsets[0]
        sensors = np.flatnonzero(history.listening_since[network.components[:, 0]] < first.time)
        sensors = sensors[history.until[network.components[sensors, 0]] > first.time - 10]
        sensors = sensors[~np.isin(network.site[network.station_of_sensor[sensors]], [o.site for o in onsets])]
        distance = network.distances_km(network.points[first.station], network.station_of_sensor[sensors])
        nearest = np.argsort(distance, kind="stable")[: 2 * MAX_SILENT]
        sensors, distance = sensors[nearest], distance[nearest]
        channels, stations = network.components[sensors, 0], network.station_of_sensor[sensors]

        # What a station records once P is well past, S for one, does not excuse it for missing P.
        due = first.time + distance / UPPER_CRUST_KM_S
        if guess is not None:
            due = guess.origin_time + self.times.p(network.distances_km(guess.point, stations), guess.depth_km)
        start = np.minimum(first.time, history.until[channels]) - 2
        seen = network.band(channels, start, np.maximum(due, first.time) + 3)
        before = np.maximum(network.band(channels, start, start + 2), 1e-30)
        seen = np.where(network.calibrated[sensors], seen, NOMINAL_NOISE * seen / before)

        quietest = np.argsort(np.where(seen > 0, seen, np.inf), kind="stable")[: np.count_nonzero(seen)]
        rows = np.sort(quietest[np.unique(network.site[stations[quietest]], return_index=True)[1]])[:MAX_SILENT]
        table = self._table(first, stations[rows])
        table[:, search.TIME] = history.until[channels[rows]] - first.time
        table[:, search.SIGMA], table[:, search.LN_AMPLITUDE] = PICK_LAG_S, np.log(seen[rows])
        table[:, search.DOUBT] = MISSED_P
        return table

"""Observations in, revisions of earthquakes out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from eew.engine.cover import Cover
from eew.engine.forecast import Forecaster, Outlook
from eew.engine.revisions import MATERIAL_MAGNITUDE, NOTHING_TOLD, Told, worth_issuing
from eew.engine.settings import EngineSettings
from eew.engine.types import Forecast, NetworkState, Step, Update
from eew.eta.traveltimes import travel_times
from eew.eta.types import Target
from eew.forecast.corrections import read_corrections
from eew.origin.event import Event, passage
from eew.origin.locate import Location
from eew.origin.network import Network
from eew.origin.prior import read_seismicity
from eew.origin.sensor_faults import sensor_faults
from eew.origin.strong import pga_g
from eew.origin.tracker import MANY, Tracker
from eew.origin.types import Arrival, Solution
from eew.shaking.intensity import pga_from_mmi
from eew.shaking.predict import Predictor
from eew.shaking.rupture import Rupture
from eew.shaking.sites import SitePoint
from eew.stations.types import Inventory
from eew.trigger.types import Observations


def _targets_of(forecasts: Iterable[Forecast]) -> list[Target]:
    return [forecast.target for forecast in forecasts]


class Decider:
    """The half of the engine that needs every station's observations in one place."""

    def __init__(self, inventory: Inventory, targets: Sequence[Target], settings: EngineSettings) -> None:
        self._settings = settings
        self._times = travel_times(settings.eta)
        self._seismicity = read_seismicity(settings.origin)
        self._predictor = self._configured = Predictor(settings.shaking)
        self._corrections = read_corrections(settings.forecast.corrections)
        self._cover = Cover(settings.forecast)
        self._issued: dict[str, Update] = {}
        self._told: dict[str, Told] = {}
        """By event. An intensity is 0 where the target was covered."""
        self._weighed: dict[str, Outlook] = {}
        """Each event's newest forecasts, issued or not."""
        self._inventory, self._tracker = inventory, self._new_tracker(inventory)
        self._set_targets(targets)

    def reconfigure(self, inventory: Inventory, targets: Sequence[Target]) -> None:
        """Take new stations and targets, and read the corrections again. An earthquake under way carries on."""
        self._corrections = read_corrections(self._settings.forecast.corrections)
        if inventory.channels != self._inventory.channels:
            tracker = self._new_tracker(inventory)
            tracker.carry_over(self._tracker)
            self._inventory, self._tracker = inventory, tracker
        self._set_targets(targets)

    def use_sites(self, points: Iterable[SitePoint]) -> None:
        """Know the ground at these points too, in place of those given before."""
        self._predictor = self._configured.with_sites(points)
        self._set_targets(self._targets)

    def decide(self, seen: Observations, now: float) -> Step:
        """Weigh what the pickers have seen."""
        events, notes = self._tracker.observe(seen, now)
        updates = (update for event in events if self._may_differ(event, now) and (update := self._revise(event, now)))
        return Step(tuple(updates), seen.picks, (*seen.notes, *notes))

    def finish(self, now: float) -> Step:
        """End the earthquakes that are still being followed."""
        events = [event for event in self._tracker.events if event.state == "active"]
        for event in events:
            event.state = "ended"
        return Step(tuple(update for event in events if (update := self._revise(event, now))))

    def forecast(self, solution: Solution) -> tuple[Forecast, ...]:
        """The forecasts for a source that did not come from the stations."""
        place = solution.latitude, solution.longitude, solution.depth_km
        source = Location.around(*place, solution.origin_time, solution.uncertainty_km)
        return self._forecaster.of_source(source, solution.magnitude)

    def network(self) -> NetworkState:
        """Every station as its newest data shows it."""
        network = self._tracker.network
        history, sensors = network.history, np.arange(len(network.components))
        until = history.until[network.components].max(axis=1)
        second = np.floor(np.maximum(until, 0))
        peak_g = pga_g(network, sensors, second - 1, second)
        bands = np.array([network.band(network.components[:, 0], second - k - 2, second - k) for k in (0, 2, 4)])
        quietest = bands.min(axis=0)
        offsets_s = np.full(len(network.station_ids), np.nan)
        offsets_s[list(self._tracker.clock_offsets_s)] = list(self._tracker.clock_offsets_s.values())
        # A station whose sensors send only summaries never picks, but its shaking is watched.
        summarised = (peak_g > 0) & (network.band(network.components, second - 6, second + 1) == 0)
        watched = np.isfinite(history.listening_since[network.components]).any(axis=1) | summarised
        return NetworkState(
            station_ids=network.station_ids,
            data_until=network.by_station(np.where(np.isfinite(until), until, np.nan)),
            ready=network.by_station(watched.astype(np.float64)) > 0,
            noise=-network.by_station(np.where(quietest > 0, -quietest, np.nan)),
            pga_g=network.by_station(np.where(peak_g > 0, peak_g, np.nan)),
            clipped_at=network.by_station(np.fmax.reduce(history.clipped_at[network.components], axis=1)),
            clock_offset_s=offsets_s,
            faults=tuple(sensor_faults(network)),
        )

    def _new_tracker(self, inventory: Inventory) -> Tracker:
        trigger, origin = self._settings.trigger, self._settings.origin
        levels_g = pga_from_mmi([origin.neighbour_mmi, origin.shaking_mmi]).tolist()
        return Tracker(
            Network(inventory, trigger.same_site_km), self._times, trigger, origin, levels_g, self._seismicity
        )

    def _set_targets(self, targets: Sequence[Target]) -> None:
        network, self._targets, self._weighed = self._tracker.network, targets, {}
        network.magnitude_correction = self._corrections.magnitudes(network)
        self._forecaster = Forecaster(
            targets, network, self._times, self._predictor, self._settings.forecast, self._corrections
        )

    def _may_differ(self, event: Event, now: float) -> bool:
        """Between reviews, hundreds of stations a second shake harder, and few of them matter to a target."""
        last = self._weighed.get(event.id)
        if last is None or now == self._tracker.reviewed_at or event.state != "active":
            return True
        moved = abs((event.magnitude or 0) - (last.reading or 0)) >= MATERIAL_MAGNITUDE
        if now == event.measured_at and (moved or len(event.members) < MANY):
            return True
        return self._forecaster.is_outdone(event, last)

    def _revise(self, event: Event, now: float) -> Update | None:
        last = self._issued.get(event.id)
        if event.state != "active":
            if last is None:
                return None
            del self._issued[event.id]
            levels = self._told.pop(event.id).last
            self._weighed.pop(event.id, None)
            final = replace(last.solution, revision=last.solution.revision + 1, issued_at=now)
            update = Update(final, last.forecasts, event.state, event.reason)
        else:
            before = self._weighed.get(event.id)
            outlook = self._weighed[event.id] = self._forecaster.of_event(event, now, before)
            if last and before is None and _targets_of(last.forecasts) != _targets_of(outlook.forecasts):
                self._told[event.id] = NOTHING_TOLD  # Other targets' levels must not hold back the new ones' forecast.
            solution = self._solution(event, last, now, outlook.rupture)
            levels = outlook.intensities
            forecasts = self._cover.apply(solution, outlook.forecasts)
            if forecasts is not outlook.forecasts:
                levels = levels * [forecast.covered_by is None for forecast in forecasts]
            told = self._told.get(event.id, NOTHING_TOLD)
            if last and not worth_issuing(solution, levels, last.solution, told, now - event.began):
                return None
            self._told[event.id] = told.after(levels)
            update = self._issued[event.id] = Update(replace(solution, arrivals=self._arrivals(event)), forecasts)
        self._cover.remember(update, levels)
        return update

    @staticmethod
    def _solution(event: Event, last: Update | None, now: float, rupture: Rupture | None) -> Solution:
        source = event.location
        return Solution(
            event_id=event.id,
            revision=last.solution.revision + 1 if last else 1,
            issued_at=now,
            origin_time=source.origin_time,
            latitude=source.latitude,
            longitude=source.longitude,
            depth_km=source.depth_km,
            magnitude=event.size.median if event.size else None,
            stations=len(event.members) or len(event.shaken),
            confidence=event.confidence,
            uncertainty_km=source.uncertainty_km,
            depth_uncertainty_km=source.depth_uncertainty_km,
            magnitude_uncertainty=event.size.uncertainty if event.size else None,
            method="picks" if event.members else "shaking",
            rupture=rupture,
        )

    def _arrivals(self, event: Event) -> tuple[Arrival, ...]:
        onsets = event.onsets
        waves = passage(self._tracker.network, self._times, event, [onset.station for onset in onsets])
        arrivals = []
        for onset, distance, p, s in zip(
            onsets, *(a.tolist() for a in (waves.distance_km, waves.p, waves.s)), strict=True
        ):
            name, size = onset.pick.channel_id, event.readings.get(onset.site, (None,))[0]
            arrivals.append(Arrival(name, "P", onset.time, onset.time - p, distance, size))
            if (s_time := event.s_times.get(onset.site)) is not None:
                arrivals.append(Arrival(name, "S", s_time, s_time - s, distance))
        return tuple(arrivals)

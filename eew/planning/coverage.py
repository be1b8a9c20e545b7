"""How soon a network alerts, how much warning each target gets, and which stations it leans on."""

from dataclasses import dataclass

import numpy as np

from eew.geo import Floats
from eew.planning.rule import AlertRule
from eew.planning.types import Sites, Sources
from eew.planning.warning import Audience

MISSED_S = 60.0
"""The delay that a missed earthquake counts as, when stations are ranked."""


@dataclass(frozen=True, slots=True)
class TargetCover:
    """What one target can expect. The figures are ``None`` if no earthquake is near enough to count."""

    name: str
    population: float | None
    mean_warning_s: float | None
    """A late alert counts as 0 s."""
    warned_share: float | None
    """Of earthquakes, those whose alert comes before the S wave."""
    worst_lead_s: float | None
    """The shortest S lead among the earthquakes that are declared; negative inside the blind zone."""


@dataclass(frozen=True, slots=True)
class Loss:
    """What changes when one station is out of service, averaged over all the earthquakes."""

    station: str
    delay_s: float
    """Of the earthquakes that are still declared; the others add nothing here."""
    worst_delay_s: float
    missed_share: float
    warning_lost_s: float | None


@dataclass(frozen=True, slots=True)
class Coverage:
    """A network's speed over a probability map of earthquakes. Times are ``None`` if it declares none."""

    declared_share: float
    median_alert_s: float | None
    slow_alert_s: float | None
    """Nine in ten of the declared earthquakes are alerted by this time."""
    median_blind_zone_km: float | None
    mean_warning_s: float | None
    """Over targets by population; ``None`` without targets."""
    targets: tuple[TargetCover, ...]


def blind_zone_km(rule: AlertRule, alert_s: Floats, depth_km: Floats) -> Floats:
    """How far from the epicentre S has come when the alert goes out, by bisection."""
    near_km, far_km = np.zeros_like(alert_s), np.full_like(alert_s, 8192)
    for _ in range(20):
        middle_km = (near_km + far_km) / 2
        reached = rule.times.s(middle_km, depth_km) <= alert_s
        near_km, far_km = np.where(reached, middle_km, near_km), np.where(reached, far_km, middle_km)
    return near_km


def _quantile(values: Floats, weight: Floats, share: float) -> float | None:
    return float(np.quantile(values, share, weights=weight, method="inverted_cdf")) if len(values) else None


def _target_covers(audience: Audience, sources: Sources, alert_s: Floats) -> tuple[TargetCover, ...]:
    covers = []
    for target, s_time_s, chance in zip(audience.targets, *audience.exposure(sources), strict=True):
        lead_s = s_time_s - alert_s
        declared = lead_s[(chance > 0) & np.isfinite(lead_s)]
        mean_s, share = (
            float(np.average(values, weights=chance)) if chance.any() else None
            for values in (np.maximum(lead_s, 0), lead_s > 0)
        )
        worst_s = float(declared.min()) if len(declared) else None
        covers.append(TargetCover(target.name, target.population, mean_s, share, worst_s))
    return tuple(covers)


def assess(rule: AlertRule, stations: Sites, sources: Sources, audience: Audience | None) -> Coverage:
    """The figures for these stations."""
    alert_s = rule.network_alert_s(stations, sources)
    declared = np.isfinite(alert_s)
    times_s, weight = alert_s[declared], sources.weight[declared]
    return Coverage(
        float(weight.sum()),
        _quantile(times_s, weight, 0.5),
        _quantile(times_s, weight, 0.9),
        _quantile(blind_zone_km(rule, times_s, sources.depth_km[declared]), weight, 0.5),
        float(audience.worth(sources).of(alert_s).sum()) if audience else None,
        _target_covers(audience, sources, alert_s) if audience else (),
    )


def losses(rule: AlertRule, stations: Sites, sources: Sources, audience: Audience | None) -> tuple[Loss, ...]:
    """Every station, the costliest to lose first: by warning if there are targets, otherwise by delay."""
    queues = [rule.queue(stations, rule.p_times_s(stations, part)) for part in sources.batches(len(stations))]
    whole_s = np.concatenate([rule.alert_s(queue) for queue in queues])
    without_s = np.concatenate([rule.alert_without_s(queue) for queue in queues]).T
    station = np.concatenate([queue.station for queue in queues]).T.ravel()

    def by_station(values: Floats) -> Floats:
        return np.bincount(station, values.ravel(), len(stations)).astype(np.float64)

    later_s = np.subtract(without_s, whole_s, out=np.zeros_like(without_s), where=np.isfinite(without_s))
    delay_s = by_station(later_s * sources.weight)
    missed = by_station((np.isinf(without_s) & np.isfinite(whole_s)) * sources.weight)
    worst_s = np.zeros(len(stations))
    np.maximum.at(worst_s, station, later_s.ravel())
    lost_s = np.zeros(len(stations))
    if audience:
        worth = audience.worth(sources)
        lost_s = by_station(worth.of(whole_s) - worth.of(without_s))
    return tuple(
        Loss(
            stations.names[i],
            float(delay_s[i]),
            float(worst_s[i]),
            float(missed[i]),
            float(lost_s[i]) if audience else None,
        )
        for i in np.lexsort([-(delay_s + MISSED_S * missed), -lost_s])
    )

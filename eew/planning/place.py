"""The warning that one place would get from stations whose data each take their own time to arrive."""

import numpy as np

from eew.geo import Floats, distance_km, from_plane
from eew.planning.rule import AlertRule
from eew.planning.types import Sites, Sources

DEPTH_KM = 10.0
"""Chosen: a usual depth for a damaging earthquake in the crust."""
DIRECTIONS = 16


def ring(latitude: float, longitude: float, radius_km: float) -> Sources:
    """Earthquakes at one distance from a place, in every direction."""
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
    return Sources.at(
        *from_plane(latitude, longitude, radius_km * np.sin(angles), radius_km * np.cos(angles)), DEPTH_KM
    )


def warning_s(
    rule: AlertRule, stations: Sites, delays_s: Floats, sources: Sources, latitude: float, longitude: float
) -> Floats:
    """For each source, the seconds from the alert to the S wave at the place.

    It is negative if the alert comes after the wave, and minus infinity if none comes.
    """
    p_times_s = rule.p_times_s(stations, sources)
    known_s = p_times_s + delays_s[:, None]
    alert_s = np.full(len(sources), np.inf)
    # Stations must agree by the times of their picks, but each pick counts only once its data have arrived.
    for now_s in np.sort(known_s, axis=0)[1:]:
        declared_s = rule.alert_s(rule.queue(stations, np.where(known_s <= now_s, p_times_s, np.inf)))
        alert_s = np.minimum(alert_s, np.where(np.isfinite(declared_s), now_s + rule.delay_s, np.inf))
    away_km = distance_km(latitude, longitude, sources.latitude, sources.longitude)
    return np.asarray(rule.times.s(away_km, sources.depth_km) - alert_s)

"""Targets for a record that brings none."""

from collections.abc import Iterable

import numpy as np

from eew.atlas.box import Box
from eew.atlas.places import Place, most_affected, places_near, spread_out
from eew.engine.settings import EngineSettings
from eew.eta.types import Target
from eew.geo import distance_km
from eew.replay.record import Record
from eew.replay.run import replay
from eew.shaking.predict import Predictor
from eew.stations.types import Inventory

MAX_CITIES = 12
_NEAR_KM, _FAR_KM, _SPACING_KM = 20.0, 200.0, 25.0
_QUICK_PACKET_S = 2.0
_RADII_KM = np.geomspace(1.0, 600.0, 60)
_FELT_MMI, _LEAST_RADIUS_KM, _AFFECTED_SPACING_KM = 3.0, 50.0, 20.0


def targets_for(record: Record, settings: EngineSettings) -> tuple[Target, ...]:
    """The towns that the record's largest earthquake affects most; without one, those near its stations.

    A quick replay finds that earthquake, so the choice owes nothing to the catalogue's answer.
    """
    events = replay(record, (), settings, packet_s=_QUICK_PACKET_S).events
    sized = [event.last for event in events if event.state != "cancelled" and event.last.magnitude is not None]
    if not sized:
        return nearby_targets(record.inventory)
    last = max(sized, key=lambda solution: solution.magnitude or 0.0)
    source = last.latitude, last.longitude, last.depth_km, last.magnitude or 0.0
    return affected_targets(*source, Predictor(settings.shaking)) or nearby_targets(record.inventory)


def affected_targets(
    latitude: float, longitude: float, depth_km: float, magnitude: float, predictor: Predictor
) -> tuple[Target, ...]:
    """The towns that an earthquake affects most, by shaking and by size, as far out as it is felt."""
    predictor, depth_km = predictor.for_source(latitude, longitude, depth_km), max(depth_km, 0.0)
    mmi = predictor.predict(magnitude, _RADII_KM, depth_km).mmi
    places = places_near(latitude, longitude, float(_RADII_KM[mmi >= _FELT_MMI].max(initial=_LEAST_RADIUS_KM)))
    away_km = distance_km(latitude, longitude, [p.latitude for p in places], [p.longitude for p in places])
    return _as_targets(most_affected(places, np.interp(away_km, _RADII_KM, mmi), _AFFECTED_SPACING_KM, MAX_CITIES))


def _as_targets(places: Iterable[Place]) -> tuple[Target, ...]:
    """Of two places with one name, the first is kept."""
    targets: dict[str, Target] = {}
    for place in places:
        where = place.latitude, place.longitude
        targets.setdefault(place.name, Target(place.name, *where, None, None, place.population, place.timezone or None))
    return tuple(targets.values())


def nearby_targets(inventory: Inventory) -> tuple[Target, ...]:
    """The largest towns among the stations and the largest cities around them; far from any, the stations."""
    stations = list(inventory.stations.values())
    latitudes, longitudes = [s.latitude for s in stations], [s.longitude for s in stations]
    centre = float(np.median(latitudes)), float(np.median(Box.holding(latitudes, longitudes).unwrap(longitudes)))
    reach_km = distance_km(*centre, latitudes, longitudes)
    core_km, edge_km = float(np.quantile(reach_km, 0.25)), float(reach_km.max())
    places: list[Place] = []
    # A third of the towns from each ring, or distant cities would crowd out those that the network is there for.
    for ring, radius_km in enumerate((core_km + _NEAR_KM, edge_km + _NEAR_KM, edge_km + _FAR_KM), start=1):
        places = spread_out(places + places_near(*centre, radius_km, limit=500), _SPACING_KM, ring * MAX_CITIES // 3)
    return _as_targets(places) or station_targets(inventory)[:MAX_CITIES]


def station_targets(inventory: Inventory) -> tuple[Target, ...]:
    """Every station as a target, named by its id."""
    return tuple(Target(s.id, s.latitude, s.longitude, station=s.id) for s in inventory.stations.values())

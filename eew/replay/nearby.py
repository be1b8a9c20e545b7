"""Targets for a record that brings none."""

import numpy as np

from eew.atlas.box import Box
from eew.atlas.places import Place, places_near, spread_out
from eew.eta.types import Target
from eew.geo import distance_km
from eew.stations.types import Inventory

MAX_CITIES = 12
_NEAR_KM, _FAR_KM, _SPACING_KM = 20.0, 200.0, 25.0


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
    targets: dict[str, Target] = {}
    for place in places:
        target = Target(place.name, place.latitude, place.longitude, None, None, place.population, place.timezone)
        targets.setdefault(place.name, target)
    return tuple(targets.values()) or station_targets(inventory)[:MAX_CITIES]


def station_targets(inventory: Inventory) -> tuple[Target, ...]:
    """Every station as a target, named by its id."""
    return tuple(Target(s.id, s.latitude, s.longitude, station=s.id) for s in inventory.stations.values())

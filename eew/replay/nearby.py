"""Targets for a record that brings none."""

import numpy as np

from eew.atlas.box import Box
from eew.atlas.places import places_near, spread_out
from eew.eta.types import Target
from eew.geo import distance_km
from eew.stations.types import Inventory

MAX_CITIES = 12
_NEAR_KM, _FAR_KM = 30.0, 200.0


def nearby_targets(inventory: Inventory) -> tuple[Target, ...]:
    """The largest towns among the stations and the largest cities around them; far from any, the stations."""
    stations = list(inventory.stations.values())
    latitudes, longitudes = [s.latitude for s in stations], [s.longitude for s in stations]
    centre = Box.holding(latitudes, longitudes).centre
    reach_km = float(np.max(distance_km(*centre, latitudes, longitudes)))
    spacing_km = 10 + reach_km / 5
    among = spread_out(places_near(*centre, reach_km + _NEAR_KM, limit=500), spacing_km, MAX_CITIES // 2)
    around = places_near(*centre, reach_km + _FAR_KM, limit=500)
    targets: dict[str, Target] = {}
    for place in spread_out(among + around, spacing_km, MAX_CITIES):
        target = Target(place.name, place.latitude, place.longitude, None, None, place.population, place.timezone)
        targets.setdefault(place.name, target)
    return tuple(targets.values()) or station_targets(inventory)[:MAX_CITIES]


def station_targets(inventory: Inventory) -> tuple[Target, ...]:
    """Every station as a target, named by its id."""
    return tuple(Target(s.id, s.latitude, s.longitude, station=s.id) for s in inventory.stations.values())

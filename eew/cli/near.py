"""``eew init --near``: shows the public stations around a place, and the warning that they would give it."""

import asyncio
from collections.abc import Sequence

import numpy as np

from eew.engine.settings import EngineSettings
from eew.errors import UserError
from eew.eta.traveltimes import travel_times
from eew.geo import Floats
from eew.planning.place import DEPTH_KM, ring, warning_s
from eew.planning.rule import AlertRule
from eew.planning.types import Sites, Sources
from eew.service.public_stations import PublicStation, Search, find_public_stations, spread_around
from eew.service.starter import Starter, with_public_stations
from eew.stations.types import Station

RINGS_KM = (10, 25, 50, 100, 150)
OWN_SHAKE_DELAY_S = 0.1
"""Chosen, for the local network. The alert rule already allows for a Shake's short packets."""
_MOST_UNUSED_SHOWN = 15


def add_public_stations(starter: Starter, search: Search, label: str, limit: int) -> Starter:
    """Print what there is, and add at most ``limit`` live stations to the user's own. Raises ``UserError``."""
    found, own = asyncio.run(find_public_stations(search)), list(starter.inventory.stations.values())
    live = [one.station for one in found if one.delay_s is not None]
    taken = {station.id for station in own}
    names = {station.id for station in spread_around(search, [s for s in live if s.id not in taken], limit)}
    used = [one for one in found if one.station.id in names]
    network = _Network(search, used, own)
    print(f"The place: {label} ({search.latitude:.2f}, {search.longitude:.2f}).")
    print(f"Public stations within {search.radius_km:g} km: {len(found)} tried, {len(live)} live, {len(used)} used.\n")
    _print_stations(search, found, names, network)
    if not (used or own):
        raise UserError(
            "no station there has a usable live feed, so nothing was written. Try a larger --radius-km or --listen-s, "
            "another data centre with --service, or its SeedLink server with --seedlink"
        )
    _print_rings(search, starter.targets[0].name, network)
    servers = dict.fromkeys(one.server for one in used if one.server)
    return with_public_stations(starter, {at: [one.station for one in used if one.server == at] for at in servers})


class _Network:
    """The stations that will be used, with the default settings."""

    def __init__(self, search: Search, public: Sequence[PublicStation], own: Sequence[Station]) -> None:
        stations, settings = [*(one.station for one in public), *own], EngineSettings()
        self._place = search.latitude, search.longitude
        self._sites = Sites.at([s.latitude for s in stations], [s.longitude for s in stations])
        self._delays_s = np.array([*(one.delay_s for one in public), *[OWN_SHAKE_DELAY_S] * len(own)], np.float64)
        self._rule = AlertRule(travel_times(settings.eta), settings.trigger)

    def warning_s(self, sources: Sources) -> Floats:
        return warning_s(self._rule, self._sites, self._delays_s, sources, *self._place)


def _seconds(value_s: float) -> str:
    return f"{int(value_s)} s" if value_s >= 1 else "none"


def _print_stations(search: Search, found: Sequence[PublicStation], used: set[str], network: _Network) -> None:
    """Every station that is used, and the nearest of the others."""
    hidden = [one.station.id for one in found if one.station.id not in used][_MOST_UNUSED_SHOWN:]
    print(f"  {'station':<12}{'distance':>9}  {'feed':<34}warning of an earthquake below it")
    for one in (one for one in found if one.station.id not in hidden):
        station, feed, warning = one.station, one.problem or f"live, {one.delay_s:.1f} s late", "(not used)"
        if station.id in used:
            warning = _seconds(network.warning_s(Sources.at(station.latitude, station.longitude, DEPTH_KM))[0])
        print(f"  {station.id:<12}{search.distance_km(station):>6.0f} km  {feed:<34}{warning}")
    if hidden:
        print(f"  and {len(hidden)} more that are not used")
    print()


def _print_rings(search: Search, place: str, network: _Network) -> None:
    print(f"Warning at {place} before the S wave, by the distance and the direction of the earthquake:\n")
    print(f"  {'distance':>8}{'worst':>9}{'typical':>9}{'best':>9}")
    for radius_km in RINGS_KM:
        ordered = np.sort(network.warning_s(ring(search.latitude, search.longitude, radius_km)))
        shown = ordered[0], ordered[(len(ordered) - 1) // 2], ordered[-1]
        print(f"  {radius_km:>5} km" + "".join(f"{_seconds(value):>9}" for value in shown))
    print(
        f"\nThese are estimates for a depth of {DEPTH_KM:g} km, with the delays of the feeds as they are now.\n"
        "Nobody promises that a public feed keeps working, least of all during an earthquake.\n"
    )

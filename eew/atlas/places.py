"""The world's towns of 1,000 people or more, from GeoNames. The data loads on first use: keep that off event loops."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.atlas.box import Box
from eew.atlas.countries import DATA, country_code, country_name
from eew.atlas.text import fold, search_key
from eew.geo import azimuth_deg, distance_km

LANGUAGES = ("ar", "el", "ko")
"""Those that a place may have a name in, besides its usual one in Latin letters."""
MAX_QUERY_LENGTH = 200
_TIE_BREAK = 0.25
"""Chosen: among places that shake about as much, the larger is named."""
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


@dataclass(frozen=True, slots=True)
class Place:
    """A city, town or village."""

    name: str
    latitude: float
    longitude: float
    population: int
    country_code: str
    country: str
    region: str
    """The state's two letters in the United States; empty elsewhere."""
    timezone: str
    local_names: tuple[tuple[str, str], ...]
    """Pairs of language and name."""

    @property
    def label(self) -> str:
        """``Athens, Greece``; :func:`find_places` understands it."""
        return ", ".join(part for part in (self.name, self.region, self.country) if part)

    def name_in(self, language: str) -> str:
        """The name in a language, or the usual name where there is none."""
        return dict(self.local_names).get(language, self.name)

    def to_json(self) -> dict[str, object]:
        """The public form."""
        return {
            "name": self.name,
            "label": self.label,
            "latitude": self.latitude,
            "longitude": self.longitude,
            "population": self.population,
            "country": self.country_code,
            "timezone": self.timezone,
            "names": dict(self.local_names),
        }


class _Gazetteer:
    """Columns of numbers, and a line of tab-separated names for each place: usual, ``LANGUAGES``, then any others."""

    def __init__(self) -> None:
        with np.load(DATA / "places.npz") as data:
            self.latitude = np.cumsum(data["latitude_steps"]) / 1000
            self.longitude = np.cumsum(data["longitude_steps"]) / 1000
            self.population = data["population"].astype(np.int64)
            self.zone = data["zone"]
            self.zones = [zone.split("\t") for zone in data["zones"].tobytes().decode().split("\n")]
            self.names: list[str] = data["names"].tobytes().decode().split("\n")

    def place(self, index: int) -> Place:
        name, *others = self.names[index].split("\t")
        code, region, timezone = self.zones[self.zone[index]]
        local = tuple((language, text) for language, text in zip(LANGUAGES, others, strict=False) if text)
        where = float(self.latitude[index]), float(self.longitude[index])
        return Place(name, *where, int(self.population[index]), code, country_name(code), region, timezone, local)

    def largest_first(self, indices: NDArray[Any], limit: int | None) -> list[Place]:
        return [self.place(i) for i in indices[np.argsort(-self.population[indices], kind="stable")][:limit]]


@cache
def _gazetteer() -> _Gazetteer:
    return _Gazetteer()


@cache
def _search_keys() -> list[str]:
    """Each place's folded names, with a tab before and after every one."""
    return fold("\t" + "\t\n\t".join(_gazetteer().names) + "\t").split("\n")


def _likeness(keys: str, wanted: str) -> float:
    """How many times its population a place counts for, so that a whole name beats the start of a longer one."""
    if keys.startswith(f"\t{wanted}\t"):
        return 1000
    if f"\t{wanted}\t" in keys:
        return 100
    return 1 if keys.startswith(f"\t{wanted}") else 0.1


def find_places(text: str, limit: int = 10, near: tuple[float, float] | None = None) -> list[Place]:
    """Places by name or the start of one, best first, whatever the accents, case or script.

    A country or a US state may follow a comma. ``near``, a latitude and longitude, favours places close to it.
    """
    wanted, *qualifiers = (search_key(part) for part in text[:MAX_QUERY_LENGTH].split(","))
    if not wanted:
        return []
    world, keys, start, word = _gazetteer(), _search_keys(), f"\t{wanted}", f" {wanted}"
    found = np.array([i for i, names in enumerate(keys) if start in names or word in names], dtype=np.intp)
    for qualifier in filter(None, qualifiers):
        code = country_code(qualifier)
        fits = np.array([zone[0] == code or zone[1].lower() == qualifier for zone in world.zones])
        found = found[fits[world.zone[found]]]
    score = (world.population[found] + 1) * np.array([_likeness(keys[i], wanted) for i in found])
    if near is not None:
        score = score / (100 + distance_km(*near, world.latitude[found], world.longitude[found])) ** 3
    return [world.place(i) for i in found[np.argsort(-score, kind="stable")[:limit]]]


def places_in(box: Box, min_population: int = 0, limit: int | None = None) -> list[Place]:
    """Places in a box, largest first."""
    world = _gazetteer()
    inside = box.contains(world.latitude, world.longitude) & (world.population >= min_population)
    return world.largest_first(np.flatnonzero(inside), limit)


def places_near(
    latitude: float, longitude: float, radius_km: float, min_population: int = 0, limit: int | None = None
) -> list[Place]:
    """Places within a radius, largest first."""
    world, box = _gazetteer(), Box.around(latitude, longitude, radius_km)
    band = (world.latitude >= box.south) & (world.latitude <= box.north) & (world.population >= min_population)
    found = np.flatnonzero(band)
    away_km = distance_km(latitude, longitude, world.latitude[found], world.longitude[found])
    return world.largest_first(found[away_km <= radius_km], limit)


def spread_out(places: list[Place], spacing_km: float, limit: int | None = None) -> list[Place]:
    """Drop each place that is too near an earlier one, so that suburbs do not crowd out other towns."""
    kept: list[Place] = []
    for place in places:
        if len(kept) == limit:
            break
        away_km = distance_km(place.latitude, place.longitude, [p.latitude for p in kept], [p.longitude for p in kept])
        if (away_km >= spacing_km).all():
            kept.append(place)
    return kept


def most_affected(places: Sequence[Place], mmi: ArrayLike, spacing_km: float, limit: int) -> list[Place]:
    """The places to name after an earthquake, given the intensity at each.

    Chosen: one more unit of intensity counts as much as ten times the people. A quarter of the list is kept for the
    places that shake most, however small they are.
    """
    intensity = np.asarray(mmi, np.float64)
    weight = intensity + np.log10([place.population + 1 for place in places])

    def ranked(by: NDArray[np.float64]) -> list[Place]:
        return [places[index] for index in np.argsort(-by, kind="stable")]

    by_weight = spread_out(ranked(weight), spacing_km, limit)
    most_shaken = spread_out(ranked(intensity + _TIE_BREAK * weight), spacing_km, limit // 4)
    return spread_out([*by_weight[: limit - limit // 4], *most_shaken, *by_weight], spacing_km / 2, limit)


def landmark(latitude: float, longitude: float, radius_km: float = 300) -> Place | None:
    """The place that people would name a location by: near, and large enough to be known."""
    places = places_near(latitude, longitude, radius_km)
    if not places:
        return None
    away_km = distance_km(latitude, longitude, [p.latitude for p in places], [p.longitude for p in places])
    return places[int(np.argmax(np.array([p.population + 1 for p in places]) / (away_km + 5) ** 3))]


def describe_location(latitude: float, longitude: float) -> str:
    """``18 km NE of Ridgecrest, CA, United States``; the coordinates where no town is near."""
    place = landmark(latitude, longitude)
    if place is None:
        return f"{abs(latitude):.2f}°{'NS'[int(latitude < 0)]} {abs(longitude):.2f}°{'EW'[int(longitude < 0)]}"
    away_km, direction = _seen_from(place, latitude, longitude)
    return place.label if away_km < 3 else f"{away_km:.0f} km {direction} of {place.label}"


def location_json(latitude: float, longitude: float) -> dict[str, object] | None:
    """The parts of :func:`describe_location`, for other languages; ``None`` where no town is near."""
    if (place := landmark(latitude, longitude)) is None:
        return None
    away_km, direction = _seen_from(place, latitude, longitude)
    return {"town": place.to_json(), "distance_km": round(away_km), "direction": direction}


def _seen_from(place: Place, latitude: float, longitude: float) -> tuple[float, str]:
    path = place.latitude, place.longitude, latitude, longitude
    return float(distance_km(*path)), _COMPASS[round(float(azimuth_deg(*path)) / 45) % 8]

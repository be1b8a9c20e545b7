"""A shake map: an earthquake's field on a grid. Making and exporting one takes seconds: keep both off event loops."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from eew.atlas.box import Box
from eew.atlas.places import Place, describe_location, most_affected, places_in
from eew.geo import KM_PER_DEGREE, Floats
from eew.shaking.maps.field import Field
from eew.shaking.maps.grid import Grid
from eew.shaking.maps.types import Fault, Kind, Observation, PointShaking, Quake, require, rupture_json, significant
from eew.shaking.predict import Predictor, Shaking
from eew.shaking.rupture import LARGE_MAGNITUDE, Rupture, rupture_length_km

DEFAULT_SIZE = 300
MAX_RADIUS_KM = 2000.0
MARKS: dict[Kind, str] = {
    "scenario": "SCENARIO: not a real earthquake",
    "exercise": "EXERCISE: not a live earthquake",
    "actual": "",
}

_EDGE_MMI = 3.8
_RADII_KM = np.arange(50.0, 401, 10)
_TOWNS = 25


class Town(Protocol):
    """A named place, such as a target."""

    @property
    def name(self) -> str: ...
    @property
    def latitude(self) -> float: ...
    @property
    def longitude(self) -> float: ...


@dataclass(frozen=True, slots=True)
class ShakeMap:
    """The layers, and the field that they sample."""

    field: Field
    grid: Grid
    layers: Shaking
    vs30: Floats
    notes: tuple[str, ...]
    """What a reader should know before trusting it."""
    faults: tuple[Fault, ...] = ()
    towns: tuple[Town, ...] = ()
    """The places to report on; by default those that are most affected."""

    @property
    def quake(self) -> Quake:
        """The earthquake."""
        return self.field.quake

    @property
    def mark(self) -> str:
        """The words that every export must show; empty for an actual earthquake."""
        return MARKS[self.quake.kind]

    @property
    def title(self) -> str:
        """``M7.1, 18 km N of Ridgecrest, CA, United States``."""
        quake = self.quake
        return f"M{quake.magnitude:.1f}, {quake.name or describe_location(quake.latitude, quake.longitude)}"

    @property
    def basis(self) -> str:
        """What the values come from, in a phrase."""
        used, sigmas = self.field.stations_used, self.field.sigmas
        data = f" and {used} station{'s' * (used > 1)}" if used else " alone"
        return self.field.predictor.model.title + data + (f", median {sigmas:+g} σ" if sigmas else "")

    def at(self, latitude: float, longitude: float, vs30: float | None = None) -> PointShaking:
        """The shaking at one place, computed for it and not read off the grid."""
        return self.field.at(latitude, longitude, vs30)

    def affected_places(self, limit: int, across: int) -> list[Place]:
        """Chosen by shaking and by size, and so far apart that about ``across`` of them would span the map."""
        box, last = self.grid.box, self.grid.size - 1
        places = places_in(box)
        north = (np.array([place.latitude for place in places]) - box.south) / (box.north - box.south)
        east = (box.unwrap([place.longitude for place in places]) - box.west) / (box.east - box.west)
        rows, columns = (np.clip(np.round(share * last).astype(np.intp), 0, last) for share in (north, east))
        spacing_km = (box.north - box.south) * KM_PER_DEGREE / across
        return most_affected(places, self.layers.mmi[rows, columns], spacing_km, limit)

    def town_shaking(self) -> list[tuple[str, PointShaking]]:
        """The shaking in each town, strongest first."""
        towns: Sequence[Town] = self.towns or self.affected_places(_TOWNS, across=25)
        found = [(town.name, self.at(town.latitude, town.longitude, getattr(town, "vs30", None))) for town in towns]
        return sorted(found, key=lambda entry: (-entry[1].mmi, -entry[1].pga_g))

    def to_json(self) -> dict[str, Any]:
        """Everything but the layers."""
        field, settings = self.field, self.field.predictor.settings
        return {
            **self.quake.to_json(),
            "title": self.title,
            "basis": self.basis,
            "model": field.predictor.model_name,
            "scale": settings.scale,
            "sigma": field.sigmas,
            "grid": self.grid.to_json(),
            "max_mmi": round(float(self.layers.mmi.max()), 2),
            "max_pga_g": significant(self.layers.pga_g.max()),
            "max_pgv_cms": significant(self.layers.pgv_cms.max()),
            "rupture": None if field.rupture is None else rupture_json(field.rupture),
            "warnings": list(self.notes),
            "places": [{"name": name, **point.to_json()} for name, point in self.town_shaking()],
            "stations": [station.to_json() for station in field.stations],
        }


def rupture_along(quake: Quake, strike_deg: float, length_km: float | None = None) -> Rupture:
    """A rupture centred on the epicentre, by default of the usual length for the magnitude."""
    length_km = float(rupture_length_km(quake.magnitude)) if length_km is None else length_km
    require("strike", strike_deg, 0, 360)
    require("the rupture's length in km", length_km, 0, 1600)
    return Rupture(quake.latitude, quake.longitude, strike_deg, length_km / 2, length_km / 2)


def make_map(
    quake: Quake,
    predictor: Predictor,
    observations: Sequence[Observation] = (),
    *,
    rupture: Rupture | None = None,
    sigmas: float = 0.0,
    radius_km: float | None = None,
    size: int = DEFAULT_SIZE,
    faults: Iterable[Fault] = (),
    towns: Iterable[Town] = (),
) -> ShakeMap:
    """Map an earthquake, by default out to where its shaking is light. Values out of range raise ``UserError``."""
    field = Field(quake, predictor, observations, rupture, sigmas)
    radius_km = _felt_radius_km(field) if radius_km is None else radius_km
    require("radius_km", radius_km, 1, MAX_RADIUS_KM)
    grid = Grid(Box.around(quake.latitude, quake.longitude, radius_km), size)
    nodes = grid.nodes()
    vs30 = predictor.vs30_at(*nodes)
    notes = (*_range_notes(field, grid, vs30), *_notes(field))
    return ShakeMap(field, grid, field.shaking(*nodes, vs30), vs30, notes, tuple(faults), tuple(towns))


def _felt_radius_km(field: Field) -> float:
    quake, rupture, nearest_valid_km = field.quake, field.rupture, field.predictor.model.distances_km[0]
    mmi = field.predictor.predict(quake.magnitude, _RADII_KM, quake.depth_km, sigmas=field.sigmas).mmi
    felt_km = float(_RADII_KM[min(int((mmi > _EDGE_MMI).sum()), len(_RADII_KM) - 1)])
    rupture_km = max(rupture.ahead_km, rupture.behind_km) if rupture else 0
    return min(max(felt_km, rupture_km + felt_km / 2, 3 * nearest_valid_km), MAX_RADIUS_KM)


def _range_notes(field: Field, grid: Grid, vs30: Floats) -> list[str]:
    """As for a point, except that nearly every map reaches past its model's distances, and says only where."""
    quake, predictor = field.quake, field.predictor
    low_km, high_km = predictor.model.distances_km
    corners_km = field.source_km(grid.latitudes[[0, -1]], grid.box.west)
    nearest_km, farthest_km = predictor.model.own_distance_km(np.array([0, corners_km.max()]), np.array(quake.depth_km))
    zones = [f"within {low_km:g} km"] * int(nearest_km < low_km) + [f"beyond {high_km:g} km"] * int(
        farthest_km > high_km
    )
    notes = predictor.warnings(quake.magnitude, None, max(quake.depth_km, 0), vs30)
    if zones:
        notes.append(f"{' and '.join(zones)} of the source, the map is outside the range of {predictor.model_name}")
    return notes


def _notes(field: Field) -> list[str]:
    notes = []
    if field.rupture is None and field.quake.magnitude >= LARGE_MAGNITUDE:
        fault = f"the fault, about {float(rupture_length_km(field.quake.magnitude)):.0f} km long,"
        drawn = (
            "is averaged over the directions that it may take" if field.traces else "has no strike, and is a point here"
        )
        notes.append(f"{fault} {drawn}; shaking along it may be stronger")
    if odd := [s.observation.station for s in field.stations if s.rejected in ("too weak", "too strong")]:
        more = f" and {len(odd) - 5} more" if len(odd) > 5 else ""
        notes.append(f"left out, as too unlike the model and the other stations: {', '.join(odd[:5])}{more}")
    return notes

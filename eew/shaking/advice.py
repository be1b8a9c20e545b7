"""Which model to write for a new network, and whether the one in a configuration suits its place."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple, Protocol

from eew.shaking.models.registry import MODELS
from eew.shaking.regions import DEEP_KM, ELSEWHERE, INTRASLAB, Region, region_at
from eew.shaking.settings import ModelChoice, ModelName, ShakingSettings

_ACTIVE_CRUST: frozenset[ModelName] = frozenset({"akkar2014", "bssa2014", "allen2012"})
"""Any of these can stand for another."""
_SUBDUCTION: frozenset[ModelName] = frozenset({"youngs1997-interface", "youngs1997-intraslab"})
_FAR_FROM_SUMATRA = "the Malay Peninsula"


class Place(Protocol):
    """A station or a target."""

    @property
    def latitude(self) -> float: ...
    @property
    def longitude(self) -> float: ...


class Advice(NamedTuple):
    """One thing to tell an operator."""

    level: Literal["ok", "warning"]
    message: str


def regions_of(places: Iterable[Place]) -> list[Region]:
    """The regions in which the places lie, that with the most first."""
    found = Counter(region_at(place.latitude, place.longitude) for place in places)
    return [region for region, _ in found.most_common()] or [ELSEWHERE]


def model_to_write(regions: list[Region]) -> ModelChoice:
    """One model's name, if that serves every earthquake above :data:`DEEP_KM` in these regions; otherwise ``auto``."""
    alike = all(r.model == regions[0].model and r.tectonics != "subduction" for r in regions)
    return regions[0].model if alike else "auto"


def review(settings: ShakingSettings, places: Iterable[Place]) -> list[Advice]:
    """Say which models a network at these places would use, and question those that do not suit it."""
    regions = regions_of(places)
    home, named = regions[0], settings.model
    shallow = home.model if named == "auto" else named
    deep = settings.deep_model or (INTRASLAB if named == "auto" else named)
    doubts = []
    if named != "auto" and not _suits(named, home):
        doubts.append(
            f"{named} was not made for the shallow earthquakes of {home.name}, so forecasts may be several times too "
            f'strong or too weak; under [shaking], set model = "auto", which takes {home.model} there'
        )
    elif not home.is_served:
        doubts.append(
            f"no shipped model was made for the {home.tectonics} crust of {home.name}; {shallow} stands in, so compare "
            "its forecasts with your own records, using eew evaluate"
        )
    slab = next((region for region in regions if region.tectonics == "subduction"), None)
    if MODELS[deep].depths_km[1] <= DEEP_KM and (slab or settings.deep_model):
        where = f", which happen under {slab.name}" if slab else ""
        doubts.append(
            f"{deep} was not made for earthquakes deeper than {DEEP_KM:g} km{where}; under [shaking], set "
            f'deep_model = "{INTRASLAB}"'
        )
    in_use = f"{shallow} for shallow earthquakes in {home.name}, and {deep} below {DEEP_KM:g} km"
    return [Advice("warning", doubt) for doubt in doubts] or [Advice("ok", in_use)]


def _suits(model: ModelName, region: Region) -> bool:
    if model in _ACTIVE_CRUST:
        return region.model in _ACTIVE_CRUST
    if model in _SUBDUCTION:
        return region.tectonics == "subduction"
    if model == "megawati2010":
        return region.name == _FAR_FROM_SUMATRA
    return region.tectonics == "stable"

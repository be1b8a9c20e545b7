"""The worker's side of shake maps. A map is a folder: its recipe, and each file from when it is first asked for."""

import json
import shutil
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from eew.atlas.places import location_json
from eew.console.recipe import RECIPE, Recipe
from eew.errors import UserError
from eew.eta.types import Target
from eew.service.recent import Window
from eew.shaking.maps.exports import formats, geojson
from eew.shaking.maps.field import Field
from eew.shaking.maps.inputs import find_point, read_faults
from eew.shaking.maps.shakemap import ShakeMap, make_map, rupture_along
from eew.shaking.maps.summary import map_text, point_json
from eew.shaking.maps.types import Observation, Quake
from eew.shaking.predict import Predictor
from eew.shaking.rupture import Rupture
from eew.shaking.settings import ShakingSettings
from eew.stations.types import Inventory


def measure(quake: Quake, source: Window | Path, inventory: Inventory) -> list[Observation]:
    """The peaks in the service's recent data, or in a record of its archive."""
    # These are slow to import, and a scenario needs neither.
    from eew.replay.peaks import recorded_peaks
    from eew.replay.record import Record, open_record

    if isinstance(source, Path):
        return recorded_peaks(open_record(source, with_targets=False), quake)
    return recorded_peaks(Record(quake.id, inventory, tuple(source.traces()), tuple(source.summaries())), quake)


def draw(folder: Path, recipe: Recipe) -> None:
    """Make what the console shows. It is written aside and renamed, so that a map is whole or absent."""
    text = recipe.model_dump_json()
    shakemap = _map(text)
    overlay = formats.overlay(shakemap)
    about = shakemap.to_json() | {
        "near": location_json(recipe.quake.latitude, recipe.quake.longitude),
        "preliminary": recipe.preliminary,
        "stations_used": shakemap.field.stations_used,
        "bounds": overlay.bounds,
        "files": list(formats.FORMATS),
    }
    layers = {name: getattr(geojson, name)(shakemap, unwrapped=True) for name in ("contours", "features")}
    files = {"map.json": _json(about), "layers.json": _json(layers), "overlay.png": overlay.png, RECIPE: text.encode()}
    partial = folder.with_name(f".{folder.name}")
    try:
        partial.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            (partial / name).write_bytes(data)
        shutil.rmtree(folder, ignore_errors=True)
        partial.rename(folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def export(folder: Path, name: str) -> None:
    """Add one of the exports to a map's folder."""
    if not (folder / name).exists():
        formats.write_exports(_map((folder / RECIPE).read_text("utf-8")), folder, [name])


def point(folder: Path, place: str | Target) -> dict[str, Any]:
    """The shaking at a target, a town or coordinates."""
    field = _field((folder / RECIPE).read_text("utf-8"))
    if isinstance(place, str):
        return point_json(field, *find_point(place, (field.quake.latitude, field.quake.longitude)))
    # A target may state its own ground.
    on_its_ground = field.at(place.latitude, place.longitude, place.vs30).to_json()
    return point_json(field, place.latitude, place.longitude, place.name) | on_its_ground


def letter(folder: Path, targets: Sequence[Target]) -> tuple[dict[str, Any], str, dict[str, dict[str, Any]], bytes]:
    """For email: the summary, its text, the shaking at each target, and the picture."""
    export(folder, "shakemap.png")
    about = json.loads((folder / "map.json").read_bytes())
    del about["files"]
    shaking = {target.name: point(folder, target) for target in targets}
    return about, map_text(about), shaking, (folder / "shakemap.png").read_bytes()


def _json(value: object) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


@lru_cache(2)
def _predictor(settings: ShakingSettings) -> Predictor:
    return Predictor(settings)


def _rupture(recipe: Recipe) -> Rupture | None:
    return recipe.rupture if recipe.strike_deg is None else rupture_along(recipe.quake, recipe.strike_deg)


@lru_cache(8)
def _field(text: str) -> Field:
    recipe = Recipe.model_validate_json(text)
    predictor = _predictor(recipe.shaking).with_sites(recipe.boreholes)
    return Field(recipe.quake, predictor, recipe.observations, _rupture(recipe), recipe.sigmas)


@lru_cache(2)
def _map(text: str) -> ShakeMap:
    recipe = Recipe.model_validate_json(text)
    try:
        faults = read_faults(Path(recipe.faults)) if recipe.faults else []
    except UserError:  # it was sound when the service read it, and a map is worth having without its faults
        faults = []
    return make_map(
        recipe.quake,
        _predictor(recipe.shaking).with_sites(recipe.boreholes),
        recipe.observations,
        rupture=_rupture(recipe),
        sigmas=recipe.sigmas,
        faults=faults,
        towns=recipe.targets,
    )

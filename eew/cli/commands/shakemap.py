"""``eew shakemap``."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eew.errors import UserError
from eew.times import parse_time

if TYPE_CHECKING:
    from eew.eta.types import Target
    from eew.shaking.maps.types import Kind, Observation, Quake
    from eew.shaking.predict import Predictor

log = logging.getLogger(__name__)

_MODELS = (
    "auto (the default: by depth and region), akkar2014, bssa2014, youngs1997-interface, youngs1997-intraslab, "
    "raghukanth2007, megawati2010 or allen2012."
)


def register(app: typer.Typer) -> None:
    app.command()(shakemap)


def _option(metavar: str, words: str) -> Any:
    return typer.Option(metavar=metavar, help=words, show_default=False)


def shakemap(
    latitude: Annotated[float, _option("DEGREES", "Of the epicentre; south is negative.")],
    longitude: Annotated[float, _option("DEGREES", "Of the epicentre; west is negative.")],
    depth_km: Annotated[float, _option("KM", "Of the hypocentre.")],
    magnitude: Annotated[float, _option("MW", "Moment magnitude.")],
    model: Annotated[str | None, _option("NAME", _MODELS)] = None,
    vs30: Annotated[str | None, _option("V", "The ground: m/s (500), a NEHRP class A to E, or bedrock.")] = None,
    sites: Annotated[Path | None, _option("FILE", "Vs30 or classes at points or on a grid.")] = None,
    mechanism: Annotated[str | None, _option("NAME", "strike-slip, normal or reverse.")] = None,
    scale: Annotated[str | None, _option("NAME", "Intensity scale: worden2012 (the default) or table.")] = None,
    sigma: Annotated[float, _option("N", "Standard deviations above the median.")] = 0.0,
    strike: Annotated[float | None, _option("DEGREES", "Draw a rupture in this direction from north.")] = None,
    length_km: Annotated[float | None, _option("KM", "The rupture's length; by default from the magnitude.")] = None,
    peaks: Annotated[Path | None, _option("FILE", "Blend in a table of recorded peaks.")] = None,
    record: Annotated[str | None, _option("FOLDER", "Blend in the peaks of a record's waveforms.")] = None,
    origin_time: Annotated[str | None, _option("TIME", "ISO 8601; picks the earthquake out of a record.")] = None,
    kind: Annotated[str | None, _option("NAME", "actual, scenario or exercise; a scenario unless recorded.")] = None,
    at: Annotated[str | None, _option("LAT,LON", "Give the shaking at one point, or in a town by name.")] = None,
    targets: Annotated[
        str | None, _option("FILE", "Towns to report on, or greece, gulf, korea, andhra-pradesh.")
    ] = None,
    faults: Annotated[Path | None, _option("FILE", "Faults to draw: GeoJSON, or a table of their ends.")] = None,
    radius_km: Annotated[float | None, _option("KM", "Half the map's width; by default to light shaking.")] = None,
    size: Annotated[int, _option("N", "Nodes along each side of the grid, from 20 to 400 (300).")] = 300,
    config: Annotated[Path | None, _option("FILE", "Take the defaults from this file's [shaking].")] = None,
    out: Annotated[Path | None, _option("DIR", "Write the pictures, the page and the grids here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Map the shaking of a scenario or a recorded earthquake, or give it at one point."""
    from eew.shaking.maps import summary
    from eew.shaking.maps.field import Field
    from eew.shaking.maps.inputs import find_point, read_faults
    from eew.shaking.maps.shakemap import make_map, rupture_along
    from eew.shaking.maps.types import Quake

    if length_km is not None and strike is None:
        raise UserError("--length-km needs --strike, the rupture's direction")
    point = None if at is None else find_point(at, near=(latitude, longitude))
    quake = Quake(latitude, longitude, depth_km, magnitude, origin_time=_time(origin_time))
    predictor = _predictor(config, model=model, vs30=_vs30(vs30), sites=sites, mechanism=mechanism, scale=scale)
    rupture = None if strike is None else rupture_along(quake, strike, length_km)
    quake, observations = _observations(quake, kind, peaks, record)
    if point and out is None:
        field, result = Field(quake, predictor, observations, rupture, sigma), {}
    else:
        extras: dict[str, Any] = {"faults": read_faults(faults) if faults else (), "towns": _towns(targets)}
        made = make_map(
            quake, predictor, observations, rupture=rupture, sigmas=sigma, radius_km=radius_km, size=size, **extras
        )
        field, result = made.field, made.to_json()
        if out is not None:
            from eew.shaking.maps.exports.formats import write_exports

            result["files"] = [str(path) for path in write_exports(made, out)]
    if point:
        result = summary.point_json(field, *point) | ({"files": result["files"]} if out else {})
    for warning in result["warnings"]:
        log.warning("%s", warning)
    print(json.dumps(result) if as_json else summary.point_text(result) if point else summary.map_text(result))
    if not (as_json or point or out):
        print("\nAdd --out DIR to write the map.")


def _time(text: str | None) -> float | None:
    try:
        return None if text is None else parse_time(text)
    except (ValueError, OverflowError) as error:
        raise UserError(f"--origin-time: {error}") from None


def _vs30(text: str | None) -> float | None:
    from eew.shaking.sites import class_vs30

    try:
        return None if text is None else class_vs30(text) if text.isalpha() else float(text)
    except ValueError as error:
        raise UserError(f"--vs30: {error if text and text.isalpha() else f'{text!r} is not a number'}") from None


def _predictor(config: Path | None, **flags: object) -> "Predictor":
    from pydantic import ValidationError

    from eew.shaking.predict import Predictor
    from eew.shaking.settings import ShakingSettings

    values: dict[str, object] = {}
    if config is not None:
        from eew.config import load_config

        values = load_config(config).shaking.model_dump(exclude={"deep_model"} if flags["model"] else None)
    try:
        return Predictor(ShakingSettings.model_validate(values | {k: v for k, v in flags.items() if v is not None}))
    except ValidationError as error:
        fault = error.errors()[0]
        raise UserError(f"--{fault['loc'][0]} {fault['input']}: {fault['msg'].removeprefix('Input ')}") from None


def _observations(
    quake: "Quake", kind: str | None, peaks: Path | None, record: str | None
) -> tuple["Quake", list["Observation"]]:
    """The recorded peaks, and the earthquake marked as what they show it to be."""
    from eew.shaking.maps.inputs import read_peaks
    from eew.shaking.maps.shakemap import MARKS

    kinds: dict[str, Kind] = {str(name): name for name in MARKS}
    if kind is not None and kind not in kinds:
        raise UserError(f"--kind {kind}: should be one of {', '.join(kinds)}")
    observations = read_peaks(peaks) if peaks else []
    real = bool(observations)
    if record is not None:
        from eew.replay.peaks import recorded_peaks
        from eew.replay.record import open_record

        opened = open_record(record, with_targets=False)
        recorded = recorded_peaks(opened, quake)
        if not recorded:
            raise UserError(f"{record}: no calibrated horizontal channel holds the whole shaking, unclipped")
        observations, real = observations + recorded, not opened.synthetic
    return replace(quake, kind=kinds[kind or ("actual" if real else "scenario")]), observations


def _towns(targets: str | None) -> tuple["Target", ...]:
    from eew.atlas.target_lists import target_list
    from eew.eta.targets import read_targets

    if targets is None:
        return ()
    return read_targets(targets if Path(targets).is_file() else target_list(targets) or targets)

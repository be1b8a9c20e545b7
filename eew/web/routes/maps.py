"""Shake maps of earthquakes and scenarios: summaries, point queries and exports."""

import asyncio
import json
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import Field

from eew.shaking.maps.types import Kind, Quake
from eew.shaking.settings import MAX_VS30, MIN_VS30, Mechanism, ModelChoice
from eew.web.access import TheConsole, TheService, problems
from eew.web.allowances import Pay
from eew.web.models import Body, Reply, Stamp
from eew.web.routes.console import A_FILE, LIMITED, Near

router = APIRouter(tags=["maps"], responses=LIMITED)

MEDIA_TYPES = {
    "shakemap.png": "image/png",
    "uncertainty.png": "image/png",
    "shakemap.html": "text/html; charset=utf-8",
    "shakemap.json": "application/json",
    "contours.geojson": "application/geo+json",
    "features.geojson": "application/geo+json",
    "grid.nc": "application/x-netcdf",
    "grid.xml": "application/xml",
    "grid.csv": "text/csv; charset=utf-8",
    "overlay.png": "image/png",
    "layers.json": "application/json",
}
"""The exports, named here so that the service need not load what draws them, and the console's two layers."""
_NO_MAP = problems({404: "No such map, or an event that was cancelled or has no magnitude"})
# The exported page has its own script. A sandbox gives it an origin of its own, away from an operator's token.
_SANDBOX = (
    "sandbox allow-scripts; default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)


class Scenario(Body):
    """An earthquake that has not happened. What is left out is as the service is configured."""

    latitude: float = Field(ge=-85, le=85)
    longitude: float = Field(ge=-180, le=180)
    depth_km: float = Field(ge=0, le=700)
    magnitude: float = Field(ge=1, le=10)
    model: ModelChoice | None = None
    mechanism: Mechanism | None = None
    vs30: float | None = Field(None, ge=MIN_VS30, le=MAX_VS30)
    """Wherever no site point or grid says otherwise."""
    strike_deg: float | None = Field(None, ge=0, le=360)
    """Of a rupture centred on the epicentre."""
    sigma: float = Field(0, ge=-5, le=5)
    """Standard deviations above the median."""


class Shaking(Reply):
    """The shaking at one place."""

    name: str | None
    latitude: float
    longitude: float
    distance_km: float
    mmi: float
    intensity: str
    pga_g: float
    pga_gal: float
    pgv_cms: float
    shaking: str
    damage: str
    vs30: float


class Map(Reply):
    """A map without its layers. It also has the other keys of `shakemap.json`."""

    id: str
    kind: Kind
    title: str
    near: Near | None
    origin_time: Stamp | None
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float
    preliminary: bool
    """Made while the earthquake is still being revised."""
    stations_used: int
    max_mmi: float
    warnings: list[str]
    places: list[Shaking]
    bounds: list[list[float]]
    """The south-west and north-east corners of `overlay.png`."""
    files: list[str]


@router.post("/api/scenarios", response_model=Map, responses=problems({403: "Scenarios are turned off"}))
async def make_scenario(
    service: TheService, console: TheConsole, pay: Pay, asked: Scenario, response: Response
) -> object:
    """Map a scenario, for anyone. The same one has the same id, and is drawn once. Nobody is warned."""
    if not service.config.maps.scenarios:
        raise HTTPException(403, "this service makes no scenarios")
    choices = asked.model_dump(include={"model", "mechanism", "vs30"}, exclude_none=True)
    if asked.model not in (None, service.config.shaking.model):
        choices["deep_model"] = None  # Whoever asks for another model gets it at every depth.
    quake = Quake(asked.latitude, asked.longitude, asked.depth_km, asked.magnitude, "scenario")
    maps, shaking = console.maps, service.config.shaking.model_copy(update=choices)
    map_id = await maps.scenario(quake, shaking, asked.strike_deg, asked.sigma, pay.if_needed("scenario"))
    response.headers["Location"] = f"/api/maps/{map_id}"
    return await asyncio.to_thread(json.loads, await maps.file(map_id, "map.json"))


@router.get("/api/maps/{map_id}", response_model=Map, responses=_NO_MAP)
async def get_map(console: TheConsole, map_id: str) -> Response:
    """The map of an event or a scenario, by its id. An event's is made now if it has not been."""
    data = await console.maps.file(map_id, "map.json")
    return Response(data, headers={"Cache-Control": "no-cache"}, media_type="application/json")


@router.get("/api/maps/{map_id}/point", response_model=Shaking, responses=_NO_MAP)
async def query_point(
    console: TheConsole,
    pay: Pay,
    map_id: str,
    at: Annotated[str, Query(min_length=1, max_length=200, description="A target, a town, or `LAT,LON`.")],
) -> object:
    """The shaking at one place, computed for it and not read off the grid."""
    pay.now("lookup")
    return await console.maps.point(map_id, at)


@router.get("/api/maps/{map_id}/{name}", response_class=Response, responses=A_FILE | _NO_MAP)
async def get_map_file(console: TheConsole, pay: Pay, map_id: str, name: str) -> Response:
    """One of the map's `files`, or `overlay.png` or `layers.json` for a web map."""
    if name not in MEDIA_TYPES:
        raise HTTPException(404, f"a map has these files: {', '.join(MEDIA_TYPES)}")
    data = await console.maps.file(map_id, name, pay.if_needed("export"))
    headers = {
        "Cache-Control": "no-cache",
        "Content-Disposition": f'inline; filename="{map_id}-{name}"',
        "X-Content-Type-Options": "nosniff",
        **({"Content-Security-Policy": _SANDBOX} if name.endswith(".html") else {}),
    }
    return Response(data, headers=headers, media_type=MEDIA_TYPES[name])

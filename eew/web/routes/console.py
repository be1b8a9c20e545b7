"""The console: its page and files, its settings, the atlas, and replays."""

import asyncio
import gzip
from typing import Annotated, Any, get_args

from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from pydantic import Field

from eew.atlas.web import CREDIT
from eew.shaking.colours import legend
from eew.shaking.settings import ModelChoice
from eew.web import assets
from eew.web.access import OPERATOR_ONLY, Operator, TheConsole, TheService, problems
from eew.web.allowances import Pay
from eew.web.models import Body, Reply

router = APIRouter(tags=["console"])

LIMITED = problems({429: "Too many requests", 503: "The worker is busy"})
A_FILE: dict[int | str, dict[str, Any]] = {
    200: {"description": "Of the type that its name says", "content": {"*/*": {"schema": {"format": "binary"}}}}
}


class ConsoleSettings(Reply):
    """What the page needs before it draws."""

    title: str
    language: str | None
    place: str | None
    tiles: str | None
    tiles_credit: str
    credit: str
    """For the atlas; show it wherever that is shown."""
    live_radius_km: float
    subscriptions: bool
    scenarios: bool
    models: list[str]
    model: str
    legend: list[dict[str, Any]]


class Identity(Reply):
    """Whose token it is."""

    name: str


class Sheet(Reply):
    """Part of the atlas."""

    bounds: list[list[float]]
    outlines: dict[str, Any]
    """GeoJSON of land, coasts and borders."""
    places: list[dict[str, Any]]


class Places(Reply):
    """Towns, best first."""

    places: list[dict[str, Any]]


class Positions(Body):
    """Pairs of latitude and longitude."""

    positions: list[
        Annotated[
            tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]], Field(strict=False)
        ]
    ] = Field(max_length=50)


class Near(Reply):
    """Where a position lies from the town that people would name it by."""

    town: dict[str, Any]
    distance_km: float
    direction: str
    """One of the eight points of the compass, such as `NE`."""


class Described(Reply):
    """In the order asked; null where no town is within 300 km."""

    near: list[Near | None]


class Names(Reply):
    """Of records."""

    names: list[str]


class Replay(Reply):
    """A record as `/api/live` would have told it."""

    name: str
    synthetic: bool
    start: float
    end: float
    stations: list[dict[str, Any]]
    targets: list[dict[str, Any]]
    seconds: list[dict[str, Any]]
    quakes: list[dict[str, Any]]


async def _file(request: Request, name: str, **headers: str) -> Response:
    if name not in await asyncio.to_thread(assets.files):
        raise HTTPException(404, "there is no such file")
    return (await asyncio.to_thread(assets.load, name)).reply(request, **headers)


@router.get("/", include_in_schema=False)
async def page(service: TheService, request: Request) -> Response:
    """The console."""
    headers = {
        "Content-Security-Policy": assets.policy(service.config.console.tiles),
        "Referrer-Policy": "strict-origin",
    }
    return await _file(request, "index.html", **headers)


@router.get("/offline.js", include_in_schema=False)
async def service_worker(request: Request) -> Response:
    """A service worker can only look after pages that lie beside or below it."""
    return await _file(request, "offline.js")


@router.get("/static/{name:path}", include_in_schema=False)
async def static_file(request: Request, name: str) -> Response:
    """The page itself is served only with its policy."""
    return await _file(request, "" if name == "index.html" else name)


@router.get("/api/console", response_model=ConsoleSettings)
async def console_settings(service: TheService) -> object:
    """The console's settings, and the colours of intensity."""
    config = service.config
    offered = {"subscriptions": config.subscriptions.enabled, "scenarios": config.maps.scenarios}
    shaking = {"models": get_args(ModelChoice), "model": config.shaking.model, "legend": legend()}
    return (
        config.console.model_dump()
        | offered
        | shaking
        | {"credit": CREDIT, "live_radius_km": config.maps.live_radius_km}
    )


@router.get("/api/operator", response_model=Identity, responses=OPERATOR_ONLY)
async def identify(operator: Operator) -> object:
    """Check a token."""
    return {"name": operator}


@router.get("/api/atlas/{level}/{column}/{row}", response_model=Sheet, responses=LIMITED)
async def atlas_sheet(
    console: TheConsole,
    pay: Pay,
    level: Annotated[int, Path(ge=3, le=9, description="The world is 2 to this power cells wide.")],
    column: Annotated[int, Path(ge=0, description="From 180° W.")],
    row: Annotated[int, Path(ge=0, description="From the South Pole.")],
) -> Response:
    """Coasts, borders and towns of a cell and the eight around it."""
    if column >= 2**level or row >= 2 ** (level - 1):
        raise HTTPException(422, f"at level {level} there are {2**level} columns and {2 ** (level - 1)} rows")
    sheet = await console.sheet(level, column, row, pay.if_needed("lookup"))
    return Response(sheet, headers={"Cache-Control": "max-age=86400"}, media_type="application/json")


@router.get("/api/places", response_model=Places, responses=LIMITED)
async def search_places(
    console: TheConsole, pay: Pay, q: Annotated[str, Query(min_length=1, max_length=100)]
) -> object:
    """Towns by the start of their name, in Latin, Arabic, Greek or Korean letters."""
    pay.now("lookup")
    return {"places": await console.search(q)}


@router.post("/api/places/describe", response_model=Described, responses=LIMITED)
async def describe_places(console: TheConsole, pay: Pay, asked: Positions) -> object:
    """Positions by the towns that they are near."""
    return {"near": await console.name_places(asked.positions, pay.if_needed("lookup"))}


@router.get("/api/replays", response_model=Names)
async def list_replays(console: TheConsole) -> object:
    """The shipped records, and those of the archive."""
    return {"names": list(await console.records())}


@router.get("/api/replays/{name}", response_model=Replay, responses=LIMITED | problems({404: "No such record"}))
async def get_replay(console: TheConsole, pay: Pay, request: Request, name: str) -> Response:
    """Play a record through an engine of its own. Nothing is sent to anyone, and nothing is saved."""
    if (folder := (await console.records()).get(name)) is None:
        raise HTTPException(404, "there is no record of that name; /api/replays lists them")
    packed = await console.replay(folder, pay.if_needed("replay"))
    if assets.accepts_gzip(request):
        return Response(packed, headers={"Content-Encoding": "gzip"}, media_type="application/json")
    return Response(await asyncio.to_thread(gzip.decompress, packed), media_type="application/json")

"""The catalogue: earthquakes as JSON, GeoJSON and QuakeML."""

import sqlite3
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from eew.store import events, export
from eew.web.access import TheService, problems
from eew.web.models import EventDetail, EventList, FeatureCollection, Time

router = APIRouter(tags=["events"])

NO_SUCH_EVENT = problems({404: "No such event"})
_XML: dict[int | str, dict[str, Any]] = {200: {"description": "QuakeML 1.2"}}


class GeoJSONResponse(JSONResponse):
    media_type = "application/geo+json"


class XMLResponse(Response):
    media_type = "application/xml"


class Choice(BaseModel):
    """Which earthquakes, newest first."""

    limit: int = Field(100, ge=1, le=1000)
    status: Literal["actual", "exercise", "all"] = "all"
    since: Time | None = Field(None, description="Origin time from which to list.")
    before: Time | None = Field(None, description="Origin time before which to list; page back with it.")
    offset: int = Field(0, ge=0, le=2**31, description="How many of the newest to pass over.")

    def listed(self, db: sqlite3.Connection) -> list[dict[str, Any]]:
        """A query for the store."""
        status = None if self.status == "all" else self.status
        return events.recent(db, self.limit, status, self.since, self.before, self.offset)


class ExportChoice(Choice):
    """Other programs know nothing of exercises, so by default they are given none."""

    status: Literal["actual", "exercise", "all"] = "actual"


def no_such_event() -> HTTPException:
    """The refusal of an unknown id."""
    return HTTPException(404, "there is no event with that id; /api/events lists them")


@router.get("/api/events", response_model=EventList)
async def list_events(service: TheService, choice: Annotated[Choice, Query()]) -> object:
    """Earthquakes and exercises, each with its latest solution."""
    return {"events": await service.store.read(choice.listed)}


@router.get("/api/events.geojson", response_model=FeatureCollection, response_class=GeoJSONResponse)
async def events_geojson(service: TheService, choice: Annotated[ExportChoice, Query()]) -> object:
    """The catalogue as GeoJSON."""
    return await service.store.read(lambda db: export.geojson(db, [event["id"] for event in choice.listed(db)]))


@router.get("/api/events.xml", response_class=XMLResponse, responses=_XML)
async def events_quakeml(service: TheService, choice: Annotated[ExportChoice, Query()]) -> Response:
    """The catalogue as QuakeML."""
    return XMLResponse(await service.store.read(lambda db: export.quakeml(db, [e["id"] for e in choice.listed(db)])))


@router.get(
    "/api/events/{event_id}.geojson",
    response_model=FeatureCollection,
    response_class=GeoJSONResponse,
    responses=NO_SUCH_EVENT,
)
async def event_geojson(service: TheService, event_id: str) -> object:
    """One earthquake as GeoJSON."""
    collection = await service.store.read(export.geojson, [event_id])
    if not collection["features"]:
        raise no_such_event()
    return collection


@router.get("/api/events/{event_id}.xml", response_class=XMLResponse, responses=_XML | NO_SUCH_EVENT)
async def event_quakeml(service: TheService, event_id: str) -> Response:
    """One earthquake as QuakeML, with its picks."""
    if await service.store.read(events.summary, event_id) is None:
        raise no_such_event()
    return XMLResponse(await service.store.read(export.quakeml, [event_id]))


@router.get("/api/events/{event_id}", response_model=EventDetail, responses=NO_SUCH_EVENT)
async def get_event(service: TheService, event_id: str) -> object:
    """One earthquake with every revision, its alerts, and the latest forecasts and picks."""
    if (event := await service.store.read(events.detail, event_id)) is None:
        raise no_such_event()
    return event

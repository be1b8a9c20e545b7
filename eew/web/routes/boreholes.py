"""Borehole profiles: uploaded by verified users, and decided on by operators."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request

from eew.store import boreholes as stored
from eew.web.access import OPERATOR_ONLY, Operator, TheConsole, TheGate, TheService, problems
from eew.web.allowances import Pay
from eew.web.models import Reply, Stamp
from eew.web.routes.subscriptions import Key

router = APIRouter(tags=["boreholes"], responses=OPERATOR_ONLY)

_UNKNOWN = problems({404: "No such borehole"})
_TABLE = {
    "requestBody": {"required": True, "content": {"text/csv": {"schema": {"type": "string", "format": "binary"}}}}
}
_Number = Annotated[int, Path(ge=1, le=2**53)]


class Borehole(Reply):
    """A profile that passed its checks."""

    id: int
    name: str
    state: stored.State
    uploader: str
    """An operator, or a subscriber's name among the recipients."""
    uploaded_at: Stamp
    decided_by: str | None
    decided_at: Stamp | None
    latitude: float
    longitude: float
    vs30: float
    site_class: str
    notes: list[str]
    """What whoever approves it should know."""
    layers: list[dict[str, float]]
    """The top 60."""
    layer_count: int


class BoreholeList(Reply):
    """Those pending first, and then the newest."""

    boreholes: list[Borehole]


async def _verified(console: TheConsole, gate: TheGate, request: Request, key: Key) -> str:
    subscriber = await console.subscriptions.find(key)
    if subscriber is not None and subscriber.confirmed_at is not None:
        return subscriber.recipient
    try:
        return gate.identify(key, request.client.host if request.client else "unknown")
    except HTTPException as error:
        if error.status_code == 429:
            raise
        wanted = "send the key of a confirmed subscription, or an operator's token, as Authorization: Bearer"
        raise HTTPException(401, wanted, {"WWW-Authenticate": "Bearer"}) from None


def _found(borehole: dict[str, Any] | None) -> dict[str, Any]:
    if borehole is None:
        raise HTTPException(404, "there is no borehole with that id")
    return borehole


@router.post("/api/boreholes", status_code=201, response_model=Borehole, openapi_extra=_TABLE)
async def upload_borehole(
    console: TheConsole,
    pay: Pay,
    request: Request,
    user: Annotated[str, Depends(_verified)],
    name: Annotated[str, Query(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$")] = "borehole",
    latitude: Annotated[float | None, Query(ge=-90, le=90)] = None,
    longitude: Annotated[float | None, Query(ge=-180, le=180)] = None,
) -> object:
    """Upload a table of layers as the body, with a confirmed subscription's key or an operator's token."""
    if (latitude is None) != (longitude is None):
        raise HTTPException(422, "give both latitude and longitude, or neither")
    pay.now("upload")
    position = None if latitude is None or longitude is None else (latitude, longitude)
    return await console.boreholes.upload(await request.body(), name, position, user)


@router.get("/api/boreholes", response_model=BoreholeList)
async def list_boreholes(
    service: TheService,
    operator: Operator,
    limit: Annotated[int, Query(ge=1, le=100)] = 50,
    offset: Annotated[int, Query(ge=0, le=2**31)] = 0,
) -> object:
    """The profiles, with their layers."""
    return {"boreholes": await service.store.read(stored.listed, limit, offset)}


@router.post("/api/boreholes/{number}/approve", response_model=Borehole, responses=_UNKNOWN)
async def approve_borehole(console: TheConsole, operator: Operator, number: _Number) -> object:
    """Use its Vs30 in forecasts and new maps, from now on."""
    return _found(await console.boreholes.decide(number, "approved", operator))


@router.post("/api/boreholes/{number}/reject", response_model=Borehole, responses=_UNKNOWN)
async def reject_borehole(console: TheConsole, operator: Operator, number: _Number) -> object:
    """Decline it, or withdraw an approval."""
    return _found(await console.boreholes.decide(number, "rejected", operator))

"""Who is told."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, HTTPException, Query
from pydantic import Field, WithJsonSchema

from eew.notify.settings import ChannelName, Recipient
from eew.web.access import OPERATOR_ONLY, Operator, TheService, problems
from eew.web.models import Reply

router = APIRouter(tags=["recipients"], responses=OPERATOR_ONLY)

_UNKNOWN = problems({404: "No such recipient"})
# Validated by the notifier and not here, since the model itself would look `env:` secrets up in our environment.
_Fields = Annotated[dict[str, Any], WithJsonSchema(Recipient.model_json_schema()), Body()]


class Listed(Reply):
    """A recipient's settings in force, with the other keys of `[[recipient]]` but no secret."""

    name: str
    channel: ChannelName
    address: str
    targets: list[str]
    min_mmi: float | None
    min_chance: float
    exercises: bool
    source: Literal["config", "file", "api"]
    blocked: str | None
    """Why nothing is sent: an opt-out, or a webhook that answered 410."""


class Added(Listed):
    """A new recipient."""

    secret: str | None = None
    """Made for a webhook that was given none. It is shown this once."""


class RecipientList(Reply):
    """One page of the recipients."""

    total: int
    recipients: list[Listed] = Field(max_length=1000)


def _unknown() -> HTTPException:
    return HTTPException(404, "there is no recipient of that name")


@router.get("/api/recipients", response_model=RecipientList)
async def list_recipients(
    service: TheService,
    operator: Operator,
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
    offset: Annotated[int, Query(ge=0)] = 0,
) -> object:
    """Those of the configuration, the recipients file and the API."""
    return {"total": len(service.notifier.roster.members), "recipients": service.notifier.recipients(offset, limit)}


@router.post("/api/recipients", status_code=201, response_model=Added, responses=problems({409: "The name is taken"}))
async def add_recipient(service: TheService, operator: Operator, fields: _Fields) -> object:
    """Add a recipient, with the keys of `[[recipient]]`. It is kept across restarts."""
    if fields.get("channel") == "mqtt" and service.config.cluster and not service.config.mqtt:
        raise HTTPException(422, "a cluster has no embedded broker: name one under [mqtt]")
    added = await service.notifier.add_recipient(fields)
    service.audit(operator, "add recipient", name=added["name"], channel=added["channel"])
    return added


@router.post("/api/recipients/{name:path}/unblock", status_code=204, responses=_UNKNOWN)
async def unblock_recipient(service: TheService, operator: Operator, name: str) -> None:
    """Send again to a recipient that answered 410 or opted out."""
    if not await service.notifier.unblock(name):
        raise _unknown()
    service.audit(operator, "unblock recipient", name=name)


@router.delete(
    "/api/recipients/{name:path}", status_code=204, responses=_UNKNOWN | problems({409: "Not added through the API"})
)
async def remove_recipient(service: TheService, operator: Operator, name: str) -> None:
    """Remove a recipient that was added through the API."""
    if not await service.notifier.remove_recipient(name):
        raise _unknown()
    service.audit(operator, "remove recipient", name=name)

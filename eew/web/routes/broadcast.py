"""An operator's earthquakes: broadcast, preview, drill, cancel, and the report of who was told."""

import time
from dataclasses import asdict
from typing import Any, Literal

from fastapi import APIRouter, Response
from pydantic import Field

from eew.engine.alerts import Status, make_alert
from eew.engine.types import Update
from eew.service.manual import ManualSource
from eew.service.web import Web
from eew.times import iso
from eew.web.access import OPERATOR_ONLY, Identified, Operator, TheGate, TheService, problems
from eew.web.limits import RateLimit
from eew.web.models import Body, Forecast, Reply, Solution, Stamp, Time
from eew.web.routes.events import NO_SUCH_EVENT, no_such_event

router = APIRouter(tags=["broadcast"], responses=OPERATOR_ONLY)


class _Source(Body):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    depth_km: float = Field(ge=-10, le=700)
    """Catalogues give a source above sea level a negative depth, which counts as 0."""
    magnitude: float = Field(ge=1, le=10)

    def at(self, origin_time: float) -> ManualSource:
        return ManualSource(origin_time, self.latitude, self.longitude, max(self.depth_km, 0.0), self.magnitude)


class Earthquake(_Source):
    """An earthquake entered by hand."""

    origin_time: Time
    """Within the last ten minutes."""
    status: Status
    """It has no default: a real alert is never sent by leaving something out."""


class Drill(_Source):
    """An earthquake that begins now, as an exercise."""


class Cancellation(Body):
    """Why an earthquake is withdrawn."""

    reason: str = Field("", max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")
    """Recipients are shown it."""


class Outlook(Forecast):
    """A forecast, with the seconds that are left."""

    p_lead_s: float
    s_lead_s: float


class Broadcast(Solution):
    """An earthquake that is being sent."""

    id: str
    status: Status
    forecasts: list[Outlook]
    """For every target, whether or not anyone's threshold is reached there."""


class Cancelled(Reply):
    """Everyone who was warned is being told."""

    id: str
    state: Literal["cancelled"]


class Planned(Reply):
    """What one recipient would be sent."""

    recipient: str
    channel: str
    kind: str
    targets: list[str]
    seconds_left: float
    text: str | None


class Preview(Reply):
    """Who would be told."""

    event_id: str
    status: Status
    targets: list[str]
    """Those that the public topics and feed would carry."""
    channels: dict[str, int]
    recipients: list[Planned]
    forecasts: list[Outlook]


class Delivery(Reply):
    """How one recipient fared."""

    recipient: str
    channel: str
    outcome: str | None
    message_id: str | None
    told_at: Stamp | None
    delivered_at: Stamp | None
    """When the carrier confirmed it, for SMS."""
    seconds_left: float | None
    """Before the S wave, when the first warning got through."""
    error: str | None
    attempts: int
    sent: dict[str, int]
    """Messages that got through, by kind."""
    cancellation: str | None
    """The outcome of the last try at telling them of a cancellation."""


class DeliveryReport(Reply):
    """Who was told, when, and with how many seconds left."""

    event_id: str
    status: Status
    outcomes: dict[str, int]
    told_in_time: int
    recipients: list[Delivery]
    public: list[Delivery]
    """The same for the MQTT topics and the CAP feed."""


_REPEATED: dict[int | str, dict[str, Any]] = {
    200: {"model": Broadcast, "description": "The same earthquake is being sent already"}
}


@router.post(
    "/api/events",
    status_code=201,
    response_model=Broadcast,
    responses=_REPEATED | problems({409: "Already closed, or this is a rehearsal"}),
)
async def broadcast(
    service: TheService, gate: TheGate, operator: Identified, quake: Earthquake, response: Response
) -> object:
    """Warn of an earthquake. Sending the same one again changes nothing, so it is safe to retry."""
    limit = gate.broadcasts if quake.status == "actual" else gate.drills
    return await _send(service, limit, operator, quake.at(quake.origin_time), quake.status, response)


@router.post("/api/drills", status_code=201, response_model=Broadcast)
async def drill(service: TheService, gate: TheGate, operator: Identified, quake: Drill, response: Response) -> object:
    """Run a drill. Only recipients with `exercises = true` are sent it."""
    return await _send(service, gate.drills, operator, quake.at(time.time()), "exercise", response)


@router.post("/api/events/preview", response_model=Preview)
async def preview(service: TheService, operator: Operator, quake: Earthquake) -> object:
    """Who would be told if this were broadcast now. Nothing is sent."""
    update = await service.forecast(quake.at(quake.origin_time))
    planned = await service.notifier.preview(update, quake.status)
    return planned | {"forecasts": _forecasts(update)}


@router.post("/api/events/{event_id}/cancel", response_model=Cancelled, responses=NO_SUCH_EVENT)
async def cancel(
    service: TheService, gate: TheGate, operator: Identified, event_id: str, why: Cancellation | None = None
) -> object:
    """Withdraw an earthquake, detected or entered by hand, for good."""
    gate.cancellations.spend(operator)
    reason = why.reason if why else ""
    if not await service.cancel(event_id, reason):
        raise no_such_event()
    service.audit(operator, "cancel", event_id=event_id, reason=reason)
    return {"id": event_id, "state": "cancelled"}


@router.get("/api/events/{event_id}/deliveries", response_model=DeliveryReport, responses=NO_SUCH_EVENT)
async def delivery_report(service: TheService, operator: Operator, event_id: str) -> object:
    """Who was told, when, and with how many seconds left."""
    if (report := await service.notifier.delivery_report(event_id)) is None:
        raise no_such_event()
    return report


async def _send(
    service: Web, limit: RateLimit, operator: str, source: ManualSource, status: Status, response: Response
) -> object:
    update = await service.forecast(source)
    limit.spend(operator)  # only now, so that mistakes do not use up the right to broadcast
    news, is_new = service.broadcast(update, status)
    if is_new:
        detail = asdict(source) | {"origin_time": iso(source.origin_time)}
        service.audit(operator, "broadcast" if status == "actual" else "drill", event_id=news.event_id, **detail)
    else:
        response.status_code = 200
    response.headers["Location"] = f"/api/events/{news.event_id}"
    forecasts = _forecasts(news.update)
    return {"id": news.event_id, "status": status, **news.update.solution.to_json(), "forecasts": forecasts}


def _forecasts(update: Update) -> list[dict[str, object]]:
    stated = (make_alert("warning", "exercise", update.solution, forecast).to_json() for forecast in update.forecasts)
    return [{key: alert[key] for key in Outlook.model_fields} for alert in stated]

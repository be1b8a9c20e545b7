"""CAP 1.2 messages, and the Atom feeds that list them."""

from fastapi import APIRouter, HTTPException, Request, Response

from eew.engine.alerts import Status
from eew.web.access import TheService, problems

router = APIRouter(tags=["CAP"])


class AtomResponse(Response):
    media_type = "application/atom+xml"


class CapResponse(Response):
    media_type = "application/cap+xml"


@router.get("/api/cap.atom", response_class=AtomResponse)
async def cap_feed(service: TheService, request: Request, status: Status = "actual") -> Response:
    """The newest CAP messages. Exercises have a feed of their own."""
    base = (service.config.http.public_url or str(request.base_url)).rstrip("/")
    return AtomResponse(
        await service.notifier.cap_feed(f"{base}/api/cap", status), headers={"Cache-Control": "no-cache"}
    )


@router.get("/api/cap/{identifier}.xml", response_class=CapResponse, responses=problems({404: "No such message"}))
async def cap_message(service: TheService, identifier: str) -> Response:
    """One CAP message. It never changes."""
    if (document := await service.notifier.cap_document(identifier)) is None:
        raise HTTPException(404, "there is no CAP message with that identifier")
    return CapResponse(document)

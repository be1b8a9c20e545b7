"""Twilio's callbacks."""

from typing import Annotated
from urllib.parse import parse_qsl

from fastapi import APIRouter, Header, HTTPException, Request, Response

from eew.web.access import TheService, problems

router = APIRouter(tags=["SMS"])

_MOST_FIELDS = 200


class TwiMLResponse(Response):
    media_type = "text/xml"


@router.post("/api/twilio", response_class=TwiMLResponse, responses=problems({403: "Not signed by Twilio"}))
async def twilio_callback(
    service: TheService, request: Request, x_twilio_signature: Annotated[str, Header()] = ""
) -> Response:
    """Delivery statuses, and STOP and START replies, as the form that Twilio signs and posts."""
    text = (await request.body()).decode(errors="replace")
    form = dict(parse_qsl(text, keep_blank_values=True)) if text.count("&") < _MOST_FIELDS else {}
    if not await service.notifier.twilio_callback(form, x_twilio_signature):
        raise HTTPException(403, "the signature does not match the auth_token and callback_url under [twilio]")
    return TwiMLResponse("<Response/>")

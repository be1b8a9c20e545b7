"""What is happening now: the stream of news, live traces, and the intensity field."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import ExitStack
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from eew.console.stream import message
from eew.console.traces import envelopes, shown_channel
from eew.service.live import Second, Subscription, TooManyListeners
from eew.service.web import Web
from eew.web.access import TheConsole, TheService, problems
from eew.web.allowances import Pay
from eew.web.routes.console import A_FILE, LIMITED

router = APIRouter(tags=["live"])

MOST_TRACES, MOST_TRACE_STREAMS = 12, 16
_TRACE_S = 60.0
_FIELD_TYPES = {"png": "image/png", "json": "application/json", "nc": "application/x-netcdf"}
_STREAM: dict[int | str, dict[str, Any]] = {
    200: {"description": "Server-sent events", "content": {"text/event-stream": {"schema": {"type": "string"}}}},
    **problems({503: "Too many are listening"}),
}


class _Events(StreamingResponse):
    """Holds a place among the listeners until the reply ends, however it ends."""

    def __init__(self, messages: AsyncIterator[bytes], held: ExitStack) -> None:
        headers = {"Cache-Control": "no-store, no-transform", "X-Accel-Buffering": "no"}  # proxies must not gather it
        super().__init__(messages, headers=headers, media_type="text/event-stream")
        self._held = held

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._held:
            await super().__call__(scope, receive, send)


def _subscribe(service: Web) -> tuple[Subscription, ExitStack]:
    held = ExitStack()
    try:
        return held.enter_context(service.live.subscribe()), held
    except TooManyListeners as error:
        raise HTTPException(503, str(error), {"Retry-After": "5"}) from None


@router.get("/api/live", response_class=Response, responses=_STREAM)
async def live_stream(service: TheService, console: TheConsole) -> Response:
    """`hello`, `network` and each recent `quake` at once; then every revision, and a `second` each second."""
    subscription, held = _subscribe(service)
    return _Events(console.stream.messages(subscription), held)


@router.get("/api/live/traces", response_class=Response, responses=_STREAM | problems({404: "No such station"}))
async def live_traces(
    service: TheService, pay: Pay, station: Annotated[list[str], Query(min_length=1, max_length=MOST_TRACES)]
) -> Response:
    """The last minute of each station's vertical at once, and then what arrives, as `traces` each second."""
    known, allowances = service.setup.inventory.stations, pay.allowances
    if unknown := [name for name in station if name not in known]:
        raise HTTPException(404, f"there is no station {unknown[0][:40]!r}")
    if allowances.trace_streams >= MOST_TRACE_STREAMS:
        raise HTTPException(
            503, f"the limit of {MOST_TRACE_STREAMS} viewers of traces is reached", {"Retry-After": "30"}
        )
    pay.now("export")
    subscription, held = _subscribe(service)
    allowances.trace_streams += 1
    held.callback(lambda: setattr(allowances, "trace_streams", allowances.trace_streams - 1))
    return _Events(_traces(service, subscription, [shown_channel(known[name]) for name in station]), held)


async def _traces(service: Web, subscription: Subscription, channels: list[str]) -> AsyncIterator[bytes]:
    since = service.clock.now() - _TRACE_S
    async for news in subscription:
        if isinstance(news, Second):
            window, since = service.recorder.recent.window(since), service.clock.now() - 1
            yield await asyncio.to_thread(lambda seen: message("traces", envelopes(seen, channels)), window)


@router.get("/api/live/field.{form}", response_class=Response, responses=A_FILE | LIMITED)
async def live_field(
    service: TheService, console: TheConsole, pay: Pay, form: Literal["png", "json", "nc"]
) -> Response:
    """This second's intensity near the stations. `X-Bounds` is south, west, north, east; the PNG is in Web Mercator."""
    pay.now("lookup")
    data, bounds = await console.field(form)
    headers = {
        "Cache-Control": "no-store",
        "X-Bounds": bounds,
        "X-Status": "exercise" if service.exercise else "actual",
    }
    return Response(data, headers=headers, media_type=_FIELD_TYPES[form])

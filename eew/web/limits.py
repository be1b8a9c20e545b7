"""Limits on the size of requests and on how often they come."""

import asyncio
import math
import time
from collections import OrderedDict
from collections.abc import Callable

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY_BYTES = 2**20
MAX_PUBLIC_BODY_BYTES = 2**14
"""For whoever is no operator. Nothing that the public sends is near it, but for an upload."""
PUBLIC_BODIES_A_MINUTE = 600
_UPLOAD_ROUTE, _CALLBACK_ROUTE = "/api/boreholes", "/api/twilio"
"""The first reads its body only once its own checks have passed. The second is called for every text that is sent."""
BODY_TIMEOUT_S = 15.0
_MOST_KEYS = 10_000


class RateLimit:
    """A token bucket for each key: ``per_minute`` at once, and as many more each minute."""

    def __init__(self, per_minute: int, what: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_minute, self._what, self._clock = per_minute, what, clock
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def check(self, key: str) -> None:
        """Refuse with 429 if the key has used its share."""
        if (tokens := self._tokens(key)) < 1:
            wait_s = math.ceil((1 - tokens) * 60 / self._per_minute)
            detail = f"the limit is {self._per_minute} {self._what} a minute; try again in {wait_s} s"
            raise HTTPException(429, detail, {"Retry-After": str(wait_s)})

    def spend(self, key: str) -> None:
        """Count one request, or refuse it with 429."""
        self.check(key)
        self._buckets[key] = (self._tokens(key) - 1, self._clock())
        self._buckets.move_to_end(key)
        if len(self._buckets) > _MOST_KEYS:
            self._buckets.popitem(last=False)

    def _tokens(self, key: str) -> float:
        if key not in self._buckets:
            return self._per_minute
        tokens, then = self._buckets[key]
        return min(self._per_minute, tokens + (self._clock() - then) * self._per_minute / 60)


class BoundedBodies:
    """Middleware that refuses, before any parsing, a body that is too large, too slow or one too many."""

    def __init__(self, app: ASGIApp, is_operator: Callable[[str], bool]) -> None:
        self._app, self._is_operator = app, is_operator
        self._bodies = RateLimit(PUBLIC_BODIES_A_MINUTE, "requests with a body")

    def _admit(self, scope: Scope) -> int:
        """The most bytes that a request may hold. Raises ``HTTPException`` if it is plainly over a limit."""
        headers = Headers(scope=scope)
        is_public = not self._is_operator(headers.get("authorization", "").partition(" ")[2].strip())
        most_bytes = MAX_PUBLIC_BODY_BYTES if is_public and scope["path"] != _UPLOAD_ROUTE else MAX_BODY_BYTES
        announced = headers.get("content-length", "")
        if announced.isdecimal() and int(announced[:20]) > most_bytes:
            raise _too_large(most_bytes)
        if is_public and scope["method"] not in ("GET", "HEAD") and scope["path"] != _CALLBACK_ROUTE:
            self._bodies.spend((scope.get("client") or ["unknown"])[0])
        return most_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        try:
            most_bytes = self._admit(scope)
        except HTTPException as error:
            return await JSONResponse({"detail": error.detail}, error.status_code, error.headers)(scope, receive, send)
        received = 0
        deadline: float | None = asyncio.get_running_loop().time() + BODY_TIMEOUT_S

        async def bounded() -> Message:
            nonlocal received, deadline
            try:
                async with asyncio.timeout_at(deadline):
                    message = await receive()
            except TimeoutError:
                raise HTTPException(408, f"the body did not arrive within {BODY_TIMEOUT_S:g} s") from None
            received += len(message.get("body", b""))
            if received > most_bytes:
                raise _too_large(most_bytes)
            if not message.get("more_body"):
                deadline = None  # a streamed reply waits here for the client to leave
            return message

        return await self._app(scope, bounded, send)


def _too_large(most_bytes: int) -> HTTPException:
    return HTTPException(413, f"this request may hold at most {most_bytes} bytes", {"Connection": "close"})

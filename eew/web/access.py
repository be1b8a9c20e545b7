"""What routes depend on: the service, and the operator behind a request."""

import hmac
import logging
import os
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Receive, Scope, Send

from eew.config import TOKEN_VARIABLE
from eew.console.core import Console
from eew.service.web import Web
from eew.tokens import STRONG_TOKEN_LENGTH, digest
from eew.web.limits import RateLimit

log = logging.getLogger(__name__)

UNNAMED_OPERATOR = "operator"


class Problem(BaseModel):
    """Why a request was refused."""

    detail: str


def problems(descriptions: dict[int, str]) -> dict[int | str, dict[str, Any]]:
    """A route's refusals, for OpenAPI."""
    return {code: {"model": Problem, "description": text} for code, text in descriptions.items()}


OPERATOR_ONLY = problems({401: "No token, or a wrong one", 403: "No operator is configured", 429: "Too many requests"})


class Gate:
    """Knows operators by their tokens, and how often each may act. Each kind of act has a limit of its own, so that
    no amount of other work can use up the right to cancel."""

    def __init__(self, service: Web) -> None:
        self.broadcasts = RateLimit(10, "broadcasts")
        self.drills = RateLimit(10, "drills")
        self.cancellations = RateLimit(60, "cancellations")
        self.reloads = RateLimit(10, "reloads")
        self._requests = RateLimit(1200, "requests")
        self._failures = RateLimit(10, "wrong tokens")
        self._failures_audited = RateLimit(10, "entries")
        self._service = service
        self._unnamed = os.environ.get(TOKEN_VARIABLE, "").strip()
        if 0 < len(self._unnamed) < STRONG_TOKEN_LENGTH:
            log.warning("%s is easy to guess: make it at least %d characters", TOKEN_VARIABLE, STRONG_TOKEN_LENGTH)

    def identify(self, token: str, address: str) -> str:
        """The operator's name. Raises ``HTTPException``."""
        if not (self._service.config.operator or self._unnamed):
            raise HTTPException(403, f"operator routes are closed: start the service with {TOKEN_VARIABLE} set")
        if len(token) < STRONG_TOKEN_LENGTH:
            # Only a token short enough to guess waits out others' failures: behind a proxy all share one address,
            # and an operator must not be locked out during an earthquake.
            self._failures.check(address)
        if name := self.holder_of(token):
            return name
        if token:
            self._failures.spend(address)
            self._audit_failure(address)
        raise HTTPException(401, "send an operator's token as Authorization: Bearer", {"WWW-Authenticate": "Bearer"})

    def holder_of(self, token: str) -> str | None:
        """The name of the operator whose token it is."""
        known = [(one.name, one.token_digest) for one in self._service.config.operator]
        known += [(UNNAMED_OPERATOR, digest(self._unnamed))] if self._unnamed else []
        given = digest(token)
        names = [name for name, secret in known if hmac.compare_digest(given, secret)]
        return names[0] if names else None

    def count(self, operator: str) -> None:
        """Count a request of a kind that has no limit of its own."""
        self._requests.spend(operator)

    def _audit_failure(self, address: str) -> None:
        try:
            self._failures_audited.spend("")
        except HTTPException:
            return
        self._service.audit(address, "wrong token")


class BearersSpeakJson:
    """Middleware that reads the body of a request with a bearer token as JSON, whatever type it claims.

    Plain ``curl -d`` calls it a form, and a warning must not fail for that. Insisting on the type only guards against
    other sites' forms, and those cannot send a token.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            headers = MutableHeaders(scope=scope)
            if headers.get("authorization", "").lower().startswith("bearer "):
                headers["content-type"] = "application/json"
        await self._app(scope, receive, send)


async def _service(request: Request) -> Web:
    service: Web = request.app.state.service
    return service


async def _console(request: Request) -> Console:
    console: Console = request.app.state.console
    return console


async def _gate(request: Request) -> Gate:
    gate: Gate = request.app.state.gate
    return gate


TheService = Annotated[Web, Depends(_service)]
TheConsole = Annotated[Console, Depends(_console)]
TheGate = Annotated[Gate, Depends(_gate)]
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def _identified(request: Request, gate: TheGate, bearer: _Bearer) -> str:
    return gate.identify(bearer.credentials if bearer else "", request.client.host if request.client else "unknown")


Identified = Annotated[str, Depends(_identified)]
"""The operator's name, for a route that spends from a limit of its own."""


async def _counted(operator: Identified, gate: TheGate) -> str:
    gate.count(operator)
    return operator


Operator = Annotated[str, Depends(_counted)]
"""The operator's name, under the general limit."""

"""The FastAPI application: gathers the routers, and turns each kind of failure into one plain reply."""

import asyncio
import importlib
import pkgutil

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from eew import __version__
from eew.console.core import Console
from eew.console.maps import NoMap
from eew.errors import Unavailable, UserError
from eew.notify.notifier import Conflict
from eew.service.web import Web
from eew.store.database import StoreError
from eew.web import routes
from eew.web.access import BearersSpeakJson, Gate, problems
from eew.web.allowances import Allowances
from eew.web.limits import BoundedBodies

_MOST_FAULTS = 10


def create_app(service: Web, console: Console) -> FastAPI:
    """The API of a service. It has no Swagger or ReDoc page, as those load from the internet."""
    app = FastAPI(
        title="eew",
        summary="Earthquake early warning",
        version=__version__,
        docs_url=None,
        redoc_url=None,
        responses=problems({422: "The request is not valid"}),
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service, app.state.gate = service, Gate(service)
    app.state.console = console
    app.state.allowances = Allowances()
    app.state.reporting = asyncio.Lock()  # one status at a time, so that a crowd cannot take every thread
    app.add_middleware(BearersSpeakJson)
    app.add_middleware(BoundedBodies, is_operator=lambda token: bool(app.state.gate.holder_of(token)))
    app.exception_handler(RequestValidationError)(_invalid)
    app.exception_handler(UserError)(_refused)
    app.exception_handler(StoreError)(_unavailable)
    app.exception_handler(TimeoutError)(_unavailable)
    app.exception_handler(Unavailable)(_unavailable)
    app.exception_handler(NoMap)(_missing)
    for module in pkgutil.iter_modules(routes.__path__):
        app.include_router(importlib.import_module(f"{routes.__name__}.{module.name}").router)
    return app


def _problem(code: int, detail: str) -> JSONResponse:
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, code)


async def _invalid(request: Request, error: RequestValidationError) -> JSONResponse:
    """FastAPI's own reply repeats the input, which may hold a secret, or a NaN that JSON cannot."""
    faults = []
    for fault in error.errors()[:_MOST_FAULTS]:
        name = ".".join(str(part)[:80] for part in fault["loc"][1:])
        if fault["type"] == "json_invalid" or (fault["loc"] == ("body",) and fault["type"] != "value_error"):
            faults.append("the body must be a JSON object, sent as Content-Type: application/json")
        else:
            faults.append(f"{name}{name and ': '}{fault['msg'].removeprefix('Value error, ')}")
    return _problem(422, "; ".join(faults))


async def _refused(request: Request, error: UserError) -> JSONResponse:
    return _problem(409 if isinstance(error, Conflict) else 422, str(error))


async def _missing(request: Request, error: NoMap) -> JSONResponse:
    return _problem(404, str(error))


async def _unavailable(request: Request, error: Exception) -> JSONResponse:
    return _problem(503, str(error) or "the engine did not answer in time")

"""The public's subscriptions: ask, confirm, look and leave."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import Field

from eew.notify.settings import Language
from eew.store.subscribers import Subscriber
from eew.web.access import TheConsole, TheService, problems
from eew.web.allowances import Pay
from eew.web.models import Body, Reply

router = APIRouter(tags=["subscriptions"], responses=problems({429: "Too many requests"}))

_UNKNOWN = problems({404: "No subscription has that key"})
_scheme = HTTPBearer(auto_error=False, scheme_name="SubscriptionKey", description="From the link in the email.")


async def _key(pay: Pay, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_scheme)]) -> str:
    pay.now("key")
    return bearer.credentials if bearer else ""


Key = Annotated[str, Depends(_key)]


class Application(Body):
    """Who wants to be warned, and of what."""

    address: str = Field(max_length=254)
    target: str | None = Field(max_length=200)
    """One of the service's targets; null only verifies the address, for uploading boreholes."""
    min_mmi: float = Field(4, ge=3, le=10)
    language: Language = "en"


class Pending(Reply):
    """The same whether or not the address was known."""

    state: Literal["pending"]


class Subscription(Reply):
    """Without the address, since the link may have been passed on."""

    state: Literal["pending", "confirmed"]
    target: str | None
    min_mmi: float
    language: Language


def _unknown() -> HTTPException:
    return HTTPException(404, "this link has lapsed, or its subscription has ended")


def _shown(found: Subscriber | None) -> dict[str, object]:
    if found is None:
        raise _unknown()
    state = "pending" if found.confirmed_at is None else "confirmed"
    return {"state": state, "target": found.target, "min_mmi": found.min_mmi, "language": found.language}


@router.post("/api/subscriptions", status_code=202, response_model=Pending, responses=problems({403: "Not offered"}))
async def subscribe(service: TheService, console: TheConsole, pay: Pay, asked: Application) -> object:
    """Email a link with which to confirm. Until then the address is sent nothing else."""
    if not service.config.subscriptions.enabled:
        raise HTTPException(403, "this service takes no subscriptions")
    pay.now("subscribe")
    pay.allowances.confirmations.spend("")
    await console.subscriptions.request(asked.address, asked.target, asked.min_mmi, asked.language)
    return {"state": "pending"}


@router.get("/api/subscription", response_model=Subscription, responses=_UNKNOWN)
async def get_subscription(console: TheConsole, key: Key) -> object:
    """The subscription whose key is the bearer token."""
    return _shown(await console.subscriptions.find(key))


@router.post("/api/subscription/confirm", response_model=Subscription, responses=_UNKNOWN)
async def confirm_subscription(console: TheConsole, key: Key) -> object:
    """Begin the warnings and maps. Opening the link does not, since mail scanners open links."""
    return _shown(await console.subscriptions.confirm(key))


@router.delete("/api/subscription", status_code=204, responses=_UNKNOWN)
async def unsubscribe(console: TheConsole, key: Key) -> None:
    """End the subscription. This works even after subscriptions are turned off."""
    if not await console.subscriptions.end(key):
        raise _unknown()

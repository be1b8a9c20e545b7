"""How often the public may ask for what costs us something."""

from collections.abc import Callable
from typing import Annotated

from fastapi import Depends, Request

from eew.web.limits import RateLimit


class Allowances:
    """Limits for each client's address. Behind them all, the workers' queues are bounded too."""

    def __init__(self) -> None:
        self.limits = {
            "scenario": RateLimit(6, "new scenarios"),
            "export": RateLimit(30, "new exports"),
            "replay": RateLimit(3, "new replays"),
            "lookup": RateLimit(240, "look-ups"),
            "subscribe": RateLimit(3, "subscriptions"),
            "key": RateLimit(30, "requests about subscriptions"),
            "upload": RateLimit(10, "uploads"),
        }
        self.confirmations = RateLimit(20, "subscriptions from everyone")
        self.trace_streams = 0


class _Payer:
    def __init__(self, request: Request) -> None:
        self.allowances: Allowances = request.app.state.allowances
        self._address = request.client.host if request.client else "unknown"

    def now(self, kind: str) -> None:
        """Count a request, or refuse it with 429."""
        self.allowances.limits[kind].spend(self._address)

    def if_needed(self, kind: str) -> Callable[[], None]:
        """For work that may turn out to be done already."""
        return lambda: self.now(kind)


async def _payer(request: Request) -> _Payer:
    return _Payer(request)


Pay = Annotated[_Payer, Depends(_payer)]

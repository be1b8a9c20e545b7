"""What is handed to a channel."""

import json
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2s
from typing import Literal, NamedTuple

from eew.engine.alerts import Alert, Status, stated_or_unknown
from eew.engine.types import Forecast
from eew.origin.types import Solution
from eew.store.codec import plain
from eew.times import iso

Kind = Literal["warning", "update", "cancel", "summary", "missed", "shutdown"]
"""``summary`` follows the shaking; ``missed`` does too, for someone whom no warning reached."""


class Place(NamedTuple):
    """What a message said about one target."""

    name: str
    mmi: float | None
    s_arrival: float


class Reference(NamedTuple):
    """An earlier message."""

    id: str
    issued_at: float


def digest(*parts: str) -> str:
    """A short hash that is the same in every process."""
    return blake2s("\n".join(parts).encode(errors="replace"), digest_size=5).hexdigest()


def encode(fields: dict[str, object]) -> bytes:
    """Compact ASCII JSON."""
    return json.dumps(fields, separators=(",", ":"), default=plain).encode()


@dataclass(frozen=True, eq=False)
class Message:
    """News of an earthquake at one or more targets, soonest first. Recipients who are owed the same share one."""

    id: str
    kind: Kind
    status: Status
    solution: Solution
    forecasts: tuple[Forecast, ...]
    issued_at: float
    expires_at: float
    reason: str = ""
    references: tuple[Reference, ...] = ()

    @cached_property
    def places(self) -> tuple[Place, ...]:
        """What it says of each target."""
        return tuple(Place(f.target.name, stated_or_unknown(f.mmi), float(f.s_arrival)) for f in self.forecasts)

    @cached_property
    def places_json(self) -> str:
        """:attr:`places`, as the record of deliveries keeps them."""
        return json.dumps(self.places)

    def to_json(self) -> dict[str, object]:
        """The public alert for the first target."""
        alert = Alert(self.id, "warning", self.status, self.solution, self.forecasts[0]).to_json()
        kind = {"shutdown": "warning", "missed": "summary"}.get(self.kind, self.kind)
        alert |= {"kind": kind, "expires_at": iso(self.expires_at)}
        if kind == "summary":
            ago_s = self.issued_at - self.solution.issued_at
            leads = {key: round(s - ago_s, 2) for key, s in alert.items() if "_lead_" in key and isinstance(s, float)}
            alert |= leads | {"issued_at": iso(self.issued_at), "shaking_begun": True}
        return alert | {"reason": self.reason} if kind == "cancel" else alert

    @cached_property
    def body(self) -> bytes:
        """:meth:`to_json`, encoded."""
        return encode(self.to_json())


class Attachment(NamedTuple):
    """A file in an email."""

    filename: str
    media_type: str
    content: bytes


@dataclass(frozen=True, eq=False)
class Notice:
    """Words that are no alert: the service's health, or a one-off email."""

    id: str
    subject: str
    text: str
    issued_at: float
    expires_at: float

    def to_json(self) -> dict[str, object]:
        """The form in which machines get it."""
        times = {"issued_at": iso(self.issued_at), "expires_at": iso(self.expires_at)}
        return {"id": self.id, "kind": "notice", **times, "subject": self.subject, "text": self.text}

    @cached_property
    def body(self) -> bytes:
        """:meth:`to_json`, encoded."""
        return encode(self.to_json())

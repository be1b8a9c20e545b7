"""An update as bytes, without loss: the form in which the outbox keeps it."""

import json
import zlib
from dataclasses import fields, is_dataclass
from typing import Any

from pydantic_core import PydanticSerializationError, to_json

from eew.engine.types import Forecast, Update
from eew.eta.types import Target
from eew.origin.types import Arrival, Solution

VERSION = 1
"""Fields are kept by name, so a new one with a default needs no new version; a renamed or removed one does."""


def plain(value: Any) -> object:
    """For ``json.dumps(default=...)``: dataclasses by field, and numpy's scalars as Python's."""
    return {f.name: getattr(value, f.name) for f in fields(value)} if is_dataclass(value) else value.item()


def pack(update: Update) -> bytes:
    """A version byte, then compressed JSON."""
    try:
        text = to_json(update, fallback=plain)  # in a tenth of the time, for which it holds the interpreter's lock
    except PydanticSerializationError:  # Text that is not Unicode can only be written with escapes.
        text = json.dumps(update, default=plain).encode()
    return bytes([VERSION]) + zlib.compress(text, 1)


def unpack(packed: bytes) -> Update:
    """The reverse of :func:`pack`. Raises ``ValueError``."""
    if packed[:1] != bytes([VERSION]):
        raise ValueError("an update packed by another version of eew")
    try:
        update = json.loads(zlib.decompress(packed[1:]))
        arrivals = tuple(Arrival(**arrival) for arrival in update["solution"]["arrivals"])
        solution = Solution(**update["solution"] | {"arrivals": arrivals})
        forecasts = tuple(Forecast(**f | {"target": Target(**f["target"])}) for f in update["forecasts"])
        return Update(**update | {"solution": solution, "forecasts": forecasts})
    except (zlib.error, KeyError, TypeError) as error:
        raise ValueError(f"a damaged update: {error}") from None

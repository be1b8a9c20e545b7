"""An update as bytes, without loss: the form in which the outbox keeps it."""

import json
import zlib
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, cast

from pydantic_core import PydanticSerializationError, to_json

from eew.engine.types import Forecast, Update
from eew.eta.types import Target
from eew.origin.types import Arrival, Solution
from eew.shaking.rupture import Rupture

T = TypeVar("T")

VERSION = 1
"""Fields are kept by name. A reader gives a missing one its default and ignores one that it does not know.

So a new field with a default needs no new version, and a renamed or removed one does.
"""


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
        source = update["solution"]
        arrivals = tuple(_build(Arrival, arrival) for arrival in source["arrivals"])
        rupture = _build(Rupture, source["rupture"]) if source.get("rupture") else None
        solution = _build(Solution, source | {"arrivals": arrivals, "rupture": rupture})
        forecasts = tuple(_build(Forecast, f | {"target": _build(Target, f["target"])}) for f in update["forecasts"])
        return _build(Update, update | {"solution": solution, "forecasts": forecasts})
    except (zlib.error, AttributeError, KeyError, TypeError) as error:
        raise ValueError(f"a damaged update: {error}") from None


@cache
def _field_names(kind: type) -> frozenset[str]:
    return frozenset(field.name for field in fields(kind))


def _build(kind: type[T], values: dict[str, Any]) -> T:
    """A dataclass from those of the values that it has fields for."""
    known = _field_names(cast(type, kind))
    return kind(**(values if values.keys() <= known else {name: values[name] for name in known & values.keys()}))

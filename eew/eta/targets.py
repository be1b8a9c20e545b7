"""``targets.csv``: the places that are warned."""

import logging
from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path
from zoneinfo import ZoneInfo

from eew.errors import InputError
from eew.eta.types import Target
from eew.tables import Row, read_table, write_table
from eew.tables.swaps import warn_if_swapped

log = logging.getLogger(__name__)

MAX_NAME_LENGTH = 200

_REQUIRED = ("name", "latitude", "longitude")
_OPTIONAL = ("vs30", "station", "population", "timezone")
_ALIASES = {"name": ("target", "city", "place", "site", "town"), "timezone": ("tz",), "population": ("pop",)}


def read_targets(path: Path | str, *, strict: bool = False) -> tuple[Target, ...]:
    """The targets in file order. A bad row, or a name used for a second place, is left out; ``strict`` raises."""
    table = read_table(path, _REQUIRED, _OPTIONAL, aliases=_ALIASES)
    targets: dict[str, Target] = {}
    lines: dict[str, int] = {}

    def add(row: Row) -> None:
        target = _target(row)
        first = lines.setdefault(target.name, row.line)
        if targets.setdefault(target.name, target) != target:
            raise row.error(f"the name {target.name!r} is already used on line {first}; give each target its own")
        if first != row.line:
            log.warning("%s", row.error(f"{target.name!r} is a duplicate of line {first}, and counts once"))

    table.collect(add, strict=strict)
    if not targets:
        raise InputError(path, "lists no targets")
    places = {target.name: (target.latitude, target.longitude) for target in targets.values()}
    warn_if_swapped(path, places, list(places.values()), "the other targets")
    return tuple(targets.values())


def write_targets(targets: Iterable[Target], path: Path | str) -> None:
    """Write a file that :func:`read_targets` gives back unchanged."""
    write_table(path, _REQUIRED + _OPTIONAL, map(astuple, targets))


def _target(row: Row) -> Target:
    # Names go into subjects and topics, where a line break would be read as structure.
    name = " ".join(row.text("name").split())
    if len(name) > MAX_NAME_LENGTH:
        raise row.error(f"the name is longer than the limit of {MAX_NAME_LENGTH} characters")
    if any(c < " " or "\x7f" <= c <= "\x9f" for c in name):
        raise row.error(f"the name {name!r} holds a control character")
    station = row.optional_text("station")
    return Target(
        name,
        *row.position(),
        vs30=row.optional_number("vs30", 50, 5000),
        station=station.upper() if station else None,
        population=row.optional_number("population", 0),
        timezone=_timezone(row),
    )


def _timezone(row: Row) -> str | None:
    """A wrong zone costs the local clock time in messages, which is no reason to leave a city unwarned."""
    name = row.optional_text("timezone")
    try:
        return ZoneInfo(name).key if name else None
    except (KeyError, ValueError, OSError):
        log.warning("%s", row.error(f"timezone {name!r} is not an IANA name such as Europe/Athens; UTC is used"))
        return None

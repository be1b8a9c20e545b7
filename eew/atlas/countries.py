"""Countries by name or ISO code."""

import json
from functools import cache
from pathlib import Path

from eew.atlas.text import search_key

DATA = Path(__file__).parent / "data"


@cache
def _names() -> dict[str, list[str]]:
    names: dict[str, list[str]] = json.loads((DATA / "countries.json").read_text(encoding="utf-8"))
    return names


@cache
def _codes() -> dict[str, str]:
    return {search_key(name): code for code, names in _names().items() for name in (code, *names)}


def country_code(text: str) -> str | None:
    """The two-letter code for an English name, or a code of two or three letters."""
    return _codes().get(search_key(text))


def country_name(code: str) -> str:
    """The English name for a two-letter code."""
    return _names()[code][0]


def country_names() -> list[str]:
    """Every country's English name."""
    return sorted(names[0] for names in _names().values())

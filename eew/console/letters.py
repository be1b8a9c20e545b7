"""The words of the emails that are not alerts, from ``letters.toml``."""

import tomllib
from pathlib import Path

_TEXTS: dict[str, dict[str, str]] = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def word(language: str, key: str, **values: object) -> str:
    """A text, filled in."""
    return _TEXTS[language][key].format(**values)

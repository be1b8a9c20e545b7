"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_CONFIG = Path("eew.toml")

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", envvar="EEW_CONFIG", help="By default eew.toml, if there is one here."),
]


AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def find_config(given: Path | None) -> Path | None:
    """The file that was named, or the one that ``eew init`` wrote in this folder."""
    return given or (DEFAULT_CONFIG if DEFAULT_CONFIG.exists() else None)

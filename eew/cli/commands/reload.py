"""``eew reload``."""

import typer

from eew.cli.commands.operate import Url
from eew.cli.options import ConfigFile


def register(app: typer.Typer) -> None:
    app.command()(reload)


def reload(url: Url = None, config: ConfigFile = None) -> None:
    """Have a running service read its configuration again. On a fault it keeps the old one, and this says why."""
    from eew.cli.client import Client

    now = Client(url, config).call("/api/reload", {})
    print(f"Reloaded. Stations: {now['stations']}, targets: {now['targets']}, sources: {now['sources']}.")
    if now["needs_restart"]:
        print(f"These keep their old values until a restart: {', '.join(now['needs_restart'])}.")

"""``eew serve``."""

from typing import Annotated

import typer

from eew.cli.options import ConfigFile, find_config


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    config: ConfigFile = None,
    host: Annotated[
        str | None,
        typer.Option(envvar="EEW_HOST", help="Address for the API and the embedded broker, over the configuration's."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Port for the API, over the configuration's.")
    ] = None,
) -> None:
    """Watch for earthquakes and send warnings. With no configuration, play a real one as an exercise."""
    from eew.cli.serving import run

    run(find_config(config), host, port)

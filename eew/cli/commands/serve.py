"""``eew serve``."""

from enum import StrEnum
from typing import Annotated

import typer

from eew.cli.options import ConfigFile, find_config
from eew.errors import UserError


class Role(StrEnum):
    """A part of the service."""

    picker = "picker"
    decider = "decider"
    worker = "worker"
    web = "web"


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
    role: Annotated[Role | None, typer.Option(help="Run one role of a cluster, not the whole service.")] = None,
    name: Annotated[
        str | None, typer.Option(help="With --role: what the status and the folder in data_dir call this process.")
    ] = None,
    part: Annotated[
        str | None, typer.Option(metavar="K/N", help="For a picker: take the Kth of N parts of the stations.")
    ] = None,
    source: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="For a picker: run only this source. May be repeated.")
    ] = None,
) -> None:
    """Watch for earthquakes and send warnings. With no configuration, play a real one as an exercise."""
    if role != Role.picker and (part or source):
        raise UserError("--part and --source go with --role picker")
    if role is None and name:
        raise UserError("--name goes with --role")
    from eew.cli import serving

    if role is None:
        serving.run(find_config(config), host, port)
    else:
        serving.run_role(find_config(config), host, port, role.value, name, part or "1/1", source or ())

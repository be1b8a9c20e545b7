"""``eew inspect``."""

import json
from typing import Annotated

import typer

from eew.cli.window import read_window


def register(app: typer.Typer) -> None:
    app.command()(inspect)


def inspect(
    path: Annotated[str, typer.Argument(help="A folder, an archive or a file, or the name of a shipped record.")],
    since: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Read from this ISO 8601 time.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Read up to this ISO 8601 time.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show what eew understands of downloaded files: each channel's time, gain and peak, and what is skipped."""
    from eew.replay import inspection, inspection_text
    from eew.replay.record import NoWaveformsError
    from eew.replay.window import Window

    found = inspection.inspect(path, Window.between(*read_window(since, until)))
    if as_json:
        print(json.dumps(found.to_json()))
    else:
        inspection_text.show(found)
    # A station file or a list of targets is worth inspecting by itself.
    if found.error and not (isinstance(found.error, NoWaveformsError) and (found.channels or found.targets)):
        raise found.error

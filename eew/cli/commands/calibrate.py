"""``eew calibrate``."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from eew.cli.options import AsJson, ConfigFile, find_config
from eew.errors import InputError

SOME_RECORDS_FAILED = 1


def register(app: typer.Typer) -> None:
    app.command()(calibrate)


def calibrate(
    folders: Annotated[list[str], typer.Argument(metavar="FOLDER...", help="Records, or folders of records.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path("corrections.csv"),
    force: Annotated[bool, typer.Option("--force", help="Replace that file if it exists.")] = False,
    config: ConfigFile = None,
    as_json: AsJson = False,
) -> None:
    """Learn station and site corrections from an archive, and test them with each earthquake left out."""
    import json

    from rich.progress import track

    from eew.calibration import run, terminal
    from eew.config import load_config
    from eew.replay.evaluate import find_records
    from eew.replay.terminal import open_console

    _check_output(out, force)
    settings, console = load_config(find_config(config)), open_console(stderr=True)

    def progress(records: Sequence[str], doing: str) -> Iterable[str]:
        return track(records, doing, console=console, transient=True, disable=not console.is_terminal)

    calibration = run.calibrate(find_records(folders), settings, progress)
    calibration.learned.write(out)
    if as_json:
        print(json.dumps({"file": str(out), "advice": terminal.advice(calibration)} | calibration.to_json()))
    else:
        terminal.show(calibration, out, open_console())
    if calibration.failed:
        raise typer.Exit(SOME_RECORDS_FAILED)


def _check_output(out: Path, force: bool) -> None:
    """Before the replays, which may take minutes."""
    if out.is_dir():
        raise InputError(out, "is a folder; --out names the file to write")
    if out.exists() and not force:
        raise InputError(out, "exists, and may hold your own edits; name another with --out, or add --force")
    if not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise InputError(out, f"cannot be written, as {out.parent} is not a folder that this user can write in")

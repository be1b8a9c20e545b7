"""``eew check``."""

import json
import math
from dataclasses import asdict
from typing import Annotated

import typer

from eew.cli.options import AsJson, ConfigFile, find_config
from eew.errors import UserError

_COLOURS = {"ok": "green", "warning": "yellow", "error": "red"}


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    config: ConfigFile = None,
    timeout_s: Annotated[float, typer.Option(min=0.1, max=600, help="How long to wait for a source's data.")] = 15.0,
    as_json: AsJson = False,
) -> None:
    """Test every source and channel, without alerting anyone, and say what to mend. Exits 1 if something is broken."""
    import asyncio

    from eew.config import load_config

    if (path := find_config(config)) is None:
        raise UserError("there is no eew.toml here: name one with --config, or write one with eew init")
    if math.isnan(timeout_s):
        raise UserError("--timeout-s must be a number of seconds")
    settings = load_config(path)

    from eew.service.check import check as run_checks

    typer.echo(f"Checking {path}, and listening to its sources for up to {timeout_s:g} s.", err=True)
    findings = asyncio.run(run_checks(settings, timeout_s))
    errors = sum(finding.level == "error" for finding in findings)
    if as_json:
        print(json.dumps({"ok": not errors, "findings": [asdict(finding) for finding in findings]}))
    else:
        for finding in findings:
            level = typer.style(f"{finding.level:<8}", fg=_COLOURS[finding.level])
            typer.echo(f"{level}{finding.subject}: {finding.message}")
        typer.echo(f"\n{errors} to mend." if errors else "\nReady to serve.")
    raise typer.Exit(1 if errors else 0)

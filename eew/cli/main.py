"""The ``eew`` program: gathers the commands and turns a user's mistake into one message."""

import importlib
import logging
import os
import pkgutil
import sys
from typing import Annotated

import typer

from eew import __version__, logs
from eew.cli import commands
from eew.errors import UserError
from eew.installation import explain_missing

USER_MISTAKE = 2


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"eew {__version__}")
        raise typer.Exit


def _start(
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log in detail.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Earthquake early warning from school-grade and network seismographs."""
    logs.to_standard_error(logging.DEBUG if verbose else logging.INFO)


def build_app() -> typer.Typer:
    """The command tree."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_start)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    """Run the command named on the command line."""
    # The matrices here are small, and a second BLAS thread would only spin on the core that the alerts need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app()(prog_name="eew")
    except UserError as error:
        print(f"eew: {error}", file=sys.stderr)
        sys.exit(USER_MISTAKE)
    except ModuleNotFoundError as error:
        if (advice := explain_missing(error)) is None:
            raise
        print(f"eew: {advice}", file=sys.stderr)
        sys.exit(USER_MISTAKE)

"""ObsPy, imported only when a file needs it, with its failures made into messages."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eew.errors import InputError
from eew.installation import NEEDS_OBSPY


@contextmanager
def obspy_reading(file: Path | str, kind: str) -> Iterator[Any]:
    """The ``obspy`` module. Its parsers raise anything at all on a damaged file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            import obspy
        except ModuleNotFoundError as error:
            if error.name != "obspy":
                raise
            raise InputError(file, f"is {kind}, and reading that {NEEDS_OBSPY}") from None

        try:
            yield obspy
        except InputError:
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[:120] or type(error).__name__
            raise InputError(file, f"damaged or cut-off {kind} ({reason})") from None

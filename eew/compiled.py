"""Machine code for the loops that run per sample or per grid point."""

import inspect
from collections.abc import Callable
from functools import cache
from hashlib import blake2s
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _fingerprint(folder: Path) -> str:
    return blake2s(b"".join(file.read_bytes() for file in sorted(folder.glob("*.py"))), digest_size=4).hexdigest()


def compiled(function: Function) -> Function:
    """Compile on first call, and keep the result on disk where a folder is writable.

    The interpreter's lock is held: calls are short, and winning it back from a busy event loop would take longer.
    """
    # numba checks its cache against the function's own file alone, and would go on running the old code of a
    # function called from a neighbouring file after an upgrade. The cache's name therefore covers the package.
    function.__qualname__ += "_" + _fingerprint(Path(inspect.getfile(function)).parent)
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(Function, numba.njit(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """For a few lines that compiled code calls per sample."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))

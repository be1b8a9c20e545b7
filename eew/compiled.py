"""Machine code for the loops that run per sample or per grid point."""

import inspect
from collections.abc import Callable
from functools import cache
from hashlib import blake2s
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding, ir
from numba.core import cgutils, sigutils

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


def foreign(name: str, address: int | None, signature: str) -> Callable[..., Any]:
    """A C function for compiled code to call. It is linked by name, so that the code can still be kept on disk.

    ``address`` is ``None`` for one of the C library's. Pointers are passed as ``uintp``.
    """
    if address is not None:
        name = f"eew_{name}"
        binding.add_symbol(name, address)
    arguments, result = sigutils.normalize_signature(signature)
    return cast(Callable[..., Any], numba.types.ExternalFunction(name, result(*arguments)))


def _prefetch(_typing: object, address: Any) -> tuple[object, Callable[..., None]]:
    def emit(context: Any, builder: Any, _signature: object, arguments: Any) -> None:
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        to_write, keep_close, is_data = (cgutils.int32_t(flag) for flag in (1, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, to_write, keep_close, is_data])

    return numba.void(numba.intp), emit


prefetch: Callable[[int], None] = numba.extending.intrinsic(_prefetch)
"""In compiled code, ask for the memory at an address without waiting for it. No address is an error."""

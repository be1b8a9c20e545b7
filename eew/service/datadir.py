"""The data folder, which one service at a time may use."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from eew.errors import InputError


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and lock it. The lock writes nothing, so a full disk allows it, and it dies with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(folder, f"cannot be used as data_dir ({error.strerror})") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            advice = "two would warn everyone twice. Stop the other, or give this one its own data_dir"
            raise InputError(folder, f"another eew service is using this folder, and {advice}") from None
        yield
    finally:
        os.close(handle)


def is_claimed(folder: Path) -> bool:
    """Whether a service is using the folder. Nothing is made."""
    try:
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return False
    try:
        fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(handle)
    return False

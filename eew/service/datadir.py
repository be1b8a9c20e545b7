"""The data folder, which one service at a time may use."""

import contextlib
import errno
import fcntl
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from eew.errors import InputError
from eew.notify.settings import NotifySettings
from eew.notify.signing import key_path, service_key

log = logging.getLogger(__name__)

_UNWRITABLE = (errno.EROFS, errno.EACCES, errno.EPERM, errno.ENOSPC, errno.EDQUOT, errno.EIO)


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and lock it. The lock writes nothing, so a full disk allows it, and it dies with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        if error.errno not in _UNWRITABLE:
            raise InputError(folder, f"cannot be used as data_dir ({error.strerror})") from None
        log.error("%s: %s; alerts go on, and nothing is kept", folder, error.strerror)
        handle = None
    if handle is None:
        yield
        return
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


def signing_key(settings: NotifySettings, folder: Path) -> tuple[Ed25519PrivateKey, bool]:
    """The service's key, and whether it is kept. If a first key cannot be saved, it lasts as long as the service."""
    try:
        return service_key(settings, folder), True
    except (InputError, OSError) as error:
        if settings.signing_key or os.path.lexists(key_path(settings, folder)):
            raise
        log.error("%s; MQTT messages are signed with a key that lasts only until the service stops", error)
        return Ed25519PrivateKey.generate(), False

"""What a listener keeps across restarts: what it has acted on, and the secret behind its MQTT client id."""

import json
import logging
import os
import secrets
from hashlib import blake2s
from pathlib import Path

from eew.errors import InputError
from eew.notify.origins import Origin
from eew.notify.screening import Screen

log = logging.getLogger(__name__)


def read_state(path: Path, screen: Screen) -> str:
    """Give a screen what the file remembers, and return the listener's secret. Raises ``InputError``."""
    try:
        state = json.loads(path.read_bytes())
        screen.acted |= {key: float(at) for key, at in state["acted"].items()}
        screen.origins |= {key: Origin(*map(float, row)) for key, row in state.get("origins", {}).items()}
    except FileNotFoundError:
        state = {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(path, "is not a state file of eew listen; remove it or name another") from None
    secret = str(state.get("secret") or secrets.token_hex())
    try:
        write_state(path, screen.acted, screen.origins, secret)
    except OSError as error:
        raise InputError(path, f"cannot be written: {error.strerror}") from None
    return secret


def write_state(path: Path, acted: dict[str, float], origins: dict[str, Origin], secret: str | None) -> None:
    """Replace the file whole. Raises ``OSError``."""
    _write_privately(path, json.dumps({"version": 1, "acted": acted, "origins": origins, "secret": secret}))


def session_id(name: str, secret: str | None) -> str:
    """The client id of a session. Whoever knew it could empty the session's queue, so it is made from a secret."""
    hashed = blake2s(f"{secret or _users_secret()} {name}".encode(errors="replace"))
    return f"eew{hashed.hexdigest()[:20]}"  # Every broker must take 23 letters and digits.


def _users_secret() -> str:
    try:
        path = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "eew" / "listen-secret"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            _write_privately(path, secrets.token_hex())
        return path.read_text(errors="replace")
    except (OSError, RuntimeError) as error:
        log.warning("the session will not outlast this process (%s); give --state a file", error)
        return secrets.token_hex()


def _write_privately(path: Path, text: str) -> None:
    draft = path.with_name(path.name + ".new")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)

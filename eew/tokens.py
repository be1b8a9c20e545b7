"""Operators' tokens. A configuration may hold a token's digest in place of the token, and then it holds no secret."""

import hashlib
import os
import re
import secrets
from pathlib import Path

from eew.errors import InputError
from eew.tables.text import read_text

TOKEN_FILE = "operator.token"
"""Beside the configuration. The operator's commands read it; the service never does."""
DIGEST = re.compile(r"sha256:[0-9a-f]{64}")
STRONG_TOKEN_LENGTH = 16


def digest(token: str) -> str:
    """What stands for a token in a configuration. A token is random, so it needs no salt and no slow hash."""
    return "sha256:" + hashlib.sha256(token.encode(errors="replace")).hexdigest()


def is_strong(token: str) -> bool:
    """Whether it is long enough, and can be sent in a header."""
    return len(token) >= STRONG_TOKEN_LENGTH and all("!" <= character <= "~" for character in token)


def read_token(path: Path) -> str:
    """The token in a file. Raises ``InputError``."""
    if not is_strong(token := read_text(path).strip()):
        raise InputError(path, f"must hold only a token: at least {STRONG_TOKEN_LENGTH} ASCII characters, no spaces")
    return token


def write_token(path: Path) -> str:
    """Make a token, in a new file that only its owner can read. Raises ``OSError``."""
    token = secrets.token_urlsafe()
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="ascii") as file:
        file.write(token + "\n")
    return token

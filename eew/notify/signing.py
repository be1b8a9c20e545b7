"""The service's Ed25519 key, and JSON that carries its own signature.

The signature is the last member of the object and covers the bytes without it, so a subscriber in any language can
check it by cutting text, with no canonical form of JSON to agree on.
"""

import base64
import json
import os
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from eew.errors import InputError, UserError
from eew.notify.settings import NotifySettings

KEY_FILE = "signing.key"
_PUBLIC_PREFIX = "whpk_"
_MARK = b',"signature":"'


def key_path(settings: NotifySettings, data_dir: Path) -> Path:
    """Where the service's key is, or will be."""
    return settings.signing_key or data_dir / KEY_FILE


def service_key(settings: NotifySettings, data_dir: Path) -> Ed25519PrivateKey:
    """The service's key. One named in the settings must exist: a typing error must not make subscribers deaf."""
    path = key_path(settings, data_dir)
    return read_key(path) if settings.signing_key or path.exists() else make_key(path)


def make_key(path: Path) -> Ed25519PrivateKey:
    """Write a new key that only its owner can read. An existing one is never replaced."""
    key = Ed25519PrivateKey.generate()
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        try:
            os.write(descriptor, pem)
            os.fsync(descriptor)
        except OSError:
            path.unlink()
            raise
        finally:
            os.close(descriptor)
    except OSError as error:
        raise InputError(path, f"the signing key cannot be written: {error.strerror}") from None
    return key


def read_key(path: Path) -> Ed25519PrivateKey:
    """Read a PEM file."""
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except OSError as error:
        raise InputError(path, f"{error.strerror}; `eew key` makes a signing key") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(
            path,
            "is not an unencrypted Ed25519 key in PEM form; restore your copy, or move it away and run `eew key`",
        )
    return key


def public_text(key: Ed25519PrivateKey) -> str:
    """The public key as Standard Webhooks writes it: ``whpk_`` and 32 bytes in base64."""
    return _PUBLIC_PREFIX + base64.b64encode(key.public_key().public_bytes_raw()).decode()


def parse_public(text: str) -> Ed25519PublicKey:
    """The reverse of :func:`public_text`."""
    try:
        raw = base64.b64decode(text.strip().removeprefix(_PUBLIC_PREFIX), validate=True)
        return Ed25519PublicKey.from_public_bytes(raw)
    except ValueError:
        raise UserError("that is not a public key; `eew key` prints the service's, which begins with whpk_") from None


def sign(key: Ed25519PrivateKey, body: bytes) -> bytes:
    """Add a signature to an encoded JSON object."""
    return body[:-1] + _MARK + base64.b64encode(key.sign(body)) + b'"}'


def verify(keys: list[Ed25519PublicKey], payload: bytes) -> dict[str, Any] | None:
    """The object that one of the keys signed, or ``None``. Nothing is parsed before the signature holds."""
    head, mark, tail = payload.rpartition(_MARK)
    if not mark or not tail.endswith(b'"}'):
        return None
    for key in keys:
        try:
            key.verify(base64.b64decode(tail[:-2], validate=True), head + b"}")
            return dict(json.loads(head + b"}"))
        except (InvalidSignature, ValueError):
            continue
    return None

"""TLS for outgoing connections."""

import ssl
from pathlib import Path

from eew.errors import InputError


def tls_context(ca_file: Path | None, cert_file: Path | None = None, key_file: Path | None = None) -> ssl.SSLContext:
    """A context that verifies the server. It reads files, so make it off the event loop."""
    reading = ca_file
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if reading := cert_file:
            context.load_cert_chain(reading, key_file, password="")
    except OSError as error:
        raise InputError(str(reading), f"cannot be used for TLS: {error.strerror or error}") from None
    return context

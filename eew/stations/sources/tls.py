"""Whom a source trusts."""

import asyncio
import ssl
from pathlib import Path

from eew.stations.sources.base import SourceDown


async def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    """Made in a thread, as reading the system's authorities would stall every other source at each reconnection."""
    try:
        return await asyncio.to_thread(ssl.create_default_context, cafile=ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise SourceDown(f"cannot use ca_file {ca_file} ({cause})") from None

"""Taking a TCP port, with a message that says what to change when it cannot be had."""

import errno
import logging
import socket

from eew.errors import UserError

log = logging.getLogger(__name__)


def listen(host: str, port: int, purpose: str, section: str, *, or_any: bool = False) -> socket.socket:
    """A listening socket. ``section`` is the table of the configuration that sets the address.

    With ``or_any``, a busy port is reported and a free one taken instead.
    """
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        if error.errno == errno.EADDRINUSE and or_any:
            other = listen(host, 0, purpose, section)
            log.warning("another program is using port %d, so %s takes port %d", port, purpose, other.getsockname()[1])
            return other
        if error.errno == errno.EADDRINUSE:
            advice = f"another program is using that port. Stop it, or set another port under [{section}]"
        elif error.errno == errno.EACCES:
            advice = f"ports below 1024 need privileges. Set another port under [{section}]"
        else:
            advice = f"that is not an address of this machine. Set another host under [{section}]"
        raise UserError(f"{purpose} cannot listen on {address(host, port)}: {advice}") from None


def address(host: str, port: int) -> str:
    """``host:port``, with the brackets that IPv6 needs."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def reachable(host: str) -> str:
    """The address at which this machine reaches a server that listens on ``host``."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)

"""Taking a TCP port, with a message that says what to change when it cannot be had."""

import errno
import socket

from eew.errors import UserError


def listen(host: str, port: int, purpose: str, section: str) -> socket.socket:
    """A listening socket. ``section`` is the table of the configuration that sets the address."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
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

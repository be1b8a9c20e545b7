"""Keeps addresses that came through the API away from hosts that only this machine can reach."""

import errno
import ipaddress
import socket
from typing import Any
from urllib.parse import urlsplit

REFUSAL = "a private host; set webhook.allow_private_hosts to allow it"
_NAT64 = ipaddress.ip_network("64:ff9b::/96")
_GLOBAL_UNICAST = ipaddress.ip_network("2000::/3")


def is_public(address: str) -> bool:
    """Whether an IP address is an ordinary one on the Internet. An IPv4 address inside an IPv6 one is judged itself."""
    ip = ipaddress.ip_address(address.partition("%")[0])
    if isinstance(ip, ipaddress.IPv6Address):
        inner = ipaddress.IPv4Address(int(ip) & 0xFFFFFFFF) if ip in _NAT64 else ip.ipv4_mapped or ip.sixtofour
        return is_public(str(inner)) if inner else ip.is_global and ip in _GLOBAL_UNICAST
    return ip.is_global and not ip.is_multicast


def is_plainly_private(url: str) -> bool:
    """Whether a URL shows by itself that its host is private. No name is looked up: that is judged on connecting."""
    host = (urlsplit(url).hostname or "").encode("idna").decode().rstrip(".")
    try:
        # inet_aton also reads the short, octal and hexadecimal spellings that resolvers accept.
        return not is_public(host if ":" in host else socket.inet_ntoa(socket.inet_aton(host)))
    except (OSError, ValueError):
        return "." not in host or host.endswith((".localhost", ".local", ".internal"))


def public_socket(address_info: tuple[Any, ...]) -> socket.socket:
    """A socket factory that sees the very address to be connected to, so a name that changes cannot get past it."""
    family, kind, protocol, _, address = address_info
    if not is_public(address[0]):
        raise PermissionError(errno.EACCES, REFUSAL)
    return socket.socket(family, kind, protocol)

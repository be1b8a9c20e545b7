"""What the sources that listen on a UDP port share."""

import asyncio
import errno
import socket
import time
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any

from eew.stations.settings import DssSettings, ShakeSettings
from eew.stations.sources.base import LiveSource, SourceDown

Address = IPv4Address | IPv6Address

_RECEIVE_BUFFER_BYTES = 4 << 20


@lru_cache(maxsize=4096)
def peer_address(host: str) -> Address:
    """A peer's address as a user would write it, also when an IPv6 socket heard it over IPv4."""
    address = ip_address(host.partition("%")[0])
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address


class _Receiver(asyncio.DatagramProtocol):
    def __init__(self, receive: Callable[[bytes, Address, float], None]) -> None:
        self.closed = asyncio.Event()
        self._receive = receive

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        self._receive(data, peer_address(addr[0]), time.time())

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()


class UdpSource(LiveSource):
    """Hands each datagram to :meth:`_receive`."""

    def __init__(self, settings: ShakeSettings | DssSettings) -> None:
        super().__init__(settings)
        self._host, self._port = settings.host, settings.port

    @abstractmethod
    def _receive(self, datagram: bytes, sender: Address, now: float) -> None: ...

    async def _session(self) -> None:
        try:
            transport, receiver = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: _Receiver(self._receive), local_addr=(self._host, self._port)
            )
        except OSError as error:
            advice = "host must be one of this machine's addresses, or 0.0.0.0"
            if error.errno in (errno.EADDRINUSE, errno.EACCES):
                advice = "stop what has the port (another eew, or rsudp), or choose another port"
            raise SourceDown(f"cannot listen on UDP {self._host}:{self._port} ({error.strerror}): {advice}") from None
        try:
            with suppress(OSError):  # A larger buffer rides out a pause of the event loop, where the system allows it.
                transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES
                )
            self._opened()
            await receiver.closed.wait()
            raise SourceDown(f"UDP port {self._port} was closed")
        finally:
            transport.close()
            await receiver.closed.wait()  # So that the port is free for a source that replaces this one.

    def _reach_advice(self) -> str:
        if self._host in ("localhost", "::1") or self._host.startswith("127."):
            return 'only this machine can reach the port, so for a sender elsewhere set host = "0.0.0.0"'
        return f"let UDP port {self._port} through the firewall"

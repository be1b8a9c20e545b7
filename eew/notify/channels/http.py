"""POSTs to servers that are not ours: kept warm, never redirected, and guarded where the address came from the API."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable, Mapping
from email.utils import parsedate_to_datetime
from functools import lru_cache

import aiohttp
from yarl import URL

from eew import __version__
from eew.notify import guard
from eew.notify.channels.base import Channel, DeliveryError, describe, tls_context
from eew.notify.channels.resolver import Resolver
from eew.notify.plan import Member
from eew.notify.settings import WebhookSettings

WARM_EVERY_S = 45.0
BODY_WAIT_S = 0.25
MAX_WARM_SERVERS = 500
MAX_RETRY_AFTER_S = 300.0
_TEMPORARY = (408, 425, 429)
parse_url = lru_cache(maxsize=100_000)(URL)


def _connection_limit() -> int:
    """A quarter of the files that the process may open, once that number is raised as far as is useful."""
    try:
        import resource
    except ImportError:
        return 256
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 16_384 if hard == resource.RLIM_INFINITY else min(hard, 16_384)
    if 0 <= soft < wanted:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        except (ValueError, OSError):
            return soft // 4
    return wanted // 4


def retry_after_s(header: str | None) -> float:
    """A ``Retry-After`` header, in seconds or as a date; 0 if there is none that makes sense."""
    try:
        wait_s = (
            int(header)
            if header and header.isdigit()
            else parsedate_to_datetime(header or "").timestamp() - time.time()
        )
    except (ValueError, OverflowError):
        return 0.0
    return min(max(wait_s, 0.0), MAX_RETRY_AFTER_S)


def refusal(status: int, headers: Mapping[str, str]) -> DeliveryError:
    """What an answer other than 2xx means."""
    if status == 410:
        return DeliveryError("HTTP 410: the endpoint is gone, and is now disabled", block=True)
    if 300 <= status < 400:
        return DeliveryError(f"HTTP {status}: redirects are not followed; give the final address", permanent=True)
    if status < 500 and status not in _TEMPORARY:
        return DeliveryError(f"HTTP {status}", permanent=True)
    wait_s = retry_after_s(headers.get("Retry-After")) or float(status == 429)
    return DeliveryError(f"HTTP {status}", retry_after_s=wait_s, unanswered=status in (502, 504))


class HttpChannel(Channel):
    """The part that webhooks and push servers share. ``members`` gives those whose servers are kept warm."""

    patience_s = 0.1

    def __init__(self, settings: WebhookSettings, members: Callable[[], Iterable[Member]] = tuple) -> None:
        self._settings = settings
        self._members = members
        self.timeout_s = settings.timeout_s

    async def open(self) -> None:
        """Guarded addresses get a pool of their own, lest they reuse a trusted recipient's connection."""
        self.ceiling = _connection_limit()
        context = await asyncio.to_thread(tls_context, self._settings.ca_file)
        self._resolver = Resolver()
        self._sessions = {
            guarded: aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(
                    limit=0,
                    ssl=context,
                    keepalive_timeout=2 * WARM_EVERY_S,
                    resolver=self._resolver,
                    ttl_dns_cache=60,
                    socket_factory=guard.public_socket if guarded else None,
                ),
                cookie_jar=aiohttp.DummyCookieJar(),
                timeout=aiohttp.ClientTimeout(),
                headers={"User-Agent": f"eew/{__version__}"},
                auto_decompress=False,
            )
            for guarded in (False, True)
        }
        self._warming = asyncio.create_task(self._keep_warm())

    async def close(self) -> None:
        """Close both pools."""
        self._warming.cancel()
        await asyncio.gather(self._warming, *(s.close() for s in self._sessions.values()), return_exceptions=True)
        await self._resolver.close()

    def _is_guarded(self, member: Member) -> bool:
        return member.source == "api" and not self._settings.allow_private_hosts

    async def post(self, member: Member, url: URL, body: bytes, headers: Mapping[str, str]) -> None:
        """Only a 2xx answer is success. Its body is never read, so its size cannot matter."""
        session = self._sessions[self._is_guarded(member)]
        try:
            async with session.post(url, data=body, headers=headers, allow_redirects=False) as response:
                if not 200 <= response.status < 300:
                    raise refusal(response.status, response.headers)
                await _let_finish(response)
        except (aiohttp.ClientError, OSError) as error:
            raise _fault(error) from None
        except RuntimeError:
            if not session.closed:
                raise
            raise DeliveryError("the settings were reloaded") from None

    async def probe(self, member: Member) -> None:
        """Reach a recipient's server without posting anything. Any answer will do. Raises ``DeliveryError``."""
        session, server = self._sessions[self._is_guarded(member)], parse_url(member.recipient.address).origin()
        try:
            async with asyncio.timeout(self.timeout_s), session.options(server, allow_redirects=False) as response:
                await _let_finish(response)
        except TimeoutError:
            raise DeliveryError(f"no answer within {self.timeout_s:g} s") from None
        except (aiohttp.ClientError, OSError) as error:
            raise _fault(error) from None

    async def _keep_warm(self) -> None:
        schemes = {"https": ("https:",), "all": ("http",), "none": ()}[self._settings.keep_warm]
        while schemes:
            servers: dict[tuple[str, bool], Member] = {}
            for count, member in enumerate(self._members()):
                address = member.recipient.address
                if len(servers) < MAX_WARM_SERVERS and address.lower().startswith(schemes):
                    servers.setdefault((address.split("/", 3)[2], self._is_guarded(member)), member)
                if count % 1000 == 999:
                    await asyncio.sleep(0)
            pause_s = min(0.02, WARM_EVERY_S / (len(servers) + 1))
            await asyncio.gather(
                asyncio.sleep(WARM_EVERY_S), *(self._warm(m, n * pause_s) for n, m in enumerate(servers.values()))
            )

    async def _warm(self, member: Member, after_s: float) -> None:
        await asyncio.sleep(after_s)
        with contextlib.suppress(DeliveryError, ValueError):
            await self.probe(member)


async def _let_finish(response: aiohttp.ClientResponse) -> None:
    """A connection is kept only if the answer has ended, and many servers send the body just after the headers."""
    if not response.content.is_eof():
        with contextlib.suppress(TimeoutError, aiohttp.ClientError, OSError):
            async with asyncio.timeout(BODY_WAIT_S):
                await response.content.wait_eof()


def _fault(error: Exception) -> DeliveryError:
    cause = describe(error)
    if guard.REFUSAL in cause:
        return DeliveryError(f"the address leads to {guard.REFUSAL}", permanent=True)
    if isinstance(error, aiohttp.InvalidURL):
        return DeliveryError("the address is not a valid URL", permanent=True)
    if isinstance(error, aiohttp.ClientConnectorError):
        return DeliveryError(f"cannot connect: {cause}")
    return DeliveryError(f"no proper answer: {cause}", unanswered=True)

"""Requests to FDSN web services, with the patience that they ask for."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from http import HTTPStatus
from urllib.parse import urljoin, urlsplit

import aiohttp

from eew.errors import UserError
from eew.replay.data_centres import base_url
from eew.times import iso

log = logging.getLogger(__name__)

MAX_ANSWER_BYTES = 256 * 2**20
ATTEMPTS = 4
LONGEST_WAIT_S = 60.0
MAX_REDIRECTS = 5

_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE)
_MOVED = (
    *(HTTPStatus.MOVED_PERMANENTLY, HTTPStatus.FOUND, HTTPStatus.SEE_OTHER),
    *(HTTPStatus.TEMPORARY_REDIRECT, HTTPStatus.PERMANENT_REDIRECT),
)
_SHORTEST_WINDOW_S = 20.0


class ServiceError(UserError):
    """A data centre did not give what was asked."""


class TooLargeError(ServiceError):
    """The request covers more than the data centre gives at once."""


class UnavailableError(ServiceError):
    """The data centre is out of reach or stays busy, so further requests would only add to the wait."""


@dataclass(frozen=True, slots=True)
class Window:
    """One line of a bulk request."""

    channel_id: str
    start: float
    end: float

    def __str__(self) -> str:
        codes = " ".join(code or "--" for code in self.channel_id.split("."))
        return f"{codes} {fdsn_time(self.start)} {fdsn_time(self.end)}"


def fdsn_time(time: float) -> str:
    """UTC without the ``Z``, which older services refuse."""
    return iso(time).removesuffix("Z")


class DataCentre:
    """One provider's event, station and dataselect services."""

    def __init__(self, session: aiohttp.ClientSession, service: str) -> None:
        self._session = session
        self._url = base_url(service)
        try:
            self.name = urlsplit(self._url).netloc.rpartition("@")[2]
            """Its host, without any password."""
        except ValueError as error:
            raise UserError(f"the service's address is not valid: {error}") from None

    async def ask(self, service: str, query: Mapping[str, str | float] | None = None, body: str | None = None) -> bytes:
        """The answer to one request; empty if nothing matches."""
        url, label = f"{self._url}/fdsnws/{service}/1/query", f"the {service} service of {self.name}"
        for attempt in range(1, ATTEMPTS + 1):
            try:
                async with await self._request(url, query, body, label) as answer:
                    if answer.status not in _BUSY:
                        return await _content(answer, label)
                    wait_s = _retry_after_s(answer, default_s=2.0**attempt)
            except TimeoutError:
                raise UnavailableError(f"{label} did not answer in time") from None
            except (aiohttp.InvalidURL, ValueError):
                raise UserError(f"the address of {label} is not valid") from None
            except aiohttp.ClientConnectorError as error:
                raise UnavailableError(f"{label} cannot be reached ({error.strerror or 'no connection'})") from None
            except aiohttp.ClientError as error:
                raise ServiceError(f"{label} broke off its answer ({type(error).__name__})") from None
            if attempt == ATTEMPTS or wait_s > LONGEST_WAIT_S:
                break
            log.info("%s is busy (HTTP %d); trying again in %g s", label, answer.status, wait_s)
            await asyncio.sleep(wait_s)
        raise UnavailableError(f"{label} is busy (HTTP {answer.status}); try again later")

    async def _request(
        self, url: str, query: Mapping[str, str | float] | None, body: str | None, label: str
    ) -> aiohttp.ClientResponse:
        """A data centre that has moved expects the same POST again. Left to itself, aiohttp would send an empty GET."""
        for _ in range(MAX_REDIRECTS + 1):
            method = "POST" if body else "GET"
            answer = await self._session.request(method, url, params=query, data=body, allow_redirects=False)
            if answer.status not in _MOVED or not (location := answer.headers.get("Location")):
                return answer
            answer.release()
            url, query = urljoin(url, location), None
            body = None if answer.status == HTTPStatus.SEE_OTHER else body
            if urlsplit(url).scheme not in ("http", "https"):
                raise ServiceError(f"{label} redirects to an address that is not http or https")
        raise ServiceError(f"{label} redirects more than {MAX_REDIRECTS} times")

    async def ask_bulk(self, service: str, windows: Sequence[Window], options: str = "") -> list[bytes]:
        """The answers to a bulk request, halved by channel and then by time for as long as it is too large."""
        try:
            return [await self.ask(service, body=options + "".join(f"{window}\n" for window in windows))]
        except TooLargeError:
            first = windows[0]
            if len(windows) > 1:
                halves = windows[: len(windows) // 2], windows[len(windows) // 2 :]
            elif service == "dataselect" and first.end - first.start >= 2 * _SHORTEST_WINDOW_S:
                middle = (first.start + first.end) / 2
                halves = [replace(first, end=middle)], [replace(first, start=middle)]
            else:
                raise
        return [answer for half in halves for answer in await self.ask_bulk(service, half, options)]


def _retry_after_s(answer: aiohttp.ClientResponse, default_s: float) -> float:
    text = answer.headers.get("Retry-After", "").strip()
    return float(text) if text.isdecimal() else default_s


async def _content(answer: aiohttp.ClientResponse, label: str) -> bytes:
    # The standard lets a service say "no data" either way.
    if answer.status in (HTTPStatus.NO_CONTENT, HTTPStatus.NOT_FOUND):
        return b""
    if answer.status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
        raise TooLargeError(f"{label} finds the request too large (HTTP 413); try a smaller --radius-km or --network")
    if answer.status != HTTPStatus.OK:
        reason = " ".join((await answer.content.read(200)).decode(errors="replace").split())
        raise ServiceError(f"{label} answered HTTP {answer.status}: {reason!r}")
    data = bytearray()
    async for chunk in answer.content.iter_any():
        data += chunk
        if len(data) > MAX_ANSWER_BYTES:
            raise TooLargeError(f"{label} sent more than the limit of {MAX_ANSWER_BYTES // 2**20} MB")
    return bytes(data)

"""One client's commands, what it may have, and what it has asked for. No sockets."""

import hmac
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from eew.stations.miniseed import fits_version_2
from eew.stations.settings import Organisation
from eew.stations.sharing.ring import Entry, Ring
from eew.stations.sharing.wire import (
    SOFTWARE,
    V3_NUMBERS,
    Refusal,
    Selector,
    parse_moment,
    parse_number,
    parse_selector,
)
from eew.stations.sources.matching import compile_patterns
from eew.stations.types import station_of

_OK = b"OK\r\n"
_MAX_STATIONS, _MAX_SELECTORS, _MAX_PATTERNS = 20_000, 32, 100


@dataclass(slots=True)
class _Request:
    selectors: list[Selector] = field(default_factory=list)
    first_number: int | None = None
    start: float = -math.inf
    end: float = math.inf

    def selects(self, channel_id: str) -> bool:
        fitting = [selector.exclude for selector in self.selectors if selector.matches(channel_id)]
        return not any(fitting) and (bool(fitting) or all(selector.exclude for selector in self.selectors))


class Dialogue:
    """Answers commands until ``streaming`` or ``finished`` is set. ``INFO`` is the server's to answer.

    ``candidates`` are the organisations that the client's address allows it to be.
    """

    def __init__(self, candidates: Sequence[Organisation], ring: Ring, greeting: str) -> None:
        self.version = 3
        self.organisation: Organisation | None = None
        self.streaming = self.finished = self.backlog_only = False
        self._candidates, self._ring, self._greeting = candidates, ring, greeting
        self._allowed = compile_patterns(())
        self._batch = self._multi_station = False
        self._named: dict[str, _Request] = {}
        self._patterns: dict[str, _Request] = {}
        self._current: _Request | None = _Request()
        self._by_channel: dict[str, _Request | None] = {}
        self._began_at = ring.next_number
        self._become(next((one for one in candidates if one.username is None), None))

    def answer(self, words: Sequence[str]) -> bytes:
        """The reply to one command; empty if it has none."""
        verb, quiet = words[0].upper(), self._batch
        try:
            handler = _HANDLERS[self.version].get(verb)
            if handler is None:
                raise Refusal("UNSUPPORTED", "no such command")
            if self.streaming and verb != "BYE":
                return b""
            reply = handler(self, list(words[1:]))
        except Refusal as refusal:
            if self.streaming:
                return b""
            reply = f"ERROR {refusal}\r\n".encode() if self.version == 4 else b"ERROR\r\n"
        return b"" if quiet and verb != "HELLO" else reply

    def may_have(self, channel_id: str) -> bool:
        """Whether the channel's station is on the organisation's list, and this version can carry it."""
        return bool(self._allowed.match(station_of(channel_id))) and (self.version == 4 or fits_version_2(channel_id))

    @property
    def first_number(self) -> int:
        """Where in the ring the stream starts."""
        return min([self._began_at, *(r.first_number for r in self._requests if r.first_number is not None)])

    @property
    def window_end(self) -> float:
        """The time after which nothing is wanted."""
        return max(request.end for request in self._requests)

    def wants(self, entry: Entry) -> bool:
        """Whether to send the record. Nothing goes back to the organisation that it came from."""
        if entry.channel_id not in self._by_channel:
            self._by_channel[entry.channel_id] = self._request_for(entry.channel_id)
        request = self._by_channel[entry.channel_id]
        if request is None or self.organisation is None or entry.source == self.organisation.name:
            return False
        first = self._began_at if request.first_number is None else request.first_number
        return entry.number >= first and entry.end > request.start and entry.start < request.end

    @property
    def _requests(self) -> list[_Request]:
        return [*self._named.values(), *self._patterns.values()]

    def _request_for(self, channel_id: str) -> _Request | None:
        station = station_of(channel_id).replace(".", "_")
        request = self._named.get(station) or next(
            (r for p, r in self._patterns.items() if fnmatchcase(station, p)), None
        )
        return request if request and self.may_have(channel_id) and request.selects(channel_id) else None

    def _become(self, organisation: Organisation | None) -> None:
        self.organisation = organisation
        self._allowed = compile_patterns(organisation.stations if organisation else ())

    def _request(self) -> _Request:
        if self.organisation is None:
            raise Refusal("UNAUTHORIZED", "give a username and password")
        if self._current is None:
            raise Refusal("UNEXPECTED", "no station is chosen")
        return self._current

    def _hello(self, _: list[str]) -> bytes:
        return f"{SOFTWARE}\r\n{self._greeting}\r\n".encode("ascii", "replace")

    def _accept(self, _: list[str]) -> bytes:
        return _OK

    def _bye(self, _: list[str]) -> bytes:
        self.finished = True
        return b""

    def _start_batch(self, _: list[str]) -> bytes:
        self._batch = True
        return _OK

    def _protocol(self, arguments: list[str]) -> bytes:
        if arguments not in (["4.0"], ["3.1"]) or self._multi_station:
            raise Refusal("UNSUPPORTED", "no such version")
        if arguments == ["4.0"]:
            self.version, self._current = 4, None
        return _OK

    def _authenticate(self, arguments: list[str]) -> bytes:
        if len(arguments) != 3 or arguments[0].upper() != "USERPASS":
            raise Refusal("UNSUPPORTED", "use AUTH USERPASS")
        for one in self._candidates:
            password = one.password.get_secret_value() if one.password else ""
            if hmac.compare_digest(arguments[2].encode(), password.encode()) and arguments[1] == one.username:
                self._become(one)
                return _OK
        self.finished = True
        raise Refusal("AUTH", "wrong username or password")

    def _station(self, arguments: list[str]) -> bytes:
        self._multi_station, self._current = True, None
        name = "".join(arguments[:1]) if self.version == 4 else "_".join([*(arguments[1:2] or "*"), *arguments[:1]])
        if not arguments or not re.fullmatch(r"[\w*?-]{1,32}", name, re.ASCII):
            raise Refusal("ARGUMENTS", "not a station")
        exact = not set(name) & set("*?")
        # Version 4 clients give up at the first error, so there a station that is not on offer is merely silent.
        if self.organisation is None or (
            exact and self.version == 3 and not self._allowed.match(name.replace("_", "."))
        ):
            raise Refusal("UNAUTHORIZED", "this station is not shared with you")
        requests, most = (self._named, _MAX_STATIONS) if exact else (self._patterns, _MAX_PATTERNS)
        if len(requests) >= most:
            raise Refusal("LIMIT", "too many stations")
        self._current = requests.setdefault(name, _Request())
        return _OK

    def _select(self, arguments: list[str]) -> bytes:
        selectors = self._request().selectors
        if len(selectors) + len(arguments) > _MAX_SELECTORS:
            raise Refusal("LIMIT", "too many selectors")
        selectors[:] = [*selectors, *(parse_selector(text, self.version) for text in arguments)] if arguments else []
        return _OK

    def _data(self, arguments: list[str]) -> bytes:
        request = self._request()
        if arguments[:1] == ["ALL"]:
            request.first_number = 0
        elif arguments:
            request.first_number = self._resume_at(parse_number(arguments[0], self.version))
        # In version 3 the time only stands in for a number that is no longer known.
        if arguments[1:] and (self.version == 4 or request.first_number is None):
            self._window(request, arguments[1:])
        return self._chosen(request)

    def _fetch(self, arguments: list[str]) -> bytes:
        self.backlog_only = True
        return self._data(arguments)

    def _time(self, arguments: list[str]) -> bytes:
        if not arguments:
            raise Refusal("ARGUMENTS", "no time")
        self._window(self._request(), arguments)
        return self._chosen(self._request())

    def _window(self, request: _Request, times: list[str]) -> None:
        request.start, request.end = parse_moment(times[0]), parse_moment(times[1]) if times[1:] else math.inf
        request.first_number = request.first_number or 0

    def _resume_at(self, number: int) -> int | None:
        """The ring's number for the client's; ``None``, meaning from now, if this server never gave it."""
        ring = self._ring
        if self.version == 3:
            number = ring.next_number - (ring.next_number - number) % V3_NUMBERS
        return number if ring.first_number <= number <= ring.next_number else None

    def _chosen(self, request: _Request) -> bytes:
        if self._multi_station:
            return _OK
        self._patterns["*"] = request
        return self._end([])

    def _end(self, _: list[str]) -> bytes:
        if not self._requests:
            raise Refusal("UNEXPECTED", "no station is chosen")
        self.streaming, self._began_at = True, self._ring.next_number
        return b""

    def _end_fetch(self, arguments: list[str]) -> bytes:
        self.backlog_only = True
        return self._end(arguments)


_Handler = Callable[[Dialogue, list[str]], bytes]
_COMMON: dict[str, _Handler] = {
    "HELLO": Dialogue._hello,
    "BYE": Dialogue._bye,
    "STATION": Dialogue._station,
    "SELECT": Dialogue._select,
    "DATA": Dialogue._data,
    "END": Dialogue._end,
}
_HANDLERS: dict[int, dict[str, _Handler]] = {
    3: {
        **_COMMON,
        "SLPROTO": Dialogue._protocol,
        "CAPABILITIES": Dialogue._accept,
        "BATCH": Dialogue._start_batch,
        "FETCH": Dialogue._fetch,
        "TIME": Dialogue._time,
    },
    4: {**_COMMON, "USERAGENT": Dialogue._accept, "AUTH": Dialogue._authenticate, "ENDFETCH": Dialogue._end_fetch},
}

"""``eew feed``."""

from collections.abc import Callable
from typing import Annotated, TypeVar

import typer

from eew.errors import UserError

T = TypeVar("T")


def feed(
    record: Annotated[
        str | None,
        typer.Argument(help="A record's folder or a shipped record's name; by default the shipped real one."),
    ] = None,
    seedlink: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve it by SeedLink here, once a client asks.")
    ] = None,
    udp: Annotated[str | None, typer.Option(metavar="[HOST:]PORT", help="Send it to this shake-udp source.")] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="An address or range, besides this machine, that SeedLink serves."),
    ] = None,
    station: Annotated[
        list[str] | None, typer.Option(metavar="NET.STA", help="Play only these stations; * and ? match any.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Begin at this time in the record.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Stop at this time in the record.")] = None,
) -> None:
    """Play a record as a drill, moved to the present. Only a source with drill = true takes it."""
    import asyncio
    from ipaddress import ip_network

    from eew.replay.record import open_record
    from eew.service.feed import excerpt, feed_seedlink, feed_udp
    from eew.times import parse_time

    if bool(seedlink) == bool(udp):
        raise UserError("say where the drill goes: either --seedlink 18000 or --udp 8888")
    if allow and udp:
        raise UserError("--allow goes with --seedlink")
    host, port = _read("--udp" if udp else "--seedlink", _address, udp or seedlink or "")
    networks = [_read("--allow", ip_network, text) for text in allow or ()]
    first = _read("--start", parse_time, start) if start else None
    last = _read("--until", parse_time, until) if until else None
    played = excerpt(open_record(record, with_targets=False), station or ["*"], first, last)
    asyncio.run(feed_udp(played, host, port) if udp else feed_seedlink(played, host, port, networks))


def _address(text: str) -> tuple[str, int]:
    from eew.stations.settings import split_address

    try:
        return split_address(f"127.0.0.1:{text}" if text.isdigit() else text, default_port=0)
    except ValueError:
        raise ValueError(f"{text!r} is not a port such as 8888, or a host and port such as 192.0.2.7:8888") from None


def _read(option: str, parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise UserError(f"{option}: {error}") from None


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(feed)

"""``eew fetch``."""

import math
import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from eew.errors import UserError
from eew.times import iso, parse_time


def register(app: typer.Typer) -> None:
    app.command()(fetch)


def fetch(
    event_id: Annotated[str | None, typer.Argument(help="The catalogue's id, such as ci38457511.")] = None,
    time: Annotated[str | None, typer.Option("--time", metavar="TIME", help="Origin time (UTC), if no id.")] = None,
    latitude: Annotated[float | None, typer.Option(min=-90, max=90, help="Of the epicentre, with --time.")] = None,
    longitude: Annotated[float | None, typer.Option(min=-180, max=180, help="Of the epicentre, with --time.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder; by default the id or time.")] = None,
    service: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|URL", help="Data centre for stations and waveforms; may be repeated. [default: EARTHSCOPE]"
        ),
    ] = None,
    event_service: Annotated[
        str | None, typer.Option(metavar="NAME|URL", help="Catalogue. [default: the first --service, or USGS]")
    ] = None,
    radius_km: Annotated[float, typer.Option(min=1, max=2000, help="How far out to take stations.")] = 150.0,
    before_s: Annotated[float, typer.Option(min=0, max=3600, help="Seconds before the origin.")] = 30.0,
    after_s: Annotated[float, typer.Option(min=1, max=3600, help="Seconds after the origin.")] = 150.0,
    network: Annotated[str, typer.Option(metavar="CODES", help="Only these networks, such as CI,NP.")] = "*",
    max_stations: Annotated[int, typer.Option(min=1, max=1000, help="The nearest so many with data.")] = 40,
) -> None:
    """Download an earthquake from FDSN web services, as a record for eew replay."""
    import asyncio

    from eew.replay.fetch import FetchRequest, fetch_record
    from eew.replay.record import require_empty, write_record

    origin = _origin(event_id, time, latitude, longitude)
    if math.isnan(radius_km + before_s + after_s + sum(origin or ())):
        raise UserError("nan is not a number of degrees, kilometres or seconds")
    folder = out or Path(
        re.sub(r"[^\w-]+", "-", iso(origin[0])[:19] if origin else str(event_id)).strip("-") or "event"
    )
    require_empty(folder)
    request = FetchRequest(
        event_id, origin, tuple(service or ()), event_service, radius_km, before_s, after_s, network, max_stations
    )
    record = asyncio.run(fetch_record(request, folder.resolve().name))
    write_record(folder, record)
    print(f"Saved {len(record.inventory)} channels of {len(record.inventory.stations)} stations. To replay them:")
    print(f"  eew replay {shlex.quote(str(folder))}")


def _origin(
    event_id: str | None, time: str | None, latitude: float | None, longitude: float | None
) -> tuple[float, float, float] | None:
    if event_id and (time, latitude, longitude) == (None, None, None):
        return None
    if event_id or time is None or latitude is None or longitude is None:
        raise UserError("give either an event id, or all of --time, --latitude and --longitude")
    try:
        seconds = parse_time(time)
    except ValueError as error:
        raise UserError(f"--time: {error}") from None
    if not parse_time("1900-01-01") < seconds < parse_time("2200-01-01"):
        raise UserError(f"--time: {time} is not between the years 1900 and 2200")
    return seconds, latitude, longitude

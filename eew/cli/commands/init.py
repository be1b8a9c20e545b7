"""``eew init``."""

import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eew.errors import UserError

if TYPE_CHECKING:
    from eew.service.starter import Starter

_RADIUS_KM, _MAX_STATIONS = 150.0, 40
_LISTEN_S = 40.0
"""A quiet record of a 20 Hz channel takes up to 32 s to fill."""


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write; by default here.", show_default=False)] = Path(),
    city: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A place to warn: Patras, or 'Athens, Greece'. Repeat it.")
    ] = None,
    region: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A list of cities: greece, gulf, korea or andhra-pradesh.")
    ] = None,
    shake: Annotated[
        list[str] | None,
        typer.Option(metavar="STATION,MODEL,LAT,LON", help="A Raspberry Shake: R1234,RS4D,38.25,21.73. Repeat it."),
    ] = None,
    seedlink: Annotated[str | None, typer.Option(metavar="HOST[:PORT]", help="A SeedLink server.")] = None,
    inventory: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your stations, as StationXML, FDSN text or CSV.")
    ] = None,
    near: Annotated[
        str | None,
        typer.Option(metavar="PLACE", help="Warn this town, or LAT,LON, from the live public stations around it."),
    ] = None,
    service: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME|URL", help="With --near: a data centre. Repeat it. [default: EARTHSCOPE, GEOFON]"),
    ] = None,
    radius_km: Annotated[float, typer.Option(min=1, max=1000, help="With --near: how far to look.")] = _RADIUS_KM,
    max_stations: Annotated[
        int, typer.Option(min=2, max=200, help="With --near: the most public stations to use.")
    ] = _MAX_STATIONS,
    listen_s: Annotated[
        float, typer.Option(min=0.1, max=600, help="With --near: how long to wait for a station's data.")
    ] = _LISTEN_S,
) -> None:
    """Write a commented eew.toml with its tables, an operator's token and a systemd unit. Nothing is overwritten."""
    from eew.service.starter import files_to_write, find_near, parse_server, plan_starter, write_starter

    if near is None and (service or (radius_km, max_stations, listen_s) != (_RADIUS_KM, _MAX_STATIONS, _LISTEN_S)):
        raise UserError("--service, --radius-km, --max-stations and --listen-s go with --near")
    if near is not None and inventory:
        raise UserError("--near finds the stations, and --inventory lists them: give only one")
    if math.isnan(radius_km + listen_s):
        raise UserError("nan is not a number of kilometres or seconds")
    names = files_to_write(folder, inventory)
    if near is None:
        starter = plan_starter(city or (), region or (), shake or (), seedlink, inventory)
    else:
        from eew.cli.near import add_public_stations
        from eew.service.public_stations import SERVICES, Search

        target, label = find_near(near)
        starter = plan_starter(city or (), region or (), shake or (), near=target)
        whom = service or SERVICES, parse_server(seedlink)
        search = Search(target.latitude, target.longitude, radius_km, listen_s, *whom)
        starter = add_public_stations(starter, search, label, max_stations)
    print(f"Wrote {', '.join(write_starter(folder, starter, names))} in {folder.resolve()}.")
    for typed, place in zip(city or (), starter.places, strict=True):
        print(f"  took {typed} to be {place.label} ({place.latitude:.2f}, {place.longitude:.2f})")
    _describe(starter)
    _say_what_next(folder)


def _describe(starter: "Starter") -> None:
    print(f"  will warn {', '.join(target.name for target in starter.targets)}")
    print(f"  will forecast shallow earthquakes with {starter.regions[0].model}, for {starter.regions[0].name}")
    for station, port in starter.shakes:
        print(f"  on {station}, send the Datacast to this machine's address, port {port}")
    if starter.rehearsal:
        print("It replays a real earthquake as an exercise. For your own stations and cities, see eew init --help.")
    elif not (starter.shakes or starter.feeds):
        print("It has no source yet: put your own stations in stations.csv, and their [[source]] in eew.toml.")
    elif len(starter.inventory.stations) < 2:
        print("One station cannot declare an earthquake: add a second.")


def _say_what_next(folder: Path) -> None:
    from eew.service.starter_unit import enabling_commands
    from eew.tokens import TOKEN_FILE

    print(f"{TOKEN_FILE} lets you run drills and cancel alerts, also in the console. Keep it secret.")
    where = "" if folder == Path() else f" --config {shlex.quote(str(folder / 'eew.toml'))}"
    print(f"Add your recipients to eew.toml, then:\n  eew check{where}\n  eew serve{where}")
    print(
        "When that works, stop it, and have systemd start it with the machine:", *enabling_commands(folder), sep="\n  "
    )

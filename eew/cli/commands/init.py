"""``eew init``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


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
) -> None:
    """Write a commented eew.toml, with stations.csv and targets.csv. Nothing is overwritten."""
    from eew.service.starter import files_to_write, plan_starter, write_starter

    names = files_to_write(folder, inventory)
    starter = plan_starter(city or (), region or (), shake or (), seedlink, inventory)
    write_starter(folder, starter, names)
    print(f"Wrote {', '.join(names)} in {folder.resolve()}.")
    for typed, place in zip(city or (), starter.places, strict=True):
        print(f"  took {typed} to be {place.label} ({place.latitude:.2f}, {place.longitude:.2f})")
    print(f"  will warn {', '.join(target.name for target in starter.targets)}")
    print(f"  will forecast shallow earthquakes with {starter.regions[0].model}, for {starter.regions[0].name}")
    for station, port in starter.shakes:
        print(f"  on {station}, send the Datacast to this machine's address, port {port}")
    if starter.rehearsal:
        print("It replays a real earthquake as an exercise. For your own stations and cities, see eew init --help.")
    elif not (starter.shakes or starter.seedlink):
        print("It has no source yet: put your own stations in stations.csv, and their [[source]] in eew.toml.")
    elif len(starter.inventory.stations) < 2:
        print("One station cannot declare an earthquake: add a second.")
    where = "" if folder == Path() else f" --config {shlex.quote(str(folder / 'eew.toml'))}"
    print(f"Add your recipients to eew.toml, then:\n  eew check{where}\n  eew serve{where}")

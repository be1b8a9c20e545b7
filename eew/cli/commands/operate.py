"""The operator's commands, which act on a running service: broadcast, drill, cancel, report and export."""

import json
import sys
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from eew.cli.options import AsJson, ConfigFile
from eew.errors import InputError, UserError
from eew.times import iso

Url = Annotated[str | None, typer.Option(envvar="EEW_URL", help="The service; by default as [http] in --config says.")]
Latitude = Annotated[float, typer.Option(help="Of the epicentre.", show_default=False)]
Longitude = Annotated[float, typer.Option(help="Of the epicentre.", show_default=False)]
Magnitude = Annotated[float, typer.Option(help="From 1 to 10.", show_default=False)]
Depth = Annotated[float, typer.Option(help="Of the hypocentre.")]


class Format(StrEnum):
    QUAKEML = "quakeml"
    GEOJSON = "geojson"


def register(app: typer.Typer) -> None:
    for command in (broadcast, drill, cancel, report, export):
        app.command()(command)


def broadcast(
    latitude: Latitude,
    longitude: Longitude,
    magnitude: Magnitude,
    depth_km: Depth = 10.0,
    origin_time: Annotated[str | None, typer.Option(metavar="TIME", help="ISO 8601 UTC; by default now.")] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Only show who would be told.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Send without asking.")] = False,
    url: Url = None,
    config: ConfigFile = None,
    as_json: AsJson = False,
) -> None:
    """Send a REAL warning of an earthquake that you enter, after showing who would be told."""
    from eew.cli.client import Client

    client = Client(url, config)
    quake = {"latitude": latitude, "longitude": longitude, "depth_km": depth_km, "magnitude": magnitude}
    body: dict[str, object] = {**quake, "origin_time": origin_time or iso(time.time()), "status": "actual"}
    if preview or not yes:
        planned = client.call("/api/events/preview", body)
        if preview:
            print(json.dumps(planned) if as_json else _preview_text(planned))
            return
        print(_preview_text(planned), file=sys.stderr)
        print("Type 'send' to issue this as a REAL warning: ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() != "send":
            raise UserError("nothing was sent; in a script, add --yes")
    _show_sent(client.call("/api/events", body), as_json)


def drill(
    latitude: Latitude,
    longitude: Longitude,
    magnitude: Magnitude,
    depth_km: Depth = 10.0,
    url: Url = None,
    config: ConfigFile = None,
    as_json: AsJson = False,
) -> None:
    """Send an exercise that begins now, to the recipients who take part in exercises."""
    from eew.cli.client import Client

    body: dict[str, object] = {"latitude": latitude, "longitude": longitude, "depth_km": depth_km}
    _show_sent(Client(url, config).call("/api/drills", body | {"magnitude": magnitude}), as_json)


def cancel(
    event_id: Annotated[str, typer.Argument(help="As in the alert, the log or /api/events.")],
    reason: Annotated[str, typer.Option(help="Recipients are shown it.")] = "",
    url: Url = None,
    config: ConfigFile = None,
) -> None:
    """Withdraw an earthquake, and tell everyone who was warned of it."""
    from eew.cli.client import Client

    Client(url, config).call(f"{_route(event_id)}/cancel", {"reason": reason})
    print(f"Cancelled {event_id}. Everyone who was warned is being told.")


def report(
    event_id: Annotated[str | None, typer.Argument(help="By default the newest earthquake or exercise.")] = None,
    url: Url = None,
    config: ConfigFile = None,
    as_json: AsJson = False,
) -> None:
    """Show who was told of an earthquake, when, and with how many seconds left."""
    from eew.cli.client import Client

    client = Client(url, config)
    if event_id is None:
        if not (events := client.call("/api/events?limit=1")["events"]):
            raise UserError("the service has had no earthquake or exercise yet")
        event_id = events[0]["id"]
    told = client.call(f"{_route(event_id)}/deliveries")
    if as_json:
        print(json.dumps(told))
        return
    lines = told["recipients"]
    print(f"{told['event_id']} ({told['status']}): {told['told_in_time']} of {len(lines)} told before the shaking")
    columns = ("recipient", "channel", "outcome", "told_at", "seconds_left", "attempts", "error")
    cancellation = ("cancellation",) if any(line.get("cancellation") for line in lines) else ()
    print(_table((*columns, *cancellation), lines + told["public"]))


def export(
    event_id: Annotated[str | None, typer.Argument(help="By default every real earthquake.")] = None,
    kind: Annotated[Format | None, typer.Option("--format", help="By default as --out is named, or quakeml.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Only from this origin time.")] = None,
    before: Annotated[str | None, typer.Option(metavar="TIME", help="Only before this origin time.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, standard output.")] = None,
    url: Url = None,
    config: ConfigFile = None,
) -> None:
    """Write the service's earthquakes as QuakeML or GeoJSON."""
    from eew.cli.catalogue import fetch_catalogue
    from eew.cli.client import Client

    as_geojson = kind == Format.GEOJSON if kind else out is not None and out.suffix.lower().endswith("json")
    client, form = Client(url, config), "geojson" if as_geojson else "xml"
    content = client.fetch(f"{_route(event_id)}.{form}") if event_id else fetch_catalogue(client, form, since, before)
    if out is None:
        typer.echo(content)
        return
    try:
        out.write_bytes(content)
    except OSError as error:
        raise InputError(out, f"cannot be written ({error.strerror})") from None


def _route(event_id: str) -> str:
    return f"/api/events/{quote(event_id, safe='', errors='replace')}"


def _table(columns: tuple[str, ...], lines: list[dict[str, Any]]) -> str:
    def cell(value: object) -> str:
        return "-" if value is None else "".join(c if c.isprintable() else " " for c in str(value))

    rows = [list(columns), *([cell(line[key]) for key in columns] for line in lines)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _forecast_table(reply: dict[str, Any]) -> str:
    strongest = sorted(reply["forecasts"], key=lambda forecast: -(forecast["mmi"] or 0))
    return _table(("target", "mmi", "distance_km", "s_lead_s"), strongest[:20])


def _preview_text(planned: dict[str, Any]) -> str:
    counts = ", ".join(f"{count} by {channel}" for channel, count in planned["channels"].items()) or "no recipient"
    public = f"{len(planned['targets'])} targets on the public topics and feed"
    text = f"{_forecast_table(planned)}\n\nThis reaches {counts}, with {public}."
    shutdowns = [line["recipient"] for line in planned["recipients"] if line["kind"] == "shutdown"]
    return f"{text}\nIt SHUTS DOWN: {', '.join(shutdowns)}." if shutdowns else text


def _show_sent(sent: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(sent))
        return
    print(f"Sent {sent['id']} as {'a REAL warning' if sent['status'] == 'actual' else 'an exercise'}.")
    print(f"{_forecast_table(sent)}\n\nWho was told: eew report {sent['id']}\nTo withdraw it: eew cancel {sent['id']}")

"""``eew replay``."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eew.cli.telemetry import LatencyS, Loss, OutOfStep, PacketS, Seed, SeedLink, read_telemetry
from eew.cli.window import read_window
from eew.errors import InputError, UserError
from eew.times import iso

if TYPE_CHECKING:
    from eew.config import Config
    from eew.eta.types import Target
    from eew.replay.record import Record
    from eew.replay.result import ReplayResult


_AFTERWARDS_S = 180.0
"""Data after ``--until`` that are read but not replayed. The shaking that a warning foretold is measured on them."""


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    record: Annotated[
        str | None,
        typer.Argument(
            help="A folder, an archive or a file of waveforms; a scenario file; or a shipped name: "
            "ridgecrest-2019 (real, the default), or zakynthos, attica, erateini (synthetic)."
        ),
    ] = None,
    targets: Annotated[Path | None, typer.Option(metavar="FILE", help="Places to warn, not the record's own.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Settings, as for eew serve.")] = None,
    min_chance: Annotated[
        float | None,
        typer.Option(
            metavar="CHANCE", help="Warn once an intensity is this likely; a recipient's default if left out."
        ),
    ] = None,
    packet_s: PacketS = None,
    seedlink: SeedLink = False,
    out_of_step: OutOfStep = False,
    latency_s: LatencyS = None,
    loss: Loss = 0.0,
    seed: Seed = 0,
    speed: Annotated[float | None, typer.Option(help="Pace it: 1 is real time. By default, no pauses.")] = None,
    since: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Start at this ISO 8601 time.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Stop at this ISO 8601 time.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page with pictures.")] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Say why each pick and event was taken or not.")] = False,
    event: Annotated[
        str | None, typer.Option(metavar="ID", help="Explain only this event: its id, or main for the main one.")
    ] = None,
    station: Annotated[str | None, typer.Option(metavar="NET.STA", help="Explain only this station.")] = None,
    deliver: Annotated[
        bool, typer.Option("--deliver", help="Send it as an exercise to the recipients in --config who opted in.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print events and alerts as JSON.")] = False,
) -> None:
    """Play a recorded earthquake through the engine, and show the warnings it would have given."""
    from eew.config import load_config
    from eew.engine.types import DEFAULT_CHANCE
    from eew.replay import explanation, run, watch
    from eew.replay.leads import check_chance

    telemetry = read_telemetry(packet_s, seedlink, out_of_step, latency_s, loss, seed)
    check_chance(chance := DEFAULT_CHANCE if min_chance is None else min_chance)
    watch.check_speed(speed)
    _check_report(report)
    if deliver and config is None:
        raise UserError("--deliver needs --config, which says who takes part in exercises")
    settings = load_config(config)
    start, stop = read_window(since, until)
    opened = _open(record, start, stop, with_targets=targets is None)
    stations = explanation.stations_named(station, opened.inventory) if station else None
    places = _targets(opened, targets, settings)
    if deliver:
        _check_recipients(settings, places)
    # A delivery keeps its own pace, so the replay before it is not paced as well.
    with watch.watching(opened, None if deliver else speed, chance, quiet=as_json) as observe:
        result = run.replay(
            opened, places, settings, min_chance=chance, until=stop, observe=observe, **asdict(telemetry)
        )
    if event or stations:
        explain, result = True, explanation.narrowed(result, opened, event, stations)
    if report or not as_json:
        _present(opened, result, settings, report, explain=explain, on_terminal=not as_json)
    delivery = _deliver(settings, result, speed or 1.0) if deliver else None
    if as_json:
        print(json.dumps(result.to_json(explain=explain) | ({"delivery": delivery} if deliver else {})))
    elif delivery:
        from eew.replay.terminal import show_delivery

        show_delivery(delivery)


def _check_report(report: Path | None) -> None:
    """Before the replay, which may be long."""
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(report, "a report is a web page; give it a name that ends in .html")
    if report and not report.parent.is_dir():
        raise InputError(report, f"cannot be written: there is no folder {report.parent}")


def _check_recipients(settings: "Config", targets: tuple["Target", ...]) -> None:
    """Before the replay too. An exercise of no updates sends nothing, and is refused for the same reasons."""
    import asyncio

    from eew.notify.exercise import deliver_exercise

    asyncio.run(deliver_exercise(settings, targets, (), data_dir=settings.data_dir))


def _open(name: str | None, start: float | None, stop: float | None, *, with_targets: bool) -> "Record":
    from eew.replay.scenario import open_record_or_scenario
    from eew.replay.window import OutsideWindowError

    def read(last: float | None) -> "Record":
        end = None if last is None else last + _AFTERWARDS_S
        return open_record_or_scenario(name, with_targets=with_targets, start=start, end=end, streamed=True)

    try:
        record = read(stop)
    except OutsideWindowError as error:
        if start is not None:
            raise
        record = read(error.first)
    if stop is not None and stop < record.start:
        print(f"--until is before the record begins, at {iso(record.start)}; nothing is replayed", file=sys.stderr)
    return record


def _targets(record: "Record", file: Path | None, settings: "Config") -> tuple["Target", ...]:
    """From the flag, the record, the configuration or the atlas: the first that has any."""
    from eew.eta.targets import read_targets
    from eew.replay.record import check_targets

    if file is None and record.targets:
        return record.targets
    if file := file or settings.targets:
        targets = read_targets(file)
        check_targets(targets, record.inventory, file)
        return targets
    from eew.replay.nearby import targets_for

    print("The record has no targets.csv, so towns are chosen by shaking and size; see --targets.", file=sys.stderr)
    return targets_for(record, settings)


def _present(
    record: "Record",
    result: "ReplayResult",
    settings: "Config",
    report: Path | None,
    *,
    explain: bool,
    on_terminal: bool,
) -> None:
    from eew.eta.traveltimes import travel_times
    from eew.replay import terminal
    from eew.replay.review import review

    reviewed = review(record, result, travel_times(settings.eta))
    if on_terminal:
        terminal.show(reviewed, explain=explain)
    if report:
        from eew.replay.report import write_report

        write_report(reviewed, report, explain=explain)
        print(f"\nWrote {report}", file=sys.stderr)


def _deliver(settings: "Config", result: "ReplayResult", speed: float) -> dict[str, Any]:
    import asyncio

    from eew.notify.exercise import deliver_exercise

    print(f"\nSending it as an exercise, at {speed:g} times real time.", file=sys.stderr)
    sending = deliver_exercise(settings, result.targets, result.updates, data_dir=settings.data_dir, speed=speed)
    report = asyncio.run(sending)
    # The CAP feed is served by the service. Here it was only kept in memory, and reached nobody.
    return report | {"public": [line for line in report["public"] if line["channel"] != "feed"]}

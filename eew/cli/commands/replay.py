"""``eew replay``."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    record: Annotated[str | None, typer.Argument(help="A record's folder, or the name of a shipped one.")] = None,
    targets: Annotated[Path | None, typer.Option(metavar="FILE", help="Places to warn.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Settings, as for eew serve.")] = None,
    packet_s: Annotated[float, typer.Option(help="Seconds of data in a packet.")] = 0.25,
    latency_s: Annotated[float, typer.Option(help="Telemetry delay added to every packet.")] = 0.0,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Stop at this UTC time.")] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Say why picks and events were taken or not.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print events and alerts as JSON.")] = False,
) -> None:
    """Play a recorded earthquake through the engine, and show the warnings it would have given."""
    import json

    from eew.eta.targets import read_targets
    from eew.replay import run
    from eew.replay.record import open_record
    from eew.times import parse_time

    settings = None
    if config:
        from eew.config import load_config

        settings = load_config(config)
    result = run.replay(
        open_record(record),
        read_targets(targets) if targets else None,
        settings,
        packet_s=packet_s,
        latency_s=latency_s,
        until=parse_time(until) if until else None,
    )
    print(json.dumps(result.to_json(explain=explain)))

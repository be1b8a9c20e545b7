"""``eew evaluate``."""

from pathlib import Path
from typing import Annotated

import typer

from eew.cli.telemetry import LatencyS, Loss, OutOfStep, PacketS, Seed, SeedLink, read_telemetry
from eew.errors import UserError

SOME_RECORDS_FAILED = 1


def register(app: typer.Typer) -> None:
    app.command()(evaluate)


def evaluate(
    folders: Annotated[list[str], typer.Argument(metavar="FOLDER...", help="Records, or folders of records.")],
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Settings; the defaults if left out.")] = None,
    compare: Annotated[Path | None, typer.Option(metavar="FILE", help="Other settings, to set beside them.")] = None,
    min_chance: Annotated[
        list[float] | None,
        typer.Option(metavar="CHANCE", help="Give precision and recall at this chance, not the usual few. Repeatable."),
    ] = None,
    packet_s: PacketS = None,
    seedlink: SeedLink = False,
    out_of_step: OutOfStep = False,
    latency_s: LatencyS = None,
    loss: Loss = 0.0,
    seed: Seed = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the scorecard as JSON.")] = False,
) -> None:
    """Score the engine on an archive of records, to judge settings before they go live."""
    import json

    from rich.progress import track

    from eew.config import load_config
    from eew.replay import evaluate as evaluation
    from eew.replay import scoreboard
    from eew.replay.leads import check_chance
    from eew.replay.odds import CHANCES
    from eew.replay.terminal import open_console

    telemetry = read_telemetry(packet_s, seedlink, out_of_step, latency_s, loss, seed)
    chances = sorted(set(min_chance or CHANCES))
    for chance in chances:
        check_chance(chance)
    files = [config, compare] if compare else [config]
    settings, records = [load_config(file) for file in files], evaluation.find_records(folders)
    progress = open_console(stderr=True)
    running = evaluation.evaluate(records, settings, telemetry, chances)
    outcomes = list(
        track(running, "Replaying", len(records), console=progress, transient=True, disable=not progress.is_terminal)
    )
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if len(errors) == len(outcomes):
        raise UserError(errors[0] + (f" (and none of the other {len(errors) - 1} could be scored)" * (len(errors) > 1)))
    if as_json:
        compared = {"compared": evaluation.to_json(outcomes, 1)} if compare else {}
        print(json.dumps(evaluation.to_json(outcomes) | compared))
    else:
        labels = [str(file or "the default settings") for file in files]
        scoreboard.show(outcomes, labels, open_console())
    if errors:
        raise typer.Exit(SOME_RECORDS_FAILED)

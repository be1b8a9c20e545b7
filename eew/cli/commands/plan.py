"""``eew plan``."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from eew.cli import planning_options as shared
from eew.cli.planning_options import numbers, within
from eew.errors import UserError

MAX_ADDED = 100


def register(app: typer.Typer) -> None:
    app.command()(plan)


def _shadow_km(text: str) -> tuple[float, float]:
    form = "FROM,TO in km, the nearer first"
    near_km, far_km = numbers("--shadow-km", text, form, (2,))
    if not 0 <= near_km < far_km:
        raise UserError(f"--shadow-km is {text!r}, but must be {form}")
    return near_km, far_km


def plan(
    add: Annotated[int, within(1, MAX_ADDED, "How many stations to add.", "N")],
    sources: shared.SourcesFile = None,
    source: shared.OneSource = None,
    catalog: shared.CatalogFile = None,
    faults: shared.FaultsFile = None,
    smoothing_km: shared.Smoothing = 20,
    background: shared.Background = 0.1,
    depth_km: shared.Depth = 10,
    stations: shared.StationsFile = None,
    boundary: Annotated[
        str | None, typer.Option(metavar="GEOJSON", help="Keep new stations inside these polygons, or a named country.")
    ] = None,
    candidates: Annotated[Path | None, typer.Option(metavar="FILE", help="Choose among these sites only.")] = None,
    min_spacing_km: Annotated[float, within(0, 5000, "Least distance from a new station to any other.")] = 5,
    objective: Annotated[
        Literal["d-optimal", "damage-warning", "warning-time"],
        typer.Option(
            help="Best locations; most seconds before damaging shaking (recommended for early warning); "
            "or most seconds before any earthquake."
        ),
    ] = "d-optimal",
    damage_mmi: Annotated[float, within(3, 9, "The intensity that counts as damaging.", "MMI")] = 6,
    max_magnitude: Annotated[float, within(5.5, 9.5, "The largest earthquake, for damage-warning.", "M")] = 7.5,
    targets: shared.TargetsFile = None,
    felt_km: shared.Felt = None,
    latency_s: shared.Latency = 0,
    velocity_model: shared.ModelName = None,
    config: shared.ConfigFile = None,
    average: Annotated[
        Literal["geometric", "arithmetic"],
        typer.Option(help="How determinants are averaged; arithmetic favours sources that are already well located."),
    ] = "geometric",
    spreading_km: Annotated[float, within(0, 20_000, "Distance at which a station counts half; 0 for never.")] = 200,
    crossover_bonus: Annotated[
        float | None, within(-1, 100, "Extra weight just past the Pn crossover.  [default: by network size]", "SHARE")
    ] = None,
    shadow_penalty: Annotated[float, within(0, 1, "Weight lost in a shadow zone.", "SHARE")] = 0.5,
    shadow_km: Annotated[list[str] | None, typer.Option(metavar="FROM,TO", help="A shadow zone; repeatable.")] = None,
    starts: Annotated[int, within(1, 200, "Starting layouts for the search.", "N")] = 8,
    seed: Annotated[int, within(0, 2**32, "The same seed gives the same plan.", "N")] = 0,
    compare: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Other sites to measure beside the plan.")
    ] = None,
    out: shared.OutFolder = None,
    report: shared.ReportFile = None,
    as_json: shared.AsJson = False,
) -> None:
    """Find the best sites for new stations."""
    earthquakes = shared.Earthquakes(sources, source, catalog, faults, smoothing_km, background, depth_km)
    if not earthquakes.given and boundary is None:
        raise UserError(
            "say where earthquakes are expected, with --sources, --source, --catalog, --faults or --boundary"
        )

    import json

    from eew.cli import planning
    from eew.planning.document import plan_document
    from eew.planning.network import read_sites
    from eew.planning.plan import Request, make_plan
    from eew.planning.results import plan_json
    from eew.planning.sensitivity import Weights

    setup = shared.Setup(stations, targets, boundary, velocity_model, config, latency_s, felt_km)
    setup, trigger = planning.configured(setup)
    inputs = setup.stations, setup.targets, config, sources, catalog, faults, candidates, compare
    planning.check_outputs(out, "stations.csv", report, *inputs)
    request = Request(
        add,
        objective,
        min_spacing_km,
        read_sites(candidates) if candidates else None,
        Weights(spreading_km, crossover_bonus, shadow_penalty, tuple(map(_shadow_km, shadow_km or ()))),
        average,
        starts,
        seed,
        read_sites(compare, MAX_ADDED) if compare else None,
    )
    damage = planning.damage_model(config, damage_mmi, max_magnitude) if objective == "damage-warning" else None
    study = planning.load_study(earthquakes, setup, trigger, damage)
    with planning.progress_bar() as progress:
        result = make_plan(study, request, progress)
    try:  # a closed pipe must not cost the files, nor a full disk the answer
        if out or report:
            from eew.planning.outputs import write_plan

            write_plan(result, out, report)
    finally:
        if as_json:
            print(json.dumps(plan_json(result)))
        else:
            planning.show(plan_document(result))
    planning.say_where(out, report, as_json)

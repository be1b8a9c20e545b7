"""``eew coverage``."""

from typing import Annotated

import typer

from eew.cli import planning_options as shared
from eew.errors import UserError


def register(app: typer.Typer) -> None:
    app.command()(coverage)


def coverage(
    stations: shared.StationsFile = None,
    targets: shared.TargetsFile = None,
    config: shared.ConfigFile = None,
    boundary: Annotated[
        str | None, typer.Option(metavar="GEOJSON", help="Average over earthquakes in these polygons, or a country.")
    ] = None,
    sources: shared.SourcesFile = None,
    source: shared.OneSource = None,
    catalog: shared.CatalogFile = None,
    faults: shared.FaultsFile = None,
    smoothing_km: shared.Smoothing = 20,
    background: shared.Background = 0.1,
    depth_km: shared.Depth = 10,
    felt_km: shared.Felt = None,
    latency_s: shared.Latency = 0,
    velocity_model: shared.ModelName = None,
    target_maps: Annotated[int, shared.within(0, 120, "Map the lead time of this many largest targets.", "N")] = 12,
    out: shared.OutFolder = None,
    report: shared.ReportFile = None,
    as_json: shared.AsJson = False,
) -> None:
    """Show how soon a network alerts, the warning each target gets, and the stations it can least afford to lose."""
    import json

    from eew.cli import planning
    from eew.planning.document import survey_document
    from eew.planning.results import survey_json
    from eew.planning.survey import make_survey

    setup = shared.Setup(stations, targets, boundary, velocity_model, config, latency_s, felt_km)
    setup, trigger = planning.configured(setup)
    if setup.stations is None:
        raise UserError("name the network, with --stations or with --config")
    planning.check_outputs(out, "grid.csv", report, setup.stations, setup.targets, config, sources, catalog, faults)
    earthquakes = shared.Earthquakes(sources, source, catalog, faults, smoothing_km, background, depth_km)
    survey = make_survey(planning.load_study(earthquakes, setup, trigger))
    try:  # a closed pipe must not cost the files, nor a full disk the answer
        if out or report:
            from eew.planning.outputs import write_survey

            write_survey(survey, out, report, target_maps)
    finally:
        if as_json:
            print(json.dumps(survey_json(survey)))
        else:
            planning.show(survey_document(survey))
    planning.say_where(out, report, as_json)

"""``eew simulate``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from eew.errors import UserError


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    scenario: Annotated[
        str | None, typer.Argument(help="A scenario file, or zakynthos, attica or erateini. Flags override it.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder; by default NAME-synthetic.")] = None,
    stations: Annotated[Path | None, typer.Option(metavar="FILE", help="The stations that record it.")] = None,
    targets: Annotated[Path | None, typer.Option(metavar="FILE", help="Places to warn, kept with the record.")] = None,
    latitude: Annotated[float | None, typer.Option(help="Of the epicentre.")] = None,
    longitude: Annotated[float | None, typer.Option(help="Of the epicentre.")] = None,
    depth_km: Annotated[float | None, typer.Option(help="Of the hypocentre; by default 10.")] = None,
    magnitude: Annotated[float | None, typer.Option(help="Moment magnitude.")] = None,
    time: Annotated[str | None, typer.Option("--time", metavar="TIME", help="Origin time, ISO 8601.")] = None,
    duration_s: Annotated[float | None, typer.Option(help="By default, until the waves have passed.")] = None,
    velocity_model: Annotated[str | None, typer.Option(metavar="NAME", help="A shipped model, or a file.")] = None,
    noise: Annotated[float | None, typer.Option(help="Multiplies each instrument's usual background.")] = None,
    seed: Annotated[int | None, typer.Option(help="Another seed gives other waveforms.")] = None,
) -> None:
    """Make a synthetic record of any earthquake on any network, for eew replay."""
    import shlex

    from eew.replay import scenario as scenarios
    from eew.replay.record import require_empty, write_record

    source = _given(latitude=latitude, longitude=longitude, depth_km=depth_km, magnitude=magnitude, time=time)
    eta = _given(velocity_model=velocity_model) or None
    flags = _given(stations=stations, targets=targets, duration_s=duration_s, noise=noise, seed=seed, eta=eta)
    shipped = scenarios.shipped_scenarios()
    if scenario:
        path = Path(scenario) if Path(scenario).is_file() else shipped.get(scenario.lower())
        if path is None:
            raise UserError(f"{scenario}: no such scenario file; the shipped scenarios are {', '.join(shipped)}")
        plan = scenarios.with_flags(scenarios.read_scenario(path), flags, source)
    elif flags or source:
        plan = scenarios.with_flags(None, flags, source)
    else:
        raise UserError(
            f"name a scenario ({', '.join(shipped)} or a file), or give --stations, --latitude, --longitude and "
            "--magnitude"
        )
    out = out or Path(f"{Path(scenario or 'record').stem}-synthetic")
    require_empty(out)
    record = plan.record()
    write_record(out, record)
    print(f"Wrote {record.end - record.start:.0f} s of synthetic data on {len(record.inventory)} channels to {out}")
    print(f"Play it with: eew replay {shlex.quote(str(out))}")


def _given(**values: object) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}

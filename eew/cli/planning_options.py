"""The options that ``eew plan`` and ``eew coverage`` share."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from eew.errors import UserError


def within(low: float, high: float, text: str, metavar: str = "KM") -> Any:
    """An option that is a number in a range. Typer's own range lets ``nan`` through."""

    def check(parameter: typer.CallbackParam, value: float | None) -> float | None:
        if value is not None and not low <= value <= high:
            raise UserError(f"{parameter.opts[0]} is {value}, but must be from {low:g} to {high:g}")
        return value

    return typer.Option(metavar=metavar, help=text, callback=check)


def numbers(option: str, text: str, form: str, counts: tuple[int, ...]) -> list[float]:
    """The finite numbers of an option such as ``--source 38,23,10``."""
    try:
        values = [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if len(values) not in counts or not all(map(math.isfinite, values)):
        raise UserError(f"{option} is {text!r}, but must be {form}")
    return values


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


SourcesFile = Annotated[Path | None, _file("Hypocentres: latitude, longitude, depth_km, and optionally weight.")]
OneSource = Annotated[str | None, typer.Option(metavar="LAT,LON[,KM]", help="One hypocentre.")]
CatalogFile = Annotated[Path | None, _file("Past earthquakes, smoothed over a background probability.")]
FaultsFile = Annotated[Path | None, _file("Faults, as a table of their ends or as GeoJSON lines.")]
Smoothing = Annotated[float, within(0, 500, "Standard deviation of the Gaussian around a catalogue or faults.")]
Background = Annotated[float, within(0, 1, "Share of a catalogue's probability that is spread evenly.", "SHARE")]
Depth = Annotated[float, within(0, 800, "Depth of the sources that have none.")]
StationsFile = Annotated[Path | None, _file("The existing network.")]
TargetsFile = Annotated[Path | None, _file("Places to warn, with their populations; or a shipped list such as gulf.")]
Felt = Annotated[float | None, within(1, 20_000, "Count a target only for earthquakes this near.  [default: 400]")]
Latency = Annotated[float, within(0, 60, "Telemetry delay.", "SECONDS")]
ModelName = Annotated[str | None, typer.Option(metavar="NAME", help="A shipped model or a file.  [default: iasp91]")]
ConfigFile = Annotated[Path | None, _file("The service's settings: alert rule, velocity model, stations and targets.")]
OutFolder = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the report, the maps and the data here.")]
ReportFile = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write one self-contained report.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


@dataclass(frozen=True, slots=True)
class Earthquakes:
    """The options that say where earthquakes are expected."""

    sources: Path | None
    source: str | None
    catalog: Path | None
    faults: Path | None
    smoothing_km: float
    background: float
    depth_km: float

    @property
    def given(self) -> bool:
        """Whether any kind of source is named."""
        return any(kind is not None for kind in (self.sources, self.source, self.catalog, self.faults))


@dataclass(frozen=True, slots=True)
class Setup:
    """The options that describe the network and whom it warns."""

    stations: Path | None
    targets: Path | None
    boundary: str | None
    velocity_model: str | None
    config: Path | None
    latency_s: float
    felt_km: float | None

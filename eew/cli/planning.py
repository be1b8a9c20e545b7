"""Between the options of ``eew plan`` and ``eew coverage`` and the planning package: files in, tables out."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Table
from rich.text import Text

from eew.atlas.target_lists import target_list
from eew.cli.planning_options import Earthquakes, Setup, numbers
from eew.errors import UserError
from eew.eta.hypocentres import MAX_DEPTH_KM
from eew.eta.settings import EtaSettings
from eew.eta.targets import read_targets
from eew.eta.traveltimes import TravelTimes
from eew.eta.velocity import load_velocity_model
from eew.planning import search, sources
from eew.planning.boundary import Boundary, load_boundary
from eew.planning.damage import Damage
from eew.planning.document import Document, Listing
from eew.planning.network import Network, read_network
from eew.planning.rule import AlertRule
from eew.planning.study import Study
from eew.planning.survey import anywhere
from eew.planning.types import Sites
from eew.planning.warning import Audience, usual_felt_km
from eew.shaking.predict import Predictor
from eew.trigger.settings import TriggerSettings

log = logging.getLogger(__name__)

_MOST_TARGET_ROWS = 20


def configured(setup: Setup) -> tuple[Setup, TriggerSettings]:
    """Fill in from the configuration file what the options leave out."""
    if setup.config is None:
        return setup, TriggerSettings()
    from eew.config import load_config

    config = load_config(setup.config)
    filled = replace(
        setup,
        stations=setup.stations or config.inventory,
        targets=setup.targets or config.targets,
        velocity_model=setup.velocity_model or config.eta.velocity_model,
    )
    return filled, config.trigger


def damage_model(config: Path | None, mmi: float, max_magnitude: float) -> Damage:
    """With the configuration's ground-motion model, if there is one."""
    if config is None:
        return Damage(Predictor(), mmi, max_magnitude)
    from eew.config import load_config

    return Damage(Predictor(load_config(config).shaking), mmi, max_magnitude)


def _hypocentre(text: str, depth_km: float) -> sources.Seismicity:
    form = f"LAT,LON or LAT,LON,DEPTH_KM, in degrees and from 0 to {MAX_DEPTH_KM:g} km"
    latitude, longitude, depth_km = [*numbers("--source", text, form, (2, 3)), depth_km][:3]
    if abs(latitude) > 90 or not -180 <= longitude <= 360 or not 0 <= depth_km <= MAX_DEPTH_KM:
        raise UserError(f"--source is {text!r}, but must be {form}")
    return sources.one_hypocentre(latitude, longitude, depth_km)


def _seismicity(given: Earthquakes, boundary: Boundary | None) -> Iterator[sources.Seismicity]:
    if given.source is not None:
        yield _hypocentre(given.source, given.depth_km)
    if given.sources:
        yield sources.read_sources(given.sources, given.depth_km)
    if given.catalog:
        yield sources.read_catalog(given.catalog, given.depth_km, given.smoothing_km, given.background, boundary)
    if given.faults:
        yield sources.read_faults(given.faults, given.depth_km, given.smoothing_km)


def load_study(earthquakes: Earthquakes, setup: Setup, trigger: TriggerSettings, damage: Damage | None = None) -> Study:
    """Read every file. With no sources named, earthquakes may be anywhere."""
    times = TravelTimes(load_velocity_model(setup.velocity_model or EtaSettings().velocity_model))
    boundary = load_boundary(setup.boundary) if setup.boundary is not None else None
    network = read_network(setup.stations, trigger) if setup.stations else Network(Sites.at())
    if earthquakes.given:
        seismicity = sources.combined(list(_seismicity(earthquakes, boundary)))
    else:
        seismicity = anywhere(network.sites, boundary, earthquakes.depth_km)
    audience = None
    if path := setup.targets:
        targets = read_targets(path if path.is_file() else target_list(str(path)) or path, strict=True)
        felt_km = setup.felt_km or (None if damage else usual_felt_km(targets, seismicity.sources))
        audience = Audience(targets, times, felt_km, damage)
    study = Study(seismicity, network, AlertRule(times, trigger, setup.latency_s), audience, boundary)
    for doubt in study.doubts():
        log.warning("%s", doubt)
    return study


def check_outputs(out: Path | None, written: str, report: Path | None, *inputs: Path | None) -> None:
    """Refuse, before the work, a place that cannot be written or that would cost the user one of their own files."""
    if out and out.exists() and not out.is_dir():
        raise UserError(f"--out is {out}, which is a file; name a folder")
    if report and report.is_dir():
        raise UserError(f"--report is {report}, which is a folder; name a file such as {report / 'report.html'}")
    for path in filter(None, (report, out and out / written)):
        if path.exists() and any(given and given.exists() and path.samefile(given) for given in inputs):
            raise UserError(f"{path} is an input and would be overwritten; write somewhere else")


@contextmanager
def progress_bar() -> Iterator[search.Progress]:
    """On standard error, and only if that is a terminal."""
    console = Console(stderr=True)
    columns = TextColumn("Searching"), BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1)
        yield lambda share, score: bar.update(task, completed=share, description=f"best score {score:.3f}")


def _text(words: str, style: str = "") -> Text:
    """Never markup, never a control character, and nothing that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    return Text("".join(filter(str.isprintable, words)).encode(encoding, "replace").decode(encoding), style)


def _print_listing(console: Console, listing: Listing) -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, header_style="dim")
    for column, heading in enumerate(listing.headings):
        grid.add_column(_on_two_lines(heading), justify="left" if column in listing.left else "right", overflow="fold")
    most = _MOST_TARGET_ROWS if listing.headings[0] == "target" else len(listing.rows)
    for row in listing.rows[:most]:
        grid.add_row(*map(_text, row))
    console.print()
    console.print(_text(listing.title, "bold"))
    if listing.rows:
        console.print(grid)
    more = f"{len(listing.rows) - most} more are in --json and --report. " if len(listing.rows) > most else ""
    if more or listing.note:
        console.print(_text(more + listing.note, "dim"))


def show(document: Document) -> None:
    """Print a result."""
    console = Console()
    console.print(_text(document.title, "bold"))
    console.print(_text(" ".join(document.summary)))
    for listing in document.listings:
        _print_listing(console, listing)
    basis = Table.grid(padding=(0, 2))
    for name, text in document.basis.items():
        basis.add_row(_text(name, "dim"), _text(text))
    console.print()
    console.print(basis)


def _on_two_lines(heading: str) -> str:
    """Headings are longer than their numbers, and seven columns must fit 80 characters."""
    words = heading.split()
    return (
        heading if len(heading) < 12 else f"{' '.join(words[: len(words) // 2])}\n{' '.join(words[len(words) // 2 :])}"
    )


def say_where(out: Path | None, report: Path | None, quiet: bool) -> None:
    """Name what was written, or how to get the maps."""
    written = [f"Wrote {path}" for path in (report, out and out / "report.html") if path]
    if out:
        written[-1] += ", with the maps and data beside it"
    for line in written or ([] if quiet else ["Add --report FILE.html for the maps, or --out DIR for all files."]):
        Console(stderr=True).print(_text(line, "dim"), soft_wrap=True)

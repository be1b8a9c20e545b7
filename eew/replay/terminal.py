"""A replay's review, laid out for 80 columns. Every cell is ``Text``, so a name is never read as markup."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

from rich import box
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from eew.replay import wording
from eew.replay.leads import THRESHOLDS_MMI, Lead
from eew.replay.result import ReplayedEvent
from eew.replay.review import EventReview, Review, TargetReview
from eew.replay.wording import clock, seconds
from eew.shaking.intensity import level_of
from eew.trigger.types import Note

MAX_OTHER_EVENTS = 6
_INTENSITY_STYLES = ("dim", "dim", "", "cyan", "green", "yellow", "bold yellow", "bold red", "bold red", "bold red")
_VERDICT_STYLES = {"declared": "bold red", "cancelled": "bold red", "accepted": "green", "refused": "yellow"}
_MOMENT_STYLES = {"ground": "cyan", "alert": "bold red", "revision": ""}


def plain(text: str, style: str = "") -> Text:
    """Text from a user's file, without control characters that a terminal would obey."""
    return Text("".join(c if c.isprintable() else " " for c in text), style)


def table(*headers: str, left: Sequence[int] = (0,)) -> Table:
    """A table with a rule under its head. Columns are numbers, set right, but for those in ``left``."""
    columns = []
    for index, header in enumerate(headers):
        justify: Literal["left", "right"] = "left" if index in left else "right"
        columns.append(Column(Text(header), justify=justify, overflow="fold", no_wrap=index > 0 and index not in left))
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), header_style="dim")


def open_console(*, stderr: bool = False) -> Console:
    """A console that prints a question mark for a character that its encoding lacks, rather than fail."""
    console = Console(stderr=stderr, highlight=False)
    if reconfigure := getattr(console.file, "reconfigure", None):
        reconfigure(errors="replace")
    return console


def show(review: Review, *, explain: bool = False) -> None:
    """Print the whole review."""
    console = open_console()
    console.print()
    console.print(plain(wording.title(review), "bold"))
    console.print(plain(wording.about_record(review), "yellow" if review.record.synthetic else "dim"))
    console.print(plain(wording.about_telemetry(review), "dim"))
    if explain:
        _section(console, "Reasons", _notes(review.result.notes))
    console.print()
    if missed := wording.missed(review):
        console.print(plain(missed, "bold red"))
    if review.main is None:
        console.print(plain("No earthquake was declared, and nobody was warned.", "bold"))
        hint = "" if explain else " --explain says why each was taken or refused."
        console.print(plain(f"The stations made {wording.count(len(review.result.picks), 'pick')}.{hint}"))
        return
    console.print(plain(wording.headline(review.main), "bold"))
    for line in filter(
        None, (wording.outcome(review.main), wording.in_time(review.main), wording.rupture(review.main.event))
    ):
        console.print(plain(line))
    _section(console, "Timeline (UTC)", _timeline(review.main.event))
    _section(console, "First warnings", *_warnings(review.main))
    if review.main.at_thresholds:
        _section(console, "Lead time for each intensity", *_thresholds(review.main))
    if review.main.targets:
        _section(console, "Shaking in the end (MMI)", _shaking(review.main))
    if review.truth and review.found:
        source = "simulated source" if review.record.synthetic else "catalogue"
        _section(console, f"Errors against the {source} ({wording.size(review.truth.magnitude)})", _errors(review))
    if review.others:
        _section(console, "Other events in the record", *_others(review.others))


def show_delivery(report: Mapping[str, Any]) -> None:
    """Print what became of an exercise, from the notifier's delivery report."""
    rows = table("Recipient", "Channel", "Earthquakes", "Outcome", left=(0, 1, 3))
    lines = (*report["recipients"], *report["public"])
    alike = Counter((line["recipient"], line["channel"], line["outcome"], line.get("error")) for line in lines)
    for (recipient, channel, outcome, error), count in alike.items():
        said = plain(f"{outcome}: {error}", "red") if error else plain(outcome)
        rows.add_row(plain(recipient), plain(channel), str(count), said)
    nobody = plain("Nobody was told: no forecast reached the threshold of anyone who takes part.")
    _section(open_console(), "Exercise", rows if rows.row_count else nobody)


def _section(console: Console, title: str, *parts: RenderableType) -> None:
    console.print()
    console.print(plain(title, "bold"))
    for part in parts:
        console.print(Padding(part, (0, 0, 0, 1), expand=False) if isinstance(part, Text) else part)


def _grid(*justify: Literal["left", "right"]) -> Table:
    """Columns without a head; only the last wraps."""
    columns = [Column(justify=side, no_wrap=True) for side in justify]
    return Table(*columns, Column(overflow="fold"), box=None, show_header=False, padding=(0, 1))


def _timeline(event: ReplayedEvent) -> Table:
    grid = _grid("left", "right", "left")
    for moment in wording.timeline(event):
        text = plain(moment.text)
        if moment.warned:
            text.append("\nwarns ", "dim").append(plain(moment.warned, "yellow"))
        after = seconds(moment.time - event.last.origin_time, "+")
        grid.add_row(plain(clock(moment.time), "dim"), after, plain(moment.label, _MOMENT_STYLES[moment.kind]), text)
    return grid


def _warnings(main: EventReview) -> Iterator[RenderableType]:
    if not main.targets:
        yield plain("There are no targets; give some with --targets.")
        return
    measured = any(row.observed for row in main.targets)
    headers = ["Target", "km", "Warned\nat", "MMI it gave\n(10–90%)", "P lead", "S lead"]
    leads = table(*headers, *(["Measured\nP lead"] if measured else []))
    for row in main.targets:
        onset = [plain(seconds(row.measured_p_lead_s) if row.observed else "")] if measured else []
        leads.add_row(*_warning_cells(row, main.event.last.origin_time), *onset)
    yield leads
    yield Text()
    yield plain(f"Blind zone {wording.blind_zone(main)}.")
    if hindsight := wording.hindsight(main):
        yield plain(hindsight)
    chance = wording.percent(main.event.min_chance)
    legend = f"A target is first warned when intensity III is {chance} likely. Each line gives what that warning said"
    legend += "." if all(row.warned for row in main.targets) else " or, if there was none, the first solution."
    yield plain(legend + (" The last column is from the target's own seismograph." if measured else ""), "dim")


def _warning_cells(row: TargetReview, origin_time: float) -> list[Text]:
    quiet = "" if row.warned else "dim"
    ahead = "bold green" if row.final_s_lead_s > 0 else "red"
    return [
        plain(row.last.target.name, quiet),
        plain(f"{row.last.distance_km:.0f}", quiet),
        plain(seconds(row.told_at - origin_time, "+") if row.warned else "no", quiet),
        plain(wording.median_and_range(row.first), _intensity_style(row.first.mmi)),
        plain(seconds(row.p_lead_s), quiet),
        plain(seconds(row.s_lead_s), quiet or ahead) if row.s_lead_s > 0 else plain("shaking", quiet or "red"),
    ]


def _thresholds(main: EventReview) -> Iterator[RenderableType]:
    rows, names = main.at_thresholds, list(map(wording.roman, THRESHOLDS_MMI))
    measured = THRESHOLDS_MMI if any(row.observed and row.observed.pga for row in rows) else ()
    headers = [f"S lead\nfor {name}" for name in names] + [f"Measured\nfor {name}" for name in names if measured]
    leads = table("Target", *headers)
    for row in rows:
        said = [wording.measured_lead(row, min_mmi) for min_mmi in measured]
        cells = [_lead_cell(row.leads.get(min_mmi)) for min_mmi in THRESHOLDS_MMI]
        leads.add_row(plain(row.last.target.name), *cells, *(plain(text, "red" if bad else "") for text, bad in said))
    yield leads
    yield Text()
    chance = wording.percent(main.event.min_chance)
    legend = f"From the moment that the intensity became {chance} likely, until S arrived by the last solution."
    legend += " Measured leads end when the target's seismograph reached that intensity." if measured else ""
    yield plain(f"{legend} Negative is too late.", "dim")


def _lead_cell(lead: Lead | None) -> Text:
    if lead is None:
        return plain("no", "dim")
    return plain(seconds(lead.s_lead_s), "bold green" if lead.s_lead_s > 0 else "red")


def _shaking(main: EventReview) -> Table:
    measured = any(row.observed for row in main.targets)
    rows = table("Target", "Last forecast", "10–90%", *(["Measured"] if measured else []), left=(0, 1, 3))
    for row in main.targets:
        recorded = [_intensity_cell(row.observed.mmi)] if row.observed else []
        rows.add_row(
            plain(row.last.target.name), _intensity_cell(row.last.mmi), wording.intensity_range(row.last), *recorded
        )
    return rows


def _intensity_cell(mmi: float | None) -> Text:
    return plain(wording.intensity(mmi), _intensity_style(mmi))


def _intensity_style(mmi: float | None) -> str:
    return "dim" if mmi is None else _INTENSITY_STYLES[level_of(mmi).number - 1]


def _errors(review: Review) -> Table:
    assert review.truth
    assert review.main
    errors = table("Solution", "Magnitude", "Epicentre", "Depth", "Origin time")
    errors.add_row("first", *wording.errors(review.truth, review.main.event.first))
    errors.add_row("last", *wording.errors(review.truth, review.main.event.last))
    return errors


def _others(events: Sequence[ReplayedEvent]) -> Iterator[RenderableType]:
    ranked = sorted(events, key=lambda event: (bool(event.alerts), event.last.magnitude or 0), reverse=True)
    grid = _grid("left", "left", "right")
    for event in sorted(ranked[:MAX_OTHER_EVENTS], key=lambda event: event.last.origin_time):
        last = event.last
        stations = wording.count(last.stations, "station")
        grid.add_row(plain(clock(last.origin_time), "dim"), wording.size(last.magnitude), stations, wording.fate(event))
    yield grid
    if len(events) > MAX_OTHER_EVENTS:
        yield plain(f"and {len(events) - MAX_OTHER_EVENTS} more, which --json and --report list", "dim")


def _notes(notes: Iterable[Note]) -> RenderableType:
    grid = _grid("left")
    for note in sorted(notes, key=lambda note: note.time):
        verdict = plain(note.verdict, _VERDICT_STYLES.get(note.verdict, "cyan"))
        text = Text.assemble(plain(note.subject), " ", verdict, ": ", plain(note.reason))
        grid.add_row(plain(clock(note.time), "dim"), text)
    return grid if grid.row_count else plain("Nothing rose above the background.")

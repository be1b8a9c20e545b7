"""A replay's review, laid out for 80 columns. Every cell is ``Text``, so a name is never read as markup."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

from rich import box
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from eew.engine.alerts import stated_mmi
from eew.replay import wording
from eew.replay.result import ReplayedEvent
from eew.replay.review import EventReview, Review, TargetReview
from eew.replay.wording import NOTHING, clock, seconds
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
    console.print(plain(wording.outcome(review.main)))
    _section(console, "Timeline (UTC)", _timeline(review.main.event))
    _section(console, "Warnings", *_warnings(review.main))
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
    headers = ["Target", "km", "Intensity\nexpected (MMI)", "Warned\nat", "P lead", "S lead"]
    leads = table(*headers, *(["Measured\nP lead", "MMI"] if measured else []), left=(0, 2))
    leads.columns[2].no_wrap = True
    for row in main.targets:
        cells = _forecast_cells(row, main.event.last.origin_time)
        leads.add_row(*cells, *(_measured_cells(row) if measured else []))
    yield leads
    yield Text()
    yield plain(f"Blind zone {wording.blind_zone(main)}.")
    if hindsight := wording.hindsight(main):
        yield plain(hindsight)
    legend = "Leads are as forecast in each target's first warning"
    legend += "." if all(row.warned for row in main.targets) else " or, if it had none, in the first solution."
    if measured:
        legend += " The last two columns are measured on the target's own seismograph."
    yield plain(legend, "dim")


def _forecast_cells(row: TargetReview, origin_time: float) -> list[Text]:
    quiet, mmi = "" if row.warned else "dim", row.last.mmi
    ahead = "bold green" if row.final_s_lead_s > 0 else "red"
    return [
        plain(row.last.target.name, quiet),
        plain(f"{row.last.distance_km:.0f}", quiet),
        plain(wording.intensity(mmi), _intensity_style(mmi)),
        plain(seconds(row.told_at - origin_time, "+") if row.warned else "no", quiet),
        plain(seconds(row.p_lead_s), quiet),
        plain(seconds(row.s_lead_s), quiet or ahead) if row.s_lead_s > 0 else plain("shaking", quiet or "red"),
    ]


def _measured_cells(row: TargetReview) -> list[Text]:
    if row.observed is None:
        return [Text(), Text()]
    mmi = row.observed.mmi
    return [
        plain(seconds(row.measured_p_lead_s)),
        plain(f"{stated_mmi(mmi):.1f}" if mmi else NOTHING, _intensity_style(mmi)),
    ]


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

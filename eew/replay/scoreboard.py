"""An evaluation, laid out for 80 columns."""

import math
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from eew.engine.types import DEFAULT_CHANCE
from eew.replay.evaluate import Outcome, pooled_odds, summary
from eew.replay.odds import LOWER_LEVELS_G, SHUTDOWN_LEVELS_G, Odds
from eew.replay.scorecard import Score
from eew.replay.terminal import plain, table
from eew.replay.wording import NOTHING, count

_FIGURES = (
    # name, meaning, format, whether more is better
    ("found", "earthquakes found", ".0f", True),
    ("false", "false alerts", ".0f", False),
    ("duplicate", "second alerts for one earthquake", ".0f", False),
    ("delay_s", "median delay after the second P", ".2f", False),
    ("early_dm", "median magnitude error 5 s later", ".2f", False),
    ("final_dm", "median magnitude error at the end", ".2f", False),
    ("error_km", "median epicentre error", ".1f", False),
    ("in_time", "strongly shaken sites warned in time", ".0%", True),
    ("warning_kept", "of the warning time possible", ".0%", True),
    ("needless", "unshaken accelerometer sites warned", ".0%", False),
    ("needless_all", "the same, with velocity sensors too", ".0%", False),
    ("sequence_found", "of the entries in catalog.csv", ".0%", True),
)
_RUNS = "AB"


def show(outcomes: Sequence[Outcome], labels: Sequence[str], console: Console) -> None:
    """A row for each record, then the archive's figures. ``labels`` name the one or two sets of settings."""
    if len(labels) > 1:
        for run, label in zip(_RUNS, labels, strict=True):
            console.print(plain(f"{run}: {label}"))
        console.print(plain("There is a row for B only where B differs.", "dim"))
        console.print()
    console.print(_records(outcomes))
    console.print()
    console.print(_summary(outcomes, len(labels)))
    _show_odds([pooled_odds(outcomes, run) for run in range(len(labels))], console)
    if any(outcome.scores and outcome.scores[0].kind == "unlabelled" for outcome in outcomes):
        _paragraph(console, "A record without event.json or catalog.csv is replayed, but not scored.", "dim")
    for outcome in outcomes:
        if outcome.error:
            console.print(plain(f"Not scored: {outcome.error}", "red"))


def _paragraph(console: Console, text: str, style: str) -> None:
    console.print()
    console.print(plain(text, style))


def _number(value: float | None, form: str) -> str:
    return NOTHING if value is None else "miss" if math.isinf(value) else format(value, form)


def _share(part: int | None, whole: int | None) -> str:
    return f"{part}/{whole}" if whole else NOTHING


def _cells(card: Score) -> list[str]:
    found = {True: "yes", False: "NO", None: {"teleseism": "far", "noise": "noise"}.get(card.kind, NOTHING)}[card.found]
    return [
        _share(card.sequence_found, card.sequence_size) if card.kind == "sequence" else found,
        NOTHING if card.false is None else str(card.false + (card.duplicate or 0)),
        _number(card.delay_s, ".2f"),
        _number(card.early_dm, "+.2f"),
        _number(card.final_dm, "+.2f"),
        _number(card.error_km, ".1f"),
        _share(card.in_time, card.warnable),
        _share(card.needless, card.unfelt),
    ]


def _records(outcomes: Sequence[Outcome]) -> Table:
    heads = "Found", "False\n+dup", "Delay\ns", "Early\nΔM", "Final\nΔM", "Error\nkm", "In\ntime", "Need-\nless"
    rows = table("Record", *heads)
    rows.padding = (0, 0)
    names = [Path(outcome.record).resolve().name for outcome in outcomes]
    for outcome, name in zip(outcomes, names, strict=True):
        label = plain(name if names.count(name) == 1 else outcome.record)
        if not outcome.scores:
            rows.add_row(label, plain("error", "red"))
            continue
        _add_runs(rows, label, [_cells(card) for card in outcome.scores])
    return rows


def _summary(outcomes: Sequence[Outcome], runs: int) -> Table:
    rows = table("Figure", "Meaning", *(["Score"] if runs == 1 else [*_RUNS, "B is"]), left=(0, 1))
    figures = [summary(outcomes, run) for run in range(runs)]
    for name, meaning, form, more_is_better in _FIGURES:
        values = [each[name] for each in figures]
        cells = [_number(value, form) for value in values]
        verdict = [_verdict(values, more_is_better) if cells[0] != cells[1] else Text()] if runs > 1 else []
        of = f", of {figures[0]['earthquakes']}" if name == "found" else ""
        rows.add_row(name, meaning + of, *(plain(cell, "bold") for cell in cells), *verdict)
    return rows


def _show_odds(runs: Sequence[Odds], console: Console) -> None:
    if not runs[0].sites:
        _paragraph(console, "Precision and recall need an earthquake recorded on horizontal accelerometers.", "dim")
        return
    _paragraph(console, f"Forecasts against {count(runs[0].sites, 'accelerometer recording')}", "bold")
    for title, levels_g in (("Shutdown levels", SHUTDOWN_LEVELS_G), ("Lower levels", LOWER_LEVELS_G)):
        _paragraph(console, f"{title}: {' and '.join(f'{level:g}' for level in levels_g)} g", "bold")
        console.print(_calls(runs, levels_g))
    legend = "A hit was called before the site reached the level; a needless call's site never reached it. "
    legend += "Precision is hits / (hits + needless), and recall is hits / (hits + misses)."
    _paragraph(console, legend, "dim")
    _paragraph(console, "How often the stated chances came true", "bold")
    console.print(_reliability(runs))


def _calls(runs: Sequence[Odds], levels_g: Sequence[float]) -> Table:
    rows = table("min_chance", "Precision", "Recall", "Hits", "Needless", "Misses")
    for chance in runs[0].chances:
        cells = [
            [_number(calls.precision, ".0%"), _number(calls.recall, ".0%"), calls.hits, calls.needless, calls.misses]
            for calls in (odds.calls(chance, levels_g) for odds in runs)
        ]
        _add_runs(rows, plain(f"{chance:g} (default)", "bold") if chance == DEFAULT_CHANCE else f"{chance:g}", cells)
    return rows


def _reliability(runs: Sequence[Odds]) -> Table:
    rows = table("Stated chance", "Mean", "Came true", "Count", "Of")
    for bins in zip(*(odds.reliability() for odds in runs), strict=True):
        cells = [[_number(b.stated, ".0%"), _number(b.observed, ".0%"), b.came_true, b.forecasts] for b in bins]
        _add_runs(rows, f"{100 * bins[0].low:.0f} to {bins[0].high:.0%}", cells)
    return rows


def _add_runs(rows: Table, label: Text | str, runs: Sequence[Sequence[object]]) -> None:
    """A row for the first set of settings, and one for the second if it differs."""
    first = list(map(str, runs[0]))
    rows.add_row(label, *first)
    if (second := list(map(str, runs[-1]))) != first:
        changed = (plain(b, "dim" if a == b else "bold") for a, b in zip(first, second, strict=True))
        rows.add_row(plain("  with B", "cyan"), *changed)


def _verdict(values: Sequence[float | None], more_is_better: bool) -> Text:
    before, after = values
    if before is None or after is None:
        return Text()
    return plain("better", "green") if (after > before) == more_is_better else plain("worse", "red")

"""An evaluation, laid out for 80 columns."""

import math
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from eew.replay.evaluate import Outcome, summary
from eew.replay.scorecard import Score
from eew.replay.terminal import plain, table
from eew.replay.wording import NOTHING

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
    ("needless", "unshaken sites warned", ".0%", False),
    ("sequence_found", "of the entries in catalog.csv", ".0%", True),
)
_RUNS = "AB"


def show(outcomes: Sequence[Outcome], labels: Sequence[str], console: Console) -> None:
    """A row for each record, then the archive's figures. ``labels`` name the one or two sets of settings."""
    if len(labels) > 1:
        for run, label in zip(_RUNS, labels, strict=True):
            console.print(plain(f"{run}: {label}"))
        console.print(plain("A record has a row for B only where B differs.\n", "dim"))
    console.print(_records(outcomes, len(labels)))
    console.print()
    console.print(_summary(outcomes, len(labels)))
    if any(outcome.scores and outcome.scores[0].kind == "unlabelled" for outcome in outcomes):
        console.print(plain("\nA record without event.json or catalog.csv is replayed, but not scored.", "dim"))
    for outcome in outcomes:
        if outcome.error:
            console.print(plain(f"Not scored: {outcome.error}", "red"))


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


def _records(outcomes: Sequence[Outcome], runs: int) -> Table:
    heads = "Found", "False\n+dup", "Delay\ns", "Early\nΔM", "Final\nΔM", "Error\nkm", "In\ntime", "Need-\nless"
    rows = table("Record", *heads)
    rows.padding = (0, 0)
    names = [Path(outcome.record).resolve().name for outcome in outcomes]
    for outcome, name in zip(outcomes, names, strict=True):
        label = plain(name if names.count(name) == 1 else outcome.record)
        if not outcome.scores:
            rows.add_row(label, plain("error", "red"))
            continue
        first = _cells(outcome.scores[0])
        rows.add_row(label, *first)
        if runs > 1 and (second := _cells(outcome.scores[1])) != first:
            changed = (plain(b, "dim" if a == b else "bold") for a, b in zip(first, second, strict=True))
            rows.add_row(plain("  with B", "cyan"), *changed)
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


def _verdict(values: Sequence[float | None], more_is_better: bool) -> Text:
    before, after = values
    if before is None or after is None:
        return Text()
    return plain("better", "green") if (after > before) == more_is_better else plain("worse", "red")

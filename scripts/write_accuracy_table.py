"""Rewrite the tables of docs/accuracy.md from the two measures that come with the real records, and ``eew evaluate``.

.venv/bin/python scripts/write_accuracy_table.py [score] [trial] [chances]
"""

import json
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
PAGE = ROOT / "docs" / "accuracy.md"
EEW = [sys.executable, "-m", "eew"]
FOLDERS = ("records", "more-records")
sys.path.append(str(ROOT))
from tests.test_measures import CONDITIONS, TRIAL_AT_LEAST, TRIAL_AT_MOST  # noqa: E402

Rows = dict[str, Iterable[Iterable[object]]]
"""By the first heading of the table that they fill."""


def _run(*call: object) -> Any:
    return json.loads(subprocess.run([*map(str, call), "--json"], check=True, stdout=subprocess.PIPE).stdout)


def _events(folder: str) -> dict[Path, dict[str, Any]]:
    paths = sorted(SHARED.glob(f"{folder}/*/event.json"))
    return {path.parent: json.loads(path.read_text(encoding="utf-8")) for path in paths}


def _kept_cells(heading: str, count: int) -> list[list[str]]:
    """The first cells of each row of a table on the page, which are written by hand."""
    table = re.search(rf"\| {heading} \|.*\n\|---.*\n((?:\|.*\n)*)", PAGE.read_text(encoding="utf-8"))
    return [[cell.strip() for cell in line.split("|")[1 : 1 + count]] for line in table[1].splitlines()]


def score() -> Rows:
    scorer = sys.executable, SHARED / "score.py", "--command", shlex.join(EEW)
    cards = [_run(*scorer, *_events(folder)) for folder in FOLDERS]
    sizes = {path.name: event["magnitude"] for folder in FOLDERS for path, event in _events(folder).items()}
    earthquakes, others = [], []
    for row in (row for card in cards for row in card["records"]):
        name = row["record"]
        if "found" in row:
            errors = ("" if row[key] is None else f"{row[key]:+.2f}" for key in ("early_dm", "final_dm"))
            pairs = ("in_time", "warnable"), ("needless", "unfelt")
            shares = (f"{row[part]} of {row[whole]}" if row[whole] else "" for part, whole in pairs)
            size = "" if sizes[name] is None else f"{sizes[name]:.1f}"
            earthquakes.append([name, size, f"{row['delay_s']:.2f}", *errors, f"{row['error_km']:.1f}", *shares])
        elif "false" in row:
            others.append([name, row["events"], f"{row['false']} false alerts"])
        else:
            others.append([name, row["events"], f"{row['sequence_found']} of {row['sequence_size']} found"])
    summary = [
        [*cells, *(f"**{card['summary'][cells[0].strip('`')]:g}**" for card in cards)]
        for cells in _kept_cells("figure", 4)
    ]
    print(*(card["summary"] for card in cards), sep="\n")
    return {"figure": summary, "earthquake": earthquakes, "other record": others}


def trial() -> Rows:
    figures, rows = _run(sys.executable, SHARED / "trial.py"), []
    for name, meaning in _kept_cells("trial figure", 2):
        key, cells = name.strip("`"), []
        sign, limits = (1, TRIAL_AT_LEAST) if key in TRIAL_AT_LEAST else (-1, TRIAL_AT_MOST)
        for condition, limit in zip(CONDITIONS, limits.get(key, [None] * len(CONDITIONS)), strict=True):
            value = figures[condition][key]
            missed = limit is not None and sign * abs(value) < sign * limit
            cells.append(f"**{value:g}** (needs {limit:g})" if missed else f"{value:g}")
        rows.append([name, meaning, *cells])
    print(*(f"{condition} {summary}" for condition, summary in figures.items()), sep="\n")
    return {"trial figure": rows}


def chances() -> Rows:
    records = [path for folder in FOLDERS for path, event in _events(folder).items() if event["kind"] == "earthquake"]
    odds = _run(*EEW, "evaluate", "--out-of-step", *records)["odds"]
    calls = [
        [
            row["min_chance"],
            *(f"{row[kind][key]:.2f}" for kind in ("shutdown", "lower") for key in ("precision", "recall")),
        ]
        for row in odds["calls"]
    ]
    bins = [
        [f"{row['low']:g} to {row['high']:g}", row["forecasts"], f"{row['stated']:.2f}", f"{row['observed']:.2f}"]
        for row in odds["reliability"]
    ]
    return {"`min_chance`": calls, "stated chance": bins}


def main() -> None:
    parts = {part.__name__: part for part in (score, trial, chances)}
    for name in sys.argv[1:] or parts:
        for heading, rows in parts[name]().items():
            text = "".join("| " + " | ".join(map(str, cells)) + " |\n" for cells in rows)
            pattern, page = rf"(\| {heading} \|.*\n\|---.*\n)(\|.*\n)*", PAGE.read_text(encoding="utf-8")
            PAGE.write_text(re.sub(pattern, lambda match, text=text: match[1] + text, page), encoding="utf-8")


if __name__ == "__main__":
    main()

"""Rewrite the tables of docs/accuracy.md from the scorer that comes with the real records."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
PAGE = ROOT / "docs" / "accuracy.md"


def _row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |\n"


def _earthquake(row: dict) -> str:
    quake = json.loads((SHARED / "records" / row["record"] / "event.json").read_text(encoding="utf-8"))
    errors = ("" if row[key] is None else f"{row[key]:+.2f}" for key in ("early_dm", "final_dm"))
    shares = (f"{row[a]} of {row[b]}" if row[b] else "" for a, b in (("in_time", "warnable"), ("needless", "unfelt")))
    size = "" if quake["magnitude"] is None else f"{quake['magnitude']:.1f}"
    return _row(row["record"], size, f"{row['delay_s']:.2f}", *errors, f"{row['error_km']:.1f}", *shares)


def _other(row: dict) -> str:
    if "false" in row:
        return _row(row["record"], row["events"], f"{row['false']} false alerts")
    return _row(row["record"], row["events"], f"{row['sequence_found']} of {row['sequence_size']} found")


def _fill(page: str, first_heading: str, rows: str) -> str:
    return re.sub(rf"(\| {first_heading} \|.*\n\|---.*\n)(\|.*\n)*", lambda match: match[1] + rows, page)


def main() -> None:
    command = shlex.join([sys.executable, "-m", "eew"])
    call = [sys.executable, SHARED / "score.py", "--command", command, "--json"]
    card = json.loads(subprocess.run(call, check=True, stdout=subprocess.PIPE).stdout)
    page = PAGE.read_text(encoding="utf-8")
    page = _fill(page, "earthquake", "".join(_earthquake(row) for row in card["records"] if "found" in row))
    page = _fill(page, "other record", "".join(_other(row) for row in card["records"] if "found" not in row))
    for name, value in card["summary"].items():
        page = re.sub(rf"(\| `{name}` \|.*\| )[^|]*\|\n", rf"\g<1>**{value:g}** |\n", page)
    PAGE.write_text(page, encoding="utf-8")
    print(card["summary"])


if __name__ == "__main__":
    main()

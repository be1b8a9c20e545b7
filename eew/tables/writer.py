"""CSV that is safe to open in a spreadsheet, and that the reader gives back unchanged."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from eew.errors import InputError

# What a spreadsheet would run, and what the reader would take for a comment or for protected digits.
_FORMULA = re.compile(r"\s*('*[=+\-@#]|'+\d+$)")


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str) and _FORMULA.match(value):
        return f"'{value.lstrip()}"
    return str(value)


def format_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV text. Numbers keep every digit; text that would run as a formula gets a leading apostrophe."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)
    return out.getvalue()


def write_table(path: Path | str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write :func:`format_table` as UTF-8, with the byte-order mark that Excel needs if it is not all ASCII."""
    text = format_table(columns, rows)
    try:
        Path(path).write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig", newline="")
    except OSError as error:
        raise InputError(path, f"cannot be written ({error.strerror})") from error

"""A table's rows, which know their file and line, and so can say where a value is wrong."""

import logging
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from eew.errors import InputError
from eew.tables.numbers import degrees, readings
from eew.times import parse_time

log = logging.getLogger(__name__)

T = TypeVar("T")

_NO_NUMBER = frozenset({"", "-", "--", "—", "–", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})
_YES, _NO = ("true", "yes", "y", "1", "on", "x"), ("false", "no", "n", "0", "off")
_MOST_WARNINGS = 10

SPREADSHEET_ERROR = re.compile(r"#[^\s#]{2,12}[!?]|#N/?[A-Z]|#{3,}")
"""What a failed formula or too narrow a column leaves in a cell, in any language: ``#REF!``, ``#N/A``, ``####``."""


@dataclass(frozen=True, slots=True)
class Row:
    """One row. Getters raise ``InputError``; the ``optional_`` ones give ``None`` for an empty or absent cell."""

    file: Path | str
    line: int
    cells: Mapping[str, str]
    """Trimmed text by column name."""
    decimal_mark: str | None = None
    fault: str | None = None
    """Why no cell of this row can be trusted."""

    def error(self, cause: str) -> InputError:
        """An error that names this row, for the caller to raise."""
        return InputError(self.file, cause, self.line)

    def optional_text(self, column: str) -> str | None:
        """The cell's text."""
        if self.fault:
            raise self.error(self.fault)
        return self.cells.get(column) or None

    def text(self, column: str) -> str:
        """The text of a cell that must be filled."""
        if not (text := self.optional_text(column)):
            raise self.error(f"{column} is empty")
        if text[0] == "#" and SPREADSHEET_ERROR.fullmatch(text):
            raise self.error(f"{column} is {text[:40]}, a spreadsheet's error; mend the cell and save it again")
        return text

    def optional_number(self, column: str, minimum: float = -math.inf, maximum: float = math.inf) -> float | None:
        """A finite number within the limits. They and the table's other numbers settle what ``1,234`` means."""
        text = self.optional_text(column)
        if text is None or text.casefold() in _NO_NUMBER:
            return None
        values = readings(text)
        if not values:
            raise self.error(f"{column} {text[:40]!r} is not a number")
        allowed = [value for value in values if minimum <= value <= maximum]
        if len(values) == 2:
            mark = "," if "," in text else "."
            if mark == (self.decimal_mark or "."):
                allowed = [value for value in allowed if value == values[0]]
            elif len(allowed) == 2 and self.decimal_mark:
                allowed = [values[1]]
        if len(allowed) == 2:
            raise self.error(f"{column} {text!r} is ambiguous: write {values[1]:.0f} or {values[0]:.4f}")
        if not allowed:
            raise self.error(f"{column} is {text}, but must be {_limits(minimum, maximum)}")
        return allowed[0]

    def number(self, column: str, minimum: float = -math.inf, maximum: float = math.inf) -> float:
        """As :meth:`optional_number`, of a cell that must be filled."""
        value = self.optional_number(column, minimum, maximum)
        if value is None:
            raise self.error(f"{column} {self.text(column)!r} is not a number")
        return value

    def flag(self, column: str, default: bool = False) -> bool:
        """Yes or no."""
        text = self.optional_text(column)
        if text is None:
            return default
        if text.casefold() not in _YES + _NO:
            raise self.error(f"{column} {text[:40]!r} is neither yes nor no")
        return text.casefold() in _YES

    def time(self, column: str) -> float:
        """An ISO 8601 time, as seconds since the epoch."""
        try:
            return parse_time(self.text(column).removesuffix("UTC"))
        except (ValueError, OverflowError) as error:
            raise self.error(f"{column}: {error}") from None

    def position(self) -> tuple[float, float]:
        """``latitude`` and ``longitude`` in degrees, the second from -180 to 180."""
        latitude, longitude = self._degrees("latitude", "NS"), self._degrees("longitude", "EW")
        if abs(latitude) > 90:
            hint = "; latitude and longitude look swapped" if abs(longitude) <= 90 and abs(latitude) <= 360 else ""
            raise self.error(f"latitude is {latitude:g}, but must be from -90 to 90{hint}")
        if not -180 <= longitude <= 360:
            raise self.error(f"longitude is {longitude:g}, but must be from -180 to 180")
        return latitude, longitude - 360 if longitude > 180 else longitude

    def _degrees(self, column: str, hemispheres: str) -> float:
        text = self.text(column)
        try:
            return degrees(text, hemispheres)
        except ValueError as error:
            raise self.error(f"{column} {text[:40]!r} {error}") from None


def _limits(minimum: float, maximum: float) -> str:
    if maximum == math.inf:
        return f"at least {minimum:g}"
    return f"at most {maximum:g}" if minimum == -math.inf else f"from {minimum:g} to {maximum:g}"


@dataclass(frozen=True, slots=True)
class Table:
    """The rows under a header, without empty rows and comments."""

    file: Path | str
    columns: tuple[str, ...]
    rows: tuple[Row, ...]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def collect(self, parse: Callable[[Row], T], *, strict: bool = False) -> list[T]:
        """Parse every row. A bad one is logged and left out; it raises if ``strict``, or if no row is good."""
        parsed: list[T] = []
        faults: list[InputError] = []
        for row in self.rows:
            try:
                parsed.append(parse(row))
            except InputError as error:
                if strict:
                    raise
                faults.append(error)
        if faults and not parsed:
            raise faults[0]
        for fault in faults[:_MOST_WARNINGS]:
            log.warning("%s; the row is left out", fault)
        if len(faults) > _MOST_WARNINGS:
            log.warning("%s: %d more bad rows are left out", self.file, len(faults) - _MOST_WARNINGS)
        return parsed

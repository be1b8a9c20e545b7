"""Finds the delimiter, the header and the rows of a table."""

import csv
import difflib
import io
import logging
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

from eew.errors import InputError
from eew.tables.numbers import decimal_mark, readings
from eew.tables.rows import SPREADSHEET_ERROR, Row, Table
from eew.tables.swaps import some
from eew.tables.text import MAX_TEXT_BYTES, decode, read_bytes

log = logging.getLogger(__name__)

Aliases = Mapping[str, Sequence[str]]
"""Other headings that a column may have, by the column's name."""

MAX_ROWS = 1_000_000

_ALIASES: Aliases = {
    "latitude": ("lat", "γεωγραφικό πλάτος", "πλάτος", "خط العرض", "latitud"),
    "longitude": ("lon", "long", "lng", "γεωγραφικό μήκος", "μήκος", "خط الطول", "longitud"),
    "name": ("όνομα", "الاسم", "nombre"),
    "elevation_m": ("elevation", "elev", "elev_m", "altitude", "altitude_m"),
    "depth_km": ("depth",),
    "magnitude": ("mag",),
    "vs30": ("vs30_m_s", "vs30_ms"),
}
_DELIMITERS = ",;\t| "
_HEADER_WITHIN_LINES = 100
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069]")
_PROTECTED = re.compile(r"""'(?='*[=+\-@#]|'*\d+$)(.*)|="(.*)\"""", re.S)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: Path | str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    aliases: Aliases | None = None,
    ignored: Sequence[str] = (),
    encoding: str | None = None,
) -> Table:
    """Read a table whose header holds the ``required`` columns.

    Other columns are kept under their own headings. They are named in the log, unless the format is known to have
    them and lists them as ``ignored``.
    """
    return parse_table(read_bytes(path), path, required, optional, aliases=aliases, ignored=ignored, encoding=encoding)


def parse_table(
    data: bytes,
    file: Path | str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    aliases: Aliases | None = None,
    ignored: Sequence[str] = (),
    encoding: str | None = None,
) -> Table:
    """As :func:`read_table`, from bytes; ``file`` names them in messages."""
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(file, f"is larger than the limit of {MAX_TEXT_BYTES // 2**20} MB")
    if data.startswith(_WORKBOOKS):
        raise InputError(file, "is a workbook or an archive; save the sheet as CSV (UTF-8)")
    text = decode(data, file, encoding)
    if not text.strip():
        raise InputError(file, f"is empty; it needs a header with {', '.join(required)}")
    if text.count("\n") > MAX_ROWS:
        raise InputError(file, f"has more lines than the limit of {MAX_ROWS:,}")
    headings = _Headings([*required, *optional], aliases or {})
    lines = io.StringIO(text).readlines()
    delimiter, at, header = _find_header(lines, file, required, headings)
    columns = headings.columns(header)
    _check_columns(columns, headings.wanted, file, at + 1)
    filled = [(line, cells) for line, cells in _split(lines, at + 1, delimiter, file) if any(cells) and cells != header]
    body = _without_comments(filled, lines, len(columns), file)
    _name_unknown_columns(columns, [cells for _, cells in body], headings.wanted, ignored, f"{file}, line {at + 1}")
    mark = _decimal_mark([cells for _, cells in body], columns, headings.wanted)
    rows = tuple(
        Row(file, line, dict(zip(columns, cells, strict=False)), mark, _surplus(cells, columns, delimiter))
        for line, cells in body
    )
    return Table(file, tuple(column for column in columns if column), rows)


def _key(heading: str) -> str:
    """Letters and digits alone, so that ``Sample rate``, ``sampleRate`` and ``sample_rate`` are one heading."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", heading[:100]).casefold() if c.isalnum())
    return re.sub("^(lat|latitude|lon|long|longitude)(deg|degrees?|dd|wgs84|n|e|o)$", r"\1", letters)


class _Headings:
    """Turns the headings of a file into column names."""

    def __init__(self, wanted: Sequence[str], aliases: Aliases) -> None:
        self.wanted = wanted
        self._exact = {_key(name): name for name in wanted}
        self._aliases = {
            _key(alias): name for name in wanted for alias in (*_ALIASES.get(name, ()), *aliases.get(name, ()))
        }

    def columns(self, header: Sequence[str]) -> list[str]:
        keys = [_key(heading) for heading in header]
        # An alias yields to the column's own name, and to an earlier alias.
        taken = {self._exact[key] for key in keys if key in self._exact}
        columns = []
        for key, heading in zip(keys, header, strict=True):
            name = self._exact.get(key)
            if name is None and key in self._aliases and self._aliases[key] not in taken:
                name = self._aliases[key]
                taken.add(name)
            columns.append(name or re.sub(r"\W+", "_", heading.casefold()).strip("_"))
        while columns and not columns[-1]:
            columns.pop()
        return columns


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).replace("\xa0", " ")
    cell = cell.strip("\0").strip()
    # Spreadsheets keep text from turning into a formula or a number as '+30... or ="007".
    if cell.startswith(("'", "=")) and (protected := _PROTECTED.fullmatch(cell)):
        return protected[1] or protected[2] or ""
    return cell


def _split(lines: Sequence[str], start: int, delimiter: str, file: Path | str) -> Iterator[tuple[int, list[str]]]:
    """Rows from ``lines[start:]``, each with the number of its first line."""
    rest = islice(lines, start, None)
    source = (line.expandtabs(1).strip() for line in rest) if delimiter == " " else rest
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            following = start + reader.line_num + 1
            if following > line + 1 and sum(text.count('"') for text in lines[line - 1 : following - 1]) % 2:
                raise InputError(file, "a quotation mark is opened and never closed", line)
            yield line, [_clean(cell) for cell in cells]
            line = following
    except csv.Error as error:
        raise InputError(file, f"cannot be read as a table ({error})", line) from None


def _find_header(
    lines: Sequence[str], file: Path | str, required: Sequence[str], headings: _Headings
) -> tuple[str, int, list[str]]:
    """The delimiter, index and cells of the first line that names every required column."""
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    commented = None
    for at, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        splits = [(d, next(_split([line[:20_000]], 0, d, file))[1]) for d in _DELIMITERS]
        named = [set(headings.columns(cells)) for _, cells in splits]
        best = max(range(len(splits)), key=lambda i: len(named[i].intersection(headings.wanted)))
        delimiter, header = splits[best]
        found = len(named[best].intersection(required))
        if found == len(required) and named[best].intersection(headings.wanted):
            # A title or a comment may mention the columns; it is the header only if no plainer line is.
            if not line.lstrip('" ').startswith("#") and delimiter != " ":
                return delimiter, at, header
            commented = (delimiter, at, header[1:] if delimiter == " " and header[0] == "#" else header)
        elif found > nearest[0]:
            nearest = (found, at, header)
    if commented:
        return commented
    found, at, header = nearest
    if not found:
        raise InputError(file, f"has no header; its first line should name the columns {', '.join(required)}")
    missing = [name for name in required if name not in headings.columns(header)]
    raise InputError(file, f"no column {', '.join(missing)}; the header has {', '.join(header)[:200]}", at + 1)


def _check_columns(columns: Sequence[str], wanted: Sequence[str], file: Path | str, line: int) -> None:
    for name in wanted:
        if columns.count(name) > 1:
            raise InputError(file, f"the column {name} appears twice", line)


def _name_unknown_columns(
    columns: Sequence[str], rows: Sequence[Sequence[str]], wanted: Sequence[str], ignored: Sequence[str], where: str
) -> None:
    """A column under the wrong heading would otherwise leave its setting at the default, and nobody would know."""
    absent, expected = [name for name in wanted if name not in columns], set(map(_key, ignored))
    unknown = []
    for index, column in enumerate(columns):
        if column in wanted or _key(column) in expected:
            continue
        if close := difflib.get_close_matches(column, absent, 1, 0.8):
            log.warning("%s: the column %s is ignored; did you mean %s?", where, column, close[0])
        elif any(index < len(cells) and cells[index] for cells in rows):
            unknown.append(column[:40] or f"number {index + 1} (no heading)")
    if unknown:
        subject = f"columns {some(unknown, 20)} are" if unknown[1:] else f"column {unknown[0]} is"
        others = f"; the table may also have {', '.join(absent)}" if absent else ""
        log.warning("%s: the %s not known, and not used%s", where, subject, others)


def _without_comments(
    rows: Sequence[tuple[int, list[str]]], lines: Sequence[str], width: int, file: Path | str
) -> list[tuple[int, list[str]]]:
    """A row that was commented out cannot be told from a name that begins with ``#``, so such lines are logged."""
    kept, row_like = [], []
    for line, cells in rows:
        if not _is_comment(lines[line - 1], cells):
            kept.append((line, cells))
        elif len(cells) <= width and any(cell and readings(cell) for cell in cells[1:]):
            row_like.append(str(line))
    if row_like:
        log.info("%s, line %s: left out as a comment; if # begins a name, write '# instead", file, some(row_like))
    return kept


def _is_comment(line: str, cells: Sequence[str]) -> bool:
    """``# closed`` and ``#Athens,...`` are comments; ``#3 pump``, ``"#A"`` and ``#REF!`` before other cells are not."""
    if not line.lstrip(' "').startswith("#"):
        return False
    is_cell = line.lstrip().startswith('"') or cells[0][1:2].isdigit() or _is_error(cells[0], line)
    return not (is_cell and any(cells[1:]))


def _is_error(cell: str, line: str) -> bool:
    """``### notes`` in a table of spaces is still a comment."""
    return bool(SPREADSHEET_ERROR.fullmatch(cell)) and not line.lstrip().lstrip("#").startswith(" ")


def _decimal_mark(rows: Sequence[Sequence[str]], columns: Sequence[str], wanted: Sequence[str]) -> str | None:
    def cells_of(names: Sequence[str]) -> set[str]:
        indices = [i for i, column in enumerate(columns) if column in names]
        return {cells[i] for cells in rows for i in indices if i < len(cells)}

    return decimal_mark(cells_of(wanted), cells_of(("latitude", "longitude")))


def _surplus(cells: Sequence[str], columns: Sequence[str], delimiter: str) -> str | None:
    if not any(cells[len(columns) :]):
        return None
    advice = "put quotes around a name or a number that holds a comma" if delimiter == "," else "a heading is missing"
    return f"has {len(cells)} cells under {len(columns)} headings; {advice}"

"""Bytes to text and JSON, whichever editor saved them."""

import codecs
import json
import logging
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from eew.errors import InputError
from eew.tables.codepages import guess_code_page
from eew.tables.swaps import some

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 64 * 2**20
ENCODING_VARIABLE = "EEW_ENCODING"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATION = re.compile(rb"""\s*(?:"?#\s*(?:en)?coding\s*[:=]\s*|<\?xml[^>]*encoding=["'])([\w.-]+)""", re.I)


def read_bytes(path: Path | str, limit: int = MAX_TEXT_BYTES) -> bytes:
    """A whole file of at most ``limit`` bytes."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size, and is read up to the limit.
            data = b"" if size > limit else file.read(size or limit + 1)
    except FileNotFoundError:
        raise InputError(path, "no such file") from None
    except IsADirectoryError:
        raise InputError(path, "is a folder, where a file is needed") from None
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from None
    if max(size, len(data)) > limit:
        raise InputError(path, f"is larger than the limit of {limit / 2**20:g} MB")
    return data


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a byte-order mark or by the zero bytes of ASCII characters."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(data: bytes, file: Path | str, encoding: str | None = None) -> str:
    """Text with ``\\n`` line ends. A legacy code page that nothing names is guessed, and the guess is logged."""
    if wide := wide_encoding(data):
        text = _decode_as(data, wide, file)
    else:
        marked, data = data.startswith(codecs.BOM_UTF8), data.removeprefix(codecs.BOM_UTF8)
        try:
            # UTF-8 comes before a declaration, which outlives saving the file again in another encoding.
            text = data.decode()
        except UnicodeDecodeError as error:
            if _is_mostly_utf8(data, marked=marked):
                text = _decode_mixed(data, file, encoding)
            else:
                text = _decode_legacy(data, file, encoding, error.start)
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def read_text(path: Path | str, encoding: str | None = None) -> str:
    """A text file, decoded as :func:`decode` does."""
    return decode(read_bytes(path), path, encoding)


def _decode_as(data: bytes, encoding: str, file: Path | str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(file, f"{encoding!r} is not an encoding; examples are cp1252, cp1253 and cp1256") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(file, f"is not valid {encoding}; save it as UTF-8", line) from None


def _tally(data: bytes) -> tuple[int, int]:
    """How many characters beyond ASCII are sound UTF-8, and how many bytes are not UTF-8 at all."""
    sound = data.decode(errors="ignore")
    return len(sound) - len(sound.encode("ascii", "ignore")), len(data) - len(sound.encode())


def _is_mostly_utf8(data: bytes, *, marked: bool) -> bool:
    """Text in a code page is seldom valid UTF-8 by chance, so sound characters show a file with a few stray bytes."""
    if b"\0" in data.rstrip(b"\0"):
        return False
    tallies = [_tally(line) for line in data.splitlines() if not line.isascii()]
    whole_lines = sum(not stray for _, stray in tallies)
    sound, stray = map(sum, zip(*tallies, strict=True))
    return marked or sound >= stray or 2 * whole_lines >= len(tallies)


def _decode_mixed(data: bytes, file: Path | str, encoding: str | None) -> str:
    """UTF-8 with stray bytes, or with some lines added in a code page. Only those lines can come out wrong."""
    lines = data.splitlines(keepends=True)
    tallies = {at: tally for at, line in enumerate(lines) if not line.isascii() and (tally := _tally(line))[1]}
    legacy = [at for at, (sound, stray) in tallies.items() if sound < stray]
    page = encoding or os.environ.get(ENCODING_VARIABLE) or guess_code_page(b"".join(lines[at] for at in legacy))
    texts = [line.decode(errors="replace") for line in lines]
    for at in legacy if page else ():
        with suppress(LookupError, UnicodeError):
            texts[at] = lines[at].decode(str(page))
    numbers, example = some([str(at + 1) for at in tallies]), texts[min(tallies)].strip()[:60]
    log.warning(
        "%s, line %s: not UTF-8 like the rest of the file, and read as %r; type it again", file, numbers, example
    )
    return "".join(texts)


def _decode_legacy(data: bytes, file: Path | str, encoding: str | None, first_bad: int) -> str:
    declared = _DECLARATION.match(data[:200])
    if not encoding and declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    if encoding := encoding or os.environ.get(ENCODING_VARIABLE):
        return _decode_as(data, encoding, file)
    if b"\0" in data.rstrip(b"\0"):
        raise InputError(file, "is not a text file")
    line = data.count(b"\n", 0, first_bad) + 1
    advice = f"save the file as UTF-8, or name its code page in {ENCODING_VARIABLE} (such as cp1253)"
    guess = guess_code_page(data)
    if guess is None:
        raise InputError(file, f"is not UTF-8, and its encoding is unclear; {advice}", line)
    text = _decode_as(data, guess, file)
    example = text.split("\n")[line - 1].strip()[:60]
    log.warning("%s, line %d: not UTF-8, so read as %s: %r. If that is wrong, %s", file, line, guess, example, advice)
    return text


def parse_json(text: str, file: Path | str) -> Any:
    """JSON, with a fault named by its line. A key given two values is a fault, as one would be lost."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value and found[key] != value:
                raise InputError(file, f"the key {key!r} is given twice, with different values")
        return found

    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(file, f"is not valid JSON: {error.msg} (column {error.colno})", error.lineno) from None
    except (RecursionError, ValueError):
        raise InputError(file, "is not usable JSON: it nests too deeply or holds too long a number") from None


def read_json(path: Path | str) -> Any:
    """A JSON file in any encoding."""
    return parse_json(read_text(path), path)

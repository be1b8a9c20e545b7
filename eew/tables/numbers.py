"""Numbers and angles as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "‑": "-", "٫": ".", "٬": " ", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"}
    | {"．": ".", "，": ",", "－": "-", "＋": "+"}
)
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([+-]?\d{1,3}([., '])(?:\d{2,3}\2)*\d{3})(?:(?!\2)[.,](\d+))?")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART} ?(?:[°º˚:] ?(?:{_PART} ?['′:]? ?(?:(?<!\d){_PART} ?(?:[\"″”]|'')?)?)?)? ?([NSEW]?)"
)
_LONGEST = 64


def decimal_mark(cells: Iterable[str], angles: Iterable[str] = ()) -> str | None:
    """The mark that a table uses before decimals; ``None`` if it shows neither or both.

    ``1,234`` shows nothing, unless it is among the ``angles``, which never reach a thousand.
    """
    telling = [cell for cell in cells if not _EITHER.fullmatch(cell)] + list(angles)
    marks = {mark for cell in telling for mark in ".," if mark in cell and _PLAIN.fullmatch(cell)}
    return marks.pop() if len(marks) == 1 else None


def readings(text: str) -> tuple[float, ...]:
    """What the text may mean: nothing, one number, or for ``1,234`` the decimal and then the whole number."""
    text = text.translate(_SPELLINGS)
    if len(text) > _LONGEST:
        return ()
    if _EITHER.fullmatch(text):
        return float(text.replace(",", ".")), float(re.sub("[.,]", "", text))
    if _PLAIN.fullmatch(text):
        value = float(text.replace(",", "."))
        return (value,) if math.isfinite(value) else ()
    if grouped := _GROUPED.fullmatch(text):
        return (float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"),)
    return ()


def degrees(text: str, hemispheres: str) -> float:
    """An angle such as ``37.98``, ``37,98 N`` or ``37°58'48"N``. ``hemispheres`` is ``NS`` or ``EW``."""
    if values := readings(text):
        return values[0]
    angle = _ANGLE.fullmatch(text[:_LONGEST].translate(_SPELLINGS).upper())
    if not angle or (angle[1] and angle[5]):
        raise ValueError("is not a number of degrees")
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in angle.groups()[1:4])
    side = angle[1] or angle[5]
    if side.isalpha() and side not in hemispheres:
        raise ValueError("names the wrong hemisphere: latitude and longitude look swapped")
    if max(minutes, seconds) >= 60:
        raise ValueError("has 60 or more minutes or seconds")
    return (whole + minutes / 60 + seconds / 3600) * (-1 if side in ("S", "W", "-") else 1)

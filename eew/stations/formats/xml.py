"""What the XML formats share."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser
from xml.parsers.expat import ErrorString

from eew.errors import InputError

_CHUNK = 2**16


def completed(text: str, file: Path | str, name: str) -> Iterator[tuple[Element, Element | None]]:
    """Each element called ``name`` with its parent, namespaces removed, as soon as it has been read.

    So a large file is never held as a tree, and a damaged one gives what precedes the damage before it raises.
    """
    if "<!ENTITY" in text:
        raise InputError(file, "declares XML entities, which this format does not use")
    body = text.lstrip()
    parser: Any = XMLPullParser(("start", "end"))
    parents: list[Element] = []
    try:
        for at in range(0, len(body), _CHUNK):
            parser.feed(body[at : at + _CHUNK])
            for event, element in parser.read_events():
                if event == "start":
                    element.tag = element.tag.rpartition("}")[2]
                    parents.append(element)
                elif parents.pop().tag == name:
                    yield element, parents[-1] if parents else None
                    element.clear()
        parser.close()
    except ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(body))
        raise InputError(file, f"damaged or cut-off XML ({ErrorString(error.code)})", line) from None


def text_at(element: Element | None, *path: str) -> str:
    """The trimmed text of a descendant; empty if there is none."""
    for tag in path:
        element = None if element is None else element.find(tag)
    return "" if element is None else (element.text or "").strip()


def number_at(element: Element | None, *path: str) -> float | None:
    """The number in a descendant, if there is one. Raises ``ValueError`` for other text."""
    text = text_at(element, *path)
    try:
        value = float(text or "nan")
    except ValueError:
        raise ValueError(f"{' '.join(path)} {text[:40]!r} is not a number") from None
    return value if math.isfinite(value) else None

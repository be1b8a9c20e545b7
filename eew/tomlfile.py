"""A TOML file read into a settings model, with each fault named by its line and no secret repeated."""

import re
import tomllib
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from eew.errors import InputError
from eew.tables.text import decode, read_bytes

Model = TypeVar("Model", bound=BaseModel)
Keys = tuple[str | int, ...]

MAX_BYTES = 4 * 2**20
MAX_KEY_PARTS = 16
"""The time that tomllib takes grows with the square of the number of dots in a key."""
_MOST_FAULTS = 5
_SHOWN_CHARACTERS = 200
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|""?(?!"))*+"*|"(?:[^"\\\n]|\\.)*+"?' r"|'''(?:[^']|''?(?!'))*+'*|'[^'\n]*+'?|#[^\n]*+", re.DOTALL
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_KEY_PARTS}}}")
_LONGEST_VALUE_LINES = 200
_SECRET_KEY = re.compile("password|secret|token|sid")
_SYNTAX_HINTS = (
    (r"[“”‘’„]", 'use straight quotes ("), not curly ones'),
    (r"[\xa0\u200b\u3000]", "the line holds a non-breaking or invisible space; type it again"),
    (r'=\s*"[^"]*\\', "write a path with / or in single quotes"),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "write true or false"),
    (r"=\s*-?\d+,\d", "write decimals with a point"),
    (r"^\s*[\w.-]+\s*:", "write key = value"),
    (r"^\s*(;|//)", "comments begin with #"),
    (r"^\s*\[[^\[]", "a table can be opened only once; each of a list of tables has double brackets, [[like-this]]"),
    (r"=\s*([^\s\"'\[{\d]|\d+\.\d+\.)", 'text goes in quotes: key = "text"'),
)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """The tables of a file's text. Raises ``InputError``."""
    keys = _TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)
    if found := _LONG_KEY.search(keys):
        line = keys.count("\n", 0, found.start()) + 1
        raise InputError(path, f"is not usable TOML: a key has more than {MAX_KEY_PARTS} dotted parts", line)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_fault(path, text.split("\n"), str(error)) from None
    except (RecursionError, ValueError):
        raise InputError(path, "is not usable TOML: it nests too deeply or holds too long a number") from None


def read_toml(path: Path, model: type[Model]) -> Model:
    """Validate a file in any encoding. Paths in it are relative to its folder. Raises ``InputError``."""
    text = decode(read_bytes(path, MAX_BYTES), path)
    lines, document = text.split("\n"), parse_toml(text, path)
    try:
        return model.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        faults = [_fault(path, lines, document, model, found) for found in _worth_telling(error.errors())]
    first, *others = sorted(faults, key=lambda fault: fault.line or 0)
    raise InputError(path, "\n".join([first.cause, *map(str, others)]), first.line)


def _syntax_fault(path: Path, lines: list[str], message: str) -> InputError:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    number = int(place[1]) if place and place[1] else len(lines)
    cause = (message[: place.start()] if place else message)[:_SHOWN_CHARACTERS]
    if cause.startswith("Cannot overwrite"):
        hint = "this key or table is already set above"
    else:
        line = lines[number - 1][:_SHOWN_CHARACTERS]
        hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
    return InputError(path, f"is not valid TOML: {cause[:1].lower()}{cause[1:]}{hint and '; '}{hint}", number)


def _worth_telling(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """A misspelt key is also a missing one, and a list with a bad item is also too short. Say each thing once."""
    misspelt = {error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"}
    parents = {error["loc"][:depth] for error in errors for depth in range(len(error["loc"]))}
    kept = {
        error["loc"]: error
        for error in errors
        if error["loc"] not in parents and not (error["type"] == "missing" and error["loc"][:-1] in misspelt)
    }
    return list(kept.values())[:_MOST_FAULTS]


def _fault(
    path: Path, lines: list[str], document: dict[str, Any], model: type[BaseModel], error: ErrorDetails
) -> InputError:
    keys, where = _written_keys(document, error["loc"]), error["loc"]
    name = ".".join(key for key in keys if isinstance(key, str))[:_SHOWN_CHARACTERS]
    if error["type"] == "extra_forbidden":
        cause = f"unknown setting {name!r}; {_suggestion(model, where)}"
    elif error["type"] == "missing":
        cause = f"{name or 'the file'} needs the setting {where[-1]!r}"
    else:
        cause = f"{name}{name and ': '}{_complaint(error, name)}"
    if error["type"] == "union_tag_invalid":
        keys = (*keys, error["ctx"]["discriminator"].strip("'"))
    return InputError(path, cause, _line_of(lines, keys) if keys else None)


def _complaint(error: ErrorDetails, name: str) -> str:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "union_tag_not_found":
        return f"needs the setting {context['discriminator']}"
    if kind == "union_tag_invalid":
        return f"{context['discriminator']} is {context['tag']!r}; it must be one of {context['expected_tags']}"
    if kind == "tuple_type":
        return f"write [[{name}]], with double brackets" if isinstance(value, dict) else "must be a list in [brackets]"
    if kind in ("model_type", "model_attributes_type"):
        return f"must be one table, [{name}]" if isinstance(value, list) else "must be a table of settings"
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "must", 1)
    shown = isinstance(value, int | float) or (kind == "literal_error" and isinstance(value, str))
    if shown and kind != "value_error" and not _SECRET_KEY.search(name):
        return f"{message}, not {value!r:.40}"
    return message


def _written_keys(document: Any, location: Keys) -> Keys:
    """The part of pydantic's location that is in the file: without union tags and missing keys."""
    keys: list[str | int] = []
    for key in location:
        if _holds(document, [key]):
            keys.append(key)
            document = document[key]
    return tuple(keys)


def _holds(node: Any, keys: Sequence[str | int]) -> bool:
    for key in keys:
        in_list = isinstance(node, list) and isinstance(key, int) and key < len(node)
        if not (in_list or (isinstance(node, dict) and key in node)):
            return False
        node = node[key]
    return True


def _line_of(lines: list[str], keys: Keys) -> int:
    """tomllib keeps no positions, so this bisects for the shortest start of the file that holds the key."""

    def written_by(count: int) -> bool:
        for end in range(count, min(len(lines), count + _LONGEST_VALUE_LINES) + 1):
            try:
                return _holds(tomllib.loads("\n".join(lines[:end])), keys)
            except tomllib.TOMLDecodeError:
                continue  # cut inside a value of several lines
        return True

    return bisect_left(range(len(lines)), True, key=written_by)


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The models that a field's type is made of, through unions, tuples and dictionaries."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def _keys_allowed(root: type[BaseModel], table: Keys) -> list[str]:
    models = [root]
    for key in table:
        tagged = [m for m in models if "kind" in m.model_fields and m.model_fields["kind"].default == key]
        fields = [m.model_fields[key] for m in models if isinstance(key, str) and key in m.model_fields]
        models = tagged or [inner for field in fields for inner in models_in(field.annotation)] or models
    return list(dict.fromkeys(name for model in models for name in model.model_fields))


def _tables_with(model: type[BaseModel], key: str, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        for inner in models_in(field.annotation):
            if key in inner.model_fields:
                yield f"[{prefix}{name}]"
            yield from _tables_with(inner, key, f"{prefix}{name}.")


def _suggestion(root: type[BaseModel], location: Keys) -> str:
    key, allowed = str(location[-1])[:_SHOWN_CHARACTERS], _keys_allowed(root, location[:-1])
    if close := get_close_matches(key.lower(), allowed, 1, 0.8):
        return f"did you mean {close[0]!r}?"
    if key in root.model_fields:
        return "it belongs at the top of the file, above the first [table]"
    if len(homes := set(_tables_with(root, key))) == 1:
        return f"it belongs under {homes.pop()}"
    if close := get_close_matches(key.lower(), allowed, 1):
        return f"did you mean {close[0]!r}?"
    return f"the settings here are {', '.join(allowed)}"

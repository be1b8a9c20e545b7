"""Write docs/settings.md from the settings models: ``python scripts/write_settings_page.py``."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from eew.config import Config
from eew.tomlfile import models_in

PAGE = Path(__file__).resolve().parents[1] / "docs" / "settings.md"

_HEAD = """\
# Settings

<!-- Written by scripts/write_settings_page.py from the settings models. Edit those, and run it. -->

Every key of the configuration file, which is TOML in UTF-8 or UTF-16. Paths are relative to the file. A secret is
written out, or as `"env:NAME"` to take it from the environment. An unknown key is an error.
[Running the service](running.md) says which keys a reload can change.
"""
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_TYPES = {"boolean": "true or false", "string": "text", "object": "table", "integer": "whole number"}
_FORMATS = {"path": "path", "password": "secret", "ipvanynetwork": "address range"}


def _values(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(_values(one) for one in schema["anyOf"] if one.get("type") != "null")
    if choices := schema.get("enum") or ([schema["const"]] if "const" in schema else []):
        return ", ".join(f"`{json.dumps(choice)}`" for choice in choices)
    if schema.get("type") == "array":
        return f"list of {_values(schema['items'])}"
    kind = _FORMATS.get(schema.get("format", "")) or _TYPES.get(schema["type"], schema["type"])
    limits = schema | {bound: schema[key] for key, bound in (("ge", "minimum"), ("le", "maximum")) if key in schema}
    return ", ".join([kind, *(f"{sign} {limits[key]:.10g}" for key, sign in _BOUNDS.items() if key in limits)])


def _default(name: str, field: FieldInfo) -> str:
    if field.is_required() or name == "kind":
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, (), {}, "") else f"`{json.dumps(value, default=str)}`"


def _prose(text: str | None) -> str:
    return " ".join((text or "").replace("``", "`").split())


def _heading(path: str, field: FieldInfo, model: type[BaseModel]) -> str:
    origins = {get_origin(part) for part in (field.annotation, *get_args(field.annotation))}
    table = f"[[{path}]]" if tuple in origins else f'[{path}."NAME"]' if dict in origins else f"[{path}]"
    kind = model.model_fields.get("kind")
    return f"`{table}`" + (f' with `kind = "{kind.default}"`' if kind else "")


def _sections(model: type[BaseModel], heading: str, about: str, path: str = "") -> Iterator[str]:
    schemas = model.model_json_schema()["properties"]
    tables = {name: inner for name, field in model.model_fields.items() if (inner := list(models_in(field.annotation)))}
    rows = [
        (f"`{name}`", _values(schemas[name]), _default(name, field), _prose(field.description).replace("|", "\\|"))
        for name, field in sorted(model.model_fields.items(), key=lambda item: item[0] != "kind")
        if name not in tables
    ]
    lines = [("key", "values", "default", "meaning"), ("---",) * 4, *rows]
    yield f"## {heading}\n\n{about}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
    for name, inners in tables.items():
        field = model.model_fields[name]
        for inner in inners:
            text = _prose(field.description if len(inners) == 1 else inner.__doc__)
            yield from _sections(inner, _heading(path + name, field, inner), text, f"{path}{name}.")


def page() -> str:
    """The whole page: the top of the file, then each table in alphabetical order."""
    top, *tables = _sections(Config, "Top of the file", "These keys come before the first table.")
    tables.sort(key=lambda text: text.split("`")[1].strip("[]"))
    return "\n".join([_HEAD, top, *tables])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

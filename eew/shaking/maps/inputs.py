"""What a user adds to a map: a point to ask about, recorded peaks, and known faults."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eew.atlas.places import find_places
from eew.errors import InputError, UserError
from eew.shaking.intensity import GAL_PER_G
from eew.shaking.maps.types import Fault, Observation, require
from eew.shaking.settings import MAX_VS30, MIN_VS30
from eew.tables import Row, parse_table, read_table
from eew.tables.numbers import degrees
from eew.tables.text import decode, parse_json, read_bytes, wide_encoding

_MOST_G = 10.0
_LONGEST_NAME = 60
_PGA_UNITS = {"pga_g": 1.0, "pga_gal": GAL_PER_G, "pga_m_s2": GAL_PER_G / 100}
_PEAK_ALIASES = {"station": ("name", "code", "id"), "pga_gal": ("pga_cm_s2",), "pgv_cms": ("pgv_cm_s",)}
_ENDS = ("start", "end")
_FAULT_ALIASES = {f"{end}_{axis}": (f"{end}_{axis[:3]}",) for end in _ENDS for axis in ("latitude", "longitude")}


def find_point(text: str, near: tuple[float, float]) -> tuple[float, float, str | None]:
    """Latitude, longitude and, if the text names a town, which one it was taken to be."""
    if not any(letter.isdigit() for letter in text):
        if places := find_places(text, 1, near if abs(near[0]) <= 90 and abs(near[1]) <= 180 else None):
            return places[0].latitude, places[0].longitude, places[0].label
        raise UserError(f"no town is called {text[:60]!r}; give its latitude and longitude, such as 37.98,23.73")
    # With a semicolon or a space between the two, a comma may be a decimal mark.
    for separator in (";", r",\s", ",", r"\s+"):
        if len(parts := re.split(separator, text[:200].strip())) == 2:
            try:
                latitude, longitude = degrees(parts[0].strip(), "NS"), degrees(parts[1].strip(), "EW")
            except ValueError:
                break
            require("the point's latitude", latitude, -90, 90)
            require("the point's longitude", longitude, -180, 180)
            return latitude, longitude, None
    raise UserError(f"{text[:60]!r} is not a latitude and a longitude such as 37.98,23.73")


def read_peaks(path: Path) -> list[Observation]:
    """A table of latitude, longitude and PGA, whose heading names its unit; optionally station, pgv_cms and vs30."""
    optional = ("station", *_PGA_UNITS, "pgv_cms", "vs30")
    table = read_table(path, ("latitude", "longitude"), optional, aliases=_PEAK_ALIASES)
    column = next((name for name in _PGA_UNITS if name in table.columns), None)
    if column is None:
        raise InputError(path, f"needs a column of peak acceleration that names its unit: {', '.join(_PGA_UNITS)}")
    if not table.rows:
        raise InputError(path, "lists no peaks")

    def observation(row: Row) -> Observation:
        return Observation(
            # The name goes into logs and pictures, where a control character would act.
            "".join(filter(str.isprintable, row.optional_text("station") or f"line {row.line}"))[:_LONGEST_NAME],
            *row.position(),
            row.number(column, 0, _MOST_G * _PGA_UNITS[column]) / _PGA_UNITS[column],
            row.optional_number("pgv_cms", 0, 1000),
            row.optional_number("vs30", MIN_VS30, MAX_VS30),
        )

    return table.collect(observation)


def read_faults(path: Path) -> list[Fault]:
    """GeoJSON lines, or a table of start_latitude, start_longitude, end_latitude, end_longitude and name."""
    data = read_bytes(path)
    head = data[:200].decode(wide_encoding(data) or "utf-8", errors="ignore")
    if not head.lstrip("\ufeff \t\r\n").startswith("{"):
        faults = parse_table(data, path, list(_FAULT_ALIASES), ["name"], aliases=_FAULT_ALIASES).collect(_fault)
    else:
        try:
            faults = list(_geojson_faults(parse_json(decode(data, path), path), ""))
        except (AttributeError, IndexError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(path, "is not GeoJSON with lines of [longitude, latitude] in degrees") from None
    if not faults:
        raise InputError(path, "holds no fault lines")
    return faults


def _fault(row: Row) -> Fault:
    ends = [(row.number(f"{end}_longitude", -180, 360), row.number(f"{end}_latitude", -90, 90)) for end in _ENDS]
    return Fault(row.optional_text("name") or "", np.array(ends))


def _geojson_faults(item: Any, name: str) -> Iterator[Fault]:
    kind = item["type"]
    if kind in ("FeatureCollection", "GeometryCollection"):
        for part in item["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _geojson_faults(part, name)
    elif kind == "Feature" and item["geometry"]:
        properties = {key.lower(): value for key, value in (item.get("properties") or {}).items()}
        yield from _geojson_faults(item["geometry"], str(properties.get("name") or properties.get("fault_name") or ""))
    elif kind in ("LineString", "MultiLineString", "Polygon"):
        for points in [item["coordinates"]] if kind == "LineString" else item["coordinates"]:
            line = np.array([(point[0], point[1]) for point in points], dtype=np.float64)
            if len(line) < 2 or not (np.abs(line) <= (360, 90)).all():
                raise ValueError
            yield Fault(name, line)

"""Polygons and lines from GeoJSON, however deeply they are wrapped."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eew.errors import InputError
from eew.geo import Floats
from eew.tables.text import read_json

Polygon = list[Floats]
"""An outline and then its holes, each as rows of longitude and latitude."""

MAX_VERTICES = 500_000


def _parts(document: Any, kind: str) -> Iterator[Any]:
    """The coordinates of each geometry of that kind, and of each member of its Multi- form."""
    waiting = [document]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list):
            waiting.extend(reversed(node))
        elif isinstance(node, dict):
            found, coordinates = str(node.get("type")).strip().casefold(), node.get("coordinates")
            if found == kind.casefold():
                yield coordinates
            elif found == f"multi{kind.casefold()}":
                yield from coordinates if isinstance(coordinates, list) else [coordinates]
            waiting.extend(node.get(key) for key in ("features", "geometry", "geometries"))


def _line(positions: Any, least: int, path: Path, what: str) -> Floats:
    try:
        points = np.array([position[:2] for position in positions if isinstance(position, list)], dtype=np.float64)
        if points.shape != (len(positions), 2) or len(points) < least or not np.isfinite(points).all():
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise InputError(path, f"{what} must be a list of at least {least} [longitude, latitude] pairs") from None
    if len(outside := points[(np.abs(points) > [360, 90]).any(axis=1)]):
        raise InputError(
            path,
            f"{what} has the point {outside[0].tolist()}, which is not [longitude, latitude] in degrees; "
            "check the order, and export as WGS 84 (EPSG:4326)",
        )
    return points


def _check_size(lines: list[Floats], path: Path, kind: str) -> None:
    if not lines:
        raise InputError(path, f"holds no GeoJSON {kind} or Multi{kind}")
    if sum(map(len, lines)) > MAX_VERTICES:
        raise InputError(path, f"has more points than the limit of {MAX_VERTICES:,}; simplify it")


def read_polygons(path: Path) -> list[Polygon]:
    """Every polygon in the file."""
    return polygons_of(read_json(path), path)


def polygons_of(document: Any, path: Path) -> list[Polygon]:
    """Every polygon in a parsed document; ``path`` names it in messages."""
    polygons = []
    for number, rings in enumerate(_parts(document, "Polygon"), 1):
        if not isinstance(rings, list) or not rings:
            raise InputError(path, f"polygon {number} has no coordinates")
        polygons.append([_line(ring, 3, path, f"each ring of polygon {number}") for ring in rings])
    _check_size([ring for polygon in polygons for ring in polygon], path, "Polygon")
    return polygons


def read_lines(path: Path) -> list[Floats]:
    """Every line in the file, as rows of longitude and latitude."""
    parts = _parts(read_json(path), "LineString")
    lines = [_line(positions, 2, path, f"line {number}") for number, positions in enumerate(parts, 1)]
    _check_size(lines, path, "LineString")
    return lines

"""Tables of earthquake sources, as the planner and the locator both read them."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eew.errors import InputError
from eew.geo import Floats
from eew.tables import Row, Table, read_table

log = logging.getLogger(__name__)

MAX_ROWS = 200_000
MAX_DEPTH_KM = 800.0
_HIGHEST_KM = -10.0
"""Catalogues give negative depths under mountains."""
WEIGHT_ALIASES = {"weight": ("probability", "rate")}


def read_hypocentres(path: Path, depth_km: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Columns of latitude, longitude, depth and weight. ``depth_km`` stands in where a row has no depth."""
    table = read_table(path, ["latitude", "longitude"], ["depth_km", "weight"], aliases=WEIGHT_ALIASES)
    if "depth_km" not in table.columns:
        log.warning("%s: there is no depth_km column, so every source is taken to be %g km deep", path, depth_km)
    rows = [(*row.position(), row_depth_km(row, depth_km)) for row in checked(table, "earthquakes")]
    latitude, longitude, depths_km = np.array(rows).T
    return latitude, longitude, depths_km, row_weights(table, [1.0] * len(rows))


def checked(table: Table, noun: str) -> Table:
    """The table, unless it is empty, too long, or ends in a row of totals."""
    if not table.rows:
        raise InputError(table.file, f"lists no {noun}")
    if len(table) > MAX_ROWS:
        raise InputError(table.file, f"has more rows than the limit of {MAX_ROWS:,}")
    if next(iter(table.rows[-1].cells.values()), "").casefold().rstrip(":") in ("total", "totals", "sum"):
        raise table.rows[-1].error("is a row of totals, which would be read as a place; delete it")
    return table


def row_depth_km(row: Row, default_km: float) -> float:
    """A source above sea level is put at it."""
    depth_km = row.optional_number("depth_km", _HIGHEST_KM, MAX_DEPTH_KM)
    return default_km if depth_km is None else max(depth_km, 0)


def row_weights(table: Table, defaults: Sequence[float]) -> Floats:
    """A blank among given weights is refused: no default suits both weights of 0.01 and weights of 500."""
    given = any(row.optional_number("weight", 0) is not None for row in table)
    weights = np.array([row.number("weight", 0) for row in table] if given else defaults, dtype=np.float64)
    if not weights.any():
        raise InputError(table.file, "every weight is 0")
    return np.asarray(weights / weights.max())

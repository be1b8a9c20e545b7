"""Reads what is known of the ground: a table of points, or a grid as a table, ESRI ASCII or classic NetCDF."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from eew.errors import InputError
from eew.geo import Floats
from eew.shaking.settings import MAX_VS30, MIN_VS30
from eew.shaking.sites import SiteGrid, SitePoint, Sites, class_vs30
from eew.tables import Row, parse_table
from eew.tables.text import decode, read_bytes

_ALIASES = {"site_class": ("class", "nehrp", "nehrp_class", "soil_class")}
_ESRI_ENTRY = re.compile(r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|nodata_value)\s+(\S+)", re.I)
_LEAST_LATTICE = 4
"""Rows and columns from which evenly spaced points are a grid, and no longer a coincidence."""
_SPACING_TOLERANCE = 0.05  # of a step: coordinates are often written to three decimals


def read_sites(path: Path, base: Sites) -> Sites:
    """``base`` with a file's grid or points."""
    data = read_bytes(path)
    if data.startswith((b"\x89HDF", b"II*\0", b"MM\0*")):
        raise InputError(path, "is NetCDF-4 or GeoTIFF; convert it with gdal_translate -of AAIGrid")
    if data.startswith((b"CDF\x01", b"CDF\x02")):
        return replace(base, grid=_checked(_netcdf_grid(data, path), path))
    if data[:40].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower().startswith(b"ncols"):
        return replace(base, grid=_checked(_esri_grid(decode(data, path), path), path))
    points = _points(data, path)
    grid = _lattice(points)
    return base.with_points(points) if grid is None else replace(base, grid=grid)


def _points(data: bytes, path: Path) -> list[SitePoint]:
    table = parse_table(data, path, ("latitude", "longitude"), ("vs30", "site_class"), aliases=_ALIASES)
    if not {"vs30", "site_class"} & set(table.columns):
        raise InputError(path, "needs a column vs30 (m/s) or site_class (A to E)")
    if not table.rows:
        raise InputError(path, "lists no sites")
    return table.collect(_point)


def _point(row: Row) -> SitePoint:
    vs30 = row.optional_number("vs30", MIN_VS30, MAX_VS30)
    if vs30 is None:
        name = row.optional_text("site_class")
        if name is None:
            raise row.error("has neither a vs30 nor a site_class")
        try:
            vs30 = class_vs30(name)
        except ValueError as error:
            raise row.error(str(error)) from None
    return SitePoint(*row.position(), vs30)


def _even_step(axis: Floats) -> float | None:
    step = float(axis[-1] - axis[0]) / max(len(axis) - 1, 1)
    return step if step > 0 and np.abs(np.diff(axis) - step).max() <= _SPACING_TOLERANCE * step else None


def _lattice(points: list[SitePoint]) -> SiteGrid | None:
    """The grid that the points lie on, if they fill at least a quarter of one. The rest may be sea."""
    longitude = np.array([point.longitude for point in points])
    if np.ptp(longitude % 360) < np.ptp(longitude) - 1:  # across the date line
        longitude %= 360
    latitudes, rows = np.unique([point.latitude for point in points], return_inverse=True)
    longitudes, columns = np.unique(longitude, return_inverse=True)
    shape = len(latitudes), len(longitudes)
    if min(shape) < _LEAST_LATTICE or len(points) < max(shape[0] * shape[1] / 4, 2 * max(shape)):
        return None
    north_step, east_step = _even_step(latitudes), _even_step(longitudes)
    if north_step is None or east_step is None:
        return None
    vs30 = np.full(shape, np.nan)
    vs30[rows, columns] = [point.vs30 for point in points]
    return SiteGrid(float(latitudes[0]), float(longitudes[0]), north_step, east_step, vs30)


def _esri_grid(text: str, path: Path) -> SiteGrid:
    header, at = {}, 0
    text = text.replace(",", ".")  # ArcGIS writes the decimal mark of the user's language
    try:
        while entry := _ESRI_ENTRY.match(text, at):
            header[entry[1].lower()], at = float(entry[2]), entry.end()
        rows, columns, step = int(header["nrows"]), int(header["ncols"]), header["cellsize"]
        west, south = (
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header else header[f"{axis}llcorner"] + step / 2
            for axis in "xy"
        )
        values = np.array(text[at:].split(), dtype=np.float64)
    except KeyError as error:
        raise InputError(path, f"is an ESRI grid whose header lacks {error.args[0]}") from None
    except (ValueError, OverflowError) as error:
        raise InputError(path, f"is an ESRI grid with a value that is not a number ({error})") from None
    if min(rows, columns) < 1 or len(values) != rows * columns:
        raise InputError(path, f"holds {len(values)} values, but its header says {rows} rows of {columns}")
    values[values == header.get("nodata_value", -9999)] = np.nan
    return SiteGrid(south, west, step, step, values.reshape(rows, columns)[::-1])


def _netcdf_grid(data: bytes, path: Path) -> SiteGrid:
    from scipy.io import netcdf_file

    try:
        with netcdf_file(io.BytesIO(data), maskandscale=True) as file:
            layers = {name.lower(): v for name, v in file.variables.items() if len(v.dimensions) == 2}
            layer = layers["vs30"] if len(layers) != 1 else next(iter(layers.values()))
            vs30 = np.ma.filled(layer[:].astype(np.float64), np.nan)
            axes = [np.array(file.variables[name][:], dtype=np.float64) for name in layer.dimensions]
            if layer.dimensions[0].lower().startswith(("lon", "x")):
                vs30, axes = vs30.T, axes[::-1]
    except (KeyError, IndexError, TypeError, ValueError, OverflowError, MemoryError):
        raise InputError(path, "is not a NetCDF grid with a variable vs30 over latitude and longitude") from None
    latitudes, longitudes = np.sort(axes[0]), np.sort(axes[1])
    if vs30.size == 0 or not (north_step := _even_step(latitudes)) or not (east_step := _even_step(longitudes)):
        raise InputError(path, "has latitudes or longitudes that are not evenly spaced")
    ordered = vs30[np.ix_(np.argsort(axes[0]), np.argsort(axes[1]))]
    return SiteGrid(float(latitudes[0]), float(longitudes[0]), north_step, east_step, ordered)


def _checked(grid: SiteGrid, path: Path) -> SiteGrid:
    if not (abs(grid.south) <= 90 and abs(grid.west) <= 360 and 0 < grid.latitude_step <= 10):
        raise InputError(path, "is not in degrees of latitude and longitude; reproject it to WGS 84")
    vs30 = np.where(grid.vs30 > 0, grid.vs30, np.nan)  # zero often stands for water
    if (wrong := vs30[(vs30 < MIN_VS30) | (vs30 > MAX_VS30)]).size:
        raise InputError(path, f"holds a Vs30 of {wrong[0]:g}, but it must be from {MIN_VS30:g} to {MAX_VS30:g} m/s")
    return replace(grid, vs30=vs30)

"""Where earthquakes are expected: one hypocentre, a weighted list, a smoothed catalogue, or faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from eew.errors import InputError
from eew.eta.hypocentres import WEIGHT_ALIASES, checked, read_hypocentres, row_depth_km, row_weights
from eew.geo import KM_PER_DEGREE, Floats, distance_km, to_space, wrap_longitude
from eew.planning.boundary import Boundary
from eew.planning.geojson import read_lines
from eew.planning.geometry import box_around, evenly, from_space, grid
from eew.planning.types import Sites, Sources
from eew.tables import Row, read_table

_CLOUD_POINTS = 20_000
_FAULT_COLUMNS = ("start_latitude", "start_longitude", "end_latitude", "end_longitude")
_FAULT_ALIASES: dict[str, Sequence[str]] = {
    f"{end}_{axis}": (f"{end}_{short}", f"{short}_{end}", f"{axis}_{end}", f"{short}{number}", f"{axis}{number}")
    for number, end in enumerate(("start", "end"), 1)
    for axis, short in (("latitude", "lat"), ("longitude", "lon"))
}


@dataclass(frozen=True, slots=True)
class Seismicity:
    """A probability map of sources, with what is needed to describe and draw it."""

    sources: Sources
    description: str
    faults: tuple[Floats, ...] = ()
    """Traces, as rows of longitude and latitude."""
    even: bool = False
    """The same everywhere, so there is nothing to draw."""


def counted(count: int, noun: str) -> str:
    """``1 fault``, ``2 faults``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def one_hypocentre(latitude: float, longitude: float, depth_km: float) -> Seismicity:
    """A single earthquake."""
    return Seismicity(Sources.at(latitude, longitude, depth_km), f"{latitude:g}, {longitude:g}, {depth_km:g} km deep")


def read_sources(path: Path, depth_km: float) -> Seismicity:
    """Hypocentres, taken as they are."""
    sources = Sources.at(*read_hypocentres(path, depth_km))
    return Seismicity(sources, f"{counted(len(sources), 'hypocentre')} from {path.name}")


def read_catalog(
    path: Path, depth_km: float, smoothing_km: float, background: float, boundary: Boundary | None = None
) -> Seismicity:
    """Past earthquakes, each blurred by a Gaussian, over a share of probability that is spread evenly.

    The background covers the boundary if there is one, and otherwise the catalogue's own extent.
    """
    events = Sources.at(*read_hypocentres(path, depth_km))
    floor = boundary.grid(2500) if boundary else Sites.at()
    if not len(floor):
        floor = grid(box_around(events.epicentres, max(2 * smoothing_km, 25)), 2500)
    sources = _mixed([_blurred(events, smoothing_km), evenly(floor, depth_km)], [1 - background, background])
    return Seismicity(
        sources,
        f"{counted(len(events), 'earthquake')} from {path.name}, smoothed over {smoothing_km:g} km, "
        f"with {background:.0%} background",
    )


def _fault_end(row: Row, end: str) -> tuple[float, float]:
    cells = {axis: row.text(f"{end}_{axis}") for axis in ("latitude", "longitude")}
    try:
        return Row(row.file, row.line, cells, row.decimal_mark).position()[::-1]
    except InputError as error:
        raise row.error(f"{end}_{error.cause}") from None


def _segments_km(trace: Floats) -> Floats:
    return distance_km(trace[:-1, 1], trace[:-1, 0], trace[1:, 1], trace[1:, 0]) + 1e-6


def read_faults(path: Path, depth_km: float, spread_km: float) -> Seismicity:
    """Earthquakes evenly along faults, blurred by a Gaussian. Without weights, a fault counts by its length."""
    if path.suffix.lower() in (".geojson", ".json"):
        traces = read_lines(path)
        depths_km, weights = [depth_km] * len(traces), np.array([_segments_km(trace).sum() for trace in traces])
    else:
        table = read_table(path, _FAULT_COLUMNS, ["depth_km", "weight"], aliases=_FAULT_ALIASES | WEIGHT_ALIASES)
        traces = [np.array([_fault_end(row, "start"), _fault_end(row, "end")]) for row in checked(table, "faults")]
        depths_km = [row_depth_km(row, depth_km) for row in table]
        weights = row_weights(table, [_segments_km(trace).sum() for trace in traces])
    counts = np.ceil(np.round(1500 * weights / weights.sum(), 6)).astype(int)
    along = [_along(*fault) for fault in zip(traces, depths_km, np.maximum(counts, 1), strict=True)]
    description = f"{counted(len(traces), 'fault')} from {path.name}, spread over {spread_km:g} km"
    return Seismicity(_blurred(_mixed(along, weights.tolist()), spread_km), description, tuple(traces))


def _along(trace: Floats, depth_km: float, count: int) -> Sources:
    passed_km = np.append(0, np.cumsum(_segments_km(trace)))
    wanted_km = (np.arange(count) + 0.5) / count * passed_km[-1]
    corners = to_space(trace[:, 1], trace[:, 0])
    return Sources.at(
        *from_space(np.stack([np.interp(wanted_km, passed_km, axis) for axis in corners.T], -1)), depth_km
    )


def _blurred(sources: Sources, sigma_km: float) -> Sources:
    """Each source becomes a cloud of points. They follow a low-discrepancy sequence, so nothing is random."""
    if not sigma_km:
        return sources
    sources = thinned(sources, _CLOUD_POINTS // 8)
    each = _CLOUD_POINTS // len(sources) // 2
    sequence = np.arange(1, len(sources) * each + 1).reshape(-1, each, 1) * np.array([0.7548776662, 0.5698402910])
    offsets = ndtri((sequence + 0.5) % 1) * sigma_km / KM_PER_DEGREE
    east, north = np.moveaxis(np.concatenate([offsets, -offsets], axis=1), -1, 0)
    latitude = np.clip(sources.latitude[:, None] + north, -89.9, 89.9)
    longitude = wrap_longitude(sources.longitude[:, None] + east / np.cos(np.radians(latitude)))
    return Sources.at(latitude, longitude, sources.depth_km[:, None], sources.weight[:, None])


def _mixed(parts: Sequence[Sources], shares: Sequence[float]) -> Sources:
    columns = [(p.latitude, p.longitude, p.depth_km, p.weight * share) for p, share in zip(parts, shares, strict=True)]
    return Sources.at(*(np.concatenate(column) for column in zip(*columns, strict=True)))


def combined(parts: Sequence[Seismicity]) -> Seismicity:
    """Several maps as one, each with an equal share."""
    sources = _mixed([part.sources for part in parts], [1.0] * len(parts))
    faults = tuple(trace for part in parts for trace in part.faults)
    return Seismicity(sources, "; ".join(part.description for part in parts), faults)


def thinned(sources: Sources, most: int) -> Sources:
    """At most that many sources: neighbours are merged at their centre of weight, in the smallest cells that do."""
    if len(sources) <= most:
        return sources
    surface = to_space(sources.latitude, sources.longitude)
    # Rays change more with a kilometre of depth than with one along the ground.
    places = np.column_stack([surface, 3 * sources.depth_km])
    places -= places.min(axis=0)

    def cells(size_km: float) -> NDArray[np.int64]:
        return np.asarray(np.ravel_multi_index(tuple((places / size_km).astype(np.int64).T), (2**15,) * 4))

    small_km, large_km = max(places.max(), 1) / 30_000, 20_000.0
    for _ in range(12):
        size_km = np.sqrt(small_km * large_km)
        small_km, large_km = (size_km, large_km) if len(np.unique(cells(size_km))) > most else (small_km, size_km)
    cell = np.unique(cells(large_km), return_inverse=True)[1]
    weight = np.bincount(cell, sources.weight)
    x, y, z, depth_km = (np.bincount(cell, sources.weight * axis) / weight for axis in (*surface.T, sources.depth_km))
    return Sources.at(*from_space(np.column_stack([x, y, z])), np.round(depth_km, 6), weight)

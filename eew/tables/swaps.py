"""Latitude and longitude in each other's column, where both are still within range."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from eew.geo import distance_km

log = logging.getLogger(__name__)

Position = tuple[float, float]

_FAR_KM = 1000.0
_TIMES_NEARER = 4.0


def warn_if_swapped(file: Path | str, places: Mapping[str, Position], others: Sequence[Position], whom: str) -> None:
    """Log the places that lie far from ``others``, and would lie among them if their coordinates were exchanged."""
    if not places or not others:
        return
    known = np.array(others)
    centre = np.median(known[:, 0]), np.median(known[:, 1])
    latitude, longitude = np.array(list(places.values())).T
    reach_km = np.median(distance_km(*centre, known[:, 0], known[:, 1]))
    as_given_km, swapped_km = distance_km(*centre, latitude, longitude), distance_km(*centre, longitude, latitude)
    far = as_given_km > max(_FAR_KM, _TIMES_NEARER * reach_km)
    odd = far & (swapped_km < np.minimum(as_given_km / _TIMES_NEARER, _FAR_KM)) & (np.abs(longitude) <= 90)
    if names := [name for name, is_odd in zip(places, odd, strict=True) if is_odd]:
        log.warning(
            "%s: latitude and longitude look swapped for %s, %.0f km from %s; used as given",
            *(file, some(names), as_given_km[odd].min(), whom),
        )


def some(names: Sequence[str], most: int = 5) -> str:
    """A list cut short for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")

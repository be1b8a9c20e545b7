"""What planning works on: places, and earthquakes with their probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.geo import Floats, distance_km


@dataclass(frozen=True, slots=True)
class Sites:
    """Places where stations stand, or could. Names may be empty."""

    latitude: Floats
    longitude: Floats
    names: tuple[str, ...]

    @classmethod
    def at(cls, latitude: ArrayLike = (), longitude: ArrayLike = (), names: Sequence[str] = ()) -> "Sites":
        """From any sequences; with none, no sites."""
        north, east = np.array(latitude, dtype=np.float64).ravel(), np.array(longitude, dtype=np.float64).ravel()
        return cls(north, east, tuple(names) or ("",) * len(north))

    def __len__(self) -> int:
        return len(self.latitude)

    def __add__(self, other: "Sites") -> "Sites":
        north, east = np.append(self.latitude, other.latitude), np.append(self.longitude, other.longitude)
        return Sites(north, east, self.names + other.names)

    def __getitem__(self, chosen: slice | Sequence[int] | NDArray[Any]) -> "Sites":
        rows = np.arange(len(self))[chosen]
        return Sites(self.latitude[rows], self.longitude[rows], tuple(self.names[row] for row in rows))

    def distances_km(self, other: "Sites | Sources") -> Floats:
        """A row for each of these, a column for each of the others."""
        return distance_km(self.latitude[:, None], self.longitude[:, None], other.latitude, other.longitude)


@dataclass(frozen=True, slots=True)
class Sources:
    """Hypocentres, each with its probability. The weights sum to 1."""

    latitude: Floats
    longitude: Floats
    depth_km: Floats
    weight: Floats

    @classmethod
    def at(cls, latitude: ArrayLike, longitude: ArrayLike, depth_km: ArrayLike, weight: ArrayLike = 1) -> "Sources":
        """The arguments broadcast; weights are scaled, and sources without weight are dropped."""
        columns = np.array(np.broadcast_arrays(latitude, longitude, depth_km, weight), dtype=np.float64).reshape(4, -1)
        north, east, down, share = columns[:, columns[3] > 0]
        share = share / share.max()  # first, so that the sum cannot overflow
        return cls(north, east, down, share / share.sum())

    def __len__(self) -> int:
        return len(self.latitude)

    def batches(self, per_source: int) -> "list[Sources]":
        """In parts small enough to hold that many numbers for each source. Weights are left as they are."""
        size = max(1, 1_000_000 // max(per_source, 1))
        columns = self.latitude, self.longitude, self.depth_km, self.weight
        return [Sources(*(column[first : first + size] for column in columns)) for first in range(0, len(self), size)]

    @property
    def epicentres(self) -> Sites:
        """The places above them."""
        return Sites.at(self.latitude, self.longitude)

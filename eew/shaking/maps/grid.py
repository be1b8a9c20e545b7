"""Evenly spaced latitudes and longitudes."""

from dataclasses import dataclass

import numpy as np

from eew.atlas.box import Box
from eew.geo import Floats
from eew.shaking.maps.types import require

MIN_SIZE, MAX_SIZE = 20, 400


@dataclass(frozen=True, slots=True)
class Grid:
    """``size`` by ``size`` nodes, the outer ones on the box's edges. In a layer, rows run north and columns east."""

    box: Box
    size: int

    def __post_init__(self) -> None:
        require("the grid size", self.size, MIN_SIZE, MAX_SIZE)

    @property
    def latitudes(self) -> Floats:
        """South to north."""
        return np.linspace(self.box.south, self.box.north, self.size)

    @property
    def longitudes(self) -> Floats:
        """West to east, running past ±180 where the grid crosses the date line."""
        return np.linspace(self.box.west, self.box.east, self.size)

    def nodes(self) -> tuple[Floats, Floats]:
        """Latitudes as a column and longitudes as a row, which broadcast to a layer."""
        return self.latitudes[:, None], self.longitudes[None, :]

    def to_json(self) -> dict[str, object]:
        """The public form."""
        box = self.box
        edges = {"south": box.south, "west": box.west, "north": box.north, "east": box.east}
        return {**{name: round(degrees, 5) for name, degrees in edges.items()}, "size": self.size}

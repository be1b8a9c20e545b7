"""What every ground-motion model takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from eew.geo import Floats
from eew.shaking.settings import Mechanism

Range = tuple[float, float]


class Case(NamedTuple):
    """Sources and sites. The arrays broadcast together."""

    magnitude: Floats
    distance_km: Floats
    """Measured as :attr:`Model.distance` says."""
    depth_km: Floats
    vs30: Floats
    mechanism: Mechanism = "unspecified"


class Estimate(NamedTuple):
    """The natural logarithm of a median peak, and its total standard deviation."""

    ln_median: Floats
    sigma: Floats | float


@dataclass(frozen=True, slots=True)
class Model:
    """A ground-motion model and the range it was made for."""

    title: str
    distance: Literal["surface", "slant"]
    """Along the surface (Joyner-Boore), or down to the source (hypocentral or rupture distance)."""
    peaks: Callable[[Case], tuple[Estimate, Estimate | None]]
    """PGA in g, and PGV in cm/s where the model has it."""
    magnitudes: Range
    distances_km: Range
    vs30s: Range | None
    """``None`` for a model with no site term."""
    depths_km: Range = (0, 35)
    """The crust, unless the model is for a subduction zone."""
    point_source: bool = False
    """Its distance is to the hypocentre, not to the nearest part of the rupture."""

    def own_distance_km(self, surface_km: Floats, depth_km: Floats) -> Floats:
        """The distance this model takes."""
        return surface_km if self.distance == "surface" else np.asarray(np.hypot(surface_km, depth_km))

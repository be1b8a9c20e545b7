"""The intensity field of one second, drawn only near the stations that measured it, as RTICOM does."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from eew.atlas.box import Box
from eew.errors import UserError
from eew.geo import Floats, to_space
from eew.shaking.intensity import SCALES
from eew.shaking.maps.exports.netcdf import grid_netcdf
from eew.shaking.maps.exports.overlay import Overlay, intensity_overlay
from eew.shaking.maps.grid import Grid
from eew.shaking.maps.types import require
from eew.shaking.settings import ScaleName
from eew.times import iso

_NEIGHBOURS = 8
_QUIETEST_G = 1e-6
_QUIET_OPACITY = 0.35  # quiet ground stays faintly visible, so that it differs from ground that nothing measures


@dataclass(frozen=True, slots=True)
class LiveField:
    """Layers on a grid. NaN is beyond the radius of every working station."""

    time: float
    grid: Grid
    pga_g: Floats
    mmi: Floats

    def to_json(self) -> dict[str, object]:
        """The grid, and intensity in rows from south to north with ``null`` for unknown."""
        rows = np.where(np.isnan(self.mmi), np.array(None), self.mmi.round(1)).tolist()
        return {"time": iso(self.time), "grid": self.grid.to_json(), "mmi": rows}

    def overlay(self) -> Overlay:
        """A transparent picture for a web map."""
        return intensity_overlay(
            self.grid, self.mmi, least_opacity=_QUIET_OPACITY, feather=0.008, pixels=3 * self.grid.size
        )

    def netcdf(self) -> bytes:
        """Both layers as classic NetCDF."""
        attributes = {"title": "Live intensity", "time": iso(self.time)}
        return grid_netcdf(self.grid, {"mmi": self.mmi, "pga": self.pga_g}, attributes)


def live_field(
    time: float,
    latitude: ArrayLike,
    longitude: ArrayLike,
    pga_g: ArrayLike,
    *,
    radius_km: float = 30.0,
    size: int = 160,
    scale: ScaleName = "worden2012",
) -> LiveField:
    """Interpolate one PGA for each station. Give NaN for a silent one, so that the grid keeps its place."""
    require("radius_km", radius_km, 1, 500)
    peaks = np.asarray(pga_g, dtype=np.float64)
    if not peaks.size:
        raise UserError("there are no stations to map")
    grid, working = Grid(Box.holding(latitude, longitude, radius_km), size), np.isfinite(peaks)
    tree = cKDTree(to_space(latitude, longitude)[working])
    away_km, index = tree.query(
        to_space(*np.broadcast_arrays(*grid.nodes())), _NEIGHBOURS, distance_upper_bound=radius_km
    )
    # Franke and Little's weights fall to nothing at the radius, so no station's edge shows inside another's reach.
    weight = (1 / np.clip(away_km, 1e-3, radius_km) - 1 / radius_km) ** 2
    ln_peaks = np.append(np.log(np.maximum(peaks[working], _QUIETEST_G)), 0)[index]  # the last is "no neighbour"
    total = weight.sum(axis=-1)
    field = np.exp((weight * ln_peaks).sum(axis=-1) / np.where(total > 0, total, np.nan))
    return LiveField(time, grid, field, SCALES[scale]["pga"].mmi(field))

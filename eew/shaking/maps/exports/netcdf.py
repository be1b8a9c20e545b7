"""Layers as classic NetCDF under the CF conventions, which GMT, QGIS and xarray all open."""

import io
from collections.abc import Mapping

import numpy as np
from scipy.io import netcdf_file

from eew import __version__
from eew.geo import Floats
from eew.shaking.maps.grid import Grid

_VARIABLES = {
    "lat": ("latitude", "degrees_north"),
    "lon": ("longitude", "degrees_east"),
    "mmi": ("Modified Mercalli intensity", "1"),
    "pga": ("peak ground acceleration in g", "9.80665 m s-2"),
    "pgv": ("peak ground velocity", "cm s-1"),
    "sigma_ln_pga": ("standard deviation of ln PGA", "1"),
    "sigma_ln_pgv": ("standard deviation of ln PGV", "1"),
    "vs30": ("shear-wave speed of the top 30 m", "m s-1"),
}


def grid_netcdf(grid: Grid, layers: Mapping[str, Floats], attributes: Mapping[str, object]) -> bytes:
    """One file. Attributes that are ``None`` are left out."""
    out = io.BytesIO()
    with netcdf_file(out, "w") as file:
        for name, value in {"Conventions": "CF-1.8", "source": f"eew {__version__}", **attributes}.items():
            if value is not None:
                setattr(file, name, value.encode() if isinstance(value, str) else np.array(value, dtype=np.float64))
        file.createDimension("lat", grid.size)
        file.createDimension("lon", grid.size)
        for name, values in {"lat": grid.latitudes, "lon": grid.longitudes, **layers}.items():
            is_axis = values.ndim == 1
            variable = file.createVariable(name, "d" if is_axis else "f", (name,) if is_axis else ("lat", "lon"))
            variable.long_name, variable.units = _VARIABLES[name]
            if not is_axis:
                variable._FillValue = np.float32("nan")
            variable[:] = values
        file.flush()
        return out.getvalue()

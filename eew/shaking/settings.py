"""How shaking is predicted."""

from typing import Literal

from pydantic import Field

from eew.settings import ConfigPath, Settings

ModelName = Literal[
    "akkar2014",
    "bssa2014",
    "youngs1997-interface",
    "youngs1997-intraslab",
    "raghukanth2007",
    "megawati2010",
    "allen2012",
]
ModelChoice = Literal[ModelName, "auto"]
Mechanism = Literal["unspecified", "strike-slip", "normal", "reverse"]
ScaleName = Literal["worden2012", "table"]
Measure = Literal["pga", "pgv"]

MIN_VS30, MAX_VS30 = 50.0, 5000.0
"""From peat to fresh granite, in m/s. A value outside is a wrong unit."""


class ShakingSettings(Settings):
    """The ground-motion model, the ground and the intensity scale, for forecasts and for maps."""

    model: ModelChoice = "auto"
    """The ground-motion model. `auto` chooses one for each earthquake, by its depth and region."""
    deep_model: ModelName | None = None
    """The model for earthquakes deeper than 60 km. Left out, `model` decides for them too."""
    mechanism: Mechanism = "unspecified"
    """The style of faulting usual in the region. Only akkar2014 and bssa2014 use it."""
    vs30: float = Field(500.0, ge=MIN_VS30, le=MAX_VS30)
    """Shear-wave speed of the top 30 m, in m/s, wherever neither a target nor the site file gives one."""
    sites: ConfigPath | None = None
    """Vs30 or NEHRP classes: a table of points, or a grid as a table, an ESRI ASCII file or classic NetCDF."""
    site_radius_km: float = Field(5.0, gt=0, le=200)
    """How far a site point speaks for the ground around it."""
    scale: ScaleName = "worden2012"
    """How peaks become intensity: Worden et al. 2012, or the nine-row USGS table."""
    intensity_from: Measure = "pga"
    """The peak that predicted intensity follows."""

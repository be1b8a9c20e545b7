"""All that a map is made from. It is kept beside the map, so that a later query or export agrees with it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from eew.eta.types import Target
from eew.shaking.maps.types import Observation, Quake
from eew.shaking.rupture import Rupture
from eew.shaking.settings import ShakingSettings
from eew.shaking.sites import SitePoint

RECIPE = "recipe.json"
SCENARIO_PREFIX = "scenario-"


class Recipe(BaseModel):
    """The stored form of a map."""

    model_config = ConfigDict(frozen=True)

    version: Literal[1] = 1
    quake: Quake
    shaking: ShakingSettings
    boreholes: tuple[SitePoint, ...] = ()
    observations: tuple[Observation, ...] = ()
    targets: tuple[Target, ...] = ()
    faults: str | None = None
    strike_deg: float | None = None
    rupture: Rupture | None = None
    """The one that the engine fitted and forecast from. Without it, the map of a large earthquake fits its own."""
    sigmas: float = 0.0
    preliminary: bool = False
    """Made while the earthquake was still being revised."""

"""What a plan and a coverage survey both start from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eew.eta.velocity import VelocityModel
from eew.planning.boundary import Boundary
from eew.planning.network import Network
from eew.planning.rule import AlertRule
from eew.planning.sources import Seismicity, thinned
from eew.planning.types import Sites, Sources
from eew.planning.warning import Audience

_SOURCES_FOR_FIGURES = 3000
_FAR_KM = 1000.0


@dataclass(frozen=True)
class Study:
    """A network, the earthquakes it waits for and the people it warns."""

    seismicity: Seismicity
    network: Network
    rule: AlertRule
    audience: Audience | None = None
    boundary: Boundary | None = None

    @property
    def model(self) -> VelocityModel:
        """The velocity model."""
        return self.rule.times.model

    @cached_property
    def sources(self) -> Sources:
        """The sources over which every reported figure is averaged: finer than those that a search sees."""
        return thinned(self.seismicity.sources, _SOURCES_FOR_FIGURES)

    @property
    def map_depth_km(self) -> float:
        """The median depth, at which maps are drawn."""
        depth_km, weight = self.sources.depth_km, self.sources.weight
        return round(float(np.quantile(depth_km, 0.5, weights=weight, method="inverted_cdf")), 1)

    def doubts(self) -> Iterator[str]:
        """Inputs that lie far from the sources, as they do when latitude and longitude have changed places."""
        places = {"station": self.network.sites, "target": self.audience.sites if self.audience else Sites.at()}
        places["part of the boundary"] = self.boundary.grid(100) if self.boundary else Sites.at()
        sources = thinned(self.sources, 200)
        for what, sites in places.items():
            if len(sites) and (nearest_km := sites.distances_km(sources).min()) > _FAR_KM:
                yield f"the nearest {what} is {nearest_km:,.0f} km from any source; are latitude and longitude swapped?"

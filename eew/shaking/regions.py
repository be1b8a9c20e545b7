"""Which ground-motion model suits an earthquake, by its depth and its region.

The boxes are chosen, not published, and are coarse: near an edge, an operator who knows better names a model.
"""

from typing import Literal, NamedTuple

from eew.shaking.settings import ModelName, ShakingSettings

CRUST_KM = 35.0
"""Chosen: the crustal models end here. Above it they also suit subduction zones better than Youngs 1997 does."""
DEEP_KM = 60.0
"""Chosen: plate interfaces end about here, so a deeper earthquake lies within a slab."""
INTERFACE: ModelName = "youngs1997-interface"
INTRASLAB: ModelName = "youngs1997-intraslab"


class Region(NamedTuple):
    """A box of one tectonic kind. It crosses the date line if ``west`` is the greater longitude."""

    name: str
    south: float
    north: float
    west: float
    east: float
    tectonics: Literal["active", "subduction", "stable", "volcanic"]
    model: ModelName
    """For its shallow earthquakes."""

    def holds(self, latitude: float, longitude: float) -> bool:
        """Whether a place lies in the box."""
        return self.south <= latitude <= self.north and (longitude - self.west) % 360 <= (self.east - self.west) % 360

    @property
    def is_served(self) -> bool:
        """Whether its model was made for its kind of crust. If not, a model of active crust only stands in."""
        return self.tectonics in ("active", "subduction") or self.model == "raghukanth2007"


# The first box that holds a place counts. bssa2014 is a global model, and reaches to M3 and 400 km.
REGIONS = (
    Region("peninsular India", 5, 25, 68, 88.5, "stable", "raghukanth2007"),
    Region("Korea", 33, 43, 124, 130, "stable", "bssa2014"),
    Region("the Malay Peninsula", 1, 7, 100, 105, "stable", "bssa2014"),
    Region("Australia", -44, -12, 112, 154, "stable", "bssa2014"),
    Region("the Arabian plate", 17, 28, 39, 51, "stable", "akkar2014"),
    Region("northern Europe", 48, 72, -11, 60, "stable", "bssa2014"),
    Region("western Africa", 4, 28, -18, 20, "stable", "bssa2014"),
    Region("central and eastern North America", 24, 72, -104, -52, "stable", "bssa2014"),
    Region("eastern South America", -35, 5, -60, -34, "stable", "bssa2014"),
    Region("Hawaii", 18, 23, -161, -154, "volcanic", "bssa2014"),
    Region("the Hellenic arc", 33.5, 37.5, 19.5, 29, "subduction", "akkar2014"),
    Region("the Makran", 24, 27, 57.5, 67, "subduction", "akkar2014"),
    Region("Taiwan", 21.5, 25.5, 119, 123, "subduction", "bssa2014"),
    Region("Japan", 24, 46, 123, 150, "subduction", "bssa2014"),
    Region("the Kurils and Kamchatka", 46, 58, 145, 170, "subduction", "bssa2014"),
    Region("southern Alaska and the Aleutians", 50, 63, 170, -140, "subduction", "bssa2014"),
    Region("Cascadia", 40, 51, -130, -121, "subduction", "bssa2014"),
    Region("southern Mexico and Central America", 7, 21, -106, -82, "subduction", "bssa2014"),
    Region("the Antilles", 10, 20, -72, -58, "subduction", "bssa2014"),
    Region("the Andes", -47, 7, -83, -66, "subduction", "bssa2014"),
    Region("Indonesia and the Philippines", -12, 19, 92, 130, "subduction", "bssa2014"),
    Region("New Guinea to Tonga", -25, 0, 130, -172, "subduction", "bssa2014"),
    Region("northern New Zealand and the Kermadecs", -42.5, -25, 172, -174, "subduction", "bssa2014"),
    Region("western North America", 28, 72, -170, -104, "active", "bssa2014"),
    Region("southern Europe and the Middle East", 12, 48, -11, 63, "active", "akkar2014"),
)
ELSEWHERE = Region("an unlisted region, taken as active crust", -90, 90, -180, 180, "active", "bssa2014")


def region_at(latitude: float, longitude: float) -> Region:
    """The first of :data:`REGIONS` that holds a place."""
    return next((region for region in REGIONS if region.holds(latitude, longitude)), ELSEWHERE)


def choose_model(settings: ShakingSettings, latitude: float, longitude: float, depth_km: float) -> ModelName:
    """The model that these settings give to an earthquake."""
    if depth_km > DEEP_KM and settings.deep_model:
        return settings.deep_model
    if settings.model != "auto":
        return settings.model
    if depth_km > DEEP_KM:
        return INTRASLAB
    region = region_at(latitude, longitude)
    return INTERFACE if region.tectonics == "subduction" and depth_km > CRUST_KM else region.model

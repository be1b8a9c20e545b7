"""The ``[origin]`` settings."""

from pydantic import Field

from eew.settings import ConfigPath, Settings


class OriginSettings(Settings):
    """Location, and detection from shaking alone."""

    typical_depth_km: float = Field(12.0, ge=1, le=150)
    """The depth taken while picks say little about it."""
    max_distance_km: float = Field(700.0, ge=20, le=800)
    """How far from the first station an epicentre is sought."""
    seismicity: ConfigPath | None = None
    """A table of known sources, as `eew plan --sources` takes it. Locations lean towards them while picks are few."""
    shaking_stations: int | None = Field(None, ge=2, le=20)
    """Stations that must shake to declare an earthquake without picks; by default ``trigger.min_stations``."""
    shaking_window_s: float = Field(10.0, ge=1, le=60)
    """The time within which they must."""
    shaking_mmi: float = Field(4.0, ge=2, le=10)
    """The intensity that one of them must reach."""
    neighbour_mmi: float = Field(2.5, ge=1.5, le=10)
    """The intensity that the others must reach."""
    neighbour_km: float = Field(60.0, gt=0, le=300)
    """How near to the first the others must be."""

"""The settings that decide what the engine finds."""

from pydantic import Field

from eew.eta.settings import EtaSettings
from eew.origin.settings import OriginSettings
from eew.settings import ConfigPath, Settings
from eew.shaking.settings import ShakingSettings
from eew.trigger.settings import TriggerSettings


class ForecastSettings(Settings):
    """How recorded shaking enters the forecasts."""

    plum_km: float = Field(30.0, ge=0, le=100)
    """Recorded shaking is carried to the targets within this distance, and weakens on the way. 0 turns that off."""
    follow_stations: bool = True
    """Let the stations correct the ground-motion model, and show the direction of a large rupture."""
    cover_s: float = Field(300.0, ge=0, le=3600)
    """For this long after a target was warned of intensity V, it gets no new warning for an aftershock that is at least
    one magnitude smaller and will shake it less. Shutdown triggers are not held back. 0 turns that off."""
    cover_below_magnitude: float = Field(6.0, ge=0, le=10)
    """An aftershock of this magnitude or more always brings its own warning."""
    corrections: ConfigPath | None = None
    """Station and site corrections, as `eew calibrate` writes them. A reload reads the file again."""


class EngineSettings(Settings):
    """One table for each stage."""

    trigger: TriggerSettings = TriggerSettings()
    """Picking and coincidence."""
    origin: OriginSettings = OriginSettings()
    """Location, and detection from shaking alone."""
    eta: EtaSettings = EtaSettings()
    """Travel times."""
    shaking: ShakingSettings = ShakingSettings()
    """The ground-motion model, the ground and the intensity scale."""
    forecast: ForecastSettings = ForecastSettings()
    """How recorded shaking enters the forecasts."""

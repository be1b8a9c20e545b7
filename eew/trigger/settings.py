"""The ``[trigger]`` settings."""

from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from eew.settings import Settings

StationId = Annotated[str, StringConstraints(pattern=r"^[^.\s]*\.[^.\s]+$")]


class PickSettings(Settings):
    """How one station's onsets are found."""

    enabled: bool = True
    """Set to false to ignore a station's data."""
    low_hz: float = Field(1.0, ge=0.1, le=20)
    """Lower edge of the picking band. The band is split in two, and either half can trigger."""
    high_hz: float = Field(20.0, ge=1, le=100)
    """Upper edge of the picking band; lowered to 0.4 of the sample rate where that is less."""
    sta_s: float = Field(0.5, ge=0.05, le=5)
    """Short-term average; lengthened where the band is too narrow to give a steady one."""
    lta_s: float = Field(10.0, ge=2, le=300)
    """Long-term average."""
    ratio: float = Field(4.5, gt=1.5, le=1000)
    """Short-term over long-term energy at which a channel triggers."""
    threshold_counts: float | None = Field(None, gt=0)
    """Trigger when the signal is this far from its mean, instead of by STA/LTA. For school instruments."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low_hz >= self.high_hz:
            raise ValueError(f"low_hz ({self.low_hz}) must be under high_hz ({self.high_hz})")
        if self.sta_s >= self.lta_s:
            raise ValueError(f"sta_s ({self.sta_s}) must be under lta_s ({self.lta_s})")
        return self


class TriggerSettings(PickSettings):
    """Picking, and how many stations must agree."""

    min_stations: int = Field(2, ge=2, le=20)
    """Stations that must agree before an earthquake is declared."""
    window_s: float = Field(7.0, gt=0, le=60)
    """The coincidence window."""
    stretch_window: bool = True
    """Give a pair of stations the time that P needs to cross between them, where that is longer than the window."""
    max_pair_km: float = Field(300.0, gt=0, le=1000)
    """Stations further apart than this do not declare an earthquake together."""
    same_site_km: float = Field(0.5, ge=0, le=20)
    """Stations closer together than this count as one."""
    max_latency_s: float = Field(15.0, gt=0, le=60)
    """Data that arrives later than this, such as a backlog after a reconnect, cannot declare an earthquake."""
    max_future_s: float = Field(2.0, ge=0, le=60)
    """Data stamped further than this into the future is dropped."""
    station: dict[StationId, PickSettings] = Field(default_factory=dict)
    """Overrides of the picking settings by ``NET.STA``, as ``[trigger.station."AM.R1234"]``."""

    def for_station(self, station_id: str) -> PickSettings:
        """These settings with the station's overrides laid over them."""
        override = self.station.get(station_id)
        if override is None:
            return self
        shared = self.model_dump(include=set(PickSettings.model_fields))
        return PickSettings.model_validate(shared | override.model_dump(exclude_unset=True))

    @model_validator(mode="after")
    def _overrides_fit(self) -> Self:
        for station_id in self.station:
            self.for_station(station_id)
        return self

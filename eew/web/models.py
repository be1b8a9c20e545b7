"""The JSON of earthquakes and alerts, as OpenAPI describes it."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from eew.engine.alerts import Kind, Status
from eew.engine.types import EventState
from eew.origin.types import Method
from eew.times import parse_time

_DATE_TIME = WithJsonSchema({"type": "string", "format": "date-time"})


def _seconds(value: object) -> float:
    if not isinstance(value, str) or len(value) > 40:
        raise ValueError("must be an ISO 8601 time such as 2019-07-06T03:19:53Z")
    return parse_time(value)


Time = Annotated[float, BeforeValidator(_seconds), _DATE_TIME]
"""ISO 8601 in a request, and seconds since the epoch once validated."""
Stamp = Annotated[str, _DATE_TIME]
"""ISO 8601 UTC in a reply."""


class Reply(BaseModel):
    """Later versions may add keys. The docstring under a field is its description."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)


class Body(BaseModel):
    """A misspelt key, a NaN or a number in quotes is refused, not guessed at."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Position(Reply):
    """A place on the surface."""

    latitude: float
    longitude: float


class Rupture(Reply):
    """The fault that has broken so far, as a straight line through the epicentre."""

    length_km: float
    strike_deg: float
    """Clockwise from north, from the first end towards the second."""
    ends: list[Position] = Field(min_length=2, max_length=2)


class Solution(Reply):
    """One revision of an earthquake's source."""

    revision: int
    issued_at: Stamp
    origin_time: Stamp
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float | None
    """Null while no calibrated station has recorded it."""
    stations: int
    confidence: float
    uncertainty_km: float
    depth_uncertainty_km: float
    magnitude_uncertainty: float | None
    method: Method
    rupture: Rupture | None = None
    """Null unless the earthquake is large, and the pattern of shaking shows its direction."""


class Event(Solution):
    """An earthquake, with its latest solution."""

    id: str
    status: Status
    state: EventState
    reason: str
    """Why it was cancelled."""
    first_issued_at: Stamp
    max_mmi: float | None
    """The highest median intensity forecast for any target."""


class EventList(Reply):
    """Newest first."""

    events: list[Event]


class Forecast(Reply):
    """How hard and how soon one target shakes."""

    target: str
    mmi: float | None
    """The median. It is null while the size is unknown, and so are the next five."""
    pga_g: float | None
    """The median, on the larger horizontal."""
    mmi_low: float | None = None
    """The 10th percentile."""
    mmi_high: float | None = None
    """The 90th percentile."""
    mmi_chances: dict[str, float] | None = None
    """The probability of reaching each whole intensity from 2 to 10."""
    sigma_ln_pga: float | None = None
    """The standard deviation of ln PGA, which is normally distributed."""
    basis: str
    distance_km: float
    p_arrival: Stamp
    s_arrival: Stamp
    expires_at: Stamp


class Alert(Solution, Forecast):
    """What one target is told; also the body of a webhook and of an MQTT alert."""

    id: str
    event_id: str
    kind: Kind
    status: Status
    p_lead_s: float
    s_lead_s: float
    s_lead_min_s: float
    s_lead_max_s: float
    shaking_begun: bool


class Pick(Reply):
    """An onset that the earthquake explains."""

    channel: str
    phase: Literal["P", "S"]
    time: Stamp
    residual_s: float


class EventDetail(Event):
    """An earthquake with its history."""

    solutions: list[Solution]
    alerts: list[Alert]
    forecasts: list[Forecast]
    picks: list[Pick]


class Point(Reply):
    """A hypocentre."""

    type: Literal["Point"]
    coordinates: list[float] = Field(min_length=3, max_length=3)
    """Longitude, latitude, and depth in km."""


class Feature(Reply):
    """An earthquake, whose properties also have ``mag``, ``time``, ``updated``, ``nst`` and ``type`` as USGS's do."""

    type: Literal["Feature"]
    id: str
    geometry: Point
    properties: Event


class FeatureCollection(Reply):
    """GeoJSON."""

    type: Literal["FeatureCollection"]
    features: list[Feature]

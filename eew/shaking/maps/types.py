"""What a map is made from, and what it says of one place."""

from dataclasses import dataclass
from typing import Literal

from eew.errors import UserError
from eew.geo import Floats
from eew.shaking.colours import describe
from eew.shaking.intensity import GAL_PER_G
from eew.shaking.rupture import Rupture
from eew.shaking.sites import site_class
from eew.times import iso

Kind = Literal["actual", "scenario", "exercise"]


def require(name: str, value: float, minimum: float, maximum: float) -> None:
    """Refuse a value that is out of range or not a number."""
    if not minimum <= value <= maximum:
        raise UserError(f"{name} is {value:g}, but must be from {minimum:g} to {maximum:g}")


def significant(value: float, digits: int = 4) -> float:
    """Rounded for JSON."""
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True, slots=True)
class Quake:
    """The earthquake that a map shows. Values out of range raise ``UserError``."""

    latitude: float
    longitude: float
    depth_km: float
    magnitude: float
    kind: Kind = "scenario"
    """Every export of a map that is not ``actual`` says so."""
    id: str = ""
    origin_time: float | None = None
    name: str = ""
    """By default the map names the nearest town."""

    def __post_init__(self) -> None:
        require("latitude", self.latitude, -90, 90)
        require("longitude", self.longitude, -180, 180)
        require("depth_km", self.depth_km, -10, 800)
        require("magnitude", self.magnitude, 0, 10)

    def to_json(self) -> dict[str, object]:
        """The public form."""
        return {
            "id": self.id or self.kind,
            "kind": self.kind,
            "origin_time": None if self.origin_time is None else iso(self.origin_time),
            "latitude": round(self.latitude, 4),
            "longitude": round(self.longitude, 4),
            "depth_km": round(self.depth_km, 1),
            "magnitude": round(self.magnitude, 2),
        }


@dataclass(frozen=True, slots=True)
class Observation:
    """The peaks that one station recorded, on its stronger horizontal."""

    station: str
    latitude: float
    longitude: float
    pga_g: float
    pgv_cms: float | None = None
    vs30: float | None = None


@dataclass(frozen=True, slots=True)
class StationFit:
    """What a map made of one observation."""

    observation: Observation
    distance_km: float
    mmi: float
    model_pga_g: float
    rejected: str = ""
    """Why the map does not use it; empty if it does."""

    def to_json(self) -> dict[str, object]:
        """The public form."""
        seen = self.observation
        return {
            "station": seen.station,
            "latitude": seen.latitude,
            "longitude": seen.longitude,
            "distance_km": round(self.distance_km, 1),
            "pga_g": significant(seen.pga_g),
            "pgv_cms": None if seen.pgv_cms is None else significant(seen.pgv_cms),
            "model_pga_g": significant(self.model_pga_g),
            "mmi": round(self.mmi, 2),
            "rejected": self.rejected or None,
            **describe(self.mmi),
        }


@dataclass(frozen=True, slots=True)
class PointShaking:
    """The shaking at one place."""

    latitude: float
    longitude: float
    distance_km: float
    """To the epicentre."""
    vs30: float
    pga_g: float
    pgv_cms: float
    mmi: float
    sigma: float
    sigma_pgv: float

    def to_json(self) -> dict[str, object]:
        """The public form."""
        return {
            "distance_km": round(self.distance_km, 4),
            "pga_g": significant(self.pga_g, 7),
            "pgv_cms": significant(self.pgv_cms, 7),
            "mmi": round(self.mmi, 6),
            "pga_gal": significant(self.pga_g * GAL_PER_G),
            "sigma_ln_pga": round(self.sigma, 6),
            "sigma_ln_pgv": round(self.sigma_pgv, 6),
            "latitude": self.latitude,
            "longitude": self.longitude,
            "vs30": round(self.vs30, 1),
            "site_class": site_class(self.vs30),
            **describe(self.mmi),
        }


@dataclass(frozen=True, slots=True)
class Fault:
    """A known fault, to draw."""

    name: str
    line: Floats
    """Rows of longitude and latitude."""


def rupture_json(rupture: Rupture) -> dict[str, object]:
    """The public form of a rupture, with its trace as pairs of longitude and latitude."""
    latitude, longitude = rupture.trace()
    return {
        "strike_deg": round(rupture.strike_deg, 1),
        "length_km": round(rupture.length_km, 1),
        "trace": [[round(float(x), 4), round(float(y), 4)] for x, y in zip(longitude, latitude, strict=True)],
    }

"""Layered velocity models: the shipped ones and a user's own."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from eew.errors import UserError
from eew.eta.models import SHIPPED, SPHERICAL, Layer, shipped_name

Phase = Literal["P", "S"]

VP_OVER_VS = 1.73
"""Gives Vs where a model has none."""


@dataclass(frozen=True, slots=True)
class VelocityModel:
    """Layers of constant velocity from the surface down. The last has no bottom."""

    name: str
    tops_km: tuple[float, ...]
    vp_km_s: tuple[float, ...]
    vs_km_s: tuple[float, ...]
    spherical: bool = False
    """The layers are shells of a round Earth, and are flattened before rays are traced."""

    @classmethod
    def from_layers(cls, name: str, layers: Iterable[Layer], spherical: bool = False) -> "VelocityModel":
        """From ``(top, vp)`` or ``(top, vp, vs)`` rows, in order of depth from 0 km."""
        rows = [(top, vp, vs[0] if vs else vp / VP_OVER_VS) for top, vp, *vs in layers]
        tops, vp_km_s, vs_km_s = (tuple(map(float, column)) for column in zip(*rows, strict=True))
        return cls(name, tops, vp_km_s, vs_km_s, spherical)

    def velocities_km_s(self, phase: Phase) -> tuple[float, ...]:
        """One phase's velocity in each layer."""
        return {"P": self.vp_km_s, "S": self.vs_km_s}[phase]


def load_velocity_model(name_or_path: str | Path) -> VelocityModel:
    """A shipped model by name, or a user's from a table."""
    if isinstance(name_or_path, str) and (name := shipped_name(name_or_path)):
        return VelocityModel.from_layers(name, SHIPPED[name], name in SPHERICAL)
    raise UserError(f"{str(name_or_path)!r} is neither a file nor a shipped velocity model ({', '.join(SHIPPED)})")

"""Layered velocity models: the shipped ones and a user's own."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from eew.errors import InputError, UserError
from eew.eta.models import SHIPPED, SPHERICAL, Layer, shipped_name
from eew.tables import Row, read_table

Phase = Literal["P", "S"]

VP_OVER_VS = 1.73
"""Gives Vs where a model has none."""

MAX_LAYERS = 200
_ALIASES = {
    "depth_km": ("top_km", "top", "layer_top", "layer_top_km", "depth_top_km", "top_depth_km"),
    "vp_km_s": ("vp", "p_velocity", "p_velocity_km_s"),
    "vs_km_s": ("vs", "s_velocity", "s_velocity_km_s"),
}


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
    if not Path(name_or_path).exists():
        raise UserError(f"{str(name_or_path)!r} is neither a file nor a shipped velocity model ({', '.join(SHIPPED)})")
    return VelocityModel.from_layers(Path(name_or_path).stem, _read_layers(Path(name_or_path)))


def _read_layers(path: Path) -> list[Layer]:
    """No row may be left out, as the layer above would silently take its place."""
    table = read_table(path, ["depth_km", "vp_km_s"], ["vs_km_s"], aliases=_ALIASES)
    if not 1 <= len(table) <= MAX_LAYERS:
        raise InputError(path, f"has {len(table)} layers, but must have from 1 to {MAX_LAYERS}")
    layers: list[Layer] = []
    for row in table:
        layer = _layer(row)
        if not layers and layer[0] != 0:
            raise row.error(f"the first layer's top is at {layer[0]:g} km, but must be at 0")
        if layers and layer[0] <= layers[-1][0]:
            raise row.error(
                f"depth_km is {layer[0]:g}, but must be more than the {layers[-1][0]:g} before it: "
                "give each layer's top once, from the surface down"
            )
        layers.append(layer)
    return layers


def _layer(row: Row) -> Layer:
    top_km, vp = row.number("depth_km", 0, 999), row.number("vp_km_s", 0.1, 15)
    vs = row.optional_number("vs_km_s", 0.05, 15)
    if vs is not None and vs >= vp:
        raise row.error(f"vs_km_s is {vs:g}, but must be less than vp_km_s, {vp:g}")
    return (top_km, vp) if vs is None else (top_km, vp, vs)

"""A borehole profile as a user uploads it: checked, and reduced to Vs30."""

from dataclasses import dataclass
from itertools import pairwise

from eew.errors import InputError
from eew.shaking.settings import MAX_VS30, MIN_VS30
from eew.shaking.sites import site_class
from eew.tables import Row, Table, parse_table

MAX_PROFILE_BYTES = 2**20
MAX_LAYERS = 5000
LEAST_DEPTH_M = 10.0
"""A shallower profile says too little about the top 30 m."""

_AVERAGED_M = 30.0
_DEEPEST_M = 5000.0
_JOIN_TOLERANCE_M = 0.051  # depths rounded to a decimetre still meet
_SHARP_CONTRAST = 3.0
_ALIASES = {
    "vs_m_s": ("vs", "vs_ms", "vs_mps", "shear_wave_velocity", "shear_wave_velocity_m_s", "velocity", "velocity_m_s"),
    "spt_n": ("spt", "n", "n_value", "spt_n_value", "n_spt", "blows"),
    "top_m": ("top", "from", "from_m", "depth_from", "depth_from_m", "depth_top_m", "top_depth_m"),
    "bottom_m": ("bottom", "to", "to_m", "depth_to", "depth_to_m", "depth_bottom_m", "bottom_depth_m"),
    "thickness_m": ("thickness", "layer_thickness_m"),
    "depth_m": ("depth",),
    "latitude": (),
    "longitude": (),
}


@dataclass(frozen=True, slots=True)
class Layer:
    """Ground of one shear-wave speed."""

    top_m: float
    bottom_m: float
    vs_m_s: float


@dataclass(frozen=True, slots=True)
class Borehole:
    """A profile that passed its checks."""

    layers: tuple[Layer, ...]
    position: tuple[float, float] | None
    """Latitude and longitude, if the table gives them."""
    notes: tuple[str, ...]
    """What whoever approves it should know."""

    @property
    def vs30(self) -> float:
        """30 m over the time that a shear wave takes to cross them. The last layer continues downwards."""
        bottoms = [*(min(layer.bottom_m, _AVERAGED_M) for layer in self.layers[:-1]), _AVERAGED_M]
        times_s = (max(end - layer.top_m, 0) / layer.vs_m_s for layer, end in zip(self.layers, bottoms, strict=True))
        return round(_AVERAGED_M / sum(times_s), 1)

    @property
    def site_class(self) -> str:
        """The NEHRP class."""
        return site_class(self.vs30)


def parse_borehole(data: bytes, file: str) -> Borehole:
    """Check a table of layers from the surface down. Any fault raises ``InputError``, which calls the data ``file``."""
    table = _table(data, file)
    if not 0 < len(table) <= MAX_LAYERS:
        raise InputError(file, f"has {len(table)} layers, but must have from 1 to {MAX_LAYERS}")
    layers: list[Layer] = []
    for row, bottom_m in zip(table, _bottoms_m(table), strict=True):
        layers.append(_layer(row, layers[-1].bottom_m if layers else 0.0, bottom_m))
    if layers[-1].bottom_m < LEAST_DEPTH_M:
        raise InputError(file, f"ends at {layers[-1].bottom_m:g} m, but must reach {LEAST_DEPTH_M:g} m")
    first = table.rows[0]
    position = first.position() if first.optional_text("latitude") else None
    return Borehole(tuple(layers), position, _notes(table, layers))


def _table(data: bytes, file: str) -> Table:
    if len(data) > MAX_PROFILE_BYTES:
        raise InputError(file, f"is larger than the limit of {MAX_PROFILE_BYTES // 2**20} MB")
    faults = []
    for measure in ("vs_m_s", "spt_n"):
        try:
            return parse_table(data, file, [measure], [name for name in _ALIASES if name != measure], aliases=_ALIASES)
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _bottoms_m(table: Table) -> list[float]:
    """Where each layer ends, from whichever columns the table has."""
    if "thickness_m" in table.columns and "bottom_m" not in table.columns:
        bottoms = [0.0]
        for row in table:
            bottoms.append(round(bottoms[-1] + row.number("thickness_m", 0.001, _DEEPEST_M), 6))
        return bottoms[1:]
    column = next((name for name in ("bottom_m", "depth_m") if name in table.columns), None)
    if column is None:
        raise InputError(table.file, "needs a column thickness_m, bottom_m or depth_m, in metres")
    depths = [row.number(column, 0, _DEEPEST_M) for row in table]
    if column == "depth_m" and depths[0] == 0:
        # Depths that start at the surface are tops, and the last layer has no end.
        return [*depths[1:], depths[-1] + _JOIN_TOLERANCE_M]
    return depths


def _layer(row: Row, top_m: float, bottom_m: float) -> Layer:
    stated_m = row.optional_number("top_m", 0, _DEEPEST_M)
    if stated_m is not None and abs(stated_m - top_m) > _JOIN_TOLERANCE_M:
        fault = "leaves a gap" if stated_m > top_m else "overlaps the one above"
        raise row.error(f"the layer {fault}: it starts at {stated_m:g} m, and should at {top_m:g} m")
    if bottom_m <= top_m:
        raise row.error(f"the layer from {top_m:g} m ends at {bottom_m:g} m; list layers from the surface down")
    vs_m_s = row.optional_number("vs_m_s", MIN_VS30, MAX_VS30)
    if vs_m_s is None:
        blows = row.optional_number("spt_n", 1, 300)
        if blows is None:
            raise row.error("has neither a shear-wave speed (vs_m_s) nor a blow count (spt_n)")
        vs_m_s = round(97 * blows**0.314, 1)  # Imai and Tonouchi 1982, for all soils
    return Layer(top_m, bottom_m, vs_m_s)


def _notes(table: Table, layers: list[Layer]) -> tuple[str, ...]:
    notes = []
    if layers[-1].bottom_m < _AVERAGED_M:
        notes.append(f"the profile ends at {layers[-1].bottom_m:.3g} m; its last layer is continued to 30 m")
    if any(row.optional_number("vs_m_s", MIN_VS30, MAX_VS30) is None for row in table):
        notes.append("speeds are estimated from blow counts, not measured")
    for upper, lower in pairwise(layers):
        if upper.vs_m_s > _SHARP_CONTRAST * lower.vs_m_s:
            fall = f"from {upper.vs_m_s:g} to {lower.vs_m_s:g} m/s"
            return (*notes, f"the speed falls {fall} at {lower.top_m:g} m; check for a typing error")
    return tuple(notes)

"""Intensity as a transparent picture in Web Mercator, for Leaflet's ``imageOverlay``."""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image

from eew.geo import Floats
from eew.shaking.colours import COLOURS
from eew.shaking.maps.grid import Grid

_MERCATOR_LIMIT = 85.0511
_STEPS = 25  # palette entries to one unit of intensity: nine units, and one entry for "unknown", fit in a byte
_UNKNOWN = 255


@dataclass(frozen=True, slots=True)
class Overlay:
    """A picture and where it goes."""

    png: bytes
    bounds: tuple[tuple[float, float], tuple[float, float]]
    """South-west and north-east corners as latitude and longitude, as Leaflet takes them."""


def _resampled(layer: Floats, rows: Floats) -> Floats:
    """Linearly, at fractional row numbers."""
    below = np.clip(rows.astype(np.intp), 0, len(layer) - 2)
    share = (rows - below)[:, None]
    return np.asarray(layer[below] * (1 - share) + layer[below + 1] * share)


def intensity_overlay(grid: Grid, mmi: Floats, least_opacity: float = 0.0, pixels: int = 900) -> Overlay:
    """NaN is clear, and shaking fades to ``least_opacity`` as it becomes too weak to feel."""
    box = grid.box
    south, north = np.clip([box.south, box.north], -_MERCATOR_LIMIT, _MERCATOR_LIMIT).tolist()
    centres = (np.arange(pixels) + 0.5) / pixels
    top, bottom = np.arcsinh(np.tan(np.radians([north, south])))
    latitudes = np.degrees(np.arctan(np.sinh(top + centres * (bottom - top))))
    rows = np.interp(latitudes, grid.latitudes, np.arange(grid.size))
    values = _resampled(_resampled(mmi.T, centres * (grid.size - 1)).T, rows)
    image = Image.fromarray(np.nan_to_num(np.round((values - 1) * _STEPS), nan=_UNKNOWN).astype(np.uint8))
    levels = 1 + np.arange(256) / _STEPS
    rgb = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS])
    palette = np.column_stack([np.interp(levels, np.arange(1, 11), channel) for channel in rgb.T])
    opacity = np.interp(levels, (1.5, 3.5), (least_opacity, 1))
    opacity[_UNKNOWN] = 0
    image.putpalette(palette.round().astype(np.uint8).tobytes())
    out = io.BytesIO()
    image.save(out, "PNG", transparency=(255 * opacity).round().astype(np.uint8).tobytes())
    return Overlay(out.getvalue(), ((south, box.west), (north, box.east)))

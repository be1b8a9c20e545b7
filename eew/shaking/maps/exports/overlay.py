"""Intensity as a transparent picture in Web Mercator, for Leaflet's ``imageOverlay``."""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from eew.geo import Floats
from eew.shaking.colours import COLOURS
from eew.shaking.maps.grid import Grid

_MERCATOR_LIMIT = 85.0511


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


def intensity_overlay(
    grid: Grid, mmi: Floats, *, least_opacity: float = 0.0, feather: float = 0.04, pixels: int = 900
) -> Overlay:
    """NaN is clear, and shaking fades to ``least_opacity`` as it becomes too weak to feel.

    The picture also fades out towards its rim, over about ``feather`` of its width, so that no edge looks like data.
    """
    box = grid.box
    south, north = np.clip([box.south, box.north], -_MERCATOR_LIMIT, _MERCATOR_LIMIT).tolist()
    centres = (np.arange(pixels) + 0.5) / pixels
    top, bottom = np.arcsinh(np.tan(np.radians([north, south])))
    latitudes = np.degrees(np.arctan(np.sinh(top + centres * (bottom - top))))
    rows = np.interp(latitudes, grid.latitudes, np.arange(grid.size))

    def projected(layer: Floats) -> Floats:
        return _resampled(_resampled(layer.T, centres * (grid.size - 1)).T, rows)

    known = np.isfinite(mmi).astype(np.float64)
    values = projected(np.nan_to_num(mmi)) / np.maximum(projected(known), 1e-9)
    inside = projected(gaussian_filter(known, feather * grid.size, mode="constant"))
    opacity = np.interp(values, (1.5, 3.5), (least_opacity, 1)) * np.clip(2 * inside - 1.05, 0, 0.9) / 0.9
    rgb = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS])
    channels = [np.interp(values, np.arange(1, 11), channel) for channel in rgb.T]
    out = io.BytesIO()
    Image.fromarray(np.dstack([*channels, 255 * opacity]).round().astype(np.uint8)).save(out, "PNG")
    return Overlay(out.getvalue(), ((south, box.west), (north, box.east)))

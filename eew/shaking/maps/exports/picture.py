"""A map as a finished picture, of intensity or of uncertainty."""

import io
import math
import textwrap
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from eew.atlas.draw import INK, draw_basemap, draw_places, land_path
from eew.atlas.web import CREDIT
from eew.geo import KM_PER_DEGREE, Floats
from eew.shaking.colours import COLOURS, colour_of, ink_on
from eew.shaking.intensity import GAL_PER_G, LEVELS, SCALES
from eew.shaking.maps.exports.geojson import beside, rupture_line
from eew.shaking.maps.shakemap import ShakeMap
from eew.times import iso

_WIDTH_IN, _HEIGHT_IN, _DPI = 8.0, 10.0, 140
_LEFT, _WIDE = 0.075, 0.875
MAP_FRAME = (_LEFT, 0.2, _WIDE, _WIDE * _WIDTH_IN / _HEIGHT_IN)
"""Left, bottom, width and height of the map, as shares of the picture. The grid's box fills it exactly."""

_MUTED, _MARK, _FAULT = "#5b6872", "#0b4f9c", "#274b8f"
_HALO = [withStroke(linewidth=3.5, foreground="white")]
_SIGMA_EDGES = (0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 9)
_SIGMA_COLOURS = ("#f7fcf5", "#dcf1e2", "#b5e0d2", "#86c7c6", "#5ba5bd", "#457dab", "#3f568f")
_DRAWING = threading.Lock()  # matplotlib's caches are not safe between threads


def intensity_png(shakemap: ShakeMap) -> bytes:
    """Intensity in whole levels, over a key to what each means."""
    return _picture(shakemap, _draw_intensity, "Shaking intensity")


def uncertainty_png(shakemap: ShakeMap) -> bytes:
    """How far PGA may be from the mapped value."""
    return _picture(shakemap, _draw_uncertainty, "Uncertainty of peak acceleration")


def subtitle(shakemap: ShakeMap) -> str:
    """When and where, in a line."""
    quake = shakemap.quake
    when = "" if quake.origin_time is None else iso(quake.origin_time)[:19].replace("T", " ") + " UTC"
    north, east = "NS"[int(quake.latitude < 0)], "EW"[int(quake.longitude < 0)]
    where = f"{abs(quake.latitude):.2f}°{north} {abs(quake.longitude):.2f}°{east}"
    return " · ".join(filter(None, (when, where, f"depth {quake.depth_km:.0f} km")))


def _picture(shakemap: ShakeMap, draw_layer: Callable[[Axes, Axes, ShakeMap], None], what: str) -> bytes:
    with _DRAWING:
        figure = Figure((_WIDTH_IN, _HEIGHT_IN), _DPI, facecolor="white")
        axes, key = figure.add_axes(MAP_FRAME), figure.add_axes((_LEFT, 0.078, _WIDE, 0.088))
        key.set_axis_off()
        draw_basemap(axes, shakemap.grid.box)
        axes.set_aspect("auto")  # a box around a circle is square already, unless it holds a pole
        axes.set_autoscale_on(False)
        draw_layer(axes, key, shakemap)
        _draw_legend(axes, [*_draw_source(axes, shakemap), *_draw_stations(axes, shakemap)])
        _draw_scale(axes, shakemap)
        _draw_words(figure, axes, shakemap, what)
        marks = [(s.observation.latitude, s.observation.longitude) for s in shakemap.field.stations]
        draw_places(axes, shakemap.grid.box, 26, marks, shakemap.affected_places(14, across=12))
        out = io.BytesIO()
        figure.savefig(out, format="png", metadata={"Title": f"{shakemap.mark} {shakemap.title}".strip()})
        return out.getvalue()


def _draw_bands(axes: Axes, shakemap: ShakeMap, layer: Floats, edges: Any, colours: tuple[str, ...]) -> None:
    """Full colour on land and a tint at sea, so that the coast stays plain under any colour."""
    grid, land = shakemap.grid, land_path(shakemap.grid.box)
    has_land = len(land) > 0
    where = grid.longitudes, grid.latitudes, layer
    axes.contourf(*where, edges, colors=colours, alpha=0.22 if has_land else 0.8, zorder=1)
    if has_land:
        axes.contourf(*where, edges, colors=colours, zorder=1.5).set_clip_path(land, axes.transData)
    if crossed := [edge for edge in edges if layer.min() < edge < layer.max()]:
        axes.contour(*where, crossed, colors=INK, linewidths=0.4, alpha=0.35, zorder=2)


def _draw_intensity(axes: Axes, key: Axes, shakemap: ShakeMap) -> None:
    _draw_bands(axes, shakemap, shakemap.layers.mmi, np.arange(0.5, 11), COLOURS)
    scale = SCALES[shakemap.field.predictor.settings.scale]
    key.set(xlim=(-0.45, 10.5), ylim=(4.9, 0))
    for y, heading in ((0.65, "Intensity"), (1.9, "Shaking"), (2.95, "Damage"), (3.95, "PGA, gal"), (4.7, "PGV, cm/s")):
        key.text(-0.45, y, heading, va="center", fontsize=7, color=_MUTED)
    for level in LEVELS:
        x = level.number
        key.add_patch(Rectangle((x - 0.5, 0), 1, 1.25, facecolor=colour_of(x), edgecolor="#c5ccd1", linewidth=0.4))
        key.text(x, 0.68, level.roman, ha="center", va="center", fontsize=9.5, weight="bold", color=ink_on(x))
        pga_gal, pgv_cms = GAL_PER_G * float(scale["pga"].peak(x)), float(scale["pgv"].peak(x))
        peaks = (f"{float(f'{peak:.2g}'):g}" for peak in (pga_gal, pgv_cms))
        cells = (level.shaking, level.damage.replace(" to ", "\nto "), *peaks)
        for y, text in zip((1.9, 2.95, 3.95, 4.7), cells, strict=True):
            key.text(x, y, text, ha="center", va="center", fontsize=7, color=INK, linespacing=0.9)


def _draw_uncertainty(axes: Axes, key: Axes, shakemap: ShakeMap) -> None:
    _draw_bands(axes, shakemap, shakemap.layers.sigma, _SIGMA_EDGES, _SIGMA_COLOURS)
    key.set(xlim=(0, len(_SIGMA_COLOURS)), ylim=(4.9, 0))
    for x, colour in enumerate(_SIGMA_COLOURS):
        key.add_patch(Rectangle((x, 0), 1, 1.25, facecolor=colour, edgecolor="#c5ccd1", linewidth=0.4))
    for x, sigma in enumerate(_SIGMA_EDGES[1:-1], 1):
        key.text(x, 1.6, f"{sigma:g}\n× {math.exp(sigma):.1f}", ha="center", va="top", fontsize=8, color=INK)
    meaning = "Standard deviation of ln PGA, and the factor within which the true value lies two times in three"
    key.text(len(_SIGMA_COLOURS) / 2, 4.2, meaning, ha="center", va="center", fontsize=8, color=_MUTED)


def _draw_source(axes: Axes, shakemap: ShakeMap) -> list[Artist]:
    quake = shakemap.quake
    star: dict[str, Any] = {"markersize": 15, "color": "white", "markeredgecolor": "black", "markeredgewidth": 0.9}
    drawn: list[Artist] = [*axes.plot(quake.longitude, quake.latitude, "*", label="Epicentre", zorder=8, **star)]
    # The names of towns keep clear of any text, even a blank one.
    axes.text(quake.longitude, quake.latitude, " ", fontsize=1)
    if (trace := rupture_line(shakemap)) is not None:
        drawn += axes.plot(*trace.T, color="black", linewidth=2, path_effects=_HALO, label="Rupture", zorder=4.5)
    if shakemap.faults:
        lines = [beside(shakemap, fault.line) for fault in shakemap.faults]
        axes.add_collection(LineCollection(lines, colors=_FAULT, linewidths=1.1, zorder=4), autolim=False)
        drawn.append(Line2D([], [], color=_FAULT, linewidth=1.1, label="Known fault"))
    return drawn


def _draw_stations(axes: Axes, shakemap: ShakeMap) -> list[Artist]:
    box, keys = shakemap.grid.box, list[Artist]()
    seen = [s for s in shakemap.field.stations if box.contains(s.observation.latitude, s.observation.longitude)]
    for left_out, marker, label in ((False, "^", "Station"), (True, "X", "Station left out")):
        if group := [station for station in seen if bool(station.rejected) == left_out]:
            x, y = box.unwrap([s.observation.longitude for s in group]), [s.observation.latitude for s in group]
            fill = ["white" if left_out else colour_of(station.mmi) for station in group]
            axes.scatter(x, y, 42, fill, marker=marker, edgecolors="black", linewidths=0.6, zorder=5)
            keys.append(Line2D([], [], linestyle="", marker=marker, color="white", mec="black", mew=0.6, label=label))
    return keys


def _draw_legend(axes: Axes, handles: list[Artist]) -> None:
    legend = axes.legend(handles=handles, loc="lower right", fontsize=7.5, framealpha=0.92, edgecolor="none")
    legend.set_zorder(9)
    if isinstance(star := legend.legend_handles[0], Line2D):
        star.set_markersize(10)


def _draw_scale(axes: Axes, shakemap: ShakeMap) -> None:
    """A bar of a round length, true where it is drawn."""
    box = shakemap.grid.box
    latitude = box.south + 0.035 * (box.north - box.south)
    width_km = (box.east - box.west) * KM_PER_DEGREE * math.cos(math.radians(latitude))
    length_km = max(x for power in range(-3, 4) for x in (10.0**power * n for n in (1, 2, 5)) if x <= width_km / 4)
    ends, place = (0.035, 0.035 + length_km / width_km), dict[str, Any](transform=axes.transAxes, color=INK, zorder=9)
    axes.plot(ends, (0.035, 0.035), linewidth=1.6, marker="|", markersize=6, path_effects=_HALO, **place)
    axes.text(sum(ends) / 2, 0.047, f"{length_km:g} km", ha="center", fontsize=8, path_effects=_HALO, **place)


def _draw_words(figure: Figure, axes: Axes, shakemap: ShakeMap, what: str) -> None:
    def write(y: float, text: str, size: float, colour: str, **style: Any) -> None:
        figure.text(_LEFT, y, text, fontsize=size, color=colour, parse_math=False, **style)

    title = textwrap.shorten("".join(filter(str.isprintable, shakemap.title)), 80, placeholder="…")
    write(0.967, what.upper(), 8, _MUTED, weight="bold")
    write(0.938, title, min(17, 760 / len(title)), INK, weight="bold")
    write(0.915, f"{subtitle(shakemap)} · {shakemap.basis}", 8.5, _MUTED)
    notes = textwrap.wrap(" ".join(f"{note[0].upper()}{note[1:]}." for note in shakemap.notes), 140, max_lines=3)
    write(0.062, "\n".join([*notes, f"Made by eew. Map data: {CREDIT}."]), 6.8, _MUTED, va="top", linespacing=1.4)
    if shakemap.mark:
        # Inside the frame, so that cropping the picture to the map does not lose it.
        banner = {"boxstyle": "round,pad=0.45", "facecolor": _MARK, "edgecolor": "white"}
        style: dict[str, Any] = {"ha": "center", "va": "top", "color": "white", "weight": "bold", "fontsize": 11}
        axes.text(0.5, 0.975, shakemap.mark, transform=axes.transAxes, bbox=banner, zorder=10, **style)

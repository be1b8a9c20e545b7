"""Maps of a study's region: a field over a grid of epicentres, under the coast, the stations and the targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap
from matplotlib.contour import QuadContourSet
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox
from scipy.ndimage import gaussian_filter

from eew.atlas.box import Box
from eew.atlas.draw import INK, draw_basemap, draw_places
from eew.geo import KM_PER_DEGREE, Floats
from eew.planning.geometry import box_around, evenly, grid, grid_axes, size_km
from eew.planning.study import Study
from eew.planning.types import Sites

NEW = "#d7191c"
_CELLS = 14_000
_HALO = [withStroke(linewidth=2.2, foreground="white")]
_FEW_SOURCES = 300
_NO_VALUE = "#c9c9c9"


@dataclass(frozen=True, slots=True)
class Scale:
    """How a field is coloured. Values past the last level take the last colour, and likewise at the start."""

    label: str
    levels: Sequence[float]
    colours: Colormap
    extend: Literal["neither", "max", "both"] = "max"


def pale(name: str, start: float, stop: float) -> Colormap:
    """Part of a colour map, leaving out the dark end on which symbols and coasts would be lost."""
    return ListedColormap(colormaps[name](np.linspace(start, stop, 256)))


def _framed(sites: Sites) -> Box:
    """With a margin, and never more than half as long again as it is wide."""
    tight = box_around(sites)
    box = box_around(sites, max(20, 0.05 * max(size_km(tight))))
    width_km, height_km = size_km(box)
    along = min(max(height_km / 1.3 / width_km - 1, 0) * (box.east - box.west), 360 - box.east + box.west) / 2
    up = max(width_km / 1.5 - height_km, 0) / KM_PER_DEGREE / 2
    return Box(max(box.south - up, -88), box.west - along, min(box.north + up, 88), box.east + along)


class Region:
    """The ground that a study's maps show, with the grid of epicentres on which fields are computed."""

    def __init__(self, study: Study, new: Sites) -> None:
        self._study = study
        shown = study.sources.epicentres + study.network.sites + new
        self.box = _framed(shown + study.audience.sites if study.audience else shown)
        self.epicentres = evenly(grid(self.box, _CELLS), study.map_depth_km)
        self._latitude, self._longitude = grid_axes(self.box, _CELLS)

    def figure(self, titles: Sequence[str], columns: int, width_in: float = 11) -> tuple[Figure, list[Axes]]:
        """A base map for each title, with room for a colour bar below."""
        rows, (width_km, height_km) = -(-len(titles) // columns), size_km(self.box)
        panel_in = (width_in / columns - 0.5) * min(height_km / width_km, 1.5)
        figure = Figure((width_in, rows * (panel_in + 0.55) + 0.75), dpi=120, layout="constrained")
        panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(titles))]
        for axes, title in zip(panels, titles, strict=True):
            draw_basemap(axes, self.box)
            axes.set_title(title[:60], fontsize=11, color=INK, loc="left", parse_math=False)
        return figure, panels

    def paint(self, axes: Axes, values: Floats, scale: Scale) -> QuadContourSet:
        """Colour the map by a value for each of :attr:`epicentres`; grey where it is not finite."""
        # The outermost cells are repeated at the frame, which their centres stop half a cell short of.
        field = np.pad(values.reshape(len(self._latitude), -1), 1, mode="edge")
        x, y = [self.box.west, *self._longitude, self.box.east], [self.box.south, *self._latitude, self.box.north]
        axes.fill_between(x, self.box.south, self.box.north, color=_NO_VALUE, zorder=1)
        norm = BoundaryNorm(scale.levels, 256, extend=scale.extend)
        style: dict[str, Any] = {"levels": scale.levels, "cmap": scale.colours, "norm": norm, "extend": scale.extend}
        return axes.contourf(x, y, np.ma.masked_invalid(field), zorder=2, **style)

    def mark(self, axes: Axes, sites: Sites, marker: str, colour: str, size: float, label: str = "") -> None:
        """Symbols with a contrasting edge, smaller where there are very many."""
        if len(sites):
            shrink = min(1, (60 / len(sites)) ** 0.5)
            size, edge, layer = size * shrink, 0.6 * shrink, 8 if shrink == 1 else 5  # a crowd goes under the names
            style: dict[str, Any] = {
                "marker": marker,
                "color": colour,
                "edgecolors": INK if colour == "white" else "white",
            }
            axes.scatter(
                self.box.unwrap(sites.longitude), sites.latitude, size, label=label, lw=edge, zorder=layer, **style
            )

    def stations(self, axes: Axes, new: Sites | None = None, size: float = 34) -> None:
        """The existing network, and any new stations."""
        self.mark(axes, self._study.network.sites, "^", INK, size, "existing station" if new else "station")
        self.mark(axes, new or Sites.at(), "^", NEW, 2.4 * size, "new station")

    def name(self, axes: Axes, sites: Sites, names: Sequence[str], colour: str = INK) -> None:
        """Write names beside sites, each in the first corner that is inside the frame and clear of other names."""
        axes.apply_aspect()
        em = 9 * axes.figure.dpi / 72
        taken = [text.get_window_extent() for text in axes.texts]
        for name, x, y in zip(names, self.box.unwrap(sites.longitude), sites.latitude, strict=True):
            left, bottom = axes.transData.transform((x, y))
            width = 0.65 * em * len(name[:24])
            corners = [(dx, dy) for dy in (0.3 * em, -1.3 * em) for dx in (0.6 * em, -0.6 * em - width)]
            rooms = [Bbox.from_bounds(left + dx, bottom + dy, width, em) for dx, dy in corners]
            cost = [
                2 * (not axes.bbox.contains(*r.min) or not axes.bbox.contains(*r.max)) + r.count_overlaps(taken)
                for r in rooms
            ]
            best = int(np.argmin(cost))
            taken.append(rooms[best])
            dx, dy = corners[best]
            style: dict[str, Any] = {
                "fontsize": 9,
                "color": colour,
                "weight": "bold",
                "path_effects": _HALO,
                "parse_math": False,
            }
            offset = (5.5 if dx > 0 else -5.5, 9 * dy / em)
            side = "left" if dx > 0 else "right"
            axes.annotate(
                name[:24], (x, y), offset, textcoords="offset points", ha=side, zorder=9, in_layout=False, **style
            )

    def towns(self, axes: Axes, avoid: Sites) -> None:
        """The largest towns, for bearings."""
        draw_places(axes, self.box, 12, zip(avoid.latitude, avoid.longitude, strict=True))

    def _lines(self, axes: Axes, lines: Sequence[Floats], colour: str, label: str) -> None:
        shifted = [np.column_stack([np.unwrap(self.box.unwrap(line[:, 0]), period=360), line[:, 1]]) for line in lines]
        axes.add_collection(LineCollection(shifted, colors=colour, lw=1.3, zorder=4, label=label), autolim=False)

    def setting(self, axes: Axes) -> None:
        """The boundary, the faults, where earthquakes are likely, and the targets."""
        study = self._study
        if study.boundary:
            self._lines(axes, study.boundary.rings, "#2b7a4b", "boundary")
        if study.seismicity.faults:
            self._lines(axes, study.seismicity.faults, "#8c2d04", "fault")
        if not study.seismicity.even:
            self._seismicity(axes)
        if study.audience:
            self.mark(axes, study.audience.sites, "s", "white", 40, "target")

    def _seismicity(self, axes: Axes) -> None:
        sources, box = self._study.seismicity.sources, self.box
        longitude = box.unwrap(sources.longitude)
        if len(sources) <= _FEW_SOURCES:
            size = 25 + 300 * sources.weight / sources.weight.max() / len(sources) ** 0.3
            axes.scatter(longitude, sources.latitude, size, "#fd8d3c", alpha=0.7, lw=0, zorder=5, label="source")
            return
        bins, extent = (len(self._latitude), len(self._longitude)), [(box.south, box.north), (box.west, box.east)]
        density = gaussian_filter(
            np.histogram2d(sources.latitude, longitude, bins, extent, weights=sources.weight)[0], 1.5
        )
        levels = density.max() * np.array([0.02, 0.06, 0.15, 0.3, 0.6, 1.01])
        colours = colormaps["Oranges"](np.linspace(0.15, 0.65, len(levels) - 1))
        axes.contourf(self._longitude, self._latitude, density, levels, colors=colours, alpha=0.8, zorder=2)
        axes.scatter([], [], 70, "#fd8d3c", marker="s", alpha=0.7, lw=0, label="likely earthquakes")

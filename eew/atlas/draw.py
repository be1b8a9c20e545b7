"""The atlas on matplotlib axes whose x is longitude and whose y is latitude."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox

from eew.atlas.box import Box
from eew.atlas.outlines import borders, coastlines, land
from eew.atlas.places import Place, places_in, spread_out
from eew.geo import KM_PER_DEGREE, wrap_longitude

SEA, LAND, INK = "#d3e5f2", "#fbfaf6", "#26323c"
_LABEL_POINTS = 8.5


def _degrees(value: float, sides: str) -> str:
    value = round(float(value), 4)
    return f"{abs(value):g}°" + ("" if abs(value) in (0, 180) else sides[value < 0])


def land_path(box: Box) -> Path:
    """All the land in a box as one path, to fill or to clip by."""
    return Path.make_compound_path(*(Path(ring, closed=True) for rings in land(box) for ring in rings))


def draw_basemap(axes: Axes, box: Box, *, fill: bool = True) -> None:
    """Frame the axes on a box, true to shape at its centre, with coasts and borders.

    Sea and land are filled at z-order 0 and the lines are drawn at 3, so that a field at 1 or 2 lies between them.
    """
    if fill:
        axes.set_facecolor(SEA)
        # add_patch would walk every segment to find limits that are set below anyway.
        axes.add_artist(PathPatch(land_path(box), facecolor=LAND, edgecolor="none", zorder=0))
    coast = LineCollection(coastlines(box), colors=INK, linewidths=0.6, alpha=0.8, zorder=3)
    border = LineCollection(borders(box), colors=INK, linewidths=0.6, alpha=0.55, linestyles=[(0, (4, 2))], zorder=3)
    axes.add_collection(coast, autolim=False)
    axes.add_collection(border, autolim=False)
    axes.set(xlim=(box.west, box.east), ylim=(box.south, box.north))
    axes.set_aspect(1 / math.cos(math.radians(box.centre[0])))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _degrees(float(wrap_longitude(x)), "EW")))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(y, "NS")))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.tick_params(labelsize=8, colors=INK, length=3)
    for spine in axes.spines.values():
        spine.set(color=INK, linewidth=0.6)


def draw_places(
    axes: Axes, box: Box, limit: int = 18, avoid: Iterable[tuple[float, float]] = (), first: Sequence[Place] = ()
) -> None:
    """Name the places in ``first`` and then the largest, as far as they fit.

    The names keep clear of each other and of the latitudes and longitudes in ``avoid``.
    Call it last, once the axes have their final size: it also keeps clear of their legend and texts.
    """
    axes.apply_aspect()
    size = _LABEL_POINTS * axes.figure.dpi / 72
    marks = [axes.transData.transform((float(box.unwrap(lon)), lat)) for lat, lon in avoid]
    taken = [Bbox(np.array([mark - size / 3, mark + size / 3])) for mark in marks]
    labels = [artist.get_window_extent().padded(size) for artist in (*axes.texts, axes.get_legend()) if artist]
    spacing_km = (box.north - box.south) * KM_PER_DEGREE / 11
    # The rest are only there for orientation, so they are spread wider, to reach the thinly settled parts.
    largest = spread_out([*first, *places_in(box, limit=1500)], spacing_km * (1.6 if first else 1), limit)
    for place in spread_out([*first, *largest], spacing_km / 3, limit):
        at = float(box.unwrap(place.longitude)), place.latitude
        x, y = axes.transData.transform(at)
        width = 0.6 * size * len(place.name)
        sides = {1: x + size / 2, -1: x - size / 2 - width}
        rooms = {side: Bbox.from_bounds(left, y - size / 2, width, size) for side, left in sides.items()}
        free = [s for s, r in rooms.items() if axes.bbox.contains(*r.min) and axes.bbox.contains(*r.max)]
        if not free:
            continue
        side = min(free, key=lambda s: 10 * rooms[s].count_overlaps(labels) + rooms[s].count_overlaps(taken))
        if rooms[side].count_overlaps(labels) or any(label.contains(x, y) for label in labels):
            continue
        labels.append(rooms[side])
        axes.plot(*at, "o", markersize=3.2, color=INK, markeredgecolor="white", markeredgewidth=0.6, zorder=6)
        axes.annotate(
            place.name,
            at,
            xytext=(5 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize=_LABEL_POINTS,
            color=INK,
            path_effects=[withStroke(linewidth=2.2, foreground="white", alpha=0.85)],
            zorder=7,
        )

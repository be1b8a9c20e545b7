"""The atlas for a Leaflet page with no internet: two static files for the world, and full detail for any box."""

from pathlib import Path

import numpy as np

from eew.atlas.box import Box
from eew.atlas.outlines import borders, coastlines, land
from eew.geo import Floats

STATIC = Path(__file__).parent / "static"
"""Serve this folder. ``world.geojson`` is a coarse :func:`basemap`; ``cities.json`` lists the largest places."""

CREDIT = "Natural Earth; GeoNames (CC BY 4.0)"
"""Show this wherever the atlas is shown: the licence of the place names asks for it."""


def _thinned(line: Floats, step: float) -> list[list[float]]:
    """One point for each cell of the given size that the line passes through."""
    cells = np.floor(line / step)
    keep = np.r_[True, (cells[1:] != cells[:-1]).any(axis=1)]
    keep[-1] = True
    points: list[list[float]] = line[keep].round(2 if step > 0.1 else 3).tolist()
    return points


def basemap(box: Box, pixels: int = 4000) -> dict[str, object]:
    """GeoJSON of a box, fine enough to be drawn ``pixels`` wide.

    The three features have the ``kind`` land, coast and border. Fill the land without a stroke, since it is cut at
    the box's edges.
    """
    step = (box.east - box.west) / pixels
    polygons = ([_thinned(ring, step) for ring in rings] for rings in land(box))
    shapes = {
        "land": [[ring for ring in rings if len(ring) > 3] for rings in polygons if len(rings[0]) > 3],
        "coast": [
            line for line in (_thinned(x, step) for x in coastlines(box)) if len(line) > 3 or line[0] != line[-1]
        ],
        "border": [_thinned(line, step) for line in borders(box)],
    }
    features = [
        {
            "type": "Feature",
            "properties": {"kind": kind},
            "geometry": {"type": "MultiPolygon" if kind == "land" else "MultiLineString", "coordinates": coordinates},
        }
        for kind, coordinates in shapes.items()
    ]
    return {"type": "FeatureCollection", "features": features}

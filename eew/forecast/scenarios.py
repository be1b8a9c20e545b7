"""Scenarios: earthquakes that the picks and the magnitude allow, each with its own size, place and rupture."""

from statistics import NormalDist

import numpy as np

from eew.geo import Floats
from eew.origin.locate import Location
from eew.origin.magnitude import MAGNITUDE_PER_DECADE, NEAREST_KM
from eew.origin.quantiles import median
from eew.origin.size import Size
from eew.shaking.rupture import LARGE_MAGNITUDE, RUPTURE_KM_S, Rupture, mean_rupture, rupture_length_km

MAGNITUDE, EAST, NORTH, DEPTH, STRIKE_EAST, STRIKE_NORTH, BEHIND, AHEAD = range(8)
"""Columns of a table of scenarios. Places are in km from the best epicentre. The rupture is a straight line through the
scenario's own epicentre: a unit vector along it, and how far it will finally reach each way."""

COUNT = 384
LENGTH_SCATTER = 0.55
"""Chosen: of ln rupture length at one magnitude. Wells and Coppersmith 1994 give 0.37, and the magnitude errs too."""
AGREEMENT, STILL_AGREED = 0.4, 0.25
"""Chosen: how well the scenarios' strikes must agree for a rupture to be shown, and for it to stay. The measure is the
mean resultant of the doubled angles, and 0.4 is a spread of 39 degrees."""


def _evenly_spread(count: int, dimensions: int) -> Floats:
    """Rows of numbers from 0 to 1 that fill the cube more evenly than random ones, and are the same on every run."""
    root = 2.0
    for _ in range(40):  # Roberts' sequence steps by powers of the root of x^(d+1) = x + 1.
        root = (1 + root) ** (1 / (dimensions + 1))
    return np.asarray((0.5 + root ** -np.arange(1.0, dimensions + 1)[:, None] * np.arange(count)) % 1)


_SIZES = (np.arange(COUNT) + 0.5) / COUNT
_PLACES, _STRIKES, _SHARES_BEHIND, _LENGTHS = _evenly_spread(COUNT, 4)
_STRIKE_VECTORS = np.sin(np.pi * _STRIKES), np.cos(np.pi * _STRIKES)
_STRETCHES = np.exp(LENGTH_SCATTER * np.array([NormalDist().inv_cdf(share) for share in _LENGTHS.clip(0.005, 0.995)]))


def draw(source: Location, size: Size, stations_km: Floats) -> Floats:
    """Equally likely scenarios, in rising order of size. ``stations_km`` has a row each for east and north."""
    places = np.vstack([source.on_plane(source.sample_points), source.sample_depths_km])
    larger = np.zeros(places.shape[1])
    if stations_km.size:
        east, north = stations_km[:, :10, None]
        there = (east - places[0]) ** 2 + (north - places[1]) ** 2 + places[2] ** 2 + NEAREST_KM**2
        here = east**2 + north**2 + source.depth_km**2 + NEAREST_KM**2
        larger = MAGNITUDE_PER_DECADE / 2 * np.log10(there / here).mean(axis=0)
    chosen = (_PLACES * places.shape[1]).astype(np.intp)
    magnitudes = size.quantiles(_SIZES) + larger[chosen]
    lengths_km = _STRETCHES * rupture_length_km(magnitudes)
    ends_km = _SHARES_BEHIND * lengths_km, (1 - _SHARES_BEHIND) * lengths_km
    return np.column_stack([magnitudes, *places[:, chosen], *_STRIKE_VECTORS, *ends_km])[np.argsort(magnitudes)]


def agreed_rupture(likely: Floats, source: Location, elapsed_s: float, shown: bool) -> Rupture | None:
    """As far as it has had time to break, if the scenarios that remain are large and agree on its direction."""
    if median(likely[:, MAGNITUDE]) < LARGE_MAGNITUDE - 0.2 * shown or elapsed_s <= 0:
        return None
    strikes_deg = np.degrees(np.arctan2(likely[:, STRIKE_EAST], likely[:, STRIKE_NORTH]))
    shapes = np.array([strikes_deg, *np.minimum(likely[:, BEHIND:].T, RUPTURE_KM_S * elapsed_s)])
    return mean_rupture(source.latitude, source.longitude, shapes, STILL_AGREED if shown else AGREEMENT)

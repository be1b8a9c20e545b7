"""Where a large earthquake's rupture may lie, judged by the pattern of its recorded peaks."""

import numpy as np

from eew.geo import Floats, to_plane
from eew.shaking.maps.types import Quake
from eew.shaking.predict import Predictor
from eew.shaking.rupture import Rupture, Traces, distance_to_trace_km, rupture_length_km

_STRIKES_DEG = np.arange(0.0, 180, 5)
_SHARES_BEHIND = np.linspace(0, 1, 6)
_STRETCHES = np.array([0.5, 0.7, 1, 1.4, 2])  # of the usual length
_LENGTH_SIGMA = 0.4  # of its logarithm
_RESIDUAL_SIGMA = 0.5
_DEGREES_OF_FREEDOM = 4  # Student's t, so that a wild station cannot pull the fault to itself
_CLUSTER_KM = 5.0
_MOST_STATIONS = 200
_TRACES = 36


def likely_traces(
    quake: Quake, predictor: Predictor, latitude: Floats, longitude: Floats, vs30: Floats, pga_g: Floats
) -> Traces:
    """Straight traces, each as often as it explains the peaks, up to a factor common to all stations.

    With no stations every direction is as likely as any other.
    """
    east, north = to_plane(quake.latitude, quake.longitude, latitude, longitude)
    near = np.argsort(np.hypot(east, north))[:_MOST_STATIONS]
    east, north = east[near], north[near]
    strike, share, stretch = (x.reshape(-1, 1) for x in np.meshgrid(_STRIKES_DEG, _SHARES_BEHIND, _STRETCHES))
    length_km = stretch * rupture_length_km(quake.magnitude)
    behind_km, ahead_km = share * length_km, (1 - share) * length_km
    cost = (np.log(stretch[:, 0]) / _LENGTH_SIGMA) ** 2 / 2
    if near.size:
        distance_km = distance_to_trace_km(east, north, strike, behind_km, ahead_km)
        expected, _ = predictor.estimates(quake.magnitude, distance_km, quake.depth_km, vs30[near])
        cost += _misfit(np.log(pga_g[near]) - expected.ln_median, east, north)
    # Evenly through the cumulative probability, in order of strike: a fair sample with no random numbers.
    order = np.argsort(strike[:, 0], kind="stable")
    cumulative = np.cumsum(np.exp(cost.min() - cost)[order])
    steps = np.arange(_TRACES)
    within = (steps * 0.618034 + 0.5) % 1  # the golden ratio keeps equal strikes from all drawing one shape
    chosen = order[np.searchsorted(cumulative, (steps + within) / _TRACES * cumulative[-1])]
    shapes = np.hstack([strike, behind_km, ahead_km])[chosen].tolist()
    return Traces(tuple(Rupture(quake.latitude, quake.longitude, *shape) for shape in shapes))


def _misfit(residuals: Floats, east_km: Floats, north_km: Floats) -> Floats:
    """The negative log-likelihood of each row. Stations side by side share their ground, and so share one vote."""
    votes = 1 / np.exp(-np.hypot(east_km - east_km[:, None], north_km - north_km[:, None]) / _CLUSTER_KM).sum(axis=1)
    spread = (residuals - np.median(residuals, axis=1, keepdims=True)) / _RESIDUAL_SIGMA
    return np.asarray((_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(spread**2 / _DEGREES_OF_FREEDOM) @ votes)

"""The distribution of PGA at each target, given the evidence.

Each scenario is weighed by how well it explains what the stations have recorded so far. What it leaves unexplained is
carried to the targets by kriging, so a station corrects the model most where it stands.
"""

from typing import NamedTuple

import numpy as np

from eew.forecast import constants, motion, scenarios
from eew.forecast.constants import FITTED, Fitted
from eew.forecast.evidence import Evidence
from eew.geo import Floats
from eew.origin.locate import Location
from eew.origin.magnitude import NEAREST_KM
from eew.origin.network import Indices
from eew.origin.quantiles import median
from eew.origin.size import Size

KEPT = 48
"""Chosen: so many scenarios are carried to the targets. The median then errs by about 4% from their sampling."""
OUTLIER_SIGMAS = 3.0
"""Chosen: a station that differs from the others by more than this soon loses its weight, as its gain may be wrong."""


class Places(NamedTuple):
    """Stations or targets, as one earthquake sees them."""

    plane_km: Floats
    """Rows of east and north from the best epicentre."""
    ln_ground: Floats
    """How much harder each one shakes than the default ground."""


class Case(NamedTuple):
    """All that a forecast is made from."""

    table: Floats
    """The ground-motion model, as ``motion.Tables`` gives it."""
    source: Location
    size: Size
    evidence: Evidence
    stations: Places
    targets: Places
    shared: tuple[Floats, Floats]
    """The covariance that nearness gives, with a row for each station: with the stations, and with the targets."""


class Posterior(NamedTuple):
    """ln PGA in g by target, and the scenarios that remain, which are equally likely."""

    ln_median: Floats
    sigma: Floats
    scenarios: Floats


def infer(case: Case, fitted: Fitted = FITTED) -> Posterior:
    """Weigh the scenarios, and forecast the targets from those that remain."""
    drawn = scenarios.draw(case.source, case.size, case.stations.plane_km)
    slopes = _slopes(case.stations, case.source), _slopes(case.targets, case.source)
    residuals, unseen = _residuals(case, drawn, fitted)

    covariance = constants.BETWEEN_EVENTS**2 + np.outer(slopes[0], slopes[0]) + case.shared[0]
    own = np.hypot(fitted.unseen_own * unseen, fitted.first_moments / case.evidence.heard_s)
    covariance += np.diag(case.evidence.variance + own**2)
    covariance += np.diag(_outlier_variance(residuals.mean(axis=0), covariance.diagonal()))
    covariance += fitted.unseen_common**2 * np.outer(unseen, unseen)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    misfits = residuals @ whiten.T
    kept = _resample(-0.5 * np.einsum("ij,ij->i", misfits, misfits))

    with_targets = np.outer(*slopes)
    with_targets += case.shared[1]
    gain = whiten @ (with_targets + constants.BETWEEN_EVENTS**2)
    peaks = motion.final_peaks(case.table, drawn[kept], case.targets.plane_km)
    peaks += misfits[kept] @ gain
    ln_median = peaks.mean(axis=0)
    peaks -= ln_median
    scatter = constants.BETWEEN_EVENTS**2 + slopes[1] ** 2 + constants.REGIONAL**2 + constants.LOCAL**2
    variance = scatter - np.einsum("ij,ij->j", gain, gain) + np.einsum("ij,ij->j", peaks, peaks) / len(peaks)
    return Posterior(ln_median + case.targets.ln_ground + fitted.offset, np.sqrt(variance), drawn[kept])


def _slopes(places: Places, source: Location) -> Floats:
    """How far one standard deviation of the earthquake's attenuation moves each place."""
    reach_km = np.sqrt((places.plane_km**2).sum(axis=0) + source.depth_km**2 + NEAREST_KM**2)
    return np.asarray(constants.ATTENUATION * np.log(reach_km / constants.PIVOT_KM))


def _residuals(case: Case, drawn: Floats, fitted: Fitted) -> tuple[Floats, Floats]:
    """Recorded less expected, by scenario and station; and how much each station's peak should still grow."""
    evidence, plane_km = case.evidence, case.stations.plane_km
    s_loss = constants.VERTICAL_LOSS * evidence.vertical_only
    stations = np.array([*plane_km, evidence.heard_s, evidence.s_lag_s_km, s_loss])
    so_far = motion.peaks_so_far(case.table, drawn, stations, fitted.s_over_p, fitted.rise, constants.RISE_KM)
    some = slice(4, None, 8)
    unseen = (motion.final_peaks(case.table, drawn[some].copy(), plane_km) - so_far[some]).mean(axis=0)
    recorded = evidence.ln_peak_g + fitted.geophone_loss * evidence.vertical_only
    return recorded - case.stations.ln_ground - fitted.offset - so_far, unseen


def _outlier_variance(residuals: Floats, variances: Floats) -> Floats:
    """The model has a vote too, so that of two stations the one that agrees with it is believed."""
    excess = np.abs(residuals - median(np.append(residuals, 0))) - OUTLIER_SIGMAS * np.sqrt(variances)
    return np.asarray((4 * np.maximum(excess, 0)) ** 2)


def _resample(ln_weights: Floats) -> Indices:
    running = np.cumsum(np.exp(ln_weights - ln_weights.max()))
    return np.asarray(np.searchsorted(running, (np.arange(KEPT) + 0.5) / KEPT * running[-1]))

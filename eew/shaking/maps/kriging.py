"""Kriging of what the model gets wrong, in natural-log units.

A residual is the sum of four random parts: a bias common to the whole earthquake, a trend with distance, a regional
field and a very local one. The first two carry the stations' news across the whole map; the others make the map
honour each station where it stands.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.spatial.distance import cdist

from eew.geo import Floats

_BIAS_SHARE = 0.35  # of the variance: more than a model's between-event share, since the magnitude may be wrong too
_TREND_SIGMA = 0.25  # per e-fold of distance
_LOCAL_RANGE_KM = 1.0
_NOISE_SIGMA = 0.1  # lets two sensors in one place disagree
_USUAL_RANGE_KM = 15.0
_RANGES_KM = (4.0, 8.0, 15.0, 30.0, 60.0)
_LOCAL_SHARES = (0.15, 0.4)
_CACHED_PAIRS = 50_000  # of places and stations at a time, to stay in the processor's cache
_BATCHED_PAIRS = 8_000_000  # to a matrix product: BLAS threads wait for one another after each, long on a busy machine

_IMPOSSIBLE_SIGMAS = 6.0
_GROSS_SIGMAS = 4.0
_OUTLIER_SIGMAS = 3.5


class Places(NamedTuple):
    """Where residuals are known or wanted."""

    space_km: Floats
    """Rows of Earth-centred x, y, z, which know no date line and no pole."""
    ln_distance: Floats
    """From the source."""

    def take(self, which: Any) -> "Places":
        """Some of the places."""
        return Places(self.space_km[which], self.ln_distance[which])


@dataclass(frozen=True, slots=True)
class _Covariance:
    sigma: float
    known_span: tuple[float, float]
    """The least and greatest ``ln_distance`` of a station. The trend is not carried past them."""
    range_km: float = _USUAL_RANGE_KM
    local_share: float = _LOCAL_SHARES[1]

    def lever(self, places: Places) -> Floats:
        return _TREND_SIGMA * (np.clip(places.ln_distance, *self.known_span) - sum(self.known_span) / 2)

    def between(self, a: Places, b: Places, dtype: Any = np.float64) -> Floats:
        apart_km = cdist(a.space_km, b.space_km).astype(dtype, copy=False)
        field = (1 - _BIAS_SHARE) * self.sigma**2
        total = np.multiply.outer(self.lever(a).astype(dtype), self.lever(b).astype(dtype))
        total += _BIAS_SHARE * self.sigma**2
        for share, range_km in ((1 - self.local_share, self.range_km), (self.local_share, _LOCAL_RANGE_KM)):
            # The floor keeps single precision clear of subnormal numbers, which are many times slower.
            total += field * share * np.exp(np.maximum(apart_km * (-1 / range_km), -30))
        return np.asarray(total)

    def factor(self, places: Places) -> Floats:
        """The lower Cholesky factor for the stations."""
        noise = _NOISE_SIGMA**2 * np.eye(len(places.ln_distance))
        return np.asarray(cholesky(self.between(places, places) + noise, lower=True))


def _span(places: Places) -> tuple[float, float]:
    return float(places.ln_distance.min()), float(places.ln_distance.max())


def _likeliest(places: Places, residuals: Floats, sigma: float) -> _Covariance:
    """The covariance that best explains the residuals, drawn to the usual range while stations are few."""

    def cost(covariance: _Covariance) -> float:
        factor = covariance.factor(places)
        white = solve_triangular(factor, residuals, lower=True)
        unusual = np.log(covariance.range_km / _USUAL_RANGE_KM)
        return float(white @ white + 2 * np.log(np.diag(factor)).sum() + unusual**2)

    return min((_Covariance(sigma, _span(places), r, s) for r in _RANGES_KM for s in _LOCAL_SHARES), key=cost)


def credible(places: Places, residuals: Floats, sigma: float) -> NDArray[np.bool_]:
    """Which residuals to believe.

    Dead and wildly miscalibrated stations go first, by their distance from the model and then from the median, so that
    several cannot vouch for one another. Then the station that the others predict worst goes, until none is far out.
    """
    keep = np.abs(residuals) <= _IMPOSSIBLE_SIGMAS * sigma
    if keep.any():
        # The model has one vote, which decides between two stations that disagree.
        keep &= np.abs(residuals - np.median(np.append(residuals[keep], 0))) <= _GROSS_SIGMAS * sigma
    index = np.flatnonzero(keep)
    if not index.size:
        return keep
    known = places.take(index)
    precision = cho_solve((_Covariance(sigma, _span(known)).factor(known), True), np.eye(len(index)))
    while index.size:
        # Close neighbours differ by more than the covariance allows, as their ground does; hence the floor.
        left_out_sigma = np.diag(precision) ** -0.5
        miss = np.abs(precision @ residuals[index]) * left_out_sigma**2 / np.maximum(left_out_sigma, 0.7 * sigma)
        if miss.max() <= _OUTLIER_SIGMAS:
            break
        # Of two that accuse each other about equally, the one further from the rest is at fault.
        oddness = np.abs(residuals[index] - np.median(np.append(residuals[index], 0)))
        worst = int(np.argmax(np.where(miss > _OUTLIER_SIGMAS, miss + oddness / sigma, 0)))
        keep[index[worst]] = False
        rest = np.arange(len(index)) != worst
        precision = (precision - np.outer(precision[worst], precision[worst]) / precision[worst, worst])[rest][:, rest]
        index = index[rest]
    return keep


class Kriging:
    """The residual everywhere, given its value at one or more places. ``sigma`` is its scatter with no stations."""

    def __init__(self, places: Places, residuals: Floats, sigma: float) -> None:
        self._places = places
        self._covariance = _likeliest(places, residuals, sigma)
        factor = self._covariance.factor(places)
        self._white = solve_triangular(factor, residuals, lower=True).astype(np.float32)
        self._whiten = solve_triangular(factor, np.eye(len(residuals)), lower=True).T.astype(np.float32)

    def at(self, places: Places) -> tuple[Floats, Floats]:
        """The expected residual and its standard deviation."""
        count, sigma = len(places.ln_distance), self._covariance.sigma
        mean, explained = np.empty(count), np.empty(count)
        for part in self._parts(count, _BATCHED_PAIRS):
            white = self._covariances(places.take(part)) @ self._whiten
            mean[part], explained[part] = np.einsum("ij,j->i", white, self._white), np.einsum("ij,ij->i", white, white)
        variance = sigma**2 + self._covariance.lever(places) ** 2 - explained
        return mean, np.sqrt(np.clip(variance, 0, sigma**2))

    def _parts(self, count: int, pairs: int) -> list[slice]:
        step = pairs // len(self._white)
        return [slice(start, start + step) for start in range(0, count, step)]

    def _covariances(self, places: Places) -> NDArray[np.float32]:
        found = np.empty((len(places.ln_distance), len(self._white)), dtype=np.float32)
        for part in self._parts(len(found), _CACHED_PAIRS):
            found[part] = self._covariance.between(places.take(part), self._places, np.float32)
        return found

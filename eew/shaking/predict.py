"""Shaking at a site from a source: the one door to the models, the ground and the intensity scales."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eew.geo import Floats
from eew.shaking.intensity import SCALES, WORDEN_PGA, WORDEN_PGV
from eew.shaking.models.base import Case, Estimate, Model, Range
from eew.shaking.models.registry import MODELS
from eew.shaking.regions import choose_model
from eew.shaking.settings import ModelName, ShakingSettings
from eew.shaking.sites import SitePoint, Sites

# Along Worden's upper lines PGV goes as this power of PGA. A derived PGV follows it at every level, so that it
# has no kinks and does not stop growing at intensity 10.
_PGV_POWER = 3.70 / 3.16
_LN_PGV_AT_1G = float(np.log(WORDEN_PGV.peak(WORDEN_PGA.mmi(1.0))))


@dataclass(frozen=True, slots=True)
class Shaking:
    """Peak motion and intensity, as arrays of one shape."""

    pga_g: Floats
    pgv_cms: Floats
    mmi: Floats
    sigma: Floats
    """Standard deviation of ln PGA."""
    sigma_pgv: Floats
    """Standard deviation of ln PGV."""


class Predictor:
    """Predicts with one model, ground and scale. Reads the site file when built; safe to share between threads.

    Use :meth:`for_source` wherever the earthquake's place is known. Until then, ``auto`` means akkar2014.
    """

    def __init__(self, settings: ShakingSettings | None = None) -> None:
        self.settings = settings or ShakingSettings()
        self.model_name: ModelName = "akkar2014" if self.settings.model == "auto" else self.settings.model
        self._by_model = {self.model_name: self}
        self._scale = SCALES[self.settings.scale]
        self.sites = Sites(self.settings.vs30, self.settings.site_radius_km)
        if self.settings.sites is not None:
            from eew.shaking.site_files import read_sites  # its readers are slow to import

            self.sites = read_sites(self.settings.sites, self.sites)

    @property
    def model(self) -> Model:
        """The model that :attr:`model_name` names."""
        return MODELS[self.model_name]

    def for_source(self, latitude: float, longitude: float, depth_km: float) -> "Predictor":
        """The predictor whose model suits an earthquake here. For one model it is always the same object."""
        name = choose_model(self.settings, latitude, longitude, depth_km)
        if name not in self._by_model:
            other = copy.copy(self)
            other.model_name = name
            self._by_model.setdefault(name, other)
        return self._by_model[name]

    def with_sites(self, points: Iterable[SitePoint]) -> "Predictor":
        """A predictor that also knows these points, such as approved boreholes."""
        other = copy.copy(self)
        other.sites = self.sites.with_points(points)
        other._by_model = {other.model_name: other}
        return other

    def vs30_at(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Vs30 in m/s, from the site points, the site grid or the default."""
        return self.sites.vs30_at(latitude, longitude)

    def mmi(self, pga_g: ArrayLike) -> Floats:
        """Intensity of a PGA on the configured scale."""
        return self._scale["pga"].mmi(pga_g)

    def estimates(
        self, magnitude: ArrayLike, distance_km: ArrayLike, depth_km: ArrayLike, vs30: ArrayLike | None = None
    ) -> tuple[Estimate, Estimate]:
        """ln PGA and ln PGV with their scatter. The arguments are those of :meth:`predict`."""
        size, surface, depth = (np.asarray(x, dtype=np.float64) for x in (magnitude, distance_km, depth_km))
        ground = np.asarray(self.settings.vs30 if vs30 is None else vs30, dtype=np.float64)
        ground = np.where(np.isnan(ground), self.settings.vs30, ground)
        distance = self.model.own_distance_km(surface, depth)
        pga, pgv = self.model.peaks(Case(size, distance, depth, ground, self.settings.mechanism))
        if pgv is None:
            pgv = Estimate(_LN_PGV_AT_1G + _PGV_POWER * pga.ln_median, _PGV_POWER * pga.sigma)
        # A model that ignores depth or ground must still answer once for each of them.
        zero = np.zeros(np.broadcast(size, surface, depth, ground).shape)
        return Estimate(pga.ln_median + zero, pga.sigma + zero), Estimate(pgv.ln_median + zero, pgv.sigma + zero)

    def shaking(self, pga: Estimate, pgv: Estimate, sigmas: float = 0.0) -> Shaking:
        """Peaks and intensity ``sigmas`` standard deviations above the medians."""
        pga_g, pgv_cms = (np.asarray(np.exp(e.ln_median + sigmas * e.sigma)) for e in (pga, pgv))
        measure = self.settings.intensity_from
        mmi = self._scale[measure].mmi(pga_g if measure == "pga" else pgv_cms)
        return Shaking(pga_g, pgv_cms, mmi, np.asarray(pga.sigma), np.asarray(pgv.sigma))

    def predict(
        self,
        magnitude: ArrayLike,
        distance_km: ArrayLike,
        depth_km: ArrayLike,
        vs30: ArrayLike | None = None,
        sigmas: float = 0.0,
    ) -> Shaking:
        """Shaking, in and out of the model's range alike. The arguments broadcast.

        ``distance_km`` is along the surface, to the epicentre or to the rupture's trace. A ``vs30`` that is ``None``
        or NaN takes the default.
        """
        return self.shaking(*self.estimates(magnitude, distance_km, depth_km, vs30), sigmas)

    def warnings(self, magnitude: float, distance_km: ArrayLike | None, depth_km: float, vs30: ArrayLike) -> list[str]:
        """A sentence for each way in which a prediction leaves the range that the model was made for."""
        distance = self.model.own_distance_km(np.asarray(distance_km, dtype=np.float64), np.asarray(depth_km))
        checks = (
            ("magnitude", magnitude, self.model.magnitudes, ""),
            ("distance", distance, None if distance_km is None else self.model.distances_km, " km"),
            ("Vs30", vs30, self.model.vs30s, " m/s"),
            ("depth", depth_km, self.model.depths_km, " km"),
        )
        return [
            f"{what} {value:.4g}{unit} is outside the range of {self.model_name} ({_span(limits)}{unit})"
            for what, values, limits, unit in checks
            if limits is not None and (value := _outlier(np.asarray(values), limits)) is not None
        ]


def _outlier(values: Floats, limits: Range) -> float | None:
    if values.min() < limits[0]:
        return float(values.min())
    return float(values.max()) if values.max() > limits[1] else None


def _span(limits: Range) -> str:
    return f"from {limits[0]:g}" if np.isinf(limits[1]) else f"{limits[0]:g} to {limits[1]:g}"

"""One earthquake's shaking at any place: the model, corrected by what stations recorded."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eew.geo import Floats, distance_km, to_space
from eew.shaking.maps.kriging import Kriging, Places, credible
from eew.shaking.maps.rupture_fit import likely_traces
from eew.shaking.maps.types import Observation, PointShaking, Quake, StationFit, require
from eew.shaking.models.base import Estimate
from eew.shaking.predict import Predictor, Shaking
from eew.shaking.rupture import LARGE_MAGNITUDE, Rupture, Traces
from eew.shaking.settings import MAX_VS30, MIN_VS30

MAX_STATIONS = 1000
"""The nearest are used; the cost of a map grows as the square of their number."""

_LEAST_SIGMA = 0.7  # real records scatter this much about any model, whatever it claims from its simulations
_LEAST_REACH_KM = 400.0
_NOISE_G = 1e-4  # where the model expects less, most sensors record only their own noise
_DEAD_SHARE = 0.01  # of what even a point source would give; such a station has no say in the rupture either
_SATURATION_KM = 10.0


class Field:
    """Building one weighs the observations, and finds a large earthquake's rupture unless it is given.

    A scenario with neither a rupture nor observations is a point source, and gives the model's published values.
    ``sigmas`` raises every value by that many of its standard deviations.
    """

    def __init__(
        self,
        quake: Quake,
        predictor: Predictor,
        observations: Sequence[Observation] = (),
        rupture: Rupture | None = None,
        sigmas: float = 0.0,
    ) -> None:
        require("sigma", sigmas, -5, 5)
        self.quake, self.sigmas = quake, sigmas
        self.predictor = predictor.for_source(quake.latitude, quake.longitude, quake.depth_km)
        self.traces = None if rupture is None else Traces((rupture,))
        """Where the fault may lie; ``None`` for a point source."""
        self.stations: tuple[StationFit, ...] = ()
        self._pga: Kriging | None = None
        self._pgv: Kriging | None = None
        if measured := [seen for seen in observations if math.isfinite(seen.pga_g)]:
            self._blend(measured)
        elif quake.kind != "scenario":
            self._find_traces(*np.empty((4, 0)))

    @property
    def rupture(self) -> Rupture | None:
        """The fault to draw: the one given, or the one that the stations agree on."""
        return self.traces.agreed() if self.traces else None

    @property
    def stations_used(self) -> int:
        """How many observations shape the field."""
        return sum(not station.rejected for station in self.stations)

    def epicentral_km(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Distance from the epicentre."""
        return distance_km(self.quake.latitude, self.quake.longitude, latitude, longitude)

    def source_km(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Distance along the surface from the rupture, or from the epicentre if there is none."""
        return (self.traces.distance_km if self.traces else self.epicentral_km)(latitude, longitude)

    def shaking(self, latitude: ArrayLike, longitude: ArrayLike, vs30: ArrayLike) -> Shaking:
        """The shaking at places that broadcast together."""
        source_km = self.source_km(latitude, longitude)
        pga, pgv = self._model(source_km, vs30)
        if self._pga is not None:
            places = self._places(latitude, longitude, source_km)
            pga_shift = self._pga.at(places)
            # Without recorded velocities, PGV moves with PGA but is known no better than the model knows it.
            pgv_shift = self._pgv.at(places) if self._pgv else (pga_shift[0], np.ravel(pgv.sigma))
            pga, pgv = _shifted(pga, *pga_shift), _shifted(pgv, *pgv_shift)
        return self.predictor.shaking(pga, pgv, self.sigmas)

    def at(self, latitude: float, longitude: float, vs30: float | None = None) -> PointShaking:
        """The shaking at one place, on or off any grid."""
        require("latitude", latitude, -90, 90)
        require("longitude", longitude, -540, 540)
        ground = float(self.predictor.vs30_at(latitude, longitude)) if vs30 is None else vs30
        require("vs30", ground, MIN_VS30, MAX_VS30)
        found = self.shaking(latitude, longitude, ground)
        values = map(float, (found.pga_g, found.pgv_cms, found.mmi, found.sigma, found.sigma_pgv))
        return PointShaking(latitude, longitude, float(self.epicentral_km(latitude, longitude)), ground, *values)

    def warnings(self, latitude: ArrayLike, longitude: ArrayLike, vs30: ArrayLike) -> list[str]:
        """The ways in which these places lie outside the model's range."""
        source_km = self.source_km(latitude, longitude)
        return self.predictor.warnings(self.quake.magnitude, source_km, max(self.quake.depth_km, 0), vs30)

    def _model(self, source_km: Floats, vs30: ArrayLike) -> tuple[Estimate, Estimate]:
        return self.predictor.estimates(self.quake.magnitude, source_km, self.quake.depth_km, vs30)

    def _places(self, latitude: ArrayLike, longitude: ArrayLike, source_km: Floats) -> Places:
        space = to_space(*np.broadcast_arrays(latitude, longitude)).reshape(-1, 3)
        return Places(space, np.log(np.hypot(source_km, self.quake.depth_km) + _SATURATION_KM).ravel())

    def _blend(self, observations: Sequence[Observation]) -> None:
        columns = [(o.latitude, o.longitude, o.pga_g, o.pgv_cms, o.vs30) for o in observations]
        latitude, longitude, pga_g, pgv_cms, vs30 = np.array(columns, dtype=np.float64).T
        vs30 = np.where(np.isnan(vs30), self.predictor.vs30_at(latitude, longitude), vs30)
        epicentral_km = self.epicentral_km(latitude, longitude)
        point_g = np.exp(self._model(epicentral_km, vs30)[0].ln_median)
        near = self._within_reach(epicentral_km) & (point_g >= _NOISE_G)
        alive = near & (pga_g > _DEAD_SHARE * point_g)
        self._find_traces(latitude[alive], longitude[alive], vs30[alive], pga_g[alive])
        source_km = self.source_km(latitude, longitude)
        places = self._places(latitude, longitude, source_km)
        pga, pgv = self._model(source_km, vs30)
        self._pga, used = _krige(places, pga_g, pga, alive)
        self._pgv, _ = _krige(places, pgv_cms, pgv, used & (pgv_cms > 0))
        model_g, mmi = np.exp(pga.ln_median), self.predictor.mmi(pga_g)
        reasons = np.select([used, ~near, pga_g < model_g], ["", "too far", "too weak"], "too strong")
        self.stations = tuple(
            StationFit(observations[i], float(epicentral_km[i]), float(mmi[i]), float(model_g[i]), str(reasons[i]))
            for i in np.argsort(epicentral_km, kind="stable")
        )

    def _find_traces(self, latitude: Floats, longitude: Floats, vs30: Floats, pga_g: Floats) -> None:
        if self.traces is None and self.quake.magnitude >= LARGE_MAGNITUDE:
            self.traces = likely_traces(self.quake, self.predictor, latitude, longitude, vs30, pga_g)

    def _within_reach(self, epicentral_km: Floats) -> NDArray[np.bool_]:
        near = epicentral_km <= max(_LEAST_REACH_KM, self.predictor.model.distances_km[1])
        near[np.argsort(epicentral_km)[MAX_STATIONS:]] = False
        return near


def _krige(
    places: Places, peaks: Floats, model: Estimate, usable: NDArray[np.bool_]
) -> tuple[Kriging | None, NDArray[np.bool_]]:
    """The kriged residuals of one kind of peak, and the stations that went into them."""
    sigma = max(float(np.median(model.sigma)), _LEAST_SIGMA)
    residuals = np.log(np.where(usable, peaks, 1)) - model.ln_median
    used = usable.copy()
    used[usable] = credible(places.take(usable), residuals[usable], sigma)
    return Kriging(places.take(used), residuals[used], sigma) if used.any() else None, used


def _shifted(model: Estimate, shift: Floats, sigma: Floats) -> Estimate:
    shape = np.shape(model.ln_median)
    return Estimate(model.ln_median + shift.reshape(shape), sigma.reshape(shape))

"""The forecast's constants, in ln PGA unless their names say otherwise. docs/forecasts.md gives the equations."""

from typing import NamedTuple

BETWEEN_EVENTS = 0.35
"""Published (Akkar et al. 2014, Boore et al. 2014): the scatter that all sites share in one earthquake."""
REGIONAL, LOCAL = 0.4, 0.55
"""Chosen: the scatter that neighbours share, and that of one site alone. In quadrature they give 0.68, and Akkar et al.
2014 give 0.65 within one earthquake."""
REGIONAL_KM, LOCAL_KM = 25.0, 0.5
"""Chosen: the distances at which those two correlations have fallen to 1/e."""
ATTENUATION, PIVOT_KM = 0.3, 20.0
"""Chosen: the scatter, between earthquakes, of the slope of ln PGA against ln distance, and where it has no effect."""
RISE_KM = 70.0
"""Chosen: scattering stretches a wave, so that at this distance it takes twice as long to peak."""
BAND_LOSS = 0.15
"""Measured: what the engine's 10 Hz low-pass takes from the PGA of a complete record."""
VERTICAL_LOSS = 0.5
"""Chosen: the vertical's peak is 0.6 of the larger horizontal's. Newmark and Hall 1982 give about two thirds."""
READING_ERROR, VELOCITY_SENSOR_ERROR = 0.25, 0.3
"""Chosen: the error of a complete record's PGA, and what a velocity sensor's narrower band adds to it."""


class Fitted(NamedTuple):
    """Fitted to real earthquakes by ``scripts/fit_forecast.py``."""

    offset: float = 0.21
    """The larger horizontal's PGA over the ground-motion model's median."""
    s_over_p: float = 1.49
    """The peak of S over the peak of P."""
    geophone_loss: float = 0.76
    """How much less of every wave a sensor with no horizontals records."""
    rise: float = 2.73
    """Near the source, a wave peaks this many times sooner than the rupture ends."""
    unseen_own: float = 0.56
    """One station's error, as a share of the growth that is still expected there."""
    unseen_common: float = 0.45
    """The same, for the error that all stations share."""
    first_moments: float = 2.15
    """One station's further error after one second of P. It falls in proportion to the time."""


FITTED = Fitted()

"""Ground motion by the stochastic method: windowed noise, shaped to the spectrum that theory gives a wave.

The spectrum is a Brune source, geometrical spreading, Q(f), crustal amplification and kappa. It is applied with
minimum phase, so that nothing moves before the wave arrives: a picker must see a true onset.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from eew.geo import Floats

Spectra = NDArray[np.complex128]

RATE_HZ = 200.0
"""Ground motion is made at this rate, once per station, so that sensors side by side record the same shaking."""

USUAL_STRESS_DROP_MPA = 13.0
"""Set, with the crust below, so that peak acceleration follows Akkar et al. 2014."""

_DENSITY_KG_M3 = 2800.0
_KAPPA_S = 0.03
_SPREADING_HINGE_KM = 70.0
# Quarter-wavelength amplification of a site with Vs30 near 500 m/s.
_CRUST_HZ = np.log([0.01, 0.1, 0.5, 1.0, 2.0, 5.0, 15.0])
_CRUST_GAIN = np.log([1.0, 1.0, 1.15, 1.4, 2.0, 2.8, 3.2])


@dataclass(frozen=True, slots=True)
class Source:
    """A point source."""

    time: float
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float
    stress_drop_mpa: float = USUAL_STRESS_DROP_MPA

    @property
    def moment_nm(self) -> float:
        return float(10 ** (1.5 * self.magnitude + 9.05))

    @property
    def corner_hz(self) -> float:
        """Brune's corner frequency of the S wave."""
        return float(0.4906 * S_WAVE.speed_km_s * 1e3 * (self.stress_drop_mpa * 1e6 / self.moment_nm) ** (1 / 3))


@dataclass(frozen=True, slots=True)
class _Wave:
    speed_km_s: float
    radiation: float
    """Mean radiation pattern, times the share that reaches the strongest component."""
    corner_ratio: float
    quality_at_1_hz: float
    crust_share: float
    """Exponent of the crust's amplification: P speeds change less towards the surface than S speeds."""
    rise: float
    """The envelope starts as this power of time."""
    path_s_per_km: float
    """Scattering draws the wave out."""
    mixing: tuple[tuple[float, float, float], ...]
    """How three independent motions are shared among up, radial and transverse."""


P_WAVE = _Wave(6.0, 0.33, 1.6, 175.0, 0.6, 0.75, 0.04, ((1.0, 0.0, 0.0), (0.35, 0.25, 0.0), (0.0, 0.0, 0.25)))
S_WAVE = _Wave(
    3.5, 0.55 / math.sqrt(2), 1.0, 180.0, 1.0, 1.0, 0.07, ((0.5, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
)


@dataclass(frozen=True, slots=True)
class GroundMotion:
    """One earthquake at one station, from the P onset until the coda has died."""

    start: float
    frequency_hz: Floats
    displacement: Spectra
    """Real-input Fourier transforms of metres at ``RATE_HZ``: a row each for up, north and east."""


def shaking_duration_s(source: Source, distance_km: float, wave: _Wave = S_WAVE) -> float:
    """How long the strong part of a wave lasts: the rupture's time plus the path's."""
    return 1 / source.corner_hz + wave.path_s_per_km * math.hypot(distance_km, source.depth_km)


def ground_motion(
    source: Source, distance_km: float, azimuth_deg: float, p_s: float, s_s: float, rng: np.random.Generator
) -> GroundMotion:
    """P and S, arriving ``p_s`` and ``s_s`` after the origin, and travelling towards ``azimuth_deg``."""
    length_s = s_s - p_s + 8 * _coda_s(shaking_duration_s(source, distance_km))
    count = 2 * scipy.fft.next_fast_len(math.ceil(length_s * RATE_HZ / 2), real=True)
    frequency_hz, time_s = scipy.fft.rfftfreq(count, 1 / RATE_HZ), np.arange(count) / RATE_HZ
    motion = np.zeros((3, len(frequency_hz)), dtype=np.complex128)
    for wave, delay_s in ((P_WAVE, 0.0), (S_WAVE, s_s - p_s)):
        envelope = _envelope(time_s - delay_s, shaking_duration_s(source, distance_km, wave), wave.rise)
        noise = np.array(wave.mixing) @ rng.standard_normal((3, count)) * envelope
        motion += (
            scipy.fft.rfft(noise) * _minimum_phase(_log_spectrum(source, wave, distance_km, frequency_hz)) * RATE_HZ
        )
    north, east = math.cos(math.radians(azimuth_deg)), math.sin(math.radians(azimuth_deg))
    rotation = np.array([[1, 0, 0], [0, north, -east], [0, east, north]])
    return GroundMotion(source.time + p_s, frequency_hz, rotation @ motion)


def _coda_s(duration_s: float) -> float:
    """Time in which the coda falls by a factor of e."""
    return 4.0 + 0.8 * duration_s


def _envelope(time_s: Floats, duration_s: float, rise: float) -> Floats:
    """A direct wave and its coda, of unit energy: noise under it has a flat spectrum of unit mean square."""
    since = np.maximum(time_s, 0)
    scaled = since / (0.45 * duration_s)
    direct = scaled**rise * np.exp(rise * (1 - scaled))
    coda = 0.15 * -np.expm1(-since / duration_s) * np.exp(-since / _coda_s(duration_s))
    envelope = np.hypot(direct, coda)
    return np.asarray(envelope / math.sqrt(np.square(envelope).sum()))


def _log_spectrum(source: Source, wave: _Wave, distance_km: float, frequency_hz: Floats) -> Floats:
    """Natural logarithm of the Fourier amplitude of displacement, in metre seconds."""
    # A large rupture is never all near at once, so shaking stops growing as the distance shrinks.
    path_km = math.hypot(distance_km, source.depth_km, 10 ** (0.235 * source.magnitude - 0.405))
    spreading_m = 1e3 * min(path_km, math.sqrt(path_km * _SPREADING_HINGE_KM))
    free_surface = 2.0
    level = free_surface * wave.radiation * source.moment_nm / spreading_m
    level /= 4 * math.pi * _DENSITY_KG_M3 * (wave.speed_km_s * 1e3) ** 3
    brune = -np.log1p((frequency_hz / (source.corner_hz * wave.corner_ratio)) ** 2)
    anelastic = -math.pi * np.sqrt(frequency_hz) * path_km / (wave.quality_at_1_hz * wave.speed_km_s)
    crust = wave.crust_share * np.interp(np.log(np.maximum(frequency_hz, 1e-6)), _CRUST_HZ, _CRUST_GAIN)
    return np.asarray(math.log(level) + brune + anelastic + crust - math.pi * _KAPPA_S * frequency_hz)


def _minimum_phase(log_amplitude: Floats) -> Spectra:
    """The causal filter with this amplitude, by folding its cepstrum."""
    cepstrum = scipy.fft.irfft(log_amplitude)
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.asarray(np.exp(scipy.fft.rfft(cepstrum)))

"""What an instrument makes of ground motion: its response, sampling, noise, offset and clipping."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from eew.geo import Floats
from eew.replay.stochastic import RATE_HZ, GroundMotion
from eew.stations.types import Channel, Motion

_DEFAULT_RATE_HZ = 100.0
_DAMPING = 0.707
_SHORT_PERIOD_CODES = "ESGD"
_MICROSEISM_M_S = 2e-7
_MICROSEISM_BAND_HZ = (0.1, 0.35)
_LOW_COST_MODELS = ("RS", "OPENEEW")


@dataclass(frozen=True, slots=True)
class Sensor:
    """A channel with every unknown filled in by what is usual for its class."""

    channel: Channel
    rate_hz: float
    gain: float
    """Counts per m/s or per m/s². An uncalibrated instrument has one too; the engine is just not told it."""
    corner_hz: float
    noise: float
    """Root mean square of the background, in m/s or m/s²."""
    clip_counts: float
    offset_counts: float


def sensor_for(channel: Channel, rng: np.random.Generator) -> Sensor:
    """Fill in a channel's unknowns. No two instruments get quite the same noise, offset or hidden gain."""
    spread, noise_spread, offset = math.exp(rng.normal(0, 0.3)), math.exp(rng.normal(0, 0.25)), rng.uniform(-1, 1)
    low_cost = (channel.model or "").upper().startswith(_LOW_COST_MODELS)
    if channel.motion is Motion.ACCELERATION:
        corner_hz, noise, gain = 0.0, 2e-3 if low_cost else 3e-5, channel.sensitivity or 4e5 * spread
        clip = channel.clip_counts or 4 * 9.81 * gain
    elif channel.sensitivity is None:  # A mass on a spring in a classroom, behind a 16-bit converter.
        corner_hz, noise, gain = channel.corner_hz or 1.0, 4e-7, 3e7 * spread
        clip = channel.clip_counts or 2.0**15 - 1
    else:
        corner_hz = channel.corner_hz or (1.0 if channel.code[:1] in _SHORT_PERIOD_CODES else 1 / 120)
        noise, gain = 3e-7 if low_cost else 3e-8, channel.sensitivity
        clip = channel.clip_counts or 2.0**23 - 1
    noise *= noise_spread
    offset_counts = offset * min(0.02 * clip, 500 * noise * gain)
    return Sensor(channel, channel.sample_rate or _DEFAULT_RATE_HZ, gain, corner_hz, noise, clip, offset_counts)


def background(sensor: Sensor, count: int, rng: np.random.Generator) -> NDArray[np.float32]:
    """Noise in m/s or m/s²: white, and for a long-period sensor the oceans' microseism as well."""
    noise = rng.standard_normal(count, dtype=np.float32)
    noise *= sensor.noise
    if sensor.channel.motion is Motion.VELOCITY and sensor.corner_hz < _MICROSEISM_BAND_HZ[0]:
        run_in = round(30 * sensor.rate_hz)
        band = scipy.signal.butter(2, _MICROSEISM_BAND_HZ, "bandpass", fs=sensor.rate_hz, output="sos")
        share = 2 * (_MICROSEISM_BAND_HZ[1] - _MICROSEISM_BAND_HZ[0]) / sensor.rate_hz
        noise += (
            scipy.signal.sosfilt(band, rng.standard_normal(count + run_in))[run_in:]
            * _MICROSEISM_M_S
            / math.sqrt(share)
        )
    return noise


def response(sensor: Sensor, motion: GroundMotion) -> Floats:
    """The sensor's output at ``RATE_HZ``, in m/s or m/s², behind the anti-alias filter of its own rate."""
    s = 2j * np.pi * motion.frequency_hz
    if sensor.channel.motion is Motion.ACCELERATION:
        transfer = s * s
    else:
        natural = 2 * np.pi * sensor.corner_hz
        transfer = s**3 / (s * s + 2 * _DAMPING * natural * s + natural**2)
    output = scipy.fft.irfft(motion.displacement[_axis(sensor.channel)] * transfer)
    anti_alias = scipy.signal.butter(4, 0.4 * min(sensor.rate_hz, RATE_HZ), fs=RATE_HZ, output="sos")
    return np.asarray(scipy.signal.sosfilt(anti_alias, output))


def _axis(channel: Channel) -> int:
    if channel.vertical:
        return 0
    return 2 if channel.code[-1:] in ("E", "2", "X") else 1


def digitise(sensor: Sensor, motion: NDArray[np.float32]) -> NDArray[Any]:
    """Counts. They stay fractional if the gain is so low that rounding would erase the background."""
    counts = np.clip(motion * sensor.gain + sensor.offset_counts, -sensor.clip_counts, sensor.clip_counts)
    whole = sensor.noise * sensor.gain >= 0.5 and sensor.clip_counts < 2**31 - 128
    return np.asarray(np.rint(counts), dtype=np.int32) if whole else counts

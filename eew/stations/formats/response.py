"""From an instrument response, however it is stated, to one sensitivity in SI and one corner frequency."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eew.stations.instruments import motion_of, natural_frequency_hz
from eew.stations.types import Motion

STANDARD_GRAVITY = 9.80665

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "nm": 1e-9}
_ACCELERATIONS = {"g": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1e3, "gal": 1e-2, "mgal": 1e-5}
_ORDER = {Motion.VELOCITY: 1, Motion.ACCELERATION: 2}
_FLAT_WITHIN = 0.05
_HALF_POWER = math.sqrt(0.5)


@dataclass(frozen=True, slots=True)
class Response:
    """What a station file states."""

    gain: float | None = None
    units: str = ""
    frequency_hz: float | None = None
    """At which the gain holds."""
    poles: tuple[complex, ...] = ()
    """Of the sensor's stage, in radians a second."""
    zeros_at_origin: int = 0
    description: str = ""


@dataclass(frozen=True, slots=True)
class Calibration:
    """What the engine needs of a response."""

    motion: Motion
    sensitivity: float | None = None
    corner_hz: float | None = None
    doubt: str | None = None
    """Why a stated gain was not used."""


@lru_cache(maxsize=256)
def parse_units(text: str) -> tuple[int, float] | None:
    """Time derivatives of displacement (0 to 2), and one unit in SI: ``counts/(nm/s)`` gives ``(1, 1e-9)``."""
    units = re.sub(r"\bper\b", "/", text.casefold().split(" - ")[0])
    units = re.sub(r"[\s()*^·]", "", units).replace("²", "2")
    units = re.sub(r"^(counts?|cts?)/", "", re.sub(r"met(er|re)s?", "m", units))
    units = re.sub(r"sec(onds?)?", "s", units).replace("/s/s", "/s2").replace("s-", "/s")
    if units in _ACCELERATIONS:
        return 2, _ACCELERATIONS[units]
    length, _, time = units.partition("/")
    order = {"": 0, "s": 1, "s1": 1, "s2": 2}.get(time)
    return None if order is None or length not in _METRES else (order, _METRES[length])


def motion_units(text: str) -> tuple[Motion, float] | None:
    """As :func:`parse_units`, for velocity and acceleration only."""
    order, size = parse_units(text) or (0, 0.0)
    return (Motion.VELOCITY if order == 1 else Motion.ACCELERATION, size) if order else None


def calibrate(code: str, response: Response) -> Calibration:
    """Sensitivity in the flat band. When in doubt a channel is uncalibrated, as a wrong gain is a wrong magnitude."""
    by_code = motion_of(code)
    if not response.gain or not math.isfinite(response.gain):
        return Calibration(by_code, doubt="no sensitivity is stated")
    units = parse_units(response.units)
    if units is None:
        return Calibration(by_code, doubt=f"the units {response.units[:20]!r} are not ground motion")
    order, size = units
    # A negative gain is reversed polarity, which neither picks nor peaks depend on.
    gain = abs(response.gain) / size
    motion = _motion(code, order, response)
    missing = _ORDER[motion] - order
    zeros = response.zeros_at_origin - missing
    if missing and not (response.poles and zeros < 0):
        # The gain is per displacement or velocity at one frequency; without poles only the first is a known habit.
        if not response.frequency_hz or response.frequency_hz <= 0 or (order and not response.poles):
            return Calibration(motion, doubt=f"the units {response.units!r} do not suit a sensor of {motion}")
        gain /= math.prod([2 * math.pi * response.frequency_hz] * missing)
    corner_hz = None
    if motion == Motion.VELOCITY:
        gain, corner_hz = _flat_band(gain, zeros, response)
    if not 0 < gain < math.inf:
        return Calibration(motion, doubt="the sensitivity is out of range")
    return Calibration(motion, gain, corner_hz)


def _motion(code: str, order: int, response: Response) -> Motion:
    if order == 2:
        return Motion.ACCELERATION
    # L and G are also low-gain seismometers and gravimeters, so they yield to the units; N does not.
    if order == 1 and (code[1:2] != "N" or (response.poles and response.zeros_at_origin >= 2)):
        return Motion.VELOCITY
    return motion_of(code)


def _flat_band(gain: float, zeros: int, response: Response) -> tuple[float, float | None]:
    """A velocity sensor's gain above its corner, and that corner."""
    stated_hz = response.frequency_hz
    low = np.array(sorted(response.poles, key=abs)[: max(zeros, 0)])
    if not 2 <= len(low) == zeros or not np.all((np.abs(low) > 1e-6) & (np.abs(low) < 1e3)):
        corner_hz = natural_frequency_hz(response.description)
        in_flat_band = corner_hz and (not stated_hz or stated_hz >= 2 * corner_hz)
        return gain, corner_hz if in_flat_band else None
    if stated_hz and 1e-6 < stated_hz < 1e6:
        # A gain stated on the slope would have the roll-off counted twice once the corner is corrected for.
        level = float(_high_pass(low, np.array([stated_hz]))[0])
        gain = gain / level if level > 0 and abs(level - 1) > _FLAT_WITHIN else gain
    if zeros == 2:
        return gain, math.sqrt(abs(low[0] * low[1])) / (2 * math.pi)
    grid_hz = np.geomspace(1e-4, 100, 2000)
    return gain, round(float(grid_hz[np.argmax(_high_pass(low, grid_hz) >= _HALF_POWER)]), 4)


def _high_pass(poles: np.ndarray, frequency_hz: np.ndarray) -> np.ndarray:
    s = 2j * np.pi * frequency_hz[:, None]
    return np.asarray(np.abs(s / (s - poles)).prod(axis=1))

"""The causal second-order filters that every channel runs, designed for its own sample rate."""

import math

from eew.compiled import compiled, inlined
from eew.trigger.state import State

TO_VELOCITY, TO_DISPLACEMENT, SIX_SECOND, WOOD_ANDERSON, TEN_HERTZ = range(5)
LOW_CUT, LOW_TOP, HIGH_CUT, HIGH_CUT_AGAIN, HIGH_TOP = range(5, 10)

BUTTERWORTH = math.sqrt(0.5)
DRIFT_HZ = 0.075
"""The high-pass after each integration, as the Pd magnitude relations assume."""
MAX_EXTENSION = 10
"""A geophone's response is extended this far below its corner; further down there is only its own noise."""
STEADY = 2.5
"""Bandwidth times averaging time at which a short-term average of noise stops reaching the trigger ratio."""


@inlined
def run(state: State, stage: int, value: float) -> float:
    """Pass one sample through one stage, in transposed direct form II."""
    out: float = state.coefficients[stage, 0] * value + state.memory[stage, 0]
    state.memory[stage, 0] = (
        state.coefficients[stage, 1] * value - state.coefficients[stage, 3] * out + state.memory[stage, 1]
    )
    state.memory[stage, 1] = state.coefficients[stage, 2] * value - state.coefficients[stage, 4] * out
    return out


@compiled
def _set(state: State, stage: int, top: tuple[float, float, float], corner_hz: float, damping: float) -> None:
    """The bilinear transform of (top[0] s² + top[1] s + top[2] ω²) / (s² + 2 damping ω s + ω²)."""
    omega = 2 * math.pi * corner_hz
    k = omega / math.tan(math.pi * corner_hz / state.rate)
    second, first, constant = top[0] * k * k, top[1] * k, top[2] * omega * omega
    scale = 1 / (k * k + 2 * damping * omega * k + omega * omega)
    state.coefficients[stage, 0] = (second + first + constant) * scale
    state.coefficients[stage, 1] = 2 * (constant - second) * scale
    state.coefficients[stage, 2] = (second - first + constant) * scale
    state.coefficients[stage, 3] = 2 * (omega * omega - k * k) * scale
    state.coefficients[stage, 4] = (k * k - 2 * damping * omega * k + omega * omega) * scale


@compiled
def design(state: State) -> None:
    """Set every stage, and the short-term averages, for ``state.rate``."""
    high_pass, integrate, low_pass = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    high = min(state.high_hz, 0.4 * state.rate)
    low = min(state.low_hz, high / 4)
    middle = math.sqrt(low * high)
    low_top = min(1.3 * middle, high)

    to_velocity, floor_hz = integrate if state.accelerometer else high_pass, DRIFT_HZ
    if not state.accelerometer and state.corner_hz > DRIFT_HZ:
        # Zeros on the geophone's own poles leave a flat response down to the new corner.
        floor_hz = max(DRIFT_HZ, state.corner_hz / MAX_EXTENSION)
        to_velocity = (1.0, 4 * math.pi * BUTTERWORTH * state.corner_hz, (state.corner_hz / floor_hz) ** 2)

    stages = (
        (to_velocity, floor_hz, BUTTERWORTH),
        (integrate, DRIFT_HZ, BUTTERWORTH),
        (high_pass, 1 / 6, 0.55),
        (high_pass, 1.25, 0.7),
        (low_pass, min(10.0, 0.45 * state.rate), BUTTERWORTH),
        (high_pass, low, BUTTERWORTH),
        (low_pass, low_top, BUTTERWORTH),
        (high_pass, middle, 0.924),
        (high_pass, middle, 0.383),
        (low_pass, high, BUTTERWORTH),
    )
    for stage in range(len(stages)):
        top, corner_hz, damping = stages[stage]
        _set(state, stage, top, corner_hz, damping)
    state.sta_gain[0] = 1 / (state.rate * max(state.sta_s, STEADY / (low_top - low)))
    state.sta_gain[1] = 1 / (state.rate * max(state.sta_s, STEADY / (high - middle)))
    state.designed_rate = state.rate


@compiled
def settle(state: State) -> None:
    """Start the filters afresh from the newest sample, so that a glitch does not ring on in them."""
    for stage in range(len(state.memory)):
        state.memory[stage, 0] = state.memory[stage, 1] = 0.0
    state.velocity = 0.0
    state.rest, state.mean, state.mean_count = state.previous, state.previous, 1
    state.drift, state.means_count = 0.0, 0
    state.second_sum, state.second_count = 0.0, 0
    state.sta[0], state.sta[1] = state.lta[0], state.lta[1]

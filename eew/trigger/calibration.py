"""The signals that a digitiser sends into its own sensor: sines, random binary sequences, and mass centring.

Steps and pulses are refused with the other glitches, in ``onset``. The limits here are all chosen.
"""

import math

from eew.compiled import compiled, inlined
from eew.trigger.onset import COUNTS, push, recent
from eew.trigger.state import RECENT, State
from eew.trigger.types import CLIPPED

PURITY = 0.03
"""A tone departs from a sine by less than this share of its size."""
NOISE_MARGIN = 3.0
"""It also departs by no more than this many times the background. An earthquake's first cycles soon do."""
LEVEL_WIDTH, ON_LEVELS = 0.04, 0.8
"""A binary signal has this share of its samples within that share of its range from the top or the bottom."""
MIN_SAMPLES = 6
KINK_SAMPLES = 2
"""The start of a signal is not part of its shape."""
RECHECK_S = 1.5
ON_COURSE, COURSE_WIDTH = 0.97, 0.15
"""Centring keeps this share of the samples near a straight line: within that share of the distance travelled."""


@compiled
def _is_tone(state: State, first: int, noise: float) -> bool:
    """Any sine, on any level, has x[n - lag] + x[n + lag] = c x[n] + d, with c between -2 and 2."""
    lag = max(1, (state.count - first) // 4)
    n = state.count - first - 2 * lag
    sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
    level = push(state, first)
    for sample in range(first + lag, state.count - lag):
        x, y = push(state, sample) - level, push(state, sample - lag) + push(state, sample + lag) - 2 * level
        sum_x, sum_y, sum_xx, sum_xy, sum_yy = sum_x + x, sum_y + y, sum_xx + x * x, sum_xy + x * y, sum_yy + y * y
    xx, xy, yy = sum_xx - sum_x * sum_x / n, sum_xy - sum_x * sum_y / n, sum_yy - sum_y * sum_y / n
    if xx <= 0:
        return False
    c = min(max(xy / xx, -2.0), 2.0)
    misfit = (yy - 2 * c * xy + c * c * xx) / (2 + c * c)
    return bool(misfit < PURITY**2 * xx and misfit < n * (NOISE_MARGIN * noise) ** 2)


@inlined
def _value(state: State, sample: int, pushes: bool) -> float:
    return push(state, sample) if pushes else recent(state, COUNTS, sample)


@compiled
def _is_binary(state: State, first: int, pushes: bool) -> bool:
    """In counts, or in their changes: a broadband sensor integrates what its coil is given."""
    lowest, highest = math.inf, -math.inf
    for sample in range(first, state.count):
        lowest, highest = min(lowest, _value(state, sample, pushes)), max(highest, _value(state, sample, pushes))
    width, low, high = LEVEL_WIDTH * (highest - lowest), 0, 0
    for sample in range(first, state.count):
        low += _value(state, sample, pushes) < lowest + width
        high += _value(state, sample, pushes) > highest - width
    return bool(width > state.quantum and low + high >= ON_LEVELS * (state.count - first))


@compiled
def _is_generated(state: State, first: int, noise: float) -> bool:
    if state.count - first < MIN_SAMPLES:
        return False
    # Shaking far beyond a sensor's range has two levels too.
    binary = not state.flags & CLIPPED and (_is_binary(state, first, False) or _is_binary(state, first, True))
    return binary or _is_tone(state, first, noise)


@compiled
def resembles(state: State, first: int, onset: int) -> bool:
    """Whether all since the onset could be a sine or a binary signal. The background begins at ``first``."""
    noise = state.quantum**2
    for sample in range(first + 2, onset):
        noise += (push(state, sample) - push(state, sample - 1)) ** 2 / (2 * (onset - first - 2))
    return _is_generated(state, onset + KINK_SAMPLES, math.sqrt(noise))


@compiled
def goes_on(state: State) -> bool:
    """Whether the newest samples are still such a signal. The ocean's swell can be as pure, but does not trigger."""
    if max(state.sta[0] / state.quiet[0], state.sta[1] / state.quiet[1]) < state.ratio:
        return False
    length = min(max(round(RECHECK_S * state.rate), 3 * MIN_SAMPLES), RECENT - 2, state.count - 1)
    return _is_generated(state, state.count - length, math.inf)


@compiled
def _is_centring(state: State) -> bool:
    """Whether a seismometer's output has run off to one side and kept going, as it does when its mass is moved."""
    first = max(state.onset, state.count - RECENT + 1)
    if state.accelerometer or state.flags & CLIPPED:
        return False
    rest, length = recent(state, COUNTS, first - 1), state.count - first
    travel = recent(state, COUNTS, state.count - 1) - rest
    on_course = 0
    for sample in range(first, state.count):
        course = travel * (sample - first) / length
        on_course += abs(recent(state, COUNTS, sample) - rest - course) < COURSE_WIDTH * abs(travel)
    return bool(on_course >= ON_COURSE * length)


@compiled
def has_shown_itself(state: State) -> bool:
    """Whether the seconds since a pick were the instrument's own doing."""
    return goes_on(state) or _is_centring(state)

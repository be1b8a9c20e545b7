"""Takes out of the long-period filters the error that missing samples leave in them.

Integration remembers. A quarter of a second of lost acceleration is a wrong velocity, and then a displacement that
may grow to a hundred times the true one. The size of that error is unknown, but its possible shapes are known: they
are the filters' own ringing. A square-root Kalman filter (Potter's form) carries those shapes forward, and removes
whatever part of the displacement they could explain. Some true motion goes with it, at the longest periods and for a
few seconds, so the peaks are lower bounds meanwhile. A gap in quiet data costs the next earthquake nothing.
"""

import math

from eew.compiled import compiled, inlined
from eew.trigger.filters import SIX_SECOND, TO_DISPLACEMENT, TO_VELOCITY, WOOD_ANDERSON
from eew.trigger.state import ERROR_COLUMNS, ERROR_SHAPES, State
from eew.trigger.types import RECOVERING

# A row of ``state.errors`` holds the running mean, two memories for each of the four stages, and their four outputs.
_MEAN, _MEMORY, _OUTPUT = 0, 1, 9
_SPARE = ERROR_SHAPES

RECOVERY_S = 10.0
"""How long after a gap the filters are corrected. Chosen: most of their own period."""
BLANK_S, BLANK_SAMPLES = 0.25, 4
"""Chosen. So soon after a gap, too little is known of the error to report an integrated peak."""
SHORT_S = 0.35
"""Chosen. The path of the ground through a longer gap cannot be told from what follows, so the two seismometers that
are simulated start again from rest, and the blank is twice as long."""
SHAKING_RAD_S = 2 * math.pi * 5
"""Chosen. Where a gap hides an onset, its displacement is first taken to be that of shaking at this frequency."""
NEARBY_S = 0.5
"""Chosen. The lost samples may have been as large as any that lie this close to them."""
LOST_SHARE = 0.5
"""Chosen. The standard deviation of the lost samples' mean, over the largest sample nearby."""
TRUSTED_SHARE = 0.15
"""Chosen. Displacement under this share of its peak before the gap is taken for ground motion, and left alone."""
MATERIAL_PER_S = 0.5
"""A correction that acts this fast takes away more than the filters' own corner does."""


@inlined
def _stage(state: State, row: int, stage: int, value: float) -> float:
    at = _MEMORY + 2 * stage
    out: float = state.coefficients[stage, 0] * value + state.errors[row, at]
    state.errors[row, at] = (
        state.coefficients[stage, 1] * value - state.coefficients[stage, 3] * out + state.errors[row, at + 1]
    )
    state.errors[row, at + 1] = state.coefficients[stage, 2] * value - state.coefficients[stage, 4] * out
    state.errors[row, _OUTPUT + stage] = out
    return out


@compiled
def _ring(state: State, row: int, counts: float, mean_gain: float) -> None:
    """Take one shape of error a sample further, through the same filters as the signal."""
    state.errors[row, _MEAN] += (counts - state.errors[row, _MEAN]) * mean_gain
    velocity = _stage(state, row, TO_VELOCITY, (counts - state.errors[row, _MEAN]) * state.per_count)
    displacement = _stage(state, row, TO_DISPLACEMENT, velocity)
    _stage(state, row, SIX_SECOND, displacement)
    _stage(state, row, WOOD_ANDERSON, displacement)


@compiled
def _fold(state: State) -> None:
    """Rotate the spare row into the others. Their covariance then includes it."""
    for pivot in range(ERROR_SHAPES):
        for row in range(pivot + 1, ERROR_SHAPES + 1):
            length = math.sqrt(state.errors[pivot, pivot] ** 2 + state.errors[row, pivot] ** 2)
            if length > 0:
                cosine, sine = state.errors[pivot, pivot] / length, state.errors[row, pivot] / length
                for column in range(ERROR_COLUMNS):
                    one, other = state.errors[pivot, column], state.errors[row, column]
                    state.errors[pivot, column] = cosine * one + sine * other
                    state.errors[row, column] = cosine * other - sine * one


@compiled
def _scale(state: State, factor: float) -> None:
    for row in range(ERROR_SHAPES):
        for column in range(ERROR_COLUMNS):
            state.errors[row, column] *= factor


@compiled
def begin(state: State, lost: int, swing: float, mean_gain: float) -> None:
    """Allow for ``lost`` samples that the filters did not get. ``swing`` is the largest count from the mean nearby."""
    if state.count >= state.recovered_at:
        _scale(state, 0.0)
    state.swing = max(swing, state.quantum, 1e-12)
    for _ in range(lost):
        for row in range(ERROR_SHAPES):
            _ring(state, row, 0.0, mean_gain)
        for column in range(ERROR_COLUMNS):
            state.errors[_SPARE, column] = 0.0
        _ring(state, _SPARE, LOST_SHARE * state.swing * math.sqrt(lost), mean_gain)
        _fold(state)
    state.variance = (TRUSTED_SHARE * state.displacement) ** 2 * state.rate
    state.recovering_from, state.recovered_at = state.count, state.count + round(RECOVERY_S * state.rate)
    state.blank_to = state.count + max(round(BLANK_S * state.rate), BLANK_SAMPLES)
    if lost > SHORT_S * state.rate:
        state.blank_to += state.blank_to - state.count
        for column in range(2 * SIX_SECOND, _OUTPUT - _MEMORY):
            state.memory[column // 2, column % 2] = 0.0
            for row in range(ERROR_SHAPES):
                state.errors[row, _MEMORY + column] = 0.0


@compiled
def correct(
    state: State, steady: float, mean_gain: float, outputs: tuple[float, float, float, float]
) -> tuple[float, float, float, float]:
    """Correct the filters by one sample, and give the four stages' ``outputs`` without their error."""
    growth = abs(steady) / state.swing
    if growth > 1:
        # Just after a gap, stronger motion shows that more was lost. Later, it makes the error matter less.
        state.swing = abs(steady)
        if state.count - state.recovering_from < NEARBY_S * state.rate:
            _scale(state, growth)
            least = state.swing * state.per_count / SHAKING_RAD_S ** (2 if state.accelerometer else 1)
            state.variance = max(state.variance, (TRUSTED_SHARE * least) ** 2 * state.rate)
        else:
            state.variance *= growth * growth
    doubt = 0.0
    for row in range(ERROR_SHAPES):
        _ring(state, row, 0.0, mean_gain)
        doubt += state.errors[row, _OUTPUT + TO_DISPLACEMENT] ** 2
    state.variance = max(state.variance, 1e-12 * doubt, 1e-60)
    total = doubt + state.variance
    if doubt * state.rate > MATERIAL_PER_S * total:
        state.flags |= RECOVERING

    for column in range(ERROR_COLUMNS):
        gain = 0.0
        for row in range(ERROR_SHAPES):
            gain += state.errors[row, column] * state.errors[row, _OUTPUT + TO_DISPLACEMENT]
        state.errors[_SPARE, column] = gain / total
    shrink = 1 / (1 + math.sqrt(state.variance / total))
    for row in range(ERROR_SHAPES):
        weight = shrink * state.errors[row, _OUTPUT + TO_DISPLACEMENT]
        for column in range(ERROR_COLUMNS):
            state.errors[row, column] -= weight * state.errors[_SPARE, column]

    seen = outputs[TO_DISPLACEMENT]
    state.mean -= seen * state.errors[_SPARE, _MEAN]
    for column in range(_OUTPUT - _MEMORY):
        state.memory[column // 2, column % 2] -= seen * state.errors[_SPARE, _MEMORY + column]
    displacement = seen - seen * state.errors[_SPARE, _OUTPUT + TO_DISPLACEMENT]
    # Only the displacement is watched, so the two that are filtered from it are held to its peak.
    state.displacement = max(state.displacement, abs(displacement))
    return (
        outputs[TO_VELOCITY] - seen * state.errors[_SPARE, _OUTPUT + TO_VELOCITY],
        displacement,
        min(abs(outputs[SIX_SECOND] - seen * state.errors[_SPARE, _OUTPUT + SIX_SECOND]), state.displacement),
        min(abs(outputs[WOOD_ANDERSON] - seen * state.errors[_SPARE, _OUTPUT + WOOD_ANDERSON]), state.displacement),
    )

"""Timing an onset, and telling it from what instruments and people do. Samples are named by their running number."""

import math

from eew.compiled import compiled, inlined
from eew.trigger.state import RECENT, State

COUNTS = 0
"""The row of ``state.recent`` that holds counts; the two bands follow."""

UNDECIDED, ONSET, SPIKE, STEP, PULSE, BEATS, CALIBRATION, CALIBRATION_AFTER_ALL = range(8)

JUMP_SAMPLES = 4
"""A spike or step is over within this many samples."""
JUMP_ENERGY = 150.0
"""In samples' worth of noise. Anything weaker cannot be told from noise by its shape."""
RINGING = 0.12
"""The share of a jump's energy that a digitiser's anti-alias filter may spread around it."""
LIVELY = 4.0
"""Changes with this many times the background's energy, over and above it, are not the background."""
CALM_S = 0.3
SWING = 0.15
"""How far ground motion must swing back, as a share of its first swing."""
NOISE_COUNTS, NOISE_ACCELERATION = 500.0, 0.02
BEAT_BIN_S = 0.05


@inlined
def recent(state: State, row: int, sample: int) -> float:
    """One of the samples that are kept."""
    return float(state.recent[row, sample & (RECENT - 1)])


@inlined
def _change(state: State, sample: int) -> float:
    return recent(state, COUNTS, sample) - recent(state, COUNTS, sample - 1)


@compiled
def refine(state: State, first: int) -> int:
    """The sample at which the triggering band's variance changes, by Maeda's AIC."""
    row, last = 1 + state.band, state.count - 1
    total = 0.0
    for sample in range(first, last + 1):
        total += recent(state, row, sample) ** 2
    floor = 1e-12 * total / (last + 1 - first) + 1e-300
    best: int = state.triggered
    lowest, before = math.inf, 0.0
    for sample in range(first, state.triggered + 1):
        quiet, loud = sample - first, last + 1 - sample
        if quiet >= 3 and before / quiet < (total - before) / loud:
            aic = quiet * math.log(before / quiet + floor) + loud * math.log((total - before) / loud + floor)
            if aic < lowest:
                best, lowest = sample, aic
        before += recent(state, row, sample) ** 2
    return best


@compiled
def strength(state: State, onset: int) -> float:
    """Root-mean-square amplitude since the onset, over that of the background."""
    energy = 0.0
    for sample in range(onset, state.count):
        energy += recent(state, 1 + state.band, sample) ** 2
    return min(math.sqrt(energy / (state.count - onset) / (state.quiet[state.band] + 1e-300)), 1e6)


@compiled
def largest_change(state: State, first: int) -> float:
    """From one sample to the next, since ``first``."""
    largest = 0.0
    for sample in range(first, state.count):
        largest = max(largest, abs(_change(state, sample)))
    return largest


@inlined
def second_edge(state: State) -> bool:
    """Whether the newest sample ends a square pulse, whose first edge was refused."""
    return bool(abs(_change(state, state.count - 1)) > 0.5 * state.jump > 0)


@compiled
def only_noise(state: State, first: int) -> bool:
    """Whether the samples since a flat start are as jagged and as small as an instrument's own noise."""
    turns, largest = 0, largest_change(state, first + 1)
    for sample in range(first + 2, state.count):
        turns += _change(state, sample) * _change(state, sample - 1) <= 0
    acceleration = largest * state.per_count * (1 if state.accelerometer else state.rate)
    return turns >= 2 and largest < NOISE_COUNTS and (acceleration < NOISE_ACCELERATION or not state.calibrated)


@compiled
def _jump(state: State, first: int, onset: int) -> int:
    """SPIKE or STEP if the change since the onset lies in a few samples and calm follows; UNDECIDED until it has."""
    background = state.quantum**2 / 2
    for sample in range(first + 1, onset):
        background += _change(state, sample) ** 2 / (onset - first - 1)
    most, at = 0.0, onset
    for sample in range(onset - 1, state.count):
        burst = 0.0
        for later in range(sample, min(sample + JUMP_SAMPLES, state.count)):
            burst += _change(state, later) ** 2
        if burst > most:
            most, at = burst, sample
    if most < JUMP_ENERGY * background:
        return ONSET
    rest = 0.0
    for sample in range(onset - 1, state.count):
        if not at <= sample < at + JUMP_SAMPLES:
            rest += _change(state, sample) ** 2 - 1.5 * background
    # A jump across a gap says nothing by its size: the level has moved only if the signal is as calm as before.
    across_gap = at <= state.resumed < at + JUMP_SAMPLES
    if rest > (LIVELY * background * (state.count - onset) if across_gap else RINGING * most):
        return ONSET
    if at + max(2 * JUMP_SAMPLES, CALM_S * state.rate) > state.count:
        return UNDECIDED
    shift = recent(state, COUNTS, state.count - 1) - recent(state, COUNTS, at - 1)
    return STEP if shift * shift > 0.1 * most else SPIKE


@inlined
def push(state: State, sample: int) -> float:
    """Unfiltered acceleration, in counts."""
    if state.accelerometer:
        return recent(state, COUNTS, sample)
    return 0.0 if sample == state.resumed else _change(state, sample)


@compiled
def _swings(state: State, first: int, onset: int) -> bool:
    """Whether the ground was pushed both ways. A calibration pulse or a tilt pushes one way only."""
    rest = 0.0
    for sample in range(first + 1, onset):
        rest += push(state, sample) / (onset - first - 1)
    up = down = 0.0
    for sample in range(onset, state.count):
        up, down = max(up, push(state, sample) - rest), max(down, rest - push(state, sample))
    return min(up, down) >= SWING * max(up, down)


@compiled
def _rough(state: State) -> bool:
    """Whether the high band is still alive, as it is when an earthquake's first push is merely long."""
    width, energy = max(4, min(round(CALM_S * state.rate), RECENT // 4)), 0.0
    for sample in range(state.count - width, state.count):
        energy += recent(state, 2, sample) ** 2 / width
    return bool(energy > max(state.ratio * state.quiet[1], 0.3 * state.sta[1], 0.003 * state.sta[0]))


@compiled
def screen(state: State, first: int, onset: int, overdue: bool) -> int:
    """What the samples since the onset are, or UNDECIDED while more of them would tell."""
    if state.flat >= 2 and state.previous + state.zero == 0:
        return STEP  # into zeros, from a level too close to them for the fill to be seen at once
    verdict = _jump(state, first, onset)
    if verdict != ONSET:
        return STEP if overdue and verdict == UNDECIDED else verdict
    if _swings(state, first, onset):
        return ONSET
    if not overdue:
        return UNDECIDED
    return ONSET if _rough(state) else PULSE


@compiled
def beats(state: State) -> bool:
    """Whether the signal since the onset is separate blows of like strength. An earthquake's coda fills the gaps."""
    width = max(3, round(BEAT_BIN_S * state.rate))
    first = max(state.onset, state.count - RECENT)
    peak = 0.0
    for sample in range(first, state.count):
        peak = max(peak, abs(recent(state, 2, sample)))
    blows, calm_bins, bins, calm = 0, 0, 0, 2
    for start in range(first, state.count - width, width):
        level = 0.0
        for sample in range(start, start + width):
            level = max(level, abs(recent(state, 2, sample)))
        bins += 1
        if level < 0.12 * peak:
            calm, calm_bins = calm + 1, calm_bins + 1
        elif level > 0.45 * peak:
            calm, blows = 0, blows + (calm >= 2)
    return blows >= 3 and calm_bins >= 0.3 * bins

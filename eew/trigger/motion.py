"""One sample through a channel's filters: counts become ground motion, peaks and the trigger's averages."""

import math

from eew.compiled import compiled, inlined
from eew.trigger import filters, onset, recovery
from eew.trigger.filters import run
from eew.trigger.state import ARMED, DRIFT_SECONDS, HOLDING, LONG_AGO, NO, RECENT, State
from eew.trigger.types import ACCELERATION, CLIPPED, DISPLACEMENT, GAP, LOW_BAND, SIX_SECOND, VELOCITY, WOOD_ANDERSON

READY_S = 5.0
MEAN_S = 10.0
RAIL_AGAIN_S = 5.0
"""Chosen. A flat top shows a rail if the last one was this recent."""
MAX_ACCELERATION = 100.0
"""In m/s². No ground has moved so."""
FULL_SCALE = 2.0**23
MAX_VELOCITY = 0.01
"""In m/s: about where a broadband sensor's mass or feedback gives out, whatever its digitiser could hold."""


@compiled
def start(state: State, time: float, rate: float, counts: float) -> None:
    """Begin a channel afresh, at the sample that comes next."""
    state.rate, state.base_time, state.base_count, state.count = rate, time, 0, 0
    state.zero, state.previous, state.extreme, state.quantum, state.flat = counts, 0.0, 0.0, 0.0, 0
    state.phase, state.earliest, state.review_at, state.speed = ARMED, 0, -1, 0.0
    state.lta[0] = state.lta[1] = 0.0
    state.woke = state.topped_at = state.resumed = state.recovering_from = state.recovered_at = LONG_AGO
    state.raw, state.raw_change, state.pace, state.roughness, state.displacement = counts, 0.0, 0.0, 0.0, 0.0
    state.resting = state.rested = 1.0
    state.missing = state.suspect = state.straight = state.unchanged = 0
    state.filling = state.clipped = state.railing = False
    state.calibrating = NO
    filters.design(state)
    filters.settle(state)


@inlined
def at_full_scale(state: State, counts: float) -> bool:
    """At full scale, known or 24-bit, or past what the sensor can follow."""
    size, swing = abs(counts), abs(counts - state.zero)
    if state.clip_counts > 0:
        # A school instrument's counts are unsigned, and its range lies about their mid-point.
        return bool((size if state.calibrated else swing) >= 0.98 * state.clip_counts)
    if state.accelerometer:
        return bool(
            0.99 * FULL_SCALE <= size <= FULL_SCALE or (state.calibrated and swing * state.per_count > MAX_ACCELERATION)
        )
    return bool(size >= 0.9 * FULL_SCALE or (swing > FULL_SCALE / 2 and swing * state.per_count > MAX_VELOCITY))


@inlined
def _clipped(state: State, counts: float, change: float) -> bool:
    """At full scale, or stopped dead at its largest value for the second time. Once may be a fill."""
    swing = abs(counts - state.zero)
    flat_top = (
        counts != 0
        and change == 0
        and state.flat >= 2
        and swing >= 0.98 * state.extreme
        and state.speed > 50 * state.quantum
    )
    if flat_top and state.flat == 2:
        state.railing, state.topped_at = state.count - state.topped_at < RAIL_AGAIN_S * state.rate, state.count
    if change != 0:
        state.speed = max(abs(change), state.speed / 2)
    state.extreme = max(swing, state.extreme * (1 - 1e-5))
    return bool((flat_top and state.railing) or at_full_scale(state, counts))


@inlined
def follow_drift(state: State, time: float, acceleration: float) -> None:
    """Keep ``state.drift`` at the average of the last one-second means."""
    second = math.floor(time)
    if second != state.second and state.second_count:
        state.means[state.means_count % DRIFT_SECONDS] = state.second_sum / state.second_count
        state.means_count += 1
        known, total = min(state.means_count, DRIFT_SECONDS), 0.0
        for index in range(known):
            total += state.means[index]
        state.drift, state.second_sum, state.second_count = total / known, 0.0, 0
    state.second = second
    state.second_sum += acceleration
    state.second_count += 1
    if not state.means_count:
        state.drift = state.second_sum / state.second_count


@inlined
def _hold(state: State, peak: int, value: float) -> None:
    state.held[peak] = max(state.held[peak], abs(value))


@inlined
def _integrate(state: State, steady: float) -> tuple[float, float, float, float]:
    velocity = run(state, filters.TO_VELOCITY, steady * state.per_count)
    displacement = run(state, filters.TO_DISPLACEMENT, velocity)
    six_second = run(state, filters.SIX_SECOND, displacement)
    return velocity, displacement, six_second, run(state, filters.WOOD_ANDERSON, displacement)


@inlined
def _acceleration(state: State, value: float, velocity: float) -> float:
    if state.accelerometer:
        return run(state, filters.TEN_HERTZ, (value - state.rest) * state.per_count)
    return run(state, filters.TEN_HERTZ, (velocity - state.velocity) * state.rate)


@inlined
def _mean_gain(state: State) -> float:
    return float(1 / min(state.mean_count, MEAN_S * state.rate))


@inlined
def _measure(state: State, time: float, value: float, steady: float) -> None:
    """Ground motion in SI units. ``value`` is the sample less the first, ``steady`` the sample less the mean."""
    integrated = _integrate(state, steady)
    acceleration = _acceleration(state, value, integrated[0])
    follow_drift(state, time, acceleration)
    _hold(state, ACCELERATION, acceleration - state.drift)
    blank = False
    if state.count < state.recovered_at:
        integrated, blank = recovery.correct(state, steady, _mean_gain(state), integrated), state.count < state.blank_to
    state.velocity = integrated[0]
    if not blank:
        _hold(state, VELOCITY, integrated[0])
        _hold(state, DISPLACEMENT, integrated[1])
        _hold(state, SIX_SECOND, integrated[2])
        _hold(state, WOOD_ANDERSON, integrated[3])


@inlined
def _low_band(state: State, push: float) -> float:
    return run(state, filters.LOW_TOP, run(state, filters.LOW_CUT, push))


@inlined
def _high_band(state: State, push: float) -> float:
    return run(state, filters.HIGH_TOP, run(state, filters.HIGH_CUT_AGAIN, run(state, filters.HIGH_CUT, push)))


@inlined
def _push(state: State, steady: float, change: float) -> float:
    """Acceleration for the picking bands: in m/s², or in counts without a calibration."""
    push = steady if state.accelerometer else change
    if state.calibrated:
        push *= state.per_count if state.accelerometer else state.per_count * state.rate
    return push + 1e-30  # keeps a dead channel's filters out of subnormal numbers, which are a hundred times slower


@inlined
def _average(state: State, band: int, value: float) -> None:
    state.recent[1 + band, state.count & (RECENT - 1)] = value
    _hold(state, LOW_BAND + band, value)
    state.sta[band] += (value * value - state.sta[band]) * state.sta_gain[band]
    if state.count < READY_S * state.rate:
        state.lta[band] += (value * value - state.lta[band]) / (state.count + 1)
    elif state.phase == HOLDING:
        state.lta[band] = max(state.lta[band], state.sta[band])
    elif state.phase == ARMED and state.flat < state.rate / 2:
        # The background follows a fading coda down quickly, so that an aftershock stands out against it.
        pace = 4.0 if state.sta[band] < state.lta[band] / 2 else 1.0
        state.lta[band] += (state.sta[band] - state.lta[band]) * pace / (state.lta_s * state.rate)


@compiled
def advance(state: State, time: float, counts: float) -> None:
    """Take one sample through every filter."""
    value = counts - state.zero
    change, state.previous = value - state.previous, value
    state.flat = state.flat + 1 if change == 0 else 0
    if change != 0 and (state.quantum == 0 or abs(change) < state.quantum) and state.count != state.resumed:
        state.quantum = abs(change)
    state.clipped = _clipped(state, counts, change)
    if state.clipped:
        state.flags |= CLIPPED
    state.mean_count += 1
    state.mean += (value - state.mean) * _mean_gain(state)
    push = _push(state, value - state.mean, change)
    if state.calibrated:
        _measure(state, time, value, value - state.mean)
    state.recent[onset.COUNTS, state.count & (RECENT - 1)] = value
    _average(state, 0, _low_band(state, push))
    _average(state, 1, _high_band(state, push))
    state.count += 1


@compiled
def coast(state: State, lost: int, counts: float) -> None:
    """Run the filters on through ``lost`` samples that end at ``counts``. Nothing is measured, and no average moves.

    A seismometer gets a straight line, since a step in velocity would be a blow. An accelerometer gets its mean.
    """
    last, slope = state.previous, (counts - state.zero - state.previous) / (lost + 1)
    for index in range(lost):
        line = last + slope * (index + 1)
        value = state.mean if state.accelerometer else line
        state.mean += (value - state.mean) * _mean_gain(state)
        if state.calibrated:
            velocity = _integrate(state, value - state.mean)[0]
            _acceleration(state, value, velocity)
            state.velocity = velocity
        _low_band(state, _push(state, value - state.mean, slope))
        _high_band(state, _push(state, line - state.mean, slope))
    state.previous, state.flat = last + slope * lost, 0
    state.flags |= GAP
    if state.calibrated:
        swing = 0.0
        for sample in range(max(0, state.count - min(round(recovery.NEARBY_S * state.rate), RECENT)), state.count):
            swing = max(swing, abs(state.recent[onset.COUNTS, sample & (RECENT - 1)] - state.mean))
        recovery.begin(state, lost, swing, _mean_gain(state))


@compiled
def restart_filters(state: State) -> None:
    """Forget a glitch. The ground's motion at this moment is forgotten too, which is as if samples had been lost."""
    filters.settle(state)
    if state.calibrated:
        state.recovered_at = LONG_AGO
        recovery.begin(state, max(1, round(recovery.BLANK_S * state.rate)), 0.0, 1 / (MEAN_S * state.rate))

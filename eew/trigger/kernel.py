"""The per-sample loop: many channels' packets in one call, with every decision tied to a sample, not a packet."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eew.compiled import compiled, inlined, prefetch
from eew.geo import Floats
from eew.trigger import filters, onset
from eew.trigger.filters import run
from eew.trigger.state import ARMED, CANDIDATE, DRIFT_SECONDS, HOLDING, MUTED, RECENT, STATE, State
from eew.trigger.types import (
    ACCELERATION,
    CLIPPED,
    DISPLACEMENT,
    FRAME_S,
    LISTENING,
    LOW_BAND,
    PEAKS,
    SIX_SECOND,
    VELOCITY,
    WOOD_ANDERSON,
)

Rows: TypeAlias = Any
"""A structured array, as compiled code sees it."""

VERDICT = np.dtype([("channel", "i8"), ("kind", "i8"), ("time", "f8"), ("at", "f8"), ("snr", "f8"), ("lag_s", "f8")])

READY_S = 5.0
MEAN_S = 10.0
JITTER_S = 0.1
"""A jump in time under this, or under 1.5 samples, is a wobble of the clock and not a gap."""
BRIDGE_S = 2.0
"""Gaps up to this long are bridged by a straight line."""
OUTAGE_S = 60.0
"""After a gap up to this long the background is still known; after a longer one the channel starts afresh."""
LOOK_BACK_S = 2.5
SCREEN_S, SCREEN_SAMPLES = 0.08, 3
"""How long after a trigger the onset is first screened."""
PATIENCE_S, PATIENCE_SAMPLES = 1.0, 10
HOLD_S = 1.0
"""After a pick the background rises with the signal for this long, and the channel is armed again above it."""
REVIEW_S = 2.0
MUTE_S, MUTE_STEP_S, MUTE_PULSE_S = 0.3, 1.0, 3.0
"""How long a channel is deaf after a spike, a step and a pulse."""
DEAD_S = 5.0
WAKE_SAMPLES = 12
"""After a flat start, this many samples tell whether they are noise, to be learned, or a signal."""
MAX_ACCELERATION = 100.0
"""In m/s². No ground has moved so."""
FULL_SCALE = 2.0**23
MAX_VELOCITY = 0.01
"""In m/s: about where a broadband sensor's mass or feedback gives out, whatever its digitiser could hold."""
_CACHE_LINE, _RECENT_AT = 64, STATE.itemsize - STATE["recent"].itemsize


@inlined
def _time(state: State, sample: int) -> float:
    return float(state.base_time + (sample - state.base_count) / state.rate)


@compiled
def _start(state: State, time: float, rate: float, counts: float) -> None:
    state.rate, state.base_time, state.base_count, state.count = rate, time, 0, 0
    state.zero, state.previous, state.extreme, state.quantum, state.flat = counts, 0.0, 0.0, 0.0, 0
    state.phase, state.earliest, state.review_at, state.speed = ARMED, 0, -1, 0.0
    state.lta[0] = state.lta[1] = 0.0
    state.woke = -2 * WAKE_SAMPLES
    filters.design(state)
    filters.settle(state)


@inlined
def _clipped(state: State, counts: float, change: float) -> bool:
    """At full scale, known or 24-bit; past a velocity sensor's range; or stopped dead at its largest value yet."""
    size, swing = abs(counts), abs(counts - state.zero)
    flat_top = (
        counts != 0
        and change == 0
        and state.flat >= 2
        and swing >= 0.98 * state.extreme
        and state.speed > 50 * state.quantum
    )
    if change != 0:
        state.speed = max(abs(change), state.speed / 2)
    state.extreme = max(swing, state.extreme * (1 - 1e-5))
    if flat_top or state.clip_counts > 0:
        # A school instrument's counts are unsigned, and its range lies about their mid-point.
        return bool(flat_top or (size if state.calibrated else swing) >= 0.98 * state.clip_counts)
    if state.accelerometer:
        return bool(
            0.99 * FULL_SCALE <= size <= FULL_SCALE or (state.calibrated and swing * state.per_count > MAX_ACCELERATION)
        )
    return bool(size >= 0.9 * FULL_SCALE or (swing > FULL_SCALE / 2 and swing * state.per_count > MAX_VELOCITY))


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
def _measure(state: State, time: float, value: float, steady: float) -> None:
    """Ground motion in SI units. ``value`` is the sample less the first, ``steady`` the sample less the mean."""
    velocity = run(state, filters.TO_VELOCITY, steady * state.per_count)
    displacement = run(state, filters.TO_DISPLACEMENT, velocity)
    acceleration = (velocity - state.velocity) * state.rate
    if state.accelerometer:
        acceleration = (value - state.rest) * state.per_count
    acceleration = run(state, filters.TEN_HERTZ, acceleration)
    state.velocity = velocity
    follow_drift(state, time, acceleration)
    _hold(state, ACCELERATION, acceleration - state.drift)
    _hold(state, VELOCITY, velocity)
    _hold(state, DISPLACEMENT, displacement)
    _hold(state, SIX_SECOND, run(state, filters.SIX_SECOND, displacement))
    _hold(state, WOOD_ANDERSON, run(state, filters.WOOD_ANDERSON, displacement))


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
def _advance(state: State, time: float, counts: float) -> None:
    """Take one sample through every filter."""
    value = counts - state.zero
    change, state.previous = value - state.previous, value
    state.flat = state.flat + 1 if change == 0 else 0
    if change != 0 and (state.quantum == 0 or abs(change) < state.quantum):
        state.quantum = abs(change)
    if _clipped(state, counts, change):
        state.flags |= CLIPPED
    state.mean_count += 1
    state.mean += (value - state.mean) / min(state.mean_count, MEAN_S * state.rate)
    push = value - state.mean if state.accelerometer else change
    if state.calibrated:
        _measure(state, time, value, value - state.mean)
        push *= state.per_count if state.accelerometer else state.per_count * state.rate
    push += 1e-30  # keeps a dead channel's filters out of subnormal numbers, which are a hundred times slower
    state.recent[onset.COUNTS, state.count & (RECENT - 1)] = value
    _average(state, 0, run(state, filters.LOW_TOP, run(state, filters.LOW_CUT, push)))
    high = run(state, filters.HIGH_CUT_AGAIN, run(state, filters.HIGH_CUT, push))
    _average(state, 1, run(state, filters.HIGH_TOP, high))
    state.count += 1


@inlined
def _over_threshold(state: State) -> bool:
    return bool(0 < state.threshold_counts < abs(state.previous - state.mean))


@inlined
def _watch(state: State) -> None:
    """Make an armed channel a candidate if it triggers."""
    # A digitiser that rests on one count and then flickers by one has not felt anything.
    floor = (state.quantum * state.per_count * (state.rate if state.calibrated and not state.accelerometer else 1)) ** 2
    floor = 0.05 * floor + 1e-50
    low, high = state.sta[0] / max(state.lta[0], floor), state.sta[1] / max(state.lta[1], floor)
    if _over_threshold(state) if state.threshold_counts else max(low, high) > state.ratio:
        state.phase, state.triggered, state.band = CANDIDATE, state.count - 1, 1 if high > low else 0
        state.phase_ends = state.count + max(SCREEN_SAMPLES, round(SCREEN_S * state.rate))
        state.phase_ends = max(state.phase_ends, state.woke + WAKE_SAMPLES + 1)
        state.quiet[0], state.quiet[1] = max(state.lta[0], floor), max(state.lta[1], floor)


@compiled
def _mute(state: State, seconds: float) -> None:
    state.phase, state.phase_ends, state.review_at = MUTED, state.count + round(seconds * state.rate), -1
    filters.settle(state)


@compiled
def _judge(state: State) -> int:
    """Screen a candidate, and move on to the phase that the verdict calls for."""
    first = max(state.earliest, state.count - RECENT + 2, state.triggered - round(LOOK_BACK_S * state.rate))
    first = min(first, state.triggered - 4)
    state.onset = onset.refine(state, first)
    patience = min(max(PATIENCE_SAMPLES, PATIENCE_S * state.rate), RECENT / 2)
    verdict = onset.screen(state, first, state.onset, state.count - state.triggered >= patience)
    if verdict == onset.UNDECIDED:
        state.phase_ends = state.count + max(1, round(0.02 * state.rate))
        return verdict
    state.onset_time = _time(state, state.onset)
    if verdict == onset.ONSET:
        state.phase, state.phase_ends = HOLDING, state.count + round(HOLD_S * state.rate)
        state.review_at = state.count + round(REVIEW_S * state.rate)
    else:
        state.jump = 0.0 if verdict == onset.PULSE else onset.largest_change(state, state.onset)
        _mute(state, MUTE_S if verdict == onset.SPIKE else MUTE_STEP_S if verdict == onset.STEP else MUTE_PULSE_S)
    return verdict


@inlined
def _decide(state: State) -> int:
    """Move the trigger on by one sample, and give the verdict that this sample brings, if any."""
    if state.phase == ARMED:
        if state.count >= READY_S * state.rate:
            _watch(state)
    elif (
        state.phase == MUTED and state.count < state.triggered + MUTE_PULSE_S * state.rate and onset.second_edge(state)
    ):
        _mute(state, max(MUTE_S, (state.phase_ends - state.count) / state.rate))
    elif state.phase == HOLDING and _over_threshold(state):
        state.phase_ends = state.count + round(3 * HOLD_S * state.rate)
    elif state.count >= state.phase_ends:
        if state.phase == CANDIDATE:
            return _judge(state)
        if state.phase == MUTED:
            state.sta[0], state.sta[1] = state.lta[0], state.lta[1]
        state.phase, state.earliest = ARMED, state.count - round(MUTE_S * state.rate)
    if state.count == state.review_at and state.phase != CANDIDATE and onset.beats(state):
        return onset.BEATS
    return onset.UNDECIDED


@inlined
def _keep_peaks(state: State) -> None:
    if state.phase != CANDIDATE:
        for peak in range(PEAKS):
            if state.phase != MUTED:
                state.peaks[peak] = max(state.peaks[peak], state.held[peak])
            state.held[peak] = 0.0


@compiled
def _report(state: State, channel: int, row: Rows) -> None:
    alive = state.flat < DEAD_S * state.rate and state.count >= READY_S * state.rate and state.phase != MUTED
    row.channel, row.frame, row.flags = channel, state.frame, state.flags | (LISTENING if alive else 0)
    # Time spent screening a candidate does not count as silence.
    row.until = _time(state, state.triggered if state.phase == CANDIDATE else state.count)
    for peak in range(PEAKS):
        row.peaks[peak] = state.peaks[peak]


@compiled
def _bridge(state: State, missing: int, counts: float) -> None:
    """Carry the filters over a short gap. If the level moved meanwhile, they start again from the new one."""
    last, quantum = state.previous + state.zero, state.quantum
    moved = abs(counts - last) > 3 * onset.recent_range(state)
    for index in range(missing):
        _advance(state, _time(state, state.count), last + (counts - last) * (index + 1) / missing)
    state.quantum = quantum
    if moved:
        _mute(state, MUTE_S)


@compiled
def _join(state: State, start: float, rate: float, samples: Floats) -> int:
    """Fit a packet onto the channel's clock. Gives the index of its first new sample."""
    late = start - _time(state, state.count) if state.count else math.inf
    if late + len(samples) / rate <= 0.5 / rate:
        return len(samples)
    jitter = max(JITTER_S, 1.5 / rate)
    skip = min(round(-late * rate), len(samples) - 1) if late < -jitter else 0
    ready = state.count >= READY_S * state.rate
    if late > (OUTAGE_S if ready else BRIDGE_S) or abs(rate - state.designed_rate) > 0.05 * rate:
        _start(state, start + skip / rate, rate, samples[skip])
        return skip
    if late > BRIDGE_S:
        state.previous = samples[0] - state.zero
        _mute(state, MUTE_S)
    elif late > jitter:
        _bridge(state, round(late * rate), samples[0])
    if rate != state.rate or abs(start + skip / rate - _time(state, state.count)) > 0.1 / rate:
        state.rate, state.base_time, state.base_count = rate, start + skip / rate, state.count
    return skip


@compiled
def _wake(state: State, counts: float) -> None:
    """Data resumes after a stretch filled with one value."""
    if state.quantum == 0:
        state.woke = state.count
    elif abs(counts - state.zero - state.previous) > 8 * state.quantum and not state.flags & CLIPPED:
        state.previous, state.flat = counts - state.zero, 0
        _mute(state, MUTE_S)


@inlined
def _fetch_ahead(states: Rows, channels: NDArray[np.int64], packet: int) -> None:
    """A large network's states are in no cache, so they are asked for before their packets' turns come."""
    if packet + 2 < len(channels):
        for at in range(0, _RECENT_AT, _CACHE_LINE):
            prefetch(states.ctypes.data + channels[packet + 2] * states.itemsize + at)
        following = channels[packet + 1]
        recent = states.ctypes.data + following * states.itemsize + _RECENT_AT
        for row in range(3):
            for ahead in range(0, 48, _CACHE_LINE // 4):
                prefetch(recent + 4 * (row * RECENT + ((states[following].count + ahead) & (RECENT - 1))))


@compiled
def process(
    states: Rows,
    channels: NDArray[np.int64],
    starts: Floats,
    rates: Floats,
    bounds: NDArray[np.int64],
    samples: Floats,
    frames: Rows,
    verdicts: Rows,
) -> tuple[int, int]:
    """Run packets, whose samples lie end to end between ``bounds``. Gives the frames and verdicts written."""
    n_frames = n_verdicts = 0
    for packet in range(len(channels)):
        channel, mine = channels[packet], samples[bounds[packet] : bounds[packet + 1]]
        state = states[channel]
        _fetch_ahead(states, channels, packet)
        first = _join(state, starts[packet], rates[packet], mine)
        for index in range(first, len(mine)):
            time = _time(state, state.count)
            if state.flat >= state.rate / 2 and mine[index] - state.zero != state.previous:
                _wake(state, mine[index])
            elif state.count == state.woke + WAKE_SAMPLES and onset.only_noise(state, state.woke):
                _start(state, time, state.rate, mine[index])
            frame = math.floor(time / FRAME_S + 1e-4)
            if frame > state.frame:
                if index > first:
                    _report(state, channel, frames[n_frames])
                    n_frames += 1
                state.frame, state.flags = frame, 0
                for peak in range(PEAKS):
                    state.peaks[peak] = 0.0
            _advance(state, time, mine[index])
            verdict = _decide(state)
            _keep_peaks(state)
            if verdict != onset.UNDECIDED and n_verdicts < len(verdicts):
                row = verdicts[n_verdicts]
                row.channel, row.kind, row.time, row.at = channel, verdict, state.onset_time, time
                row.snr = onset.strength(state, max(state.onset, state.count - RECENT))
                row.lag_s = (state.triggered - state.onset) / state.rate
                n_verdicts += 1
        if first < len(mine):
            _report(state, channel, frames[n_frames])
            n_frames += 1
    return n_frames, n_verdicts


@compiled
def summarise(states: Rows, channel: int, start: float, low: float, high: float, mean: float) -> float:
    """The peak of a one-second summary in SI units, against the drift of the seconds before it."""
    state = states[channel]
    follow_drift(state, start, mean * state.per_count)
    return float(max(abs(high * state.per_count - state.drift), abs(low * state.per_count - state.drift)))

"""The per-sample loop: many channels' packets in one call, with every decision tied to a sample, not a packet."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eew.compiled import compiled, inlined, prefetch
from eew.geo import Floats
from eew.trigger import calibration, continuity, motion, onset
from eew.trigger.continuity import GAP_MARK, next_time, time_of
from eew.trigger.motion import READY_S
from eew.trigger.state import ARMED, CANDIDATE, HOLDING, MUTED, NO, PERHAPS, RECENT, STATE, YES, State
from eew.trigger.types import CLIPPED, DISPLACEMENT, FLAT, FRAME_S, GAP, LISTENING, PEAKS

Rows: TypeAlias = Any
"""A structured array, as compiled code sees it."""

VERDICT = np.dtype(
    [("channel", "i8"), ("kind", "i8"), *((name, "f8") for name in ("time", "at", "snr", "lag_s", "hidden_s"))]
)
"""``hidden_s`` is the length of the gap in which the onset lay, or zero."""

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
EDGE_S, EDGE_SAMPLES = 0.05, 2
"""An onset this close to the end of a gap may have lain anywhere inside it."""
EDGE_RATIO = 3.0
"""Chosen. The edges of a gap ring in the picking bands, so just after one a trigger must be this much stronger."""
FADING = 0.85
"""The share of the remembered peak displacement that is left after a frame."""
_CACHE_LINE, _RECENT_AT = 64, STATE.itemsize - STATE["recent"].itemsize - STATE["errors"].itemsize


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
    ratio = state.ratio * (EDGE_RATIO if state.count - state.resumed < state.sta_s * state.rate else 1)
    if _over_threshold(state) if state.threshold_counts else max(low, high) > ratio:
        state.phase, state.triggered, state.band = CANDIDATE, state.count - 1, 1 if high > low else 0
        state.phase_ends = state.count + max(SCREEN_SAMPLES, round(SCREEN_S * state.rate))
        state.phase_ends = max(state.phase_ends, state.woke + WAKE_SAMPLES + 1)
        state.quiet[0], state.quiet[1] = max(state.lta[0], floor), max(state.lta[1], floor)


@compiled
def _mute(state: State, seconds: float) -> None:
    state.phase, state.phase_ends, state.review_at = MUTED, state.count + round(seconds * state.rate), -1
    motion.restart_filters(state)


@compiled
def _judge(state: State) -> int:
    """Screen a candidate, and move on to the phase that the verdict calls for."""
    first = max(state.earliest, state.count - RECENT + 2, state.triggered - round(LOOK_BACK_S * state.rate))
    first = min(first, state.triggered - 4)
    state.onset = onset.refine(state, first)
    patience = min(max(PATIENCE_SAMPLES, PATIENCE_S * state.rate), RECENT / 2)
    overdue = state.count - state.triggered >= patience
    verdict = onset.screen(state, first, state.onset, overdue)
    if verdict == onset.ONSET and calibration.resembles(state, first, state.onset):
        verdict = onset.CALIBRATION if overdue else onset.UNDECIDED
    if verdict == onset.UNDECIDED:
        state.phase_ends = state.count + max(1, round(0.02 * state.rate))
        return verdict
    hidden = 0 <= state.onset - state.resumed <= max(EDGE_SAMPLES, EDGE_S * state.rate)
    state.hidden_s = state.gap_s if hidden else 0.0
    # A slow sine begins as a pulse does.
    state.calibrating = YES if verdict == onset.CALIBRATION else PERHAPS if verdict == onset.PULSE else NO
    state.onset_time = time_of(state, state.onset) - state.hidden_s / 2
    if verdict == onset.ONSET:
        state.phase, state.phase_ends = HOLDING, state.count + round(HOLD_S * state.rate)
        state.review_at = state.count + round(REVIEW_S * state.rate)
    else:
        state.jump = 0.0 if verdict in (onset.PULSE, onset.CALIBRATION) else onset.largest_change(state, state.onset)
        _mute(state, MUTE_S if verdict == onset.SPIKE else MUTE_STEP_S if verdict == onset.STEP else MUTE_PULSE_S)
    return verdict


@compiled
def _stays_muted(state: State) -> bool:
    """For as long as a calibration goes on, and once more to clear its end from the filters."""
    was, state.calibrating = state.calibrating, YES if calibration.goes_on(state) else NO
    if was != YES and state.calibrating != YES:
        return False
    _mute(state, MUTE_STEP_S)
    return True


@compiled
def _review(state: State) -> int:
    """Look again at a pick, now that its first seconds are known."""
    if state.resumed > state.onset:
        return onset.UNDECIDED
    if calibration.has_shown_itself(state):
        state.calibrating, state.jump = YES, 0.0
        _mute(state, MUTE_PULSE_S)
        return onset.CALIBRATION_AFTER_ALL
    return onset.BEATS if onset.beats(state) else onset.UNDECIDED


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
        if state.phase == MUTED and state.calibrating != NO and _stays_muted(state):
            return onset.UNDECIDED
        if state.phase == MUTED:
            state.sta[0], state.sta[1] = state.lta[0], state.lta[1]
        state.phase, state.earliest = ARMED, state.count - round(MUTE_S * state.rate)
    if state.count == state.review_at and state.phase != CANDIDATE:
        return _review(state)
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
    flags, flat = state.flags, state.unchanged >= DEAD_S * state.rate
    if state.missing or state.phase == MUTED:
        flags |= GAP
    elif not flat and state.count >= READY_S * state.rate:
        flags |= LISTENING
    if flat:
        flags |= FLAT | (CLIPPED if motion.at_full_scale(state, state.raw) and state.raw != -GAP_MARK else 0)
    row.channel, row.frame, row.flags = channel, state.frame, flags
    # Time spent screening a candidate does not count as silence.
    row.until = time_of(state, state.triggered if state.phase == CANDIDATE else state.count + state.missing)
    for peak in range(PEAKS):
        row.peaks[peak] = state.peaks[peak]


@inlined
def _open_frame(state: State, frame: int) -> None:
    if state.peaks[DISPLACEMENT] > 0:
        state.displacement = max(state.peaks[DISPLACEMENT], FADING * state.displacement)
    state.frame, state.flags = frame, 0
    for peak in range(PEAKS):
        state.peaks[peak] = 0.0


@compiled
def _record(state: State, channel: int, verdict: int, time: float, row: Rows) -> None:
    row.channel, row.kind, row.time, row.at = channel, verdict, state.onset_time, time
    row.snr = onset.strength(state, max(state.onset, state.count - RECENT))
    row.lag_s, row.hidden_s = (state.triggered - state.onset) / state.rate, state.hidden_s


@compiled
def _record_spike(channel: int, time: float, row: Rows) -> None:
    row.channel, row.kind, row.time, row.at = channel, onset.SPIKE, time, time
    row.snr = row.lag_s = row.hidden_s = 0.0


@compiled
def _wake(state: State, counts: float) -> None:
    """Data resumes after a stretch filled with one value."""
    if state.quantum == 0:
        state.woke = state.count
    elif abs(counts - state.zero - state.previous) > 8 * state.quantum and not state.flags & CLIPPED:
        state.previous, state.flat = counts - state.zero, 0
        _mute(state, MUTE_S)


@inlined
def _take(state: State, time: float, counts: float) -> int:
    """Give a sound sample to the filters and the trigger. Gives the verdict that it brings, if any."""
    if state.missing:
        continuity.resume(state, counts)
    if state.flat >= state.rate / 2 and counts - state.zero != state.previous:
        _wake(state, counts)
    elif state.count == state.woke + WAKE_SAMPLES and onset.only_noise(state, state.woke):
        motion.start(state, time, state.rate, counts)
    motion.advance(state, time, counts)
    verdict = _decide(state)
    _keep_peaks(state)
    return verdict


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
        first = continuity.join(state, starts[packet], rates[packet], mine)
        for index in range(first, len(mine)):
            time, suspect = next_time(state), state.raw
            frame = math.floor(time / FRAME_S + 1e-4)
            if frame > state.frame:
                if index > first:
                    _report(state, channel, frames[n_frames])
                    n_frames += 1
                _open_frame(state, frame)
            sifted = continuity.sift(state, mine[index])
            if sifted == continuity.WITHHELD:
                continue
            if sifted == continuity.AFTER_SPIKE and n_verdicts < len(verdicts):
                _record_spike(channel, time, verdicts[n_verdicts])
                n_verdicts += 1
            for newest in range(0 if sifted == continuity.RELEASED else 1, 2):
                verdict = _take(state, time - (1 - newest) / state.rate, mine[index] if newest else suspect)
                if verdict != onset.UNDECIDED and n_verdicts < len(verdicts):
                    _record(state, channel, verdict, time, verdicts[n_verdicts])
                    n_verdicts += 1
        if first < len(mine):
            _report(state, channel, frames[n_frames])
            n_frames += 1
    return n_frames, n_verdicts


@compiled
def summarise(states: Rows, channel: int, start: float, low: float, high: float, mean: float) -> float:
    """The peak of a one-second summary in SI units, against the drift of the seconds before it."""
    state = states[channel]
    motion.follow_drift(state, start, mean * state.per_count)
    return float(max(abs(high * state.per_count - state.drift), abs(low * state.per_count - state.drift)))

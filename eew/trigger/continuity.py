"""Which samples are ground motion, and when each was taken. Gaps, fills and impossible values all become missing."""

import math

from eew.compiled import compiled, inlined
from eew.geo import Floats
from eew.trigger import motion
from eew.trigger.state import CANDIDATE, State

SOUND, WITHHELD, RELEASED, AFTER_SPIKE = range(4)
"""What ``sift`` makes of a sample: use it; do not; use the suspect and then it; use it, and the suspect was a spike."""

# The limits here are all chosen.
JITTER_S = 0.1
"""On a clock that wobbles, a jump in time under this, or under 1.5 samples, is no gap."""
WOBBLES, WOBBLE_PACKETS = 6.0, 20
"""On a steadier clock a jump is a gap from this many times the mean jump of that many packets, or half a sample."""
BRIDGE_S = 2.0
"""The filters are run on through this much of a gap. They have forgotten the rest by then."""
OUTAGE_S = 60.0
"""After a gap up to this long the background is still known; after a longer one the channel starts afresh."""
GAP_MARK = 2.0**31
"""Wave servers mark missing samples with an end of the 32-bit range."""
PACE_SAMPLES = 8
JUMP, SPIKE, JUMP_QUANTA = 6.0, 20.0, 8.0
"""A change of this many times the recent ones may begin a fill, or be a spike; but not one of a few counts."""
STRAIGHT_SAMPLES, STRAIGHT_LN_ODDS = 4, 16.0
"""Samples on a straight line are a fill once there are this many, and a signal as rough would so rarely give them."""
RESTING, RESTING_SAMPLES = 0.2, 32
"""A channel that lay straight for this share of its last samples is a coarse one at rest, and has no such fills."""
ROUNDING = 1e-5


@inlined
def time_of(state: State, sample: int) -> float:
    """When a sample was taken. Only sound samples are numbered."""
    time = state.base_time + (sample - state.base_count) / state.rate
    return float(time - state.gap_s if sample < state.resumed else time)


@inlined
def next_time(state: State) -> float:
    """When the next sample is due."""
    return time_of(state, state.count + state.missing + state.suspect)


@compiled
def join(state: State, start: float, rate: float, samples: Floats) -> int:
    """Fit a packet onto the channel's clock. Gives the index of its first new sample."""
    late = start - next_time(state) if state.rate else math.inf
    if late + len(samples) / rate <= 0.5 / rate:
        return len(samples)
    jitter = max(JITTER_S, 1.5 / rate)
    skip = min(round(-late * rate), len(samples) - 1) if late < 0 else 0
    if late > -jitter and skip and samples[skip - 1] != state.raw:
        skip = 0  # The clock wobbled: these are not the samples that came before.
    if late > OUTAGE_S or abs(rate - state.designed_rate) > 0.05 * rate:
        motion.start(state, start + skip / rate, rate, samples[skip])
        return skip
    if late > min(jitter, max(WOBBLES * state.wobble_s, 0.5 / rate)):
        state.missing, state.suspect = state.missing + state.suspect + round(late * rate), 0
    if abs(late) <= jitter:
        state.wobble_s += (abs(late + skip / rate) - state.wobble_s) / WOBBLE_PACKETS
    if rate != state.rate or abs(start + skip / rate - next_time(state)) > 0.1 / rate:
        state.rate, state.base_count = rate, state.count
        state.base_time = start + (skip - state.missing - state.suspect) / rate
    return skip


@inlined
def _impossible(state: State, counts: float) -> bool:
    size = abs(counts)
    return bool(size == GAP_MARK or size == GAP_MARK - 1 or size > state.most_counts)


@inlined
def _lose(state: State) -> int:
    state.missing, state.suspect = state.missing + state.suspect + 1, 0
    return WITHHELD


@inlined
def _on_filled_line(state: State, bend: float) -> bool:
    """Whether the newest samples lie on a line, level or not, that this signal would not draw by itself."""
    # Rounding bends a line by one count, or by a little where samples are not whole numbers.
    if state.clipped or bend > min(max(1.01 * state.quantum, ROUNDING * state.roughness), 1.0):
        state.roughness += (bend - state.roughness) / PACE_SAMPLES
        state.resting = state.resting * (1 - 1 / RESTING_SAMPLES) + 1e-30
        state.straight, state.rested = 0, state.resting
        return False
    state.straight += 1
    if (
        state.straight >= STRAIGHT_SAMPLES
        and state.rested < RESTING
        and state.roughness > 3 * state.quantum > 0
        and state.straight * -math.log(max(3 * state.quantum / state.roughness, state.rested)) > STRAIGHT_LN_ODDS
    ):
        return True
    state.resting += (1 - state.resting) / RESTING_SAMPLES
    return False


@inlined
def sift(state: State, counts: float) -> int:
    """Judge a sample. One that jumps is kept back as a suspect, until the next shows whether it began a fill."""
    before, change = state.raw, counts - state.raw
    bend, leap = abs(change - state.raw_change), abs(counts - state.zero - state.previous)
    state.raw, state.raw_change = counts, change
    state.unchanged = state.unchanged + 1 if change == 0 else 0
    if _impossible(state, counts) or (change == 0 and (state.suspect or state.filling)):
        state.filling = True
        return _lose(state)
    state.filling = False
    if state.suspect:
        state.suspect, jump = 0, abs(before - state.zero - state.previous)
        if jump > SPIKE * state.pace and leap < 0.1 * jump and not state.missing:
            state.missing += 1
            return AFTER_SPIKE
        state.pace += (jump + abs(change) - state.pace) / PACE_SAMPLES
        return RELEASED
    # A coarse digitiser's steps are its quantum, though a later filter may have blurred the levels between them.
    flicker = JUMP_QUANTA * max(state.quantum, state.roughness * state.resting)
    if _on_filled_line(state, bend):
        return _lose(state)
    if leap > JUMP * state.pace + flicker and state.quantum > 0:
        state.suspect = 1
        return WITHHELD
    state.pace += (abs(change) - state.pace) / PACE_SAMPLES + 1e-30
    return SOUND


@compiled
def resume(state: State, counts: float) -> None:
    """Carry the channel over its missing samples, to the sound one that follows them."""
    gap_s, time = state.missing / state.rate, time_of(state, state.count + state.missing)
    ready = state.count >= motion.READY_S * state.rate
    if not state.count or gap_s > (OUTAGE_S if ready else BRIDGE_S):
        raw = state.raw
        motion.start(state, time, state.rate, counts)
        state.raw = raw
        return
    motion.coast(state, min(state.missing, round(BRIDGE_S * state.rate)), counts)
    # Only one gap is remembered, so no onset is sought before the last; one that is being screened keeps its time.
    if state.phase == CANDIDATE and state.triggered < state.resumed:
        gap_s += state.gap_s
    else:
        state.earliest = max(state.earliest, state.resumed)
    state.base_time, state.base_count, state.missing = time, state.count, 0
    state.resumed, state.gap_s = state.count, gap_s

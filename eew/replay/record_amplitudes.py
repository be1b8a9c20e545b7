"""Names the recordings whose amplitudes no ground gives, which means that their units or gains are wrong."""

from collections.abc import Iterable, Iterator

import numpy as np

from eew.replay.record_matching import Matched
from eew.stations.types import Motion, Packet

UNITS = {Motion.VELOCITY: "m/s", Motion.ACCELERATION: "m/s²"}

_STRONGEST = {Motion.VELOCITY: 6.0, Motion.ACCELERATION: 50.0}
"""Chosen, in SI units: somewhat above the strongest shaking ever recorded, which is about 4 g."""
_QUIETEST = {Motion.VELOCITY: 1e-10, Motion.ACCELERATION: 1e-6}
"""Chosen: below the peaks of a good sensor's own noise."""
_SPIKE_VALUES = 20
"""More different values than this beyond the limit are a waveform, and not a spike or a mark for a gap."""
_BLOCK_SAMPLES = 2**18


def _blocks(traces: Iterable[Packet]) -> Iterator[np.ndarray]:
    for trace in traces:
        for first in range(0, len(trace.samples), _BLOCK_SAMPLES):
            yield trace.samples[first : first + _BLOCK_SAMPLES]


def peak_counts(traces: Iterable[Packet]) -> float:
    """The largest departure from the median."""
    return max((float(np.abs(block - np.float64(np.median(block))).max()) for block in _blocks(traces)), default=0.0)


def check_amplitude(matched: Matched) -> None:
    """A gain from a header is dropped. One from a station file is named and kept, as a live service would use it."""
    channel, traces = matched.channel, matched.recording.traces
    if not channel.sensitivity or not traces:
        return
    swing = max(float(block.max()) - float(block.min()) for block in _blocks(traces)) / channel.sensitivity
    unit, strongest, quietest = UNITS[channel.motion], _STRONGEST[channel.motion], _QUIETEST[channel.motion]
    if 0 < swing < quietest:
        fault = f"the motion stays under {quietest:g} {unit}, which is less than a working sensor's own noise"
    elif swing > strongest and any(_exceeds(block, strongest * channel.sensitivity) for block in _blocks(traces)):
        fault = f"the motion exceeds {strongest:g} {unit}, which no earthquake gives"
    else:
        return
    if matched.gain_file == matched.recording.file.name:
        matched.drop_gain(f"by the header {fault}; give the units in stations.csv")
    else:
        matched.doubts.append(f"{fault}; check the gain and its units, or the magnitude will be wrong")


def _exceeds(block: np.ndarray, limit_counts: float) -> bool:
    return len(np.unique(block[np.abs(block - np.float64(np.median(block))) > limit_counts])) > _SPIKE_VALUES

"""Settles which recordings of one channel are replayed: continuations are, but copies and rivals are not."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eew.replay.findings import Findings
from eew.replay.record_matching import Matched
from eew.stations.formats.traces import Processing
from eew.stations.types import MIN_RATE_HZ, Packet

_COMPARED_SAMPLES = 100_000
_LEAST_OVERLAP_S = 2 / MIN_RATE_HZ
_LEAST_TWIN_S, _TWIN_SHARE = 10.0, 0.9
"""Chosen. Two traces in one file are rivals if they share this much of their time; a clock's jump shares less."""
_SAME_SENSOR_RATIO = 2.0
"""Chosen. Two traces whose amplitudes differ by more than this cannot both have the one gain that is listed."""
_COPIES = {
    Processing.RECORDED: "is another copy of a channel, in other units or without a gain",
    Processing.FILTERED: "is a processed copy of a channel that is also here as it was recorded",
    Processing.DERIVED: "is velocity derived from an acceleration that is also here",
}


class _Overlap(NamedTuple):
    new: Packet
    old: Packet

    @property
    def seconds(self) -> float:
        return min(self.new.end, self.old.end) - max(self.new.start, self.old.start)

    def samples(self) -> list[np.ndarray]:
        start = max(self.new.start, self.old.start)
        firsts = [round((start - trace.start) * trace.sample_rate) for trace in self]
        counts = [min(int(self.seconds * trace.sample_rate), _COMPARED_SAMPLES) for trace in self]
        return [trace.samples[first : first + count] for trace, first, count in zip(self, firsts, counts, strict=True)]

    def agrees(self) -> bool:
        new, old = self.samples()
        count = min(len(new), len(old))
        same_rate = abs(self.new.sample_rate / self.old.sample_rate - 1) < 1e-4
        return same_rate and np.allclose(new[:count], old[:count], rtol=1e-6, atol=0)

    def is_another_sensor(self) -> bool:
        weak, strong = sorted(float(np.std(samples, dtype=np.float64)) for samples in self.samples())
        return strong > _SAME_SENSOR_RATIO * weak


def settle(matches: Iterable[Matched], findings: Findings) -> list[Matched]:
    """The recordings to replay. Those of one id then share one channel, and so one gain."""
    by_id = defaultdict(list)
    for matched in matches:
        _drop_twins(matched, findings)
        by_id[matched.channel.id].append(matched)
    kept: list[Matched] = []
    for group in by_id.values():
        first, *others = sorted(group, key=_rank)
        used = [first]
        for other in others:
            if cause := _why_not(other, used):
                findings.skip(other.recording.file.name, cause)
            else:
                _adopt_gain(other, first)
                used.append(other)
        for matched in used:
            matched.channel, matched.gain_file = first.channel, matched.gain_file if first.gain_file else None
        kept += used
    return kept


def _rank(matched: Matched) -> tuple[bool, Processing, bool]:
    about = matched.recording.about
    return not matched.channel.sensitivity, about.processing, about.in_units


def _duration_s(traces: Iterable[Packet]) -> float:
    return sum(trace.end - trace.start for trace in traces)


def _overlaps(new: Sequence[Packet], old: Sequence[Packet]) -> list[_Overlap]:
    starts, ends = np.array([trace.start for trace in old]), np.array([trace.end for trace in old])
    found = []
    for trace in new:
        shared_s = np.minimum(ends, trace.end) - np.maximum(starts, trace.start)
        found += [_Overlap(trace, old[index]) for index in np.flatnonzero(shared_s > _LEAST_OVERLAP_S).tolist()]
    return found


def _why_not(matched: Matched, used: Sequence[Matched]) -> str | None:
    """Why a recording cannot join those of its channel that are already taken."""
    first, traces = used[0], matched.recording.traces
    taken = [trace for each in used for trace in each.recording.traces]
    overlaps = _overlaps(traces, taken)
    shared_s, own_s = sum(overlap.seconds for overlap in overlaps), _duration_s(traces)
    comparable = (matched.channel.motion, _rank(matched)[0]) == (first.channel.motion, _rank(first)[0])
    if not comparable or (overlaps and _rank(matched) != _rank(first)):
        return _COPIES[matched.recording.about.processing]
    if not overlaps:
        return None
    if all(overlap.agrees() for overlap in overlaps):
        return "repeats the samples of another file" if shared_s > own_s - _LEAST_OVERLAP_S else None
    if shared_s < min(own_s, _duration_s(taken)) / 2:
        matched.doubts.append("two files overlap in time, with different samples; both are used")
        return None
    _doubt_listed_gain(first, max(overlaps, key=lambda overlap: overlap.seconds))
    return (
        f"clashes with {first.recording.file.name.name}: both hold {first.channel.id} at the same time, with different "
        "samples. If they are two sensors, give each its own location or channel code"
    )


def _drop_twins(matched: Matched, findings: Findings) -> None:
    recording = matched.recording
    long = [trace for trace in recording.traces if trace.end - trace.start >= _LEAST_TWIN_S]
    for old, new in pairwise(sorted(long, key=lambda trace: trace.start)):
        overlap = _Overlap(new, old)
        if overlap.seconds >= _TWIN_SHARE * max(_duration_s([old]), _duration_s([new])) and not overlap.agrees():
            recording.traces = [trace for trace in recording.traces if trace is not new]
            cause = "clashes with the first: the file holds this channel twice at one time, with different samples"
            findings.skip(f"{recording.file.name}, a second {matched.channel.id}", cause)
            _doubt_listed_gain(matched, overlap)


def _doubt_listed_gain(kept: Matched, overlap: _Overlap) -> None:
    if kept.gain_file not in (None, kept.recording.file.name) and overlap.is_another_sensor():
        kept.drop_gain("two sensors have this id, and nothing says which of them the gain is for")


def _adopt_gain(matched: Matched, first: Matched) -> None:
    """The engine knows one gain for a channel, so a later file's samples are put into the first one's units."""
    own, common = matched.channel.sensitivity, first.channel.sensitivity
    if own and common and own != common:
        recording, factor = matched.recording, common / own
        recording.traces = [t._replace(samples=np.asarray(t.samples, np.float64) * factor) for t in recording.traces]
        recording.summaries = [
            s._replace(minimum=s.minimum * factor, maximum=s.maximum * factor, mean=s.mean * factor)
            for s in recording.summaries
        ]
        matched.doubts.append("its files have different gains, so the samples are converted to the gain of the first")

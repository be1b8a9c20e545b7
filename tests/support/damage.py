"""Synthetic damage to records."""

from dataclasses import replace

import numpy as np

from eew.replay.simulate import simulate
from eew.stations.types import Inventory
from tests.support.networks import T0

FILLS = {
    "zeros": lambda samples, first, last: 0,
    "gap mark": lambda samples, first, last: -(2**31),
    "other constant": lambda samples, first, last: -999_999,
    "last value": lambda samples, first, last: samples[first - 1],
    "line": lambda samples, first, last: np.rint(np.linspace(samples[first - 1], samples[last], last - first + 2))[
        1:-1
    ],
}


def without(trace, start, seconds):
    """The two pieces of a trace on either side of a stretch."""
    first, last = _indices(trace, start, seconds)
    later = trace._replace(start=trace.start + last / trace.sample_rate, samples=trace.samples[last:])
    return [trace._replace(samples=trace.samples[:first]), later]


def filled(trace, start, seconds, fill):
    """The trace with a stretch overwritten in one of the ways of ``FILLS``."""
    first, last = _indices(trace, start, seconds)
    samples = trace.samples.astype(float)
    samples[first:last] = FILLS[fill](samples, first, last)
    return [trace._replace(samples=samples)]


def _indices(trace, start, seconds):
    first = round((start - trace.start) * trace.sample_rate)
    return first, first + max(1, round(seconds * trace.sample_rate))


def misread(record, station, factor):
    """The record with a station's sensitivity so wrong that it reads ``factor`` times the truth."""
    channels = (replace(c, sensitivity=c.sensitivity / factor) if c.station == station else c for c in record.inventory)
    return replace(record, inventory=Inventory(channels))


def disturbed(inventory, shapes, seconds=60):
    """Noise, with a shape in counts added to every channel of some stations at some time after T0."""
    record = simulate([], inventory, start=T0 - 20, duration_s=seconds)
    traces = []
    for trace in record.traces:
        samples = trace.samples.astype(float)
        if found := shapes.get(trace.channel_id.split(".")[1]):
            since = np.arange(len(samples)) / trace.sample_rate - 20 - found[0]
            samples += np.where(since >= 0, found[1](np.maximum(since, 0)), 0)
        traces.append(trace._replace(samples=np.rint(samples)))
    return replace(record, traces=tuple(traces))

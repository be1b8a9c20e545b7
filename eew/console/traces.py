"""Live waveforms for the eye: the least and the greatest count in each tenth of a second."""

from collections.abc import Iterable

import numpy as np

from eew.service.recent import Window
from eew.stations.types import Station

BINS_PER_S = 10


def shown_channel(station: Station) -> str:
    """Its vertical, if it has one."""
    return next((channel for channel in station.channels if channel.vertical), station.channels[0]).id


def envelopes(window: Window, channels: Iterable[str]) -> list[dict[str, object]]:
    """Runs of ``low`` and ``high``, the first of which begins ``first`` tenths of a second after the epoch."""
    wanted = set(channels)
    runs: list[dict[str, object]] = []
    for trace in window.traces(wanted):
        samples = np.nan_to_num(trace.samples.astype(np.float64), posinf=0, neginf=0)
        if not samples.size:
            continue
        bins = np.floor((trace.start + np.arange(samples.size) / trace.sample_rate) * BINS_PER_S).astype(np.int64)
        # Under ten samples a second, a bin with none takes the next.
        edges = np.searchsorted(bins, np.arange(bins[0], bins[-1] + 1))
        low, high = np.minimum.reduceat(samples, edges).tolist(), np.maximum.reduceat(samples, edges).tolist()
        runs.append({"channel": trace.channel_id, "first": int(bins[0]), "low": low, "high": high})
    for second in window.summaries():
        if second.channel_id in wanted:
            extremes = {"low": [second.minimum] * BINS_PER_S, "high": [second.maximum] * BINS_PER_S}
            runs.append({"channel": second.channel_id, "first": round(second.start * BINS_PER_S), **extremes})
    return runs

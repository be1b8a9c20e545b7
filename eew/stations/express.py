"""The intake's fast lane: passes, a bundle at a time, the packets that simply continue their channels."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eew.compiled import compiled
from eew.stations.types import Bundle, Inventory

_CHANNEL = np.dtype([("station", "i8"), ("expected", "f8"), ("rate", "f8"), ("record_s", "f8")])
"""``rate`` is NaN for a channel that is not in the lane. ``record_s`` is its longest packet, in the lane or out."""


class Passed(NamedTuple):
    """What the lane has passed of one station. The fields are those of the intake's tally."""

    packets: int = 0
    stale: int = 0
    heard_at: float = -math.inf
    live_at: float = -math.inf
    latency_s: float = math.nan
    least_latency_s: float = math.inf
    source: int = 0


_PASSED = np.dtype(list(Passed.__annotations__.items()))


@compiled
def _admit(
    lane: Any,
    passed: Any,
    channels: NDArray[np.int64],
    starts: NDArray[np.float64],
    rates: NDArray[np.float64],
    counts: NDArray[np.int64],
    times: tuple[float, float, float],
    source: int,
) -> NDArray[np.bool_]:
    now, max_latency_s, max_future_s = times
    plain = np.zeros(len(channels), np.bool_)
    for n in range(len(channels)):
        channel, end = lane[channels[n]], starts[n] + counts[n] / rates[n]
        continues = rates[n] == channel.rate and abs(starts[n] - channel.expected) * rates[n] < 0.5
        if not (continues and counts[n] > 0 and end - now <= max_future_s):
            channel.rate = math.nan  # Its later packets must not overtake this one.
            continue
        plain[n], channel.expected, tally = True, end, passed[channel.station]
        channel.record_s = max(channel.record_s, end - starts[n])
        tally.packets += 1
        tally.heard_at, tally.latency_s, tally.source = now, now - end, source
        tally.least_latency_s = min(tally.least_latency_s, now - end)
        if now - end > max_latency_s:
            tally.stale += 1
        else:
            tally.live_at = now
    return plain


class Express:
    """While a channel is in the lane, the lane alone knows where its data has got to."""

    def __init__(self, inventory: Inventory) -> None:
        self.sources: list[str] = []
        """By the number in :class:`Passed`."""
        self._stations = list(inventory.stations)
        self._lane = np.zeros(len(inventory), _CHANNEL)
        sizes = np.array([len(station.channels) for station in inventory.stations.values()], np.int64)
        self._lane["station"], self._lane["rate"] = np.repeat(np.arange(len(sizes)), sizes), math.nan
        self._passed = np.full(len(sizes), np.array(Passed(), _PASSED))
        self._record_s = np.zeros(len(sizes))
        self._unreported = False

    def enter(self, channel: int, expected: float, rate: float) -> None:
        """Take a channel, whose next packet should start at ``expected``."""
        self._lane["expected"][channel], self._lane["rate"][channel] = expected, rate

    def leave(self, channel: int) -> float:
        """Give a channel back, with the time at which its next packet should start."""
        self._lane["rate"][channel] = math.nan
        return float(self._lane["expected"][channel])

    def admit(self, bundle: Bundle, now: float, limits_s: tuple[float, float], source: str) -> NDArray[np.bool_]:
        """Which packets pass. The limits are the intake's, on latency and on the future."""
        if source not in self.sources:
            self.sources.append(source)
        self._unreported, times = True, (float(now), float(limits_s[0]), float(limits_s[1]))
        columns = bundle.channels, bundle.starts, bundle.rates, bundle.counts
        return _admit(self._lane, self._passed, *columns, times, self.sources.index(source))

    def note_record(self, channel: int, length_s: float) -> None:
        """Count the length of a packet that did not come through the lane."""
        self._lane["record_s"][channel] = max(self._lane["record_s"][channel], length_s)

    def new_record_lengths(self) -> Iterator[tuple[str, float]]:
        """By station id, where it has changed: the longest packet of the channel that sends most often."""
        shortest, heard = np.full(len(self._stations), np.inf), self._lane[self._lane["record_s"] > 0]
        np.minimum.at(shortest, heard["station"], heard["record_s"])
        changed = np.flatnonzero(np.isfinite(shortest) & (shortest != self._record_s))
        self._record_s = shortest
        return zip(map(self._stations.__getitem__, changed.tolist()), shortest[changed].tolist(), strict=True)

    def report(self) -> Iterator[tuple[str, Passed]]:
        """What has passed since the last report, by station id."""
        if self._unreported:
            heard = np.flatnonzero(self._passed["packets"])
            rows, self._unreported = self._passed[heard].tolist(), False
            self._passed[heard] = Passed()
            yield from zip(map(self._stations.__getitem__, heard.tolist()), map(Passed._make, rows), strict=True)


def warm() -> None:
    """Load the compiled code, or compile it, so that the first packet need not."""
    nothing, whole, real = Inventory(()), np.zeros(0, np.int64), np.zeros(0)
    Express(nothing).admit(Bundle(nothing, whole, real, real, whole, np.zeros(0, np.int32)), 0, (0, 0), "")

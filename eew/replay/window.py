"""The stretch of time that is read from a record's files."""

import math
from dataclasses import dataclass
from pathlib import Path

from eew.errors import InputError
from eew.stations.formats.traces import EARLIEST, LATEST
from eew.stations.types import Packet, Summary
from eew.times import iso

_ROUNDING_SAMPLES = 1e-3


class OutsideWindowError(InputError):
    """A record has data, but none in the time that was asked for."""

    first: float


@dataclass(slots=True)
class Window:
    """It also remembers the span of all that it was asked about, so that an empty result can be explained."""

    start: float = -math.inf
    end: float = math.inf
    first_seen: float = math.inf
    last_seen: float = -math.inf

    @classmethod
    def between(cls, start: float | None, end: float | None) -> "Window":
        """Either side may be open."""
        return cls(-math.inf if start is None else start, math.inf if end is None else end)

    @property
    def is_bounded(self) -> bool:
        """Whether it leaves anything out."""
        return math.isfinite(self.start) or math.isfinite(self.end)

    def meets(self, start: float, end: float) -> bool:
        """Whether data with this span lie in it, at least in part."""
        self.first_seen, self.last_seen = min(self.first_seen, start), max(self.last_seen, end)
        return start <= self.end and end >= self.start

    def holds(self, summary: Summary) -> bool:
        """Whether all of a summary lies in it."""
        return self.meets(summary.start, summary.end) and self.start <= summary.start and summary.end <= self.end

    def nothing_in(self, record: Path | str) -> OutsideWindowError:
        """The error for a record that it has cut away entirely."""
        span = f"{iso(max(self.first_seen, EARLIEST))} to {iso(min(self.last_seen, LATEST))}"
        error = OutsideWindowError(record, f"has no data in the time that was asked for; its files reach from {span}")
        error.first = self.first_seen
        return error

    def cut(self, trace: Packet) -> Packet | None:
        """The part of a trace that lies in it. A part is copied, so that the rest can be freed."""
        if not self.meets(trace.start, trace.end):
            return None
        if self.start <= trace.start and trace.end <= self.end:
            return trace
        first, stop = (
            math.ceil((time - trace.start) * trace.sample_rate - _ROUNDING_SAMPLES)
            for time in (max(self.start, trace.start), min(self.end, trace.end))
        )
        samples = trace.samples[first:stop].copy()
        return trace._replace(start=trace.start + first / trace.sample_rate, samples=samples) if len(samples) else None

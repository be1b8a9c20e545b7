"""What the corrections gain on earthquakes that they were not learned from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Literal, NamedTuple

import scipy

from eew.calibration.lessons import Errors

MEASURES = ("early_magnitude", "final_magnitude", "ln_pga")
CONFIDENCE = 0.95
"""Chosen: of the one-sided t-test that tells a gain from chance."""
MIN_EARTHQUAKES = 3

Verdict = Literal["gain", "unproven", "no gain", "not tested"]


class Pair(NamedTuple):
    """One error, without and with the corrections."""

    before: float
    after: float


def pairs(before: Errors, after: Errors) -> dict[str, list[Pair]]:
    """By measure. Only what both replays gave is compared."""
    magnitudes = (before.early_magnitude, after.early_magnitude), (before.final_magnitude, after.final_magnitude)
    early, final = ([] if old is None or new is None else [Pair(old, new)] for old, new in magnitudes)
    sites = [Pair(old, after.ln_pga[name]) for name, old in before.ln_pga.items() if name in after.ln_pga]
    return dict(zip(MEASURES, (early, final, sites), strict=True))


@dataclass(frozen=True, slots=True)
class Gain:
    """In one measure, over one earthquake or many."""

    earthquakes: tuple[Sequence[Pair], ...]

    @property
    def errors(self) -> list[Pair]:
        """Of all the earthquakes together."""
        return [pair for each in self.earthquakes for pair in each]

    @property
    def rms(self) -> Pair | None:
        """The root mean square."""
        sides = zip(*self.errors, strict=True)
        return Pair(*(math.sqrt(fmean(error**2 for error in side)) for side in sides)) if self.errors else None

    @property
    def bias(self) -> Pair | None:
        """The mean."""
        return Pair(*map(fmean, zip(*self.errors, strict=True))) if self.errors else None

    @property
    def falls(self) -> list[float]:
        """For each earthquake that was tested, how far its mean square error fell."""
        return [fmean(pair.before**2 - pair.after**2 for pair in each) for each in self.earthquakes if each]

    @property
    def improved(self) -> int:
        """The earthquakes whose error fell."""
        return sum(fall > 0 for fall in self.falls)

    @property
    def verdict(self) -> Verdict:
        """The sites of one earthquake err together, so the test counts earthquakes and not sites."""
        falls, rms = self.falls, self.rms
        if rms is None:
            return "not tested"
        if round(rms.after, 2) >= round(rms.before, 2):
            return "no gain"
        if len(falls) < MIN_EARTHQUAKES:
            return "unproven"
        by_chance = scipy.special.stdtrit(len(falls) - 1, CONFIDENCE) * stdev(falls) / math.sqrt(len(falls))
        return "gain" if fmean(falls) > by_chance else "unproven"

    def to_json(self) -> dict[str, object]:
        """The public form."""
        figures = {"rms": self.rms, "bias": self.bias}
        return {"values": len(self.errors)} | {
            name: pair and {"without": round(pair.before, 3), "with": round(pair.after, 3)}
            for name, pair in figures.items()
        }

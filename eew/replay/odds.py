"""Holds forecasts against recorded PGA: what each ``min_chance`` buys, and whether the stated odds are true.

A *call* is made for a site and a level of PGA the first time that its chance reaches ``min_chance``.
"""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import pairwise

import numpy as np

from eew.engine.types import DEFAULT_CHANCE, Forecast, Update
from eew.replay.measure import RecordedPga
from eew.replay.scorecard import REACTION_S

LOWER_LEVELS_G, SHUTDOWN_LEVELS_G = (0.02, 0.05), (0.1, 0.2)
LEVELS_G = LOWER_LEVELS_G + SHUTDOWN_LEVELS_G
CHANCES = tuple(sorted({0.05, 0.1, 0.2, 0.3, 0.5, 0.7, DEFAULT_CHANCE}))
"""The values of ``min_chance`` that are tried unless others are asked for."""
STATED_AFTER_S = (1.0, 3.0, 10.0)
"""Stated chances are read this long after P reached the second station."""
BIN_EDGES = (0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 1.0)
"""The first bin holds the many distant sites that are easy to get right, so ``miscalibration`` leaves it out."""


@dataclass(frozen=True, slots=True)
class Calls:
    """What a user with one ``min_chance`` got, at one or more levels."""

    hits: int
    """The site reached the level after the call."""
    misses: int
    """It reached the level with no earlier call."""
    needless: int
    """It was called, and never reached the level."""

    @property
    def precision(self) -> float | None:
        """The share of hits among hits and needless calls."""
        return _share(self.hits, self.hits + self.needless)

    @property
    def recall(self) -> float | None:
        """The share of hits among hits and misses."""
        return _share(self.hits, self.hits + self.misses)

    def to_json(self) -> dict[str, object]:
        """The public form."""
        return asdict(self) | {"precision": _rounded(self.precision), "recall": _rounded(self.recall)}


@dataclass(frozen=True, slots=True)
class Bin:
    """The forecasts whose stated chance lay from ``low`` to under ``high``."""

    low: float
    high: float
    forecasts: int
    came_true: int
    stated: float | None
    """Their mean chance."""

    @property
    def observed(self) -> float | None:
        """The share that came true. For true odds it is near ``stated``."""
        return _share(self.came_true, self.forecasts)

    def to_json(self) -> dict[str, object]:
        """The public form."""
        return asdict(self) | {"stated": _rounded(self.stated), "observed": _rounded(self.observed)}


@dataclass(frozen=True, slots=True)
class Odds:
    """The evidence of one replay, or of many added together."""

    chances: tuple[float, ...] = CHANCES
    sites: int = 0
    counts: Counter[tuple[float, float, str]] = field(default_factory=Counter)
    """By ``min_chance``, level, and the name of a field of :class:`Calls`."""
    statements: tuple[tuple[float, bool], ...] = ()
    """A stated chance, and whether the level was then reached."""

    def __add__(self, other: "Odds") -> "Odds":
        counts, statements = self.counts + other.counts, self.statements + other.statements
        return Odds(other.chances, self.sites + other.sites, counts, statements)

    def calls(self, min_chance: float, levels_g: Sequence[float] = SHUTDOWN_LEVELS_G) -> Calls:
        """Pooled over some of ``LEVELS_G``, for one of ``chances``."""
        kinds = ("hits", "misses", "needless")
        return Calls(*(sum(self.counts[min_chance, level, kind] for level in levels_g) for kind in kinds))

    def reliability(self) -> list[Bin]:
        """Stated chances against how often they came true."""
        groups = defaultdict(list)
        for stated, came_true in self.statements:
            groups[BIN_EDGES[bisect_right(BIN_EDGES[:-1], stated) - 1]].append((stated, came_true))
        bins = []
        for low, high in pairwise(BIN_EDGES):
            count, mean = len(groups[low]), _share(sum(stated for stated, _ in groups[low]), len(groups[low]))
            bins.append(Bin(low, high, count, sum(came_true for _, came_true in groups[low]), mean))
        return bins

    @property
    def miscalibration(self) -> float | None:
        """The mean gap between stated and observed, over the forecasts past the first bin."""
        bins = self.reliability()[1:]
        gaps = sum(abs((each.stated or 0.0) * each.forecasts - each.came_true) for each in bins)
        return _share(gaps, sum(each.forecasts for each in bins))

    def to_json(self) -> dict[str, object]:
        """The public form."""
        calls = [
            {
                "min_chance": chance,
                "shutdown": self.calls(chance, SHUTDOWN_LEVELS_G).to_json(),
                "lower": self.calls(chance, LOWER_LEVELS_G).to_json(),
                "by_level_g": {f"{level:g}": self.calls(chance, [level]).to_json() for level in LEVELS_G},
            }
            for chance in self.chances
        ]
        reliability = [each.to_json() for each in self.reliability()]
        gap = _rounded(self.miscalibration)
        return {"sites": self.sites, "calls": calls, "reliability": reliability, "miscalibration": gap}


def judge_odds(
    updates: Iterable[Update], recorded: Mapping[str, RecordedPga], second_p: float, chances: Sequence[float] = CHANCES
) -> Odds:
    """Judge one record's updates, of all its events, against ``recorded`` PGA by target name.

    ``second_p`` is when P reached the second station. A level reached within ``REACTION_S`` of it is left out.
    """
    told: dict[str, list[tuple[float, Forecast]]] = defaultdict(list)
    for update in sorted((u for u in updates if u.state == "active"), key=lambda u: u.solution.issued_at):
        for forecast in update.forecasts:
            told[forecast.target.name].append((update.solution.issued_at, forecast))
    counts: Counter[tuple[float, float, str]] = Counter()
    statements = []
    for name, pga in recorded.items():
        times = [time for time, _ in told[name]]
        for level in LEVELS_G:
            if (reached_at := pga.reached_at(level)) <= second_p + REACTION_S:
                continue
            stated = [forecast.chance(level) for _, forecast in told[name]]
            firsts = np.searchsorted(np.maximum.accumulate(stated), chances)
            for chance, called_at in zip(chances, np.append(times, math.inf)[firsts].tolist(), strict=True):
                if reached_at < math.inf:
                    counts[chance, level, "hits" if called_at < reached_at else "misses"] += 1
                elif called_at < math.inf:
                    counts[chance, level, "needless"] += 1
            for moment in (second_p + after_s for after_s in STATED_AFTER_S):
                if moment < reached_at and (known := bisect_right(times, moment)):
                    statements.append((stated[known - 1], reached_at < math.inf))
    return Odds(tuple(chances), len(recorded), counts, tuple(statements))


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)

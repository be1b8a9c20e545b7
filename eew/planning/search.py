"""Pattern search for the best sites, from several seeded starts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eew.geo import Floats
from eew.planning.objective import Objective
from eew.planning.space import Space
from eew.planning.types import Sites

Progress = Callable[[float, float], None]
"""Told the share of the work that is done, and the best score so far."""

_FIRST_STEP_KM, _LAST_STEP_KM = 32.0, 0.1
_DIRECTIONS = 12
_MOST_SWEEPS = 60
_MOST_EXCHANGES = 8
_REBUILDS = 12
_SLOW_JUMPS = 2e-3
"""Once single jumps gain less, stations are moved in groups; once those do too, they start to step."""
_GAIN = 1e-7
"""A move must gain more than this, or rounding would keep a search alive."""
_SLOW_GAIN = 1e-5
"""The step is halved after a sweep that gains less."""


@dataclass(frozen=True, slots=True)
class Found:
    """The best layout of all the starts."""

    sites: Sites
    score: float
    histories: tuple[tuple[float, ...], ...]
    """For each start, its score at first and after each sweep over the stations."""


class _Layout:
    """One start's stations, as they move. They jump between sites of the pool, then take ever shorter steps."""

    def __init__(self, objective: Objective, space: Space, pool: Floats, rows: list[int]) -> None:
        self._objective, self._space, self._pool = objective, space, pool
        self._take(rows)

    def _take(self, rows: list[int]) -> None:
        self._rows, self.sites, self._described = rows, self._space.pool[rows], self._pool[rows]
        self.score = self._objective.score(self._described)

    def _best_beside(self, rows: list[int]) -> int | None:
        free = self._space.clear_of(self._space.pool[rows], self._space.pool)
        if not free.any():
            return None
        return int(np.where(free, self._objective.joining(self._pool[rows])(self._pool), -np.inf).argmax())

    def rebuild(self, kept: list[int]) -> None:
        """Complete these rows with the best sites one by one, and take the result if it is better."""
        rows = list(kept)
        while len(rows) < len(self._rows):
            if (best := self._best_beside(rows)) is None:
                return
            rows.append(best)
        if self._objective.score(self._pool[rows]) > self.score + _GAIN:
            self._take(rows)

    def exchange(self) -> None:
        """Offer each station every free site of the pool."""
        for row in list(self._rows):
            self.rebuild([other for other in self._rows if other != row])

    def regroup(self, rng: np.random.Generator, chance: Floats) -> None:
        """Move a few stations together: a far source gains little until it has two or three."""
        for _ in range(_REBUILDS):
            kept = [int(row) for row in rng.permutation(self._rows)[rng.integers(2, 4) :]]
            free = chance * self._space.clear_of(self._space.pool[kept], self._space.pool)
            if free.any():
                self.rebuild([*kept, int(rng.choice(len(free), p=free / free.sum()))])

    def poll(self, step_km: float, rng: np.random.Generator) -> None:
        """Try each station a step away. The pattern turns each time, so that it can slide along a constraint."""
        for index in range(len(self.sites)):
            turns = rng.uniform(0, 2 * np.pi) + np.arange(_DIRECTIONS) * 2 * np.pi / _DIRECTIONS
            others = np.arange(len(self.sites)) != index
            steps = self._space.steps(
                self.sites[[index]], step_km * np.sin(turns), step_km * np.cos(turns), self.sites[others]
            )
            if not len(steps):
                continue
            described = self._objective.describe(steps)
            scores = self._objective.joining(self._described[others])(described)
            if scores[best := int(scores.argmax())] > self.score + _GAIN:
                self.sites = self.sites[:index] + steps[[best]] + self.sites[index + 1 :]
                self._described[index], self.score = described[best], float(scores[best])


def _improve(layout: _Layout, space: Space, chance: Floats, rng: np.random.Generator, tell: Progress) -> list[float]:
    history = [layout.score]
    for sweep in range(_MOST_EXCHANGES):
        layout.exchange()
        if layout.score - history[-1] < _SLOW_JUMPS:
            layout.regroup(rng, chance)
        history.append(layout.score)
        tell(0.6 * (sweep + 1) / _MOST_EXCHANGES, layout.score)
        if history[-1] - history[-2] < _SLOW_JUMPS:
            break
    step_km = _FIRST_STEP_KM
    for sweep in range(_MOST_SWEEPS if space.can_step else 0):
        layout.poll(step_km, rng)
        history.append(layout.score)
        tell(0.6 + 0.4 * (sweep + 1) / _MOST_SWEEPS, layout.score)
        if history[-1] - history[-2] < _SLOW_GAIN:
            step_km /= 2
        if step_km < _LAST_STEP_KM:
            break
    return history


def search(
    objective: Objective, space: Space, chance: Floats, starts: int, seed: int, progress: Progress | None = None
) -> Found:
    """The same arguments give the same sites. ``chance`` is how likely each site of the pool is to start a layout."""
    # Whether there is room must not depend on the seed.
    packed = space.packed(np.random.default_rng(0))
    pool = np.concatenate([objective.describe(space.pool[at : at + 256]) for at in range(0, len(space.pool), 256)])
    layouts: list[_Layout] = []
    histories = []

    def tell(share: float, score: float) -> None:
        if progress:
            progress((len(layouts) + share) / starts, max([score, *(layout.score for layout in layouts)]))

    for rng in np.random.default_rng(seed).spawn(starts):
        rows = space.fill(np.log(chance) + rng.gumbel(size=len(chance)))
        layout = _Layout(objective, space, pool, rows if len(rows) == space.count else packed)
        histories.append(tuple(_improve(layout, space, chance, rng, tell)))
        tell(1, layout.score)
        layouts.append(layout)
    best = max(layouts, key=lambda layout: layout.score)
    return Found(best.sites, best.score, tuple(histories))

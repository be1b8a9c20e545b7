"""The likelihood of trial sources, compiled."""

import math

import numpy as np

from eew.compiled import compiled, inlined
from eew.geo import Floats

EAST, NORTH, TIME, SIGMA, PHASE, LN_AMPLITUDE, AMPLITUDE_WEIGHT, DOUBT, TO_EAST, TO_NORTH = range(10)
"""Columns of a table of picks. ``DOUBT`` is a pick's likelihood if it has nothing to do with the source, beside 1
for a perfect fit. The last two are a unit vector towards the source by P's polarisation, or zero.

In a table of silent stations ``TIME`` is the end of the data, ``SIGMA`` the time that a pick takes, and
``LN_AMPLITUDE`` the most that the station has recorded. A row for S has the time before which it had not come.
``DOUBT`` is how often such a station stays silent although the wave has passed it.
"""
COLUMNS = 10

P, S, DECAY = range(3)
"""Planes of the table of times and ln amplitudes by depth and distance."""
STEP_KM = 2.0

BLUR, SCATTER = 3, 4
"""Columns of a table of trials, after east, north, and depth as a row of the table. Both widen every pick's error, in
seconds. ``BLUR`` is the leniency that a wide cell needs, and costs nothing. ``SCATTER`` is what a long path adds, so a
close fit speaks against it."""
VISIBLE = 2.0
"""A wave this many times the largest noise is picked half of the time."""
BEARING_ERROR, BEARING_DOUBT = 0.3, 0.05
"""The error of a direction in radians, and its likelihood if the sensor is turned or its polarity reversed. Fitted."""
OVERHEAD_KM = 3.0
"""A wave from this close to the station comes from below, and its direction says nothing."""
_BLOCK = 128
"""Trials worked on together. The innermost loops run across them, so that the processor does several at once."""


@inlined
def _fit(residual: float, sharpness: float) -> float:
    """Student's t with three degrees of freedom, peaking at 1. ``sharpness`` is one over three times the variance."""
    return 1 / (1 + residual * residual * sharpness) ** 2


@inlined
def _look_up(table: Floats, plane: int, depth_row: float, steps: float) -> float:
    """``steps`` is the distance in units of ``STEP_KM``."""
    row, column = min(int(depth_row), table.shape[1] - 2), min(int(steps), table.shape[2] - 2)
    down, across = depth_row - row, steps - column
    # Indices that cannot be negative spare a test at every access.
    p, r, c, r1, c1 = np.uintp(plane), np.uintp(row), np.uintp(column), np.uintp(row + 1), np.uintp(column + 1)
    upper = table[p, r, c] * (1 - across) + table[p, r, c1] * across
    lower = table[p, r1, c] * (1 - across) + table[p, r1, c1] * across
    return float(upper + down * (lower - upper))


@compiled
def _measure_steps(trials: Floats, east: float, north: float, steps: Floats) -> None:
    for t in range(len(steps)):
        steps[t] = math.sqrt((east - trials[0, t]) ** 2 + (north - trials[1, t]) ** 2) / STEP_KM


@compiled
def _origin_times(picks: Floats, implied: Floats, sharpness: Floats) -> Floats:
    """The time that most picks agree on: the best of a few picks' own, drawn towards the others that fit."""
    count = implied.shape[1]
    best, most = np.zeros(count), np.full(count, -1.0)
    for anchor in (0, 1, len(picks) // 2):
        guess, agreement = implied[min(anchor, len(picks) - 1)], np.ones(count)
        for pick in range(len(picks)):
            doubt = picks[pick, DOUBT]
            for t in range(count):
                agreement[t] *= doubt + _fit(implied[pick, t] - guess[t], sharpness[pick, t])
        for t in range(count):
            if agreement[t] > most[t]:
                best[t], most[t] = guess[t], agreement[t]
    for _ in range(2):
        total, weights = np.zeros(count), np.zeros(count)
        for pick in range(len(picks)):
            for t in range(count):
                weight = _fit(implied[pick, t] - best[t], sharpness[pick, t]) * sharpness[pick, t]
                total[t] += weight * implied[pick, t]
                weights[t] += weight
        best = total / weights
    return best


@compiled
def _by_picks(table: Floats, trials: Floats, picks: Floats) -> tuple[Floats, Floats, Floats]:
    """Each trial's likelihood, origin time and ln amplitude at the source."""
    count = trials.shape[1]
    shape, steps = (len(picks), count), np.empty(count)
    implied, sharpness, levels, heights = np.empty(shape), np.empty(shape), np.empty(shape), np.ones(shape)
    for pick in range(len(picks)):
        _measure_steps(trials, picks[pick, EAST], picks[pick, NORTH], steps)
        phase, variance = int(picks[pick, PHASE]), picks[pick, SIGMA] ** 2
        for t in range(count):
            sharpness[pick, t] = 1 / (3 * (variance + trials[BLUR, t] ** 2 + trials[SCATTER, t] ** 2))
        for t in range(count if pick else 0):  # the first pick only fixes the origin time
            heights[pick, t] = math.sqrt(1 - 3 * sharpness[pick, t] * trials[SCATTER, t] ** 2)
        for t in range(count):
            travel = _look_up(table, phase, trials[2, t], steps[t])
            fall = _look_up(table, DECAY, trials[2, t], steps[t])
            implied[pick, t], levels[pick, t] = picks[pick, TIME] - travel, picks[pick, LN_AMPLITUDE] - fall
    origins, total, weights = _origin_times(picks, implied, sharpness), np.zeros(count), np.full(count, 1e-300)
    fits = np.empty(shape)
    for pick in range(len(picks)):
        trust = picks[pick, AMPLITUDE_WEIGHT]
        for t in range(count):
            fits[pick, t] = _fit(implied[pick, t] - origins[t], sharpness[pick, t])
            total[t] += fits[pick, t] * trust * levels[pick, t]
            weights[t] += fits[pick, t] * trust
    level, likelihood = total / weights, np.ones(count)
    for pick in range(len(picks)):
        doubt, sharp = picks[pick, DOUBT], picks[pick, AMPLITUDE_WEIGHT] / 3
        for t in range(count):
            likelihood[t] *= doubt + heights[pick, t] * fits[pick, t] * _fit(levels[pick, t] - level[t], sharp)
    return likelihood, origins, level


@compiled
def _weigh_bearing(trials: Floats, pick: Floats, likelihood: Floats) -> None:
    for t in range(len(likelihood)):
        east, north = trials[0, t] - pick[EAST], trials[1, t] - pick[NORTH]
        squared = east * east + north * north + 1e-6
        cosine = (east * pick[TO_EAST] + north * pick[TO_NORTH]) / math.sqrt(squared)
        variance = BEARING_ERROR**2 + OVERHEAD_KM**2 / squared
        fit = 1 / (1 + 2 * (1 - cosine) / (3 * variance)) ** 2
        likelihood[t] *= BEARING_DOUBT + fit * max(BEARING_ERROR / math.sqrt(variance), 0.2)


@compiled
def evaluate(table: Floats, trials: Floats, picks: Floats, silent: Floats) -> Floats:
    """For each trial: ln likelihood, origin time, misses, and ln amplitude at the source.

    Misses are the number of silent stations that should have picked by now.
    """
    results = np.empty((len(trials), 4))
    for first in range(0, len(trials), _BLOCK):
        block = trials[first : first + _BLOCK].T.copy()
        likelihood, origins, level = _by_picks(table, block, picks)
        steps, misses = np.empty(len(level)), np.zeros(len(level))
        for pick in picks:
            if pick[TO_EAST] or pick[TO_NORTH]:
                _weigh_bearing(block, pick, likelihood)
        for station in silent:
            _measure_steps(block, station[EAST], station[NORTH], steps)
            phase, heard_until = int(station[PHASE]), station[TIME] - station[SIGMA]
            reliability = 1 - station[DOUBT]
            for t in range(len(steps)):
                travel = _look_up(table, phase, block[2, t], steps[t])
                late_s = heard_until - origins[t] - travel - block[BLUR, t]
                if late_s > 0:
                    due = min(late_s / (1 + 0.05 * travel), 1.0)
                    if phase == S:
                        likelihood[t] *= 1 - reliability * due
                        continue
                    hidden = station[LN_AMPLITUDE] - level[t] - _look_up(table, DECAY, block[2, t], steps[t])
                    due /= 1 + VISIBLE**2 * math.exp(2 * hidden)
                    likelihood[t] *= 1 - reliability * due
                    misses[t] += due
        for t in range(len(steps)):
            row = results[first + t]
            row[0], row[1], row[2], row[3] = math.log(likelihood[t]), origins[t], misses[t], level[t]
    return results

"""The likelihood of trial sources, compiled."""

import math

import numpy as np

from eew.compiled import compiled, inlined
from eew.geo import Floats

EAST, NORTH, TIME, SIGMA, PHASE, LN_AMPLITUDE, AMPLITUDE_WEIGHT, DOUBT = range(8)
"""Columns of a table of picks. ``DOUBT`` is a pick's likelihood if it has nothing to do with the source, beside 1
for a perfect fit.

In a table of silent stations ``TIME`` is the end of the data, ``SIGMA`` the time that a pick takes, and
``LN_AMPLITUDE`` the most that the station has recorded. A row for S has the time before which it had not come.
"""
COLUMNS = 8

P, S, SPREADING = range(3)
"""Planes of the table of times and ln amplitudes by depth and distance."""
STEP_KM = 2.0

RELIABILITY = 0.9
"""How often a listening station picks a wave well above its noise."""
S_RELIABILITY = 0.7
"""How often S makes the horizontals outgrow the vertical."""
VISIBLE = 2.0
"""A wave this many times the largest noise is picked half of the time."""


@inlined
def fit(residual: float, sigma: float) -> float:
    """Student's t with three degrees of freedom, peaking at 1."""
    return 1 / (1 + residual * residual / (3 * sigma * sigma)) ** 2


@inlined
def _look_up(table: Floats, plane: int, row: int, down: float, distance_km: float) -> float:
    column = min(int(distance_km / STEP_KM), table.shape[2] - 2)
    across = distance_km / STEP_KM - column
    upper = table[plane, row, column] * (1 - across) + table[plane, row, column + 1] * across
    lower = table[plane, row + 1, column] * (1 - across) + table[plane, row + 1, column + 1] * across
    return float(upper + down * (lower - upper))


@inlined
def _origin_time(picks: Floats, implied: Floats, sigmas: Floats) -> float:
    """The time that most picks agree on: the best of a few picks' own, drawn towards the others that fit."""
    best, most = 0.0, -1.0
    for anchor in (0, 1, len(implied) // 2):
        guess, agreement = implied[min(anchor, len(implied) - 1)], 1.0
        for pick in range(len(implied)):
            agreement *= picks[pick, DOUBT] + fit(implied[pick] - guess, sigmas[pick])
        if agreement > most:
            best, most = guess, agreement
    for _ in range(2):
        total = weights = 0.0
        for pick in range(len(implied)):
            weight = fit(implied[pick] - best, sigmas[pick]) / sigmas[pick] ** 2
            total, weights = total + weight * implied[pick], weights + weight
        best = total / weights
    return float(best)


@compiled
def evaluate(table: Floats, trials: Floats, picks: Floats, silent: Floats) -> Floats:
    """For rows of (east, north, depth as a row of the table, blur in seconds): ln likelihood, origin time, misses.

    Misses are the number of silent stations that should have picked by now.
    """
    results = np.empty((len(trials), 3))
    implied, sigmas, levels = np.empty(len(picks)), np.empty(len(picks)), np.empty(len(picks))
    for trial in range(len(trials)):
        east, north, blur = trials[trial, 0], trials[trial, 1], trials[trial, 3]
        row = min(int(trials[trial, 2]), table.shape[1] - 2)
        down = trials[trial, 2] - row
        for pick in range(len(picks)):
            distance = math.sqrt((picks[pick, EAST] - east) ** 2 + (picks[pick, NORTH] - north) ** 2)
            implied[pick] = picks[pick, TIME] - _look_up(table, int(picks[pick, PHASE]), row, down, distance)
            sigmas[pick] = math.sqrt(picks[pick, SIGMA] ** 2 + blur * blur)
            levels[pick] = picks[pick, LN_AMPLITUDE] - _look_up(table, SPREADING, row, down, distance)
        origin, total, weights = _origin_time(picks, implied, sigmas), 0.0, 1e-300
        for pick in range(len(picks)):
            implied[pick] = fit(implied[pick] - origin, sigmas[pick])
            weight = implied[pick] * picks[pick, AMPLITUDE_WEIGHT]
            total, weights = total + weight * levels[pick], weights + weight
        level, likelihood, misses = total / weights, 1.0, 0.0
        for pick in range(len(picks)):
            by_amplitude = fit((levels[pick] - level) * math.sqrt(picks[pick, AMPLITUDE_WEIGHT]), 1.0)
            likelihood *= picks[pick, DOUBT] + implied[pick] * by_amplitude
        for station in range(len(silent)):
            distance = math.sqrt((silent[station, EAST] - east) ** 2 + (silent[station, NORTH] - north) ** 2)
            travel = _look_up(table, int(silent[station, PHASE]), row, down, distance)
            overdue = (silent[station, TIME] - origin - travel - silent[station, SIGMA] - blur) / (1 + 0.05 * travel)
            if overdue > 0 and silent[station, PHASE] == S:
                likelihood *= 1 - S_RELIABILITY * min(overdue, 1.0)
            elif overdue > 0:
                hidden = silent[station, LN_AMPLITUDE] - level - _look_up(table, SPREADING, row, down, distance)
                due = min(overdue, 1.0) / (1 + VISIBLE**2 * math.exp(2 * hidden))
                likelihood, misses = likelihood * (1 - RELIABILITY * due), misses + due
        results[trial, 0], results[trial, 1], results[trial, 2] = math.log(likelihood), origin, misses
    return results

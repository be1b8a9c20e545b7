"""Fit the forecast's constants to the real earthquakes in ../shared, and score them with each earthquake left out.

    .venv/bin/python scripts/fit_forecast.py [--cache FILE]

The earthquakes are played once, as ``trial.py`` plays them, and what each forecast was made from is kept at about
thirty moments. The constants then minimise the shortfall of the trial's figures from those required, with a pull
towards round starting values. Copy what is printed into eew/forecast/constants.py and eew/origin/size.py.
"""

import argparse
import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, ndtr, ndtri

from eew.engine.forecast import Forecaster, Outlook
from eew.forecast import posterior
from eew.forecast.constants import FITTED, Fitted
from eew.forecast.posterior import Case, infer
from eew.geo import Floats
from eew.origin.event import Event
from eew.origin.size import FIRST_SECOND

SHARED = Path(__file__).resolve().parents[2] / "shared"
sys.path.append(str(SHARED))
import trial  # noqa: E402

NAMES = (*Fitted._fields, "first_second")
START = np.array([0.2, 1.6, 0.5, 2.0, 0.5, 0.5, 2.0, 0.6])
LATITUDE = np.array([0.3, 0.3, 0.3, 1.5, 0.2, 0.2, 1.0, 0.3])
"""How far each constant may move from its start at the cost of one figure missed by one tolerance."""

FIGURES = "f1 precision recall cautious_precision cautious_recall gross pga_bias pga_error miscalibration".split()  # noqa: SIM905
REQUIRED = {
    "dense": (0.80, 0.65, 0.70, 0.50, 0.90, 0.05, 0.50, 1.05, 0.12),
    "seedlink": (0.78, 0.65, 0.65, 0.50, 0.88, 0.05, 0.50, 1.05, 0.12),
    "sparse": (0.77, 0.62, 0.50, 0.45, 0.80, 0.05, 0.45, 1.05, 0.12),
    "school": (0.75, 0.60, 0.45, 0.45, 0.75, 0.05, 0.45, 1.05, 0.15),
}
TOLERANCES = np.array([0.02, 0.04, 0.05, 0.04, 0.04, -0.015, -0.08, -0.08, -0.025])
"""Negative for the figures that must be small."""
MOMENTS_S = 1.5 * np.expm1(np.linspace(0.1, 3.4, 30))
"""After the first forecast: 0.15 s apart at first, and 5 s apart at the end."""
LN_LEVELS, STRONG = np.log(trial.LEVELS_G), np.isin(trial.LEVELS_G, trial.STRONG_G)
BIN_EDGES = np.array([0.05, 0.2, 0.4, 0.6, 0.8])


@dataclass
class Run:
    """One earthquake in one condition."""

    record: str
    condition: str
    second_p: float
    ln_pga: Floats
    reached: Floats
    """When each site reached each level."""
    measured: list[int]
    """The targets that have an accelerometer."""
    moments: list[tuple[float, Case, Floats]]
    """The time, what the forecast was made from, and the shaking that had spread from neighbours."""
    unsampled: Floats | float = 0.0
    """What the forecasts between those moments add to the sums, with the constants that the run was played with."""


def capture(record: Path, condition: str) -> list[Run]:
    """Play one record through the engine, and keep what its forecasts were made from."""
    runs: list[Run] = []
    seen: list[tuple[float, Case, Floats]] = []
    given: list[tuple[Floats, Floats]] = []
    of_event = Forecaster.of_event

    def watch(self: Forecaster, event: Event, now: float, last: Outlook | None) -> Outlook:
        outlook = of_event(self, event, now, last)
        if event.size is not None:
            seen.append((now, self._case(event.location, event.size, outlook.evidence), self._from_neighbours(event)))
            given.append((outlook.ln_pga, np.array([forecast.sigma for forecast in outlook.forecasts])))
        return outlook

    def keep(_events: Any, _quake: Any, second_p: float, sites: Any, truth: Any) -> dict[str, Any]:
        measured = [n for n, site in enumerate(sites) if site["station"] in truth]
        peaks = [truth[sites[n]["station"]] for n in measured]
        times = np.array([moment[0] for moment in seen])
        if len(times) and peaks:
            wanted = np.append(max(times[0], second_p) + MOMENTS_S, second_p + np.array([1, 3, 10]))
            chosen = np.unique(np.searchsorted(times, wanted, "right") - 1)
            ln_pga, reached = np.log([peak for peak, _ in peaks]), np.array([[*at.values()] for _, at in peaks])
            moments = [seen[n] for n in chosen[chosen >= 0]]
            run = Run(record.name, condition, second_p, ln_pga, reached, measured, moments)
            every = np.array(given)[:, :, measured]
            sampled = chosen[chosen >= 0]
            run.unsampled = count(run, times, every, 0) - count(run, times[sampled], every[sampled], 0)
            runs.append(run)
        seen.clear()
        given.clear()
        return {}

    with mock.patch.object(Forecaster, "of_event", watch), mock.patch.object(trial, "judge", keep):
        trial.trial((record, condition))
    return runs


def tally(run: Run, values: Floats, blur: float) -> Floats:
    """The run's sums with these constants."""
    fitted, times, forecasts = Fitted(*values[:-1]), np.array([moment[0] for moment in run.moments]), []
    for _, case, ln_nearby in run.moments:
        found = infer(case._replace(size=replace(case.size, first_second=values[-1])), fitted)
        forecasts.append((np.maximum(found.ln_median, ln_nearby)[run.measured], found.sigma[run.measured]))
    return count(run, times, np.array(forecasts), blur) + run.unsampled


def count(run: Run, times: Floats, forecasts: Floats, blur: float) -> Floats:
    """The sums behind the trial's figures. With ``blur``, each threshold is a slope, so that they can be fitted."""

    def over(excess: Floats, width: float) -> Floats:
        return np.asarray(expit(excess / (width * blur)) if blur else excess >= 0, dtype=np.float64)

    ln_median, sigma = forecasts.transpose(1, 0, 2)
    deviates = (ln_median[..., None] - LN_LEVELS) / sigma[..., None]
    highest = np.where(times[:, None, None] < run.reached, deviates, -9).max(axis=0)
    fair = run.reached > run.second_p + trial.REACTION_S
    shaken, spared = fair & np.isfinite(run.reached), np.isinf(run.reached)
    called, cautious = over(highest, 0.08), over(highest - ndtri(trial.CAUTIOUS), 0.08)
    calls = called * shaken, shaken, called * spared
    error = ln_median.max(axis=0) - run.ln_pga
    counted = over(np.maximum(ln_median.max(axis=0), run.ln_pga) - np.log(0.01), 0.1)
    stated, gaps = 0.0, np.zeros(len(BIN_EDGES))
    for at in run.second_p + np.array([1, 3, 10]):
        if known := np.searchsorted(times, at, "right"):
            ahead = fair & (run.reached > at)
            chances = ndtr(deviates[known - 1][ahead])
            above = over(chances - BIN_EDGES[:, None], 0.015)
            stated += above[0].sum()
            gaps -= np.diff(above, axis=0, append=0) @ (chances - ~spared[ahead])
    sums = [part.sum() for part in calls] + [p[:, STRONG].sum() for p in (*calls, cautious * shaken, cautious * spared)]
    gross = (called * (run.ln_pga[:, None] < LN_LEVELS - np.log(3))).sum()
    return np.array([*sums, gross, counted.sum(), counted @ error, counted @ error**2, stated, *gaps])


def figures(tallies: Floats, runs: list[Run]) -> Floats:
    """A row of ``FIGURES`` for each condition."""
    rows = []
    for condition in REQUIRED:
        total = tallies[[run.condition == condition for run in runs]].sum(axis=0)
        hits, due, needless, hit, strong, waste, wary_hit, wary_waste, gross, sites, bias, square, stated = total[:13]
        calls = hit / (hit + waste), hit / strong, wary_hit / (wary_hit + wary_waste), wary_hit / strong
        errors = abs(bias / sites), np.sqrt(square / sites), np.abs(total[13:]).sum() / stated
        rows.append([2 * hits / (hits + due + needless), *calls, gross / (hits + needless), *errors])
    return np.array(rows)


def linearised(runs: list[Run], values: Floats) -> Callable[[Floats], Floats]:
    """Every run's blurred sums near these constants."""
    with mock.patch.object(posterior, "KEPT", 128):  # With fewer scenarios, the sums would move in jumps.
        steps = 0, *np.diag(0.25 * LATITUDE)
        base, *moved = (np.array([tally(run, values + step, 1.0) for run in runs]) for step in steps)
    slopes = (np.array(moved) - base).transpose(1, 2, 0) / (0.25 * LATITUDE)
    return lambda other: base + slopes @ (other - values)


def improve(runs: list[Run], values: Floats, sums: Callable[[Floats], Floats], without: str = "") -> Floats:
    """The best constants near these, for all earthquakes but one. A long step costs, as ``sums`` holds only nearby."""
    kept = np.array([[run.record != without] for run in runs])

    def costs(step: Floats) -> Floats:
        other = values + step
        shortfalls = (np.array([*REQUIRED.values()]) - figures(sums(other) * kept, runs)) / TOLERANCES
        return np.append(np.logaddexp(0, 2 * shortfalls + 1) / 2, [(other - START) / LATITUDE, 3 * step / LATITUDE])

    # A figure that is far out of reach must not pull the others from theirs.
    return np.asarray(values + least_squares(costs, 0 * values, loss="cauchy").x)


def show(title: str, tallies: list[Floats], runs: list[Run]) -> None:
    print(f"\n{title}\n\n| condition | {' | '.join(FIGURES)} |\n|{'---|' * (len(FIGURES) + 1)}")
    for condition, row in zip(REQUIRED, figures(np.array(tallies), runs), strict=True):
        print(f"| {condition} | {' | '.join(f'{value:.2f}' for value in row)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cache", type=Path, help="keep the played earthquakes in this file, or take them from it")
    parser.add_argument("--rounds", type=int, default=2)
    args = parser.parse_args()
    if args.cache and args.cache.exists():
        runs = pickle.loads(args.cache.read_bytes())
    else:
        records = sorted(path.parent for path in SHARED.glob("*records/*/event.json"))
        runs = [run for record in records for condition in REQUIRED for run in capture(record, condition)]
        if args.cache:
            args.cache.write_bytes(pickle.dumps(runs))

    values = np.array([*FITTED, FIRST_SECOND])
    show("With the present constants", [tally(run, values, 0) for run in runs], runs)
    for _ in range(args.rounds):
        before, sums = values, linearised(runs, values)
        values = improve(runs, before, sums).round(2)
    apart = {name: improve(runs, before, sums, name) for name in {run.record for run in runs}}
    print("\n| constant | fitted | range with one earthquake left out |\n|---|---|---|")
    for name, value, others in zip(NAMES, values, np.array([*apart.values()]).T, strict=True):
        print(f"| `{name}` | {value:.2f} | {others.min():.2f} to {others.max():.2f} |")
    show("Fitted to all earthquakes", [tally(run, values, 0) for run in runs], runs)
    show("Each earthquake left out of its own fit", [tally(run, apart[run.record], 0) for run in runs], runs)


if __name__ == "__main__":
    main()

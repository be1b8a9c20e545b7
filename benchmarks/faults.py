"""The long fault run: ``python -m benchmarks.faults [FIRST_SEED [RUNS [AT_ONCE]]]``.

Each seed chooses a real earthquake, one machine or three, a part, a fault, its moment and its length; see
``tests/support/faults.py``. The folder of a run that fails is kept, with every process's log.
"""

import asyncio
import logging
import os
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.support.faults import BLINDS, Outcome, Plan, run_fault


def _run(seed: int) -> Outcome:
    logging.disable()
    plan, folder = Plan.seeded(seed), Path(tempfile.mkdtemp(prefix=f"eew-fault-{seed}-"))
    outcome = asyncio.run(run_fault(plan, folder))
    acted = f"{sum(map(bool, outcome.acts.values()))} of {len(outcome.acts)} acted ({len(outcome.owed)} owed)"
    blind = f", ok for {outcome.ok_while_blind_s:.1f} s while blind" * (plan.part in BLINDS and outcome.was_ok)
    verdict = f"FAILED, see {folder}: {'; '.join(outcome.faults)}" if outcome.faults else "passed"
    seen = f"{acted}, events: {len(outcome.events)}{blind}, load {os.getloadavg()[0]:.1f}"
    print(f"{seed:3} {plan}: {seen}; {verdict}", flush=True)
    if not outcome.faults:
        shutil.rmtree(folder)
    return outcome


def main(first: int = 0, runs: int = 50, at_once: int = 3) -> None:
    """Print each run, and then all together."""
    with ProcessPoolExecutor(at_once) as pool:
        outcomes = list(pool.map(_run, range(first, first + runs)))
    acts = [(count, name in outcome.owed) for outcome in outcomes for name, count in outcome.acts.items()]
    print(
        f"{sum(not outcome.faults for outcome in outcomes)} of {runs} runs passed. Of {len(acts)} facilities, "
        f"{sum(count == 1 for count, _ in acts)} acted once and {sum(count > 1 for count, _ in acts)} more often; "
        f"{acts.count((0, True))} that were owed a trigger had none, and {acts.count((0, False))} had none because "
        f"all detection stopped before it was due. While blind, the status was ok for at most "
        f"{max(outcome.ok_while_blind_s for outcome in outcomes):.1f} s."
    )
    sys.exit(any(outcome.faults for outcome in outcomes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

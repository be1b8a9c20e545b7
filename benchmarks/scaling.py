"""The engine's time and memory from 100 to 10,000 three-component stations, each size in a process of its own.

The data are synthetic noise, for long enough to fill the engine's history of peaks.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks import synthetic
from eew.engine.core import Engine
from eew.replay.packets import batches

SECONDS = 130.0


def _measure(stations: int) -> tuple[float, float]:
    record = synthetic.noise(synthetic.network(stations), SECONDS)
    engine, spent_s = Engine(record.inventory, synthetic.targets(100)), 0.0
    for now, packets in batches(record):
        began = time.process_time()
        engine.step(packets, now)
        spent_s += time.process_time() - began
    return spent_s / SECONDS, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    """Print each size beside the smallest."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        results = {stations: pool.submit(_measure, stations).result() for stations in (100, 1000, 3334, 10_000)}
    for stations, (share, megabytes) in results.items():
        print(
            f"{stations:,} stations ({stations / 100:.0f} times 100): "
            f"{share:.2%} of a core ({share / results[100][0]:.1f} times), "
            f"{megabytes:,.0f} MB ({megabytes / results[100][1]:.1f} times)"
        )


if __name__ == "__main__":
    main()

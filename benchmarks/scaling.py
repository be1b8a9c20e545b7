"""The engine's time and memory from 100 to 10,000 three-component stations, each size in a process of its own.

The data are synthetic noise, for long enough to fill the engine's history of peaks. The sizes take turns, ten seconds
of data at a time, so that a machine whose speed wanders treats them alike.
"""

import itertools
import resource
import time
from multiprocessing import get_context
from multiprocessing.connection import Connection

from benchmarks import synthetic
from eew.engine.core import Engine
from eew.replay.packets import batches

SIZES, TURNS, TURN_S = (100, 1000, 3334, 10_000), 13, 10.0


def _take_turns(stations: int, pipe: Connection) -> None:
    record = synthetic.noise(synthetic.network(stations), TURNS * TURN_S)
    engine, steps, spent_s = Engine(record.inventory, synthetic.targets(100)), batches(record), 0.0
    while True:
        pipe.send((spent_s / TURNS / TURN_S, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))
        pipe.recv()
        for now, packets in itertools.islice(steps, round(TURN_S / synthetic.PACKET_S)):
            began = time.process_time()
            engine.step(packets, now)
            spent_s += time.process_time() - began


def main() -> None:
    """Print each size beside the smallest."""
    context, pipes, processes = get_context("spawn"), {}, []
    for stations in SIZES:
        pipes[stations], theirs = context.Pipe()
        processes.append(context.Process(target=_take_turns, args=(stations, theirs), daemon=True))
        processes[-1].start()
        theirs.close()
    results = {stations: pipe.recv() for stations, pipe in pipes.items()}
    for _, (stations, pipe) in itertools.product(range(TURNS), pipes.items()):
        pipe.send(None)
        results[stations] = pipe.recv()
    for process in processes:
        process.kill()
    for stations, (share, megabytes) in results.items():
        print(
            f"{stations:,} stations ({stations / 100:.0f} times 100): "
            f"{share:.2%} of a core ({share / results[100][0]:.1f} times), "
            f"{megabytes:,.0f} MB ({megabytes / results[100][1]:.1f} times)"
        )


if __name__ == "__main__":
    main()

"""A cluster's own delay, measured as ``latency`` measures one process's.

Three NATS servers, a picker, the decider and a worker all share this machine's cores, as they would not in service.
"""

import asyncio
import time

import numpy as np

from benchmarks.stage import SECONDS, STATIONS, Scenario, SentAt, Stage, print_together
from eew.engine.decider import Decider
from eew.engine.types import Step
from eew.service import process
from eew.trigger.types import Observations
from tests.support.cluster import Cluster, Servers, shares
from tests.support.service import until

STARTING_S = 25.0
RUNS = 2


def _oldest_packet(seen: Observations, now: float) -> float:
    """A station's packet was sent when its last frame ends."""
    ends = np.full(STATIONS, np.nan)
    np.fmax.at(ends, seen.frames["channel"] // 3, seen.frames["until"])
    return float(np.fmin.reduce(ends, initial=now))


async def _serve(stage: Stage, servers: Servers) -> SentAt:
    sent_at = {}

    def observe(decider: Decider) -> None:
        real = decider.decide

        def decide(seen: Observations, now: float) -> Step:
            result = real(seen, now)
            for solution in (update.solution for update in result.updates):
                sent_at[solution.event_id, solution.revision] = _oldest_packet(seen, now)
            return result

        decider.decide = decide

    async with Cluster(stage.folder, stage.settings | {"cluster": servers.settings(waveforms=False)}) as cluster:
        cluster.spawn("picker")
        cluster.spawn("worker")
        decider = await cluster.start("decider")
        observe(decider.decider)
        process.favour_latency()
        await until(lambda: shares(decider.node) and decider.node.peers.of("picker"))
        assert time.time() < stage.start, "the cluster was not ready when the stations began"
        await asyncio.sleep(stage.start + SECONDS + 1 - time.time())
    return sent_at


def main() -> None:
    """Print the delay beside its baseline."""
    scenario = Scenario()
    for name, webhooks in (("M7", False), ("M7 and webhooks", True)):
        runs = []
        for _ in range(RUNS):
            with scenario.staged(STARTING_S, webhooks=webhooks) as stage, Servers(stage.folder) as servers:
                runs.append(stage.timings(asyncio.run(_serve(stage, servers))))
            print(f"  {runs[-1]}", flush=True)
        print_together(name, runs)


if __name__ == "__main__":
    main()

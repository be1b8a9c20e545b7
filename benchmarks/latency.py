"""The service's own delay, from a deciding packet being sent to its socket to an MQTT subscriber holding the shutdown
trigger, beside a bare round trip through the same Mosquitto. The processes are those of ``eew serve``.

Each trigger is timed from the oldest packet of the engine step that decided it, as the deciding one cannot have been
sent earlier. The loaded runs add 10,000 webhook recipients who follow every revision, shake maps drawn without pause,
and a flood of public requests. The others give the processor time of the whole service before the earthquake.
"""

import asyncio
import contextlib
import os
import sys
import time
from collections.abc import AsyncIterator

import numpy as np

from benchmarks import crowd, synthetic
from benchmarks.stage import QUIET_S, SECONDS, STATIONS, Scenario, SentAt, Stage, print_together
from benchmarks.throughput import obspy_channels
from eew.engine.types import DEFAULT_CHANCE, Step
from eew.service import ports, process
from eew.stations.types import Batch, Bundle
from eew.store import deliveries, events
from eew.store.database import Store
from eew.trigger.types import Observations
from eew.wiring.children import Children
from eew.wiring.configuration import Configuration
from eew.wiring.machine import Machine, main_process
from tests.support.processes import child_named, processor_s
from tests.support.service import OPERATOR, until, write_config

STARTING_S = 12.0
QUIET_RUNS, LOADED_RUNS = 2, 5


@contextlib.asynccontextmanager
async def serving(stage: Stage) -> AsyncIterator[tuple[Machine, int]]:
    """This process as the main one, with its children. Gives the API's port too."""
    given = Configuration(write_config(stage.folder, stage.settings | OPERATOR))
    with ports.listen("127.0.0.1", 0, "the API", "http") as listener:
        async with main_process(given.read(), given.read) as machine:
            children = Children(machine, listener)
            children.start()
            try:
                await machine.watch()
                process.favour_latency(machine.deliver.notifier.is_busy)
                await children.until_web_is_up()
                yield machine, listener.getsockname()[1]
            finally:
                await children.stop()


def _observe(machine: Machine, deciding_s: list[float]) -> SentAt:
    """On one machine the detector steps at the time of the batch that was picked."""
    sent_at, oldest = {}, {}
    picker, decider = machine.ingest._picker, machine.detector.decider
    pick, decide = picker.process, decider.decide

    def timed_pick(packets: Batch, now: float) -> Observations:
        oldest[now] = min((p.ends.min() if type(p) is Bundle else p.end for p in packets), default=now)
        return pick(packets, now)

    def timed_decide(seen: Observations, now: float) -> Step:
        began = time.perf_counter()
        step, since = decide(seen, now), min(oldest.values(), default=now)
        deciding_s.extend([time.perf_counter() - began] * bool(step.updates))
        oldest.clear()
        sent_at.update({(u.solution.event_id, u.solution.revision): since for u in step.updates})
        return step

    picker.process, decider.decide = timed_pick, timed_decide
    return sent_at


async def _serve(stage: Stage, loaded: bool) -> tuple[SentAt, float, str]:
    """Gives the share of a core that the service took before the earthquake, and what else was seen, too."""
    async with serving(stage) as (machine, port):
        deciding_s: list[float] = []
        sent_at = _observe(machine, deciding_s)
        await until(lambda: not loaded or machine.deliver.facts()["slots"] == 0)
        assert time.time() < stage.start + 2, "the service was not ready when the stations began"
        await asyncio.sleep(stage.start - time.time())
        public = await crowd.gather(port, SECONDS) if loaded else None
        await asyncio.sleep(stage.start + 2 - time.time())
        family = [os.getpid(), child_named(os.getpid(), "web process")]
        before_s, began = sum(map(processor_s, family)), time.time()
        await asyncio.sleep(stage.start + QUIET_S - time.time())
        share = (sum(map(processor_s, family)) - before_s) / (time.time() - began)
        await asyncio.sleep(stage.start + SECONDS + 1 - time.time())
        seen = (
            f"{await _webhooks(machine.store)}\n    {(await public.communicate())[0].decode().strip()}"
            if public
            else ""
        )
        median, worst = 1000 * np.percentile(deciding_s, [50, 100])
        print(
            f"  the engine's {len(deciding_s)} steps that made a revision: median {median:.1f} ms, worst {worst:.1f} ms"
        )
        return sent_at, share, seen


async def _webhooks(store: Store) -> str:
    """How soon the recipients had their first warning, after the first revision that reached their target."""
    event_id = min(await store.read(events.recent), key=lambda event: event["first_issued_at"])["id"]
    owed_at: dict[str, float] = {}
    for update in await store.read(events.updates, event_id):
        reached = (f for f in update.forecasts if f.chance_of_mmi(3) >= DEFAULT_CHANCE)
        owed_at = {f.target.name: update.solution.issued_at for f in reached} | owed_at
    sent = [a for a in await store.read(deliveries.attempts, event_id) if a.outcome == "sent"]
    waits_s = [a.at - owed_at[a.target] for a in sent if a.channel == "webhook" and a.kind == "warning"]
    posts, (median, last) = sum(a.channel == "webhook" for a in sent), np.percentile(waits_s, [50, 100])
    return f"{posts:,} webhooks, of which {len(waits_s):,} first warnings: median {median:.1f} s, last {last:.1f} s"


def _throughput(share: float) -> str:
    channels, baseline = 3 * STATIONS / share, obspy_channels(synthetic.noise(synthetic.network(1), 60))
    taken = f"main and web took {share:.1%} of a core before the earthquake"
    return f"{taken}: {channels:,.0f} channels a core, {channels / baseline:.0f} times ObsPy's {baseline:.0f}"


def main(quiet_runs: int = QUIET_RUNS, loaded_runs: int = LOADED_RUNS) -> None:
    """Print each run and all together, beside the baseline."""
    scenario = Scenario()
    for name, count, loaded in (("M7", quiet_runs, False), ("M7, webhooks, maps and a flood", loaded_runs, True)):
        runs = []
        for _ in range(count):
            with scenario.staged(STARTING_S, webhooks=loaded) as stage:
                sent_at, share, seen = asyncio.run(_serve(stage, loaded))
                runs.append(stage.timings(sent_at))
            print(f"  {runs[-1]}\n    {seen or _throughput(share)}", flush=True)
        if runs:
            print_together(name, runs)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

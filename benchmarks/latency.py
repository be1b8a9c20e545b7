"""The service's own delay, from a deciding packet being sent to its socket to an MQTT subscriber holding the shutdown
trigger, beside a bare round trip through the same Mosquitto.

Each trigger is timed from the oldest packet of the engine step that decided it, as the deciding one cannot have been
sent earlier. The loaded runs add 10,000 webhook recipients, who follow every revision, and shake maps drawn without
pause.
"""

import asyncio
import itertools
import time

import numpy as np

from benchmarks import synthetic
from benchmarks.stage import QUIET_S, SECONDS, STATIONS, Scenario, SentAt, Stage, print_together
from eew.engine.core import Engine
from eew.engine.types import Step
from eew.service import process
from eew.shaking.maps.types import Quake
from eew.stations.types import Batch, Bundle
from eew.store import deliveries, events
from tests.support.service import Rig, running

STARTING_S = 7.0
RUNS = {"M7": 2, "M7, webhooks and maps": 5}


async def draw_maps(rig: Rig) -> None:
    """One scenario after another, until cancelled."""
    for number in itertools.count():
        quake, maps = Quake(*synthetic.CENTRE, 8, 6 + number / 1000), rig.service.desk.maps
        await maps.file(await maps.scenario(quake, rig.service.config.shaking, None, 0, lambda: None), "shakemap.png")


async def _serve(stage: Stage, loaded: bool) -> tuple[SentAt, str]:
    """Gives what else was seen, too."""
    sent_at = {}

    def observe(engine: Engine) -> None:
        real = engine.step

        def step(packets: Batch, now: float) -> Step:
            result = real(packets, now)
            for solution in (update.solution for update in result.updates):
                ends = (p.ends.min() if type(p) is Bundle else p.end for p in packets)
                sent_at[solution.event_id, solution.revision] = min(ends, default=now)
            return result

        engine.step = step

    async with running(stage.folder, stage.settings) as rig:
        await rig.service.watch.call(observe)
        process.favour_latency(rig.service.notifier.is_busy)
        assert time.time() < stage.start, "the service was not ready when the stations began"
        await asyncio.sleep(stage.start - time.time())
        maps = asyncio.create_task(draw_maps(rig) if loaded else asyncio.sleep(0))
        await asyncio.sleep(2)
        cpu_s = time.process_time()
        await asyncio.sleep(QUIET_S - 2)
        share = (time.process_time() - cpu_s) / (QUIET_S - 2)
        await asyncio.sleep(stage.start + SECONDS + 1 - time.time())
        maps.cancel()
        quiet = f"{share:.0%} of a core before the earthquake ({3 * STATIONS / share:,.0f} channels a core)"
        return sent_at, await _webhooks(rig) if loaded else quiet


async def _webhooks(rig: Rig) -> str:
    """How soon the recipients had their first warning, after the first revision that reached their target."""
    event_id = min(await rig.events(), key=lambda event: event["first_issued_at"])["id"]
    owed_at: dict[str, float] = {}
    for update in await rig.service.store.read(events.updates, event_id):
        owed_at = {f.target.name: update.solution.issued_at for f in update.forecasts if (f.mmi or 0) >= 3} | owed_at
    sent = [a for a in await rig.service.store.read(deliveries.attempts, event_id) if a.outcome == "sent"]
    waits_s = [a.at - owed_at[a.target] for a in sent if a.channel == "webhook" and a.kind == "warning"]
    posts, (median, last) = sum(a.channel == "webhook" for a in sent), np.percentile(waits_s, [50, 100])
    return f"{posts:,} webhooks, of which {len(waits_s):,} first warnings: median {median:.1f} s, last {last:.1f} s"


def main() -> None:
    """Print each run and all together, beside the baseline."""
    scenario = Scenario()
    for name, count in RUNS.items():
        runs, loaded = [], "webhooks" in name
        for _ in range(count):
            with scenario.staged(STARTING_S, webhooks=loaded) as stage:
                sent_at, seen = asyncio.run(_serve(stage, loaded))
                runs.append(stage.timings(sent_at))
            print(f"  {runs[-1]}\n    {seen}", flush=True)
        print_together(name, runs)


if __name__ == "__main__":
    main()

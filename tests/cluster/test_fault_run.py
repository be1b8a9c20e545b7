"""The short fault run: the faults that once made facilities act twice, and a seeded one. They run side by side."""

import asyncio
from dataclasses import replace

from tests.support.faults import CUT, KILL, Plan, run_fault

PAZARCIK = "turkey-pazarcik-2023"
PLANS = (
    Plan(PAZARCIK, 1, "main process", KILL, at_s=3, lasts_s=0),
    Plan(PAZARCIK, 3, "decider", CUT, at_s=-3, lasts_s=7),
    Plan.seeded(0),
)


async def test_every_facility_acts_once_and_there_is_one_earthquake(shared, tmp_path, caplog):
    caplog.set_level("CRITICAL", "eew.notify.listener")
    folders = [tmp_path / str(number) for number in range(len(PLANS))]
    for folder in folders:
        folder.mkdir()
    outcomes = await asyncio.gather(*map(run_fault, PLANS, folders))
    for plan, outcome in zip(PLANS, outcomes, strict=True):
        # How soon the status changes is a matter of speed, which the long run measures.
        assert replace(outcome, ok_while_blind_s=0).faults == [], plan
        assert sum(outcome.acts.values()) > 0, plan
        assert len(outcome.events) == 1, plan

"""The order in which the engine, the triggers and all other sending get the interpreter."""

import asyncio

import pytest

from eew.notify import pacing
from eew.notify.pacing import Pacer


@pytest.fixture
def patient(monkeypatch):
    """No wait ends by the clock, so that a slow machine changes nothing."""
    monkeypatch.setattr(pacing, "HEAD_START_S", 3600)
    monkeypatch.setattr(pacing, "MOST_OWED_S", 3600)


async def rounds():
    for _ in range(20):
        await asyncio.sleep(0)


async def test_sending_waits_for_a_step_and_then_for_its_triggers(patient):
    pacer, stepped = Pacer(), asyncio.Event()

    async def step():
        async with pacer.standing_by():
            await stepped.wait()
            pacer.triggers.close(3600)

    engine, sending = asyncio.create_task(step()), asyncio.create_task(pacer.turn())
    await rounds()
    assert not sending.done()
    stepped.set()
    await rounds()
    assert (engine.done(), sending.done()) == (False, False)
    pacer.triggers.open()
    await asyncio.wait_for(asyncio.gather(engine, sending), 60)


async def test_an_engine_that_never_rests_cannot_starve_the_sending(monkeypatch):
    monkeypatch.setattr(pacing, "HEAD_START_S", 3600)
    pacer = Pacer()
    async with pacer.standing_by():
        assert await asyncio.wait_for(asyncio.gather(*(pacer.turn() for _ in range(50))), 60) == [None] * 50


async def test_a_trigger_that_is_never_acknowledged_holds_nobody_for_long():
    pacer = Pacer()
    pacer.triggers.close(pacing.HEAD_START_S)
    await asyncio.wait_for(pacer.turn(), 60)
    assert not pacer.triggers.closed

"""The worker process."""

import asyncio
import os

import pytest

from eew.console import worker as module
from eew.console.worker import Worker
from eew.errors import InputError, Unavailable


@pytest.fixture
async def worker():
    made = Worker("tests", most_waiting=2, timeout_s=120)
    yield made
    made.close()


async def test_jobs_run_in_another_process_of_lower_priority(worker, monkeypatch):
    monkeypatch.setattr(module, "NICENESS", 1)
    assert await worker.run("os:getpid") != os.getpid()
    assert await worker.run("os:nice", 0) == min(os.nice(0) + 1, 19)
    assert await worker.run("builtins:print", "stray") is None


async def test_urgent_jobs_go_first_and_a_long_queue_is_refused(worker):
    jobs = [worker.run("time:monotonic", urgent=urgent) for urgent in (False, False, False, False, True)]
    running, second, third, refused, urgent = await asyncio.gather(*jobs, return_exceptions=True)
    assert isinstance(refused, Unavailable)
    assert running < urgent < second < third


async def test_it_outlives_every_kind_of_failure(worker, caplog):
    with pytest.raises(InputError, match=r"b\.csv"):
        await worker.run("eew.shaking.borehole:parse_borehole", b"x\n1\n", "b.csv")
    with pytest.raises(Unavailable, match="log"):
        await worker.run("math:sqrt", -1)
    assert "math domain error" in caplog.text
    with pytest.raises(Unavailable, match="cut short"):
        await worker.run("os:_exit", 1)

    stuck, waiting = (asyncio.create_task(worker.run("time:sleep", 600)) for _ in "12")
    await asyncio.sleep(0)
    waiting.cancel()
    stuck.cancel()
    assert await worker.run("math:sqrt", 9) == 3

    worker._timeout_s = 0.05
    with pytest.raises(Unavailable, match="took over"):
        await worker.run("time:sleep", 600)

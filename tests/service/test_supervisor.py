import asyncio

from eew.service.supervisor import Supervisor
from tests.support.service import until


async def test_a_failing_job_is_restarted_and_leaves_others_alone(caplog):
    supervisor, tries, steady = Supervisor(first_pause_s=0.001), [], []

    async def flaky():
        tries.append(1)
        if len(tries) < 4:
            raise OSError("no route")
        await asyncio.Event().wait()

    async def sound():
        steady.append(1)
        await asyncio.Event().wait()

    supervisor.start("flaky", flaky)
    supervisor.start("sound", sound)
    await until(lambda: len(tries) == 4)
    state = supervisor.states["flaky"]
    assert (state.restarts, state.failing, state.error, steady) == (3, False, "no route", [1])
    assert caplog.text.count("no route") == 1
    await supervisor.stop()
    assert not supervisor.states


async def test_a_job_that_fails_as_it_is_stopped_stays_stopped():
    supervisor, starts = Supervisor(first_pause_s=0), []

    async def untidy():
        starts.append(1)
        try:
            await asyncio.Event().wait()
        finally:
            raise OSError("could not close")

    supervisor.start("untidy", untidy)
    await until(lambda: starts)
    await supervisor.stop("untidy")
    assert starts == [1]

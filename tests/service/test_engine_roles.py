import asyncio
import math
import os
import signal
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from eew.engine.decider import Decider
from eew.engine.types import Step, Update
from eew.replay.packets import batches
from eew.service import detect, ingest
from eew.service.clock import Clock
from eew.service.feed import excerpt
from eew.service.load import SHED, Load
from eew.stations.types import Packet
from eew.trigger.picker import Picker
from tests.support.mosquitto import subscribed
from tests.support.service import OPERATOR, RIDGECREST, quake, running, until
from tests.support.streams import bundle_of
from tests.support.webhooks import Receiver

AT_ONCE = {"health": {"grace_s": 0, "worsen_s": 0, "recover_s": 0}}


def notices(hooks):
    return [post.json["subject"] for post in hooks.at("duty")]


async def test_a_packet_is_stepped_without_waiting_for_a_timer(tmp_path, monkeypatch):
    for role in (ingest, detect):
        monkeypatch.setattr(role, "IDLE_S", 3600)
    async with running(tmp_path, RIDGECREST) as rig:
        assert rig.detector.steps == 0
        now = rig.service.clock.now()
        rig.ingest.intake.put(Packet("CI.CLC..HNZ", now - 0.25, 100.0, np.zeros(25)), now)
        await until(lambda: rig.detector.steps == 1)


@pytest.mark.parametrize(("stage", "method"), [(Picker, "process"), (Decider, "decide")])
async def test_a_failing_step_does_not_end_the_watch(tmp_path, ridgecrest, monkeypatch, stage, method):
    real, faults = getattr(stage, method), iter([ZeroDivisionError("a bug")] * 3)

    def step(self, data, now):
        if fault := next(faults, None):
            raise fault
        return real(self, data, now)

    monkeypatch.setattr(stage, method, step)
    async with running(tmp_path, RIDGECREST) as rig:
        await rig.play(ridgecrest, until=ridgecrest.event.time + 8)
        rig.node.tick()
        engine = (await rig.get("/status"))["engine"]
        assert (engine["state"], engine["errors"]) == ("ok", 3)
        assert await rig.events()


async def test_an_engine_that_always_fails_is_replaced(tmp_path, ridgecrest):
    async with running(tmp_path, RIDGECREST) as rig:
        rig.detector.decider.decide = None
        await rig.play(ridgecrest, until=ridgecrest.event.time + 8)
        assert rig.detector.failures.total == 20
        assert await rig.events()


async def test_the_last_report_of_a_replaced_engine_hides_nothing_that_the_new_one_finds(tmp_path, ridgecrest):
    async with running(tmp_path, RIDGECREST) as rig:
        await rig.play(ridgecrest, until=ridgecrest.event.time + 8)
        events, detector = rig.machine.deliver.events, rig.detector
        first = max(events.open.values(), key=lambda news: news.update.solution.magnitude)
        await detector._on_thread(detector._build, rig.node.setup)
        rig.node.beat()
        now = first.update.solution.issued_at + 5
        detector._merger.unbroken_since = now - 3
        solution = replace(first.update.solution, event_id="anew", origin_time=now - 2, issued_at=now, magnitude=8.5)
        forecasts = tuple(replace(forecast, mmi=10.0) for forecast in first.update.forecasts)
        steps = iter([Step((Update(solution, forecasts),))])
        detector.decider.decide = lambda *_: next(steps, Step())
        await until(lambda: events.open[first.event_id].update.solution.magnitude == 8.5, 20)


async def test_a_stuck_engine_blocks_nothing_else_and_is_reported(tmp_path, ridgecrest, monkeypatch):
    async with (
        Receiver() as hooks,
        running(tmp_path, RIDGECREST | OPERATOR | {"recipient": [hooks.recipient()]}) as rig,
    ):
        await rig.play(ridgecrest, until=ridgecrest.event.time - 1)
        release = threading.Event()
        rig.detector.decider.decide = lambda *_: release.wait(90) and Step()
        monkeypatch.setattr(detect, "STALLED_S", 0.5)
        try:
            await until(lambda: "the engine is down" in rig.health.reason)
            reply = await rig.http.get("/healthz")
            await rig.post("/api/events", quake(latitude=34, longitude=-118))
            await until(lambda: any(post.json["method"] == "manual" for post in hooks.posts))
        finally:
            monkeypatch.undo()
            release.set()
        assert (reply.status_code, reply.json()["status"], reply.json()["state"]) == (503, "stalled", "blind")


async def test_data_that_stops_is_noticed_long_before_its_stations_count_as_silent(tmp_path, ridgecrest):
    async with running(tmp_path, RIDGECREST) as rig:
        clock = rig.service.clock
        await rig.play(ridgecrest, until=ridgecrest.event.time - 1, each=lambda _: rig.detector._report_network())
        await until(lambda: rig.health.state == "ok")
        clock.run_ahead(clock.now() + 3.5)
        await until(lambda: rig.health.state == "degraded")
        assert "3 of 3 stations working; the data of 3 of them has stopped" in rig.health.reason


async def test_a_clock_that_is_set_back_costs_no_data_and_is_reported(tmp_path, ridgecrest, monkeypatch):
    """Its stations keep the true time, and play the seconds around the earthquake at their own pace."""
    true_time, origin = time.time, ridgecrest.event.time
    async with Receiver() as hooks, running(tmp_path, RIDGECREST | {"recipient": [hooks.recipient()]}) as rig:
        record = excerpt(ridgecrest, start=origin - 7, until=origin + 6)
        shift_s = math.ceil(true_time() - record.start)
        for end, packets in batches(record):
            await asyncio.sleep(end + shift_s - true_time())
            if end > origin - 3:
                monkeypatch.setattr(time, "time", lambda: true_time() - 30)
            for packet in packets:
                rig.ingest.intake.put(packet._replace(start=packet.start + shift_s), time.time())
        status = await rig.get("/status")
        assert (await until(hooks.at))[0].json["kind"] == "warning"
    assert [station["future"] for station in status["stations"]] == [0] * 3
    assert (status["state"], "the clock was set back 30 s" in status["reason"]) == ("degraded", True)


def test_a_clock_that_is_set_back_is_followed_once_the_data_agrees_with_it(monkeypatch):
    true_time, clock = time.time, Clock()
    monkeypatch.setattr(time, "time", lambda: true_time() - 30)
    clock.compare(clock.now() - 1)
    assert clock.now() - time.time() == pytest.approx(30, abs=1)
    clock.compare(time.time())
    assert (clock.ahead_s, clock.now()) == (0, pytest.approx(time.time(), abs=1))


async def test_operators_are_told_of_blindness_and_of_recovery(tmp_path, ridgecrest):
    async with Receiver() as hooks:
        duty = hooks.recipient("duty", operator=True, alerts=False)
        async with running(tmp_path, RIDGECREST | AT_ONCE | {"recipient": [duty]}) as rig:
            await until(lambda: notices(hooks))
            assert "BLIND" in notices(hooks)[0]
            assert (await rig.http.get("/healthz")).status_code == 200
            assert (await rig.http.get("/healthz?strict=true")).status_code == 503
            await rig.play(ridgecrest, until=ridgecrest.event.time - 1)
            await until(lambda: notices(hooks)[-1] == "eew has recovered")
            assert (await rig.http.get("/healthz?strict=true")).json()["state"] == "ok"
            rig.service.clock.run_ahead(rig.service.clock.now() + 60)
            await until(lambda: "BLIND" in notices(hooks)[-1])
            assert "3 silent" in (await rig.get("/status"))["reason"]


async def test_shedding_is_told_to_operators(tmp_path):
    async with Receiver() as hooks:
        duty = hooks.recipient("duty", operator=True)
        async with running(tmp_path, RIDGECREST | {"recipient": [duty]}) as rig:
            for _ in range(3):
                rig.ingest.load.observe(2.0, 10_000)
            await until(lambda: notices(hooks) == ["eew is over capacity"])
            assert (await rig.get("/status"))["engine"]["shedding"] == [SHED[0]]
            assert "eew_shedding 1.0" in (await rig.http.get("/metrics")).text


def test_the_least_useful_work_is_shed_first_and_taken_up_again(ridgecrest):
    old, vertical, horizontal = (
        Packet(f"CI.CLC..HN{axis}", start, 100.0, np.zeros(25)) for axis, start in (("Z", 0), ("Z", 99), ("E", 99))
    )
    load, seen = Load(), []
    for _ in range(5):
        kept = load.thin([old, vertical, horizontal], ridgecrest.inventory, too_old=50)
        seen.append((len(kept), load.keeps_copies))
        (bundled,) = load.thin([bundle_of(ridgecrest.inventory, [old, vertical, horizontal])], ridgecrest.inventory, 50)
        assert [one[:2] for one in bundled.packets()] == [one[:2] for one in kept]
        for _ in range(3):
            load.observe(1.5, 20_000)
    assert seen == [(3, True), (2, True), (2, False), (1, False), (1, False)]
    assert kept[0] is vertical
    for _ in range(400):
        load.observe(0.25, 3000)
    assert not load.shedding


def test_one_slow_step_or_a_slow_small_one_sheds_nothing():
    load = Load()
    for lag_s, packets in [(5, 20_000), (0.1, 400)] * 5 + [(5, 9)] * 10:
        load.observe(lag_s, packets)
    assert not load.shedding


async def test_the_engines_own_need_for_stations_decides_blindness(tmp_path, ridgecrest):
    async with running(tmp_path, RIDGECREST | {"trigger": {"min_stations": 4}}) as rig:
        await rig.play(ridgecrest, until=ridgecrest.event.time - 1)
        await until(lambda: rig.detector.stations.health.working == 3)
        assert rig.health.state == "blind"


async def test_triggers_flow_again_after_the_embedded_broker_dies(tmp_path, caplog):
    caplog.set_level("INFO", "eew")
    gas = {"name": "gas", "channel": "mqtt", "targets": ["Bakersfield"], "min_mmi": 3}
    async with running(tmp_path, RIDGECREST | OPERATOR | {"recipient": [gas]}) as rig:
        broker = rig.machine.broker
        first = broker._process
        os.killpg(first.pid, signal.SIGKILL)
        await until(lambda: "up again" in caplog.text)
        async with subscribed(broker.port) as heard:
            await rig.post("/api/events", quake())
            await until(lambda: heard.on("eew/shutdown/gas"))

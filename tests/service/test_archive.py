import errno
import gc
import math
import os
import sys
import time

import numpy as np
import pytest

from eew.replay.record import open_record
from eew.replay.run import replay
from eew.replay.telemetry import Telemetry, transmit
from eew.service import archive
from eew.service.manual import ManualSource
from eew.stations.types import Packet
from eew.store import events
from tests.support.service import RIDGECREST, running, until
from tests.support.webhooks import Receiver


def mainshock(found):
    return max(found, key=lambda event: event["magnitude"] or 0)


async def test_the_saved_record_gives_the_same_solutions_however_its_packets_came(tmp_path, ridgecrest):
    async with running(tmp_path, RIDGECREST) as rig:
        service, shift_s = rig.service, math.ceil(time.time() - ridgecrest.start)
        for now, packets in transmit(ridgecrest, Telemetry(seedlink=True, latency_s=(0.2, 2), loss=0.01)):
            if now > ridgecrest.event.time + 25:
                break
            service.clock.run_ahead(now + shift_s)
            for data in packets:
                rig.ingest.intake.put(data._replace(start=data.start + shift_s), now + shift_s, "test")
            if packets:
                await rig.ingest.step()
        event_id = mainshock(await rig.events())["id"]
        live = await rig.service.store.read(events.updates, event_id)
    saved = open_record(tmp_path / "data" / "archive" / event_id)
    assert saved.targets == ridgecrest.targets
    assert list(saved.inventory) == list(ridgecrest.inventory)
    stop = round(live[-1].solution.issued_at, 3)  # The service went on stepping while it was being stopped.
    again = [u for u in replay(saved, until=stop).updates if u.solution.event_id == event_id][: len(live)]
    assert len(again) == len(live) > 3
    for ours, theirs in zip(live, again, strict=True):
        for key in ("issued_at", "origin_time", "latitude", "longitude", "depth_km", "magnitude", "stations"):
            assert getattr(theirs.solution, key) == pytest.approx(getattr(ours.solution, key), rel=0, abs=0.01)


async def test_a_record_is_saved_once_its_earthquake_is_over(tmp_path, ridgecrest):
    async with running(tmp_path, RIDGECREST | {"archive": {"before_s": 10, "after_s": 10}}) as rig:
        await rig.play(ridgecrest, until=ridgecrest.event.time + 15)
        event = mainshock(await rig.events())
        rig.node.tick()
        folder = tmp_path / "data" / "archive" / event["id"]
        assert not folder.exists()
        await rig.ingest.end_of_record()
        await until(folder.exists)
    saved = open_record(folder)
    assert saved.end - saved.start == pytest.approx(25, abs=5)


async def test_a_full_disk_costs_the_record_and_not_the_warning(tmp_path, ridgecrest, monkeypatch):
    def full(folder, record):
        folder.mkdir()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def full_too(db, batch):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(archive, "write_record", full)
    async with Receiver() as hooks, running(tmp_path, RIDGECREST | {"recipient": [hooks.recipient()]}) as rig:
        monkeypatch.setattr("eew.store.database._apply", full_too)
        await rig.play(ridgecrest, until=ridgecrest.event.time + 8)
        await until(lambda: hooks.at())
        await rig.service.recorder.archive.flush(60)
        await until(lambda: rig.health.state != "blind")  # judged each second, and the play can take less
        rig.node.tick()
        status = await rig.get("/status")
        monkeypatch.undo()
    assert (status["archive"]["state"], status["archive"]["error"]) == ("failing", "No space left on device")
    assert (status["state"], status["store"]["state"]) == ("degraded", "failing")
    assert list((tmp_path / "data" / "archive").iterdir()) == []


async def test_the_last_of_the_disk_is_left_to_the_database(tmp_path, ridgecrest):
    async with running(tmp_path, RIDGECREST | {"archive": {"min_free_mb": 1e12}}) as rig:
        await rig.play(ridgecrest, until=ridgecrest.event.time + 6)
        await rig.service.recorder.archive.flush(60)
        assert (rig.service.recorder.archive.saved, "MB free" in rig.service.recorder.archive.error) == (0, True)


def test_exercises_go_first_then_the_oldest_and_nothing_else_is_touched(tmp_path):
    for age, name in enumerate(["exercise-new", "newest", "older", "oldest", "exercise-old"]):
        (tmp_path / name).mkdir()
        (tmp_path / name / "record.json").write_bytes(bytes(100))
        os.utime(tmp_path / name / "record.json", (0, time.time() - age))
    (tmp_path / "notes.txt").write_bytes(bytes(1000))
    archive.prune(tmp_path, 250)
    assert {path.name for path in tmp_path.iterdir()} == {"newest", "older", "notes.txt"}
    archive.prune(tmp_path, 1)
    assert {path.name for path in tmp_path.iterdir()} == {"newest", "notes.txt"}


async def test_memory_is_flat_over_a_simulated_day(tmp_path):
    """Synthetic noise in one-minute packets, and an operator's drill every hour of the morning."""
    noise = np.random.default_rng(1).normal(0, 20, 1200).astype(np.int32)
    async with running(tmp_path, RIDGECREST) as rig:
        service, used = rig.service, []
        now = service.clock.now()
        for hour in range(24):
            if hour < 12:  # its shaking has passed, so it ends at the next tick
                drill = await service.forecast(ManualSource(time.time() - 590, 35.7, -117.6, 8.0 + hour, 5.0))
                service.broadcast(drill, "exercise")
            for _ in range(60):
                for channel in service.setup.inventory:
                    rig.ingest.intake.put(Packet(channel.id, now, 20.0, noise), now + 60)
                service.clock.run_ahead(now := now + 60)
                await rig.ingest.step()
                rig.ingest.send_waves()
                rig.node.tick()
            if hour in (13, 23):
                await rig.drain()
                await service.store.flush()
                gc.collect()
                used.append((sys.getallocatedblocks(), service.recorder.recent.size))
        await until(lambda: rig.health.state == "ok")
        assert (service.events.open, rig.detector.failures.total, rig.ingest.failures.total) == ({}, 0, 0)
    (blocks_before, buffer_before), (blocks_after, buffer_after) = used
    assert 0 < buffer_after <= 1.01 * buffer_before  # It also holds the times of idle steps, whose number varies.
    assert blocks_after - blocks_before < 600  # a leak of one object a step

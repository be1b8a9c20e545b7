"""What the service's buffer was given, through a record's folder, and back out of a replay."""

import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.engine.core import Engine
from eew.errors import InputError
from eew.replay.arrival_times import FILE_NAME, read_arrival_times
from eew.replay.record import Record, open_record, write_record
from eew.replay.run import replay
from eew.replay.simulate import Source, simulate
from eew.replay.telemetry import Telemetry, transmit
from eew.service.recent import Recent
from eew.stations.types import Inventory, Packet, Summary
from tests.support.replays import LATITUDE, LONGITUDE, ORIGIN, accelerometer, network

INVENTORY = Inventory([*accelerometer("A", 0), *accelerometer("B", 9)])


def archived(folder, inventory, steps, since=0):
    recent = Recent()
    for now, batch in steps:
        recent.add(batch, now)
    window = recent.window(since)
    data = tuple(window.traces()), tuple(window.summaries())
    write_record(folder, Record("live", inventory, *data, arrival_times=window.arrival_times()))
    return open_record(folder)


def flat(steps):
    return [(now, [(*p[:3], np.asarray(p[3]).tolist()) for p in batch]) for now, batch in steps]


def ragged(seed):
    """Packets whose stamps jitter, overlap and leave gaps, with summaries and with steps that bring nothing."""
    random, ends, steps = np.random.default_rng(seed), dict.fromkeys(("XX.A..HNZ", "XX.B..HNE"), ORIGIN), []
    for step in range(40):
        batch = []
        for name in (name for name in ends if step == 0 or random.random() < 0.6):
            start = ends[name] + random.choice([0, 0, 0, 1e-5, 0.004, -0.012, 0.3])
            batch.append(Packet(name, start, 100.0, random.integers(-999, 999, random.integers(5, 40), np.int32)))
            ends[name] = batch[-1].end
        batch += [Summary("XX.B..HNZ", ORIGIN + step // 4, -1.0, 2.0, 0.5)] * (step % 4 == 3)
        steps.append((ORIGIN + 9 + step / 4 + random.uniform(0, 0.2), batch))
    return steps


@pytest.mark.parametrize("seed", range(8))
def test_a_replay_takes_the_steps_that_the_service_took(tmp_path, seed):
    steps = ragged(seed)
    assert flat(transmit(archived(tmp_path, INVENTORY, steps), Telemetry())) == flat(steps)


def test_an_engine_that_had_run_for_longer_gave_the_same_solutions(tmp_path):
    inventory = network("RS4D", (8, 0), (-9, 6), (0, -25), (5, 30))
    quake = simulate([Source(ORIGIN, LATITUDE, LONGITUDE, 10, 5.8)], inventory, start=ORIGIN - 100, duration_s=120)
    steps = list(transmit(quake, Telemetry(seedlink=True, latency_s=(0.1, 2))))
    engine = Engine(inventory, ())
    live = [update.solution for now, batch in steps for update in engine.step(batch, now).updates]
    saved = archived(tmp_path, inventory, steps, since=ORIGIN - 60)
    again = [update.solution for update in replay(saved).updates]
    assert [s.issued_at for s in again[: len(live)]] == [s.issued_at for s in live] != []
    for ours, theirs in zip(live, again, strict=False):
        for key in ("origin_time", "latitude", "longitude", "depth_km", "magnitude", "stations"):
            assert getattr(theirs, key) == pytest.approx(getattr(ours, key), rel=0, abs=0.01)
    assert replay(saved, packet_s=0.25).updates[0].solution.issued_at < live[0].issued_at


def test_waveforms_may_be_taken_out_of_a_record_or_added_to_it(tmp_path, caplog):
    steps = ragged(0)
    saved, added = archived(tmp_path, INVENTORY, steps), Packet("XX.A..HNN", ORIGIN + 10, 100.0, np.arange(300))
    edited = replace(saved, traces=(*(t for t in saved.traces if t.channel_id != "XX.A..HNZ"), added))
    sent = [(now, data) for now, batch in transmit(edited, Telemetry()) for data in batch]
    assert {data.channel_id for _, data in sent} == {"XX.A..HNN", "XX.B..HNE", "XX.B..HNZ"}
    new = [(now, data) for now, data in sent if data.channel_id == added.channel_id]
    assert np.concatenate([data.samples for _, data in new]).tolist() == list(range(300))
    assert all(0 <= now - data.end < 0.5 for now, data in new)
    assert "no arrival times were recorded for XX.A..HNN" in caplog.text


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    archived(folder := tmp_path_factory.mktemp("record"), INVENTORY, ragged(0))
    return folder / FILE_NAME


def test_a_damaged_file_costs_only_the_times(tmp_path, caplog):
    archived(tmp_path, INVENTORY, ragged(0))
    (tmp_path / FILE_NAME).write_bytes((tmp_path / FILE_NAME).read_bytes()[:200])
    record = open_record(tmp_path)
    assert (record.arrival_times, bool(record.traces)) == (None, True)
    assert f"{FILE_NAME}: is damaged or cut off" in caplog.text


@given(st.integers(0, 10**6), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_harmless(file, position, change):
    data = bytearray(file.read_bytes())
    data[position % len(data)] ^= change
    (changed := file.with_name("changed")).write_bytes(data)
    try:
        times = read_arrival_times(changed)
    except InputError:
        return
    assert times.packets.tolist() == read_arrival_times(file).packets.tolist()


def test_arrays_of_another_form_are_refused(file, tmp_path):
    with np.load(io.BytesIO(file.read_bytes())) as arrays:
        good = dict(arrays)
    for change in ({"steps": good["steps"][:3]}, {"steps": good["steps"] * np.nan}, {"packets": np.zeros(3)}):
        np.savez(tmp_path / FILE_NAME, **good | change)
        with pytest.raises(InputError, match=r"out of range|arrays that eew writes"):
            read_arrival_times(tmp_path / FILE_NAME)

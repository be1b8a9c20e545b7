"""What declares an earthquake and what does not, on synthetic records."""

from dataclasses import replace

import numpy as np
import pytest

from eew.engine.settings import EngineSettings
from eew.eta.types import Target
from eew.replay.packets import batches
from eew.replay.simulate import simulate
from eew.stations.types import Packet, Summary
from tests.support.damage import disturbed
from tests.support.networks import RING, T0, Run, error_km, network, place, run, source


def shifted(record, station, late_s):
    traces = (t._replace(start=t.start + late_s) if f".{station}." in t.channel_id else t for t in record.traces)
    return replace(record, traces=tuple(traces))


def rumble(since, size=3000):
    return size * (np.sin(2 * np.pi * 3.1 * since) + np.sin(2 * np.pi * 7.3 * since)) * np.exp(-since / 8)


def trigger(**settings):
    return EngineSettings(trigger=settings)


def test_two_stations_declare_at_once_with_a_place_a_size_and_a_confidence():
    result = run(simulate([source(5.5)], network(RING), duration_s=60))
    first, second_p = result.updates[0].solution, sorted(pick.time for pick in result.picks)[1]
    assert first.issued_at - second_p < 0.5
    assert first.magnitude is not None
    assert 0.5 < first.confidence < 0.9 < result.last.confidence
    assert [update.solution.revision for update in result.updates] == list(range(1, len(result.updates) + 1))


def test_the_same_data_gives_the_same_answers_and_nothing_depends_on_the_future():
    record = simulate([source(5.5)], network(RING[:4]), duration_s=40)
    whole, part = run(record), run(record, until=T0 + 6)
    assert part.updates
    assert whole.updates[: len(part.updates)] == part.updates


def test_one_station_declares_nothing_and_nor_do_two_in_one_building():
    assert run(simulate([source(6)], network([(10, 0)], "accelerometer", "shake"), duration_s=50)).updates == []
    assert run(simulate([source(6)], network([(10, 0), (10.05, 0)]), duration_s=50)).updates == []


def test_the_number_of_stations_is_a_setting():
    result = run(simulate([source(6.5)], network(RING), duration_s=40), settings=trigger(min_stations=5))
    assert result.updates[0].solution.stations >= 5


@pytest.mark.parametrize(
    ("apart_km", "apart_s", "settings", "declared"),
    [
        (50, 6, {}, True),
        (50, 6, {"window_s": 5, "stretch_window": False}, False),
        (50, 4.5, {"window_s": 5, "stretch_window": False}, True),
        (120, 15, {}, True),
        (120, 15, {"stretch_window": False}, False),
        (10, 5, {}, True),  # too slow for P, but a clock may be wrong and nothing speaks against it
        (10, 9, {}, False),
    ],
)
def test_the_coincidence_window(apart_km, apart_s, settings, declared):
    record = disturbed(network([(0, 0), (apart_km, 0)]), {"S0": (0, rumble), "S1": (apart_s, rumble)})
    assert bool(run(record, settings=trigger(**settings)).updates) == declared


def test_a_pair_that_its_neighbours_do_not_confirm_is_cancelled_for_everyone_who_was_warned():
    loud = lambda since: rumble(since, 15_000)  # noqa: E731
    result = run(disturbed(network(RING), {"S0": (0, loud), "S3": (0.3, loud)}))
    assert result.updates[-1].state == "cancelled"
    assert "should have confirmed" in result.updates[-1].reason
    warned, released = ({a.forecast.target for a in result.alerts if a.kind == k} for k in ("warning", "cancel"))
    assert warned
    assert warned == released


def test_a_pair_with_silent_stations_between_is_never_declared():
    result = run(disturbed(network(RING), {"S6": (0, rumble), "S7": (4, rumble)}))
    assert result.updates == []
    assert "silent" in result.said("held")[0].reason


@pytest.mark.parametrize(
    "shape",
    [
        lambda since: 400_000.0 * (since < 0.005),
        lambda since: 400_000.0 + 0 * since,
        lambda since: 400_000 * since * np.exp(-since / 3),
    ],
    ids=["spike", "step", "calibration"],
)
@pytest.mark.parametrize("kind", ["accelerometer", "broadband"])
def test_a_glitch_at_every_station_at_once_is_no_earthquake(shape, kind):
    assert run(disturbed(network(RING[:4], kind), {f"S{n}": (0, shape) for n in range(4)})).updates == []


def test_two_classes_stamping_together_warn_nobody():
    stamp = lambda since: 150_000 * np.sin(2 * np.pi * 22 * since) * np.exp(-(since % 0.5) / 0.04)  # noqa: E731
    result = run(disturbed(network(RING[:2]), {"S0": (0, stamp), "S1": (4, stamp)}))
    assert result.updates == []
    assert any("stamping" in note.reason for note in result.said("refused"))


def test_a_distant_earthquake_is_told_by_its_lack_of_high_frequencies():
    slow = lambda since: 20_000 * np.sin(2 * np.pi * 0.9 * since) * since * np.exp(-since / 5)  # noqa: E731
    result = run(disturbed(network(RING, "broadband"), {f"S{n}": (x / 20, slow) for n, (x, _) in enumerate(RING)}))
    assert result.alerts == []
    assert any("distant" in note.reason for note in result.notes)


@pytest.mark.parametrize("late_s", [-20, -4, 3, 12])
def test_a_wrong_clock_is_survived_and_reported(late_s):
    truth = source(5.5)
    record = shifted(simulate([truth], network(RING), start=T0 - 40, duration_s=100), "S1", late_s)
    result = run(record)
    assert error_km(result.last, truth) < 3
    offsets = result.engine.network().clock_offset_s
    assert offsets[1] == pytest.approx(late_s, abs=0.7)
    assert np.isnan(np.delete(offsets, 1)).all()


def test_a_late_station_does_not_hold_back_the_others_or_count_as_silent():
    record = simulate([source(5.5, 0, 10)], network(RING), duration_s=60)
    steps, late = list(batches(record)), lambda packet: ".S0." in packet.channel_id
    delayed = [
        (now, [p for p in packets if not late(p)] + [p for p in steps[n - 32][1] if late(p) and n >= 32])
        for n, (now, packets) in enumerate(steps)
    ]
    result = Run(record.inventory).feed(delayed)
    assert result.updates[0].solution.issued_at < T0 + 5.5
    assert result.last.stations == len(RING)
    assert error_km(result.last, record.event) < 3


def test_a_backlog_declares_nothing_by_either_path():
    assert run(simulate([source(7)], network(RING), duration_s=60), latency_s=30).updates == []


def test_summaries_alone_declare_by_shaking_and_forecast_from_neighbours():
    record = simulate([source(6.5)], network(RING), duration_s=60)
    summaries = tuple(
        Summary(trace.channel_id, trace.start + n, second.min(), second.max(), second.mean())
        for trace in record.traces
        for n, second in enumerate(trace.samples.astype(float).reshape(-1, 100))
    )
    targets = [Target("near", *place(50, -30)), Target("far", *place(200, 0))]
    result = run(replace(record, traces=(), summaries=summaries), targets)
    near, far = result.updates[-1].forecasts
    assert (result.last.method, result.last.magnitude, far.mmi) == ("shaking", None, None)
    assert near.basis == "neighbours"
    assert near.mmi_low < 4.5 < near.mmi < 5.5 < near.mmi_high
    assert result.updates[0].solution.issued_at < T0 + 8


def test_a_reload_in_mid_earthquake_loses_nothing():
    truth, fewer = source(6), network(RING[:6])
    record = simulate([truth], network(RING), duration_s=60)
    steps = list(batches(record))
    result = Run(fewer).feed(steps[:100])
    before = result.last.event_id
    without_first = type(fewer)(c for c in record.inventory if c.station != "S0")
    result.engine.reconfigure(without_first, [*result.targets, Target("new", *place(80, 0))])
    result.feed(steps[100:])
    assert result.last.event_id == before
    assert error_km(result.last, truth) < 5
    assert any(alert.forecast.target.name == "new" for alert in result.alerts)


def test_a_target_that_takes_anothers_place_in_mid_earthquake_is_warned():
    record = simulate([source(6)], network(RING[:4]), duration_s=50)
    steps = list(batches(record))
    result = Run(record.inventory, [Target("old", *place(150, 0))]).feed(s for s in steps if s[0] < T0 + 25)
    result.engine.reconfigure(record.inventory, [Target("new", *place(0, 150))])
    result.feed(s for s in steps if s[0] >= T0 + 25)
    assert [alert.forecast.target.name for alert in result.alerts if alert.kind == "warning"] == ["old", "new"]


def test_an_engine_with_nothing_to_watch_or_to_warn_runs():
    empty = Run(network([]))
    assert empty.engine.step([Packet("XX.S0..HNZ", T0, 100.0, np.zeros(25))], T0 + 1).updates == ()
    assert empty.engine.network().station_ids == ()
    record = simulate([source(5)], network(RING[:3]), duration_s=40)
    untargeted = Run(record.inventory)
    untargeted.engine.reconfigure(record.inventory, [])
    assert untargeted.feed(batches(record)).updates[0].forecasts == ()
    assert [update.state for update in untargeted.engine.finish(T0 + 20).updates] == ["ended"]


def test_packets_that_come_one_by_one_are_acted_on_as_soon_as_in_a_batch():
    record = simulate([source(6.2)], network(RING), duration_s=32)
    singly = ((now + n / 1000, [p]) for now, packets in batches(record) for n, p in enumerate(packets))

    def warned_of(level, result):
        return next(u.solution.issued_at for u in result.updates if max(f.mmi for f in u.forecasts) >= level)

    # The two weigh the first location on slightly different data, so their forecasts may differ a little.
    assert warned_of(5.7, Run(record.inventory).feed(singly)) < warned_of(6, run(record)) + 0.05


def test_two_dead_sensors_do_not_cancel_what_two_others_feel():
    inventory = network(RING[:2] + RING[3:5])
    quake, still = (
        simulate([source(6.5, 7, 3)], inventory, duration_s=50),
        simulate([], inventory, start=T0 - 20, duration_s=50),
    )
    result = run(replace(quake, traces=quake.traces[:6] + still.traces[6:]))
    assert {update.state for update in result.updates} == {"active"}


def test_a_steady_tone_at_two_stations_declares_nothing():
    tone = lambda since: 8000 * np.sin(2 * np.pi * 2 * since)  # noqa: E731
    result = run(disturbed(network(RING[:2]), {"S0": (0, tone), "S1": (0.4, tone)}))
    assert result.updates == []
    assert "pure tone" in result.said("refused")[0].reason


def test_stations_with_wrong_units_declare_nothing():
    record = simulate([], network(RING[:3]), start=T0, duration_s=30)
    inventory = type(record.inventory)(replace(channel, sensitivity=100.0) for channel in record.inventory)
    assert run(replace(record, inventory=inventory)).updates == []

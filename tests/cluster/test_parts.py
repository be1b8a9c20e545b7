"""The parts of a cluster that need no server."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.engine.alerts import AlertLedger
from eew.engine.decider import Decider
from eew.engine.settings import EngineSettings
from eew.origin.types import Arrival
from eew.replay.packets import batches
from eew.replay.record import open_record
from eew.replay.run import replay
from eew.service.cluster import wire
from eew.service.cluster.bus import Repeats
from eew.service.cluster.lease import ALL_SLOTS, BEATS_PER_LEASE, Lease
from eew.service.cluster.merge import Merger, Sighting
from eew.service.cluster.picker import Part
from eew.service.cluster.succession import Succession
from eew.service.cluster.waves import Waves, pack_waves
from eew.service.live import EventNews
from eew.stations.types import Summary
from eew.trigger.picker import Picker
from eew.trigger.types import LISTENING, Observations, Pick, Withdrawal
from tests.support.updates import update


@pytest.fixture(scope="module")
def record():
    return open_record(None)


def over_the_wire(seen):
    sent = (wire.Message("sender", 1, head, body).encode() for head, body in wire.pack_seen(seen))
    return [wire.unpack_seen(wire.decode(data)) for data in sent]


def test_parts_and_their_twins_give_exactly_the_alerts_of_one_engine(record):
    settings, ledger, alerts = EngineSettings(), AlertLedger(), []
    parts = [Part(number, 3).cut(record.inventory) for number in (1, 2, 3)]
    assert sorted(name for part in parts for name in part.channels) == sorted(record.inventory.channels)
    pickers = [
        (Picker(one, settings.trigger), wire.channel_keys(one)) for one in [record.inventory, *parts] if len(one)
    ]
    decider, merger = Decider(record.inventory, record.targets, settings), Merger(record.inventory, 15)
    until = record.event.time + 30
    for now, packets in batches(record, until=until):
        sightings = []
        for number, (picker, keys) in enumerate(pickers):
            if number or now < record.event.time + 5:  # The one that is always first dies in the earthquake.
                seen = picker.process(packets, now)
                pieces = over_the_wire(replace(seen, frames=wire.to_rows(seen.frames, keys)))
                sightings += [Sighting(number, piece, now, True) for piece in pieces]
        for revision in decider.decide(merger.merge(sightings, now), now).updates:
            alerts += [alert.to_json() for alert in ledger.alerts(revision)]
    assert alerts
    assert alerts == replay(record, until=until).to_json()["alerts"]


def test_a_twin_that_has_just_started_is_heard_only_once_the_other_is_silent(record):
    merger, name = Merger(record.inventory, 15), next(iter(record.inventory.channels))

    def heard(picker, at, flags, picks=(), withdrawals=()):
        rows = np.array([(wire.channel_keys(record.inventory)[0], flags, 4 * at, at + 0.25, [1] * 7)], wire.ROW)
        return merger.merge([Sighting(picker, Observations(rows, picks, withdrawals), at, picker == 1)], at)

    assert heard(1, 100, LISTENING, (Pick(name, 99.9, 100, 9, 0.1), Pick("XX.NONE..HHZ", 99.9, 100, 9, 0.1))).picks == (
        Pick(name, 99.9, 100, 9, 0.1),
    )
    twin = heard(2, 100.25, 0, (Pick(name, 99.93, 100, 8, 0.1),), (Withdrawal(name, 99.93, "stamping"),))
    assert (len(twin.frames), twin.picks, twin.withdrawals) == (0, (), (Withdrawal(name, 99.9, "stamping"),))
    assert len(heard(2, 100.5, LISTENING).frames) == 0
    assert len(heard(2, 101.25, LISTENING).frames) == 1
    late = Sighting(1, Observations(np.zeros(0, wire.ROW), (Pick(name, 120, 120, 9, 0.1),)), 120, True)
    assert merger.merge([late], 150).picks == ()


def test_many_frames_and_picks_go_in_pieces_that_a_server_takes():
    seen = Observations(np.zeros(45_000, wire.ROW), tuple(Pick(f"XX.S{n}..HHZ", n, n, 5, 0.1) for n in range(5000)))
    pieces = over_the_wire(seen)
    assert sum(len(piece.frames) for piece in pieces) == 45_000
    assert tuple(pick for piece in pieces for pick in piece.picks) == seen.picks
    assert max(len(wire.Message("", 1, *piece).encode()) for piece in wire.pack_seen(seen)) < 1 << 20


def test_waveforms_cross_unchanged_and_a_twins_copy_is_dropped(record):
    name, waves = record.traces[0].channel_id, Waves()
    batch = [Summary(name, 5.0, -1.0, 2.0, 0.5), *(p for _, packets in batches(record) for p in packets)]
    messages = [wire.decode(wire.Message("a", 1, *piece).encode()) for piece in pack_waves(batch)]
    taken = [data for message in messages * 2 for data in waves.take(message, record.inventory)]
    assert len(messages) > 1
    np.testing.assert_equal(taken, batch)


def test_the_first_version_of_the_wire_stays_readable_and_no_other_is_guessed_at():
    data = b'\x01["ab",7,{"picks":[["XX.A..HHZ",1.5,2,9,0.1]],"later":1}]\n'
    assert wire.unpack_seen(wire.decode(data)).picks == (Pick("XX.A..HHZ", 1.5, 2, 9, 0.1),)
    assert wire.ROW.itemsize == 53
    with pytest.raises(ValueError, match="version"):
        wire.decode(b"\x02" + data[1:])


@given(st.binary(max_size=60), st.binary(max_size=60))
def test_any_body_survives_and_junk_is_only_refused(body, junk):
    message = wire.Message("a", 1, {"text": "\n"}, body)
    assert wire.decode(message.encode()) == message
    with contextlib.suppress(ValueError):
        wire.decode(b"\x01" + junk)


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 300))))
def test_each_message_counts_once_in_whatever_order_its_copies_come(copies):
    repeats = Repeats()
    assert [copy for copy in copies if repeats.is_new(*copy)] == list(dict.fromkeys(copies))


class Room:
    """Leases that hear one another's beats, a round at a time."""

    def __init__(self, role, names):
        self.role, self.round, self.leases = role, 0, {}
        for name in names:
            self.join(name)

    def join(self, name):
        self.leases[name] = Lease(name, self.role, name, self.round + len(self.leases))

    def run(self, names, rounds=2 * BEATS_PER_LEASE + 2, idle=True):
        for _ in range(rounds):
            self.round += 1
            for name in names:
                lease = self.leases[name]
                lease.echo()
                lease.settle(0, ready=True, idle=idle)
                for other in set(names) - {name}:
                    self.leases[other].hear(name, self.round, lease.beat(lease.has_listened, {}))
        return [self.leases[name].held for name in names]


def test_the_longest_running_standby_takes_over_and_the_old_leader_yields_when_it_wakes():
    room = Room("decider", "a")
    assert room.run("a") == [1]
    room.join("b")
    room.join("c")
    assert room.run("abc") == [1, 0, 0]
    assert room.run("bc", BEATS_PER_LEASE - 1) == [0, 0]
    assert room.run("bc") == [1, 0]
    assert room.leases["b"].term > room.leases["a"].term
    assert room.run("bca", 1, idle=False) == [1, 0, 0]
    assert room.run("abc", idle=False) == [0, 1, 0]


def test_a_new_worker_takes_nothing_during_an_earthquake():
    room = Room("worker", "a")
    room.run("a")
    room.join("b")
    assert room.run("ab", idle=False) == [ALL_SLOTS, 0]
    assert all(100 < held.bit_count() < 156 for held in room.run("ab"))


@given(st.lists(st.tuples(st.sets(st.sampled_from("abcd"), min_size=1), st.integers(1, 10), st.booleans()), max_size=6))
def test_after_any_partitions_each_slot_has_exactly_one_worker(spells):
    room = Room("worker", "abcd")
    for names, rounds, idle in spells:
        room.run(sorted(names), rounds, idle)
        room.run(sorted(set("abcd") - names), rounds, idle)
    held = room.run("abcd", idle=False)
    assert sum(held) == ALL_SLOTS
    assert sum(share.bit_count() for share in held) == ALL_SLOTS.bit_count()


def solved(event_id, revision, picks, origin_time=100.0, state="active"):
    arrivals = tuple(Arrival(name, "P", time, 0, 10) for name, time in picks.items())
    source = {"event_id": event_id, "origin_time": origin_time, "arrivals": arrivals}
    return update(revision, now=110.0, state=state, source=source)


PICKS = {"A": 102.0, "B": 103.0}


@pytest.mark.parametrize(
    ("state", "withdrawn", "own", "expected"),
    [
        ("active", False, solved("old", 3, PICKS), ("old", 8)),
        ("active", False, solved("mine", 30, {"B": 103.02, "C": 104.0}), ("old", 8)),
        ("active", False, solved("mine", 1, {"D": 108.0, "E": 109.0}, 101.0), ("old", 8)),
        ("active", False, solved("mine", 4, {"A": 108.0, "B": 109.0}, 106.0), ("mine", 1)),
        ("active", False, solved("mine", 4, {"D": 152.0}, 150.0), ("mine", 1)),
        ("active", False, solved("mine", 4, PICKS, state="cancelled"), ("old", 8)),
        ("active", False, solved("mine", 4, {"D": 152.0}, 150.0, "cancelled"), None),
        ("ended", False, solved("mine", 4, PICKS), None),
        ("cancelled", True, solved("mine", 4, PICKS), None),
        ("cancelled", False, solved("mine", 4, PICKS), ("mine", 1)),
    ],
)
def test_a_new_leader_continues_the_same_earthquake_and_no_other(state, withdrawn, own, expected):
    published = {"old": EventNews("old", "actual", solved("old", 7, PICKS, state=state))}
    succession = Succession("actual", published, {"old"} if withdrawn else set())
    succession.note(own)
    (continued,) = (succession.continued(one, 111.0) for one in succession.take_over())
    assert (continued and (continued.solution.event_id, continued.solution.revision)) == expected


def test_an_earthquake_that_the_new_leader_never_saw_ends_with_its_shaking():
    succession = Succession("actual", {"old": EventNews("old", "actual", solved("old", 7, PICKS))}, ())
    assert succession.abandoned(120.0) == []
    (ended,) = succession.abandoned(1000.0)
    assert (ended.update.state, ended.update.solution.revision) == ("ended", 8)

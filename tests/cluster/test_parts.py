"""The parts of a cluster that need no server."""

import contextlib
from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.bus.core import Bus, Message, decode
from eew.bus.nats import Repeats
from eew.bus.observations import ROW, channel_keys, pack_seen, unpack_seen
from eew.bus.waves import WaveReader, pack_waves
from eew.engine.alerts import AlertLedger
from eew.engine.decider import Decider
from eew.engine.settings import EngineSettings
from eew.notify.shares import BULK, URGENT
from eew.replay.packets import batches
from eew.replay.record import open_record
from eew.replay.run import replay
from eew.service.merge import Merger, Sighting
from eew.service.parts import Part
from eew.service.peers import BEATS_PER_LEASE, Beat, Peers
from eew.service.sharing import Rank, share_of
from eew.stations.types import Summary, unbundled
from eew.trigger.picker import Picker
from eew.trigger.types import FRAME, LISTENING, PEAKS, Bearing, Observations, Pick, Withdrawal


@pytest.fixture(scope="module")
def record():
    return open_record(None)


def over_the_wire(seen, inventory):
    sent = (Message("sender", 1, head, body).encode() for head, body in pack_seen(seen, inventory))
    return [unpack_seen(decode(data)) for data in sent]


def test_parts_and_their_twins_give_exactly_the_alerts_of_one_engine(record):
    settings, ledger, alerts = EngineSettings(), AlertLedger(), []
    parts = [Part(number, 3).cut(record.inventory) for number in (1, 3)]  # The second has no station.
    assert sorted(name for part in parts for name in part.channels) == sorted(record.inventory.channels)
    pickers = [(Picker(one, settings.trigger), one) for one in [record.inventory, *parts]]
    decider, merger = Decider(record.inventory, record.targets, settings), Merger(record.inventory, 15)
    until = record.event.time + 30
    for now, packets in batches(record, until=until):
        sightings = []
        for number, (picker, inventory) in enumerate(pickers):
            if number or now < record.event.time + 5:  # The one that is always first dies in the earthquake.
                seen = picker.process(packets, now)
                pieces = over_the_wire(seen, inventory)
                sightings += [Sighting(number, piece, now, True) for piece in pieces]
        for revision in decider.decide(merger.merge(sightings, now), now).updates:
            alerts += [alert.to_json() for alert in ledger.alerts(revision)]
    assert alerts
    assert alerts == replay(record, until=until).to_json()["alerts"]


def test_a_twin_that_has_just_started_is_heard_only_once_the_other_is_silent(record):
    merger, name = Merger(record.inventory, 15), next(iter(record.inventory.channels))

    def heard(picker, at, flags, picks=(), withdrawals=()):
        rows = np.array([(channel_keys(record.inventory).by_number[0], flags, 4 * at, at + 0.25, [1] * 7)], ROW)
        return merger.merge([Sighting(picker, Observations(rows, picks, withdrawals), at, picker == 1)], at)

    assert heard(1, 100, LISTENING, (Pick(name, 99.9, 100, 9, 0.1), Pick("XX.NONE..HHZ", 99.9, 100, 9, 0.1))).picks == (
        Pick(name, 99.9, 100, 9, 0.1),
    )
    twin = heard(2, 100.25, 0, (Pick(name, 99.93, 100, 8, 0.1),), (Withdrawal(name, 99.93, "stamping"),))
    assert (len(twin.frames), twin.picks, twin.withdrawals) == (0, (), (Withdrawal(name, 99.9, "stamping"),))
    assert len(heard(2, 100.5, LISTENING).frames) == 0
    assert len(heard(2, 101.25, LISTENING).frames) == 1
    late = Sighting(1, Observations(np.zeros(0, ROW), (Pick(name, 120, 120, 9, 0.1),)), 120, True)
    assert merger.merge([late], 150).picks == ()


def test_many_frames_and_picks_go_in_pieces_that_a_server_takes(record):
    seen = Observations(np.zeros(45_000, FRAME), tuple(Pick(f"XX.S{n}..HHZ", n, n, 5, 0.1) for n in range(5000)))
    pieces = over_the_wire(seen, record.inventory)
    assert sum(len(piece.frames) for piece in pieces) == 45_000
    assert tuple(pick for piece in pieces for pick in piece.picks) == seen.picks
    assert max(len(Message("", 1, *piece).encode()) for piece in pack_seen(seen, record.inventory)) < 1 << 20


def test_all_that_a_picker_finds_but_its_notes_reaches_the_engine(record):
    """On one machine too, the engine's two halves are joined only by these messages."""
    name, frames = record.traces[0].channel_id, np.array([(1, 31, 400, 100.25, [1] * PEAKS)], FRAME)
    found = {
        "picks": (Pick(name, 99.9, 100, 9, 0.1),),
        "withdrawals": (Withdrawal(name, 99.9, "stamping"),),
        "bearings": (Bearing(name, 99.9, 45.0),),
    }
    assert {field.name for field in fields(Observations)} == {"frames", "notes", *found}
    (piece,) = over_the_wire(Observations(frames, **found), record.inventory)
    merged = Merger(record.inventory, 15).merge([Sighting(1, piece, 100, True)], 100)
    assert ({key: getattr(merged, key) for key in found}, merged.frames.tobytes()) == (found, frames.tobytes())


def test_a_gap_in_all_the_data_is_a_break_and_a_long_packet_is_none(record):
    merger, key = Merger(record.inventory, 15), channel_keys(record.inventory).by_number[0]

    def since(first, last, now):
        rows = np.array([(key, 0, frame, (frame + 1) / 4, [1] * 7) for frame in range(4 * first, 4 * last)], ROW)
        merger.merge([Sighting(1, Observations(rows), now, True)], now)
        return int(merger.unbroken_since)

    assert [since(100, 101, 101), since(101, 109, 109), since(114, 115, 115)] == [100, 100, 114]
    assert since(115, 145, 145) == 132, "what comes too late to pick on is as good as lost"


def test_waveforms_cross_unchanged_in_their_batches_and_a_twins_copy_is_dropped(record, monkeypatch):
    monkeypatch.setattr("eew.bus.waves._SAMPLES_AT_ONCE", 10_000)
    name, reader = record.traces[0].channel_id, WaveReader(record.inventory)
    sent = [(1.0, []), (6.0, [Summary(name, 5.0, -1.0, 2.0, 0.5)]), *batches(record), (2e9, [])]
    pieces = list(pack_waves(sent, record.inventory))
    messages = [decode(Message(sender, 1, *piece).encode()) for sender in "ab" for piece in pieces]
    taken = [batch for message in messages for batch in reader.take(message)]
    assert len(pieces) > 1
    assert {at for at, _ in taken} == {at for at, _ in sent}
    np.testing.assert_equal(*([(at, *data) for at, some in one for data in unbundled(some)] for one in (taken, sent)))


def test_the_first_version_of_the_wire_stays_readable_and_no_other_is_guessed_at():
    data = b'\x01["ab",7,{"picks":[["XX.A..HHZ",1.5,2,9,0.1]],"later":1}]\n'
    assert unpack_seen(decode(data)).picks == (Pick("XX.A..HHZ", 1.5, 2, 9, 0.1),)
    assert ROW.itemsize == 53
    with pytest.raises(ValueError, match="version"):
        decode(b"\x02" + data[1:])


@given(st.binary(max_size=60), st.binary(max_size=60))
def test_any_body_survives_and_junk_is_only_refused(body, junk):
    message = Message("a", 1, {"text": "\n"}, body)
    assert decode(message.encode()) == message
    with contextlib.suppress(ValueError):
        decode(b"\x01" + junk)


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 300))))
def test_each_message_counts_once_in_whatever_order_its_copies_come(copies):
    repeats = Repeats()
    assert [copy for copy in copies if repeats.is_new("seen", *copy)] == list(dict.fromkeys(copies))


def test_a_handler_that_fails_holds_back_no_other():
    bus, heard = Bus(), []
    bus.subscribe("reload", lambda message: message.head["missing"])
    bus.subscribe("reload", heard.append)
    bus.publish("reload", {})
    bus.receive("reload", b"junk")
    assert (len(heard), bus.unreadable) == (1, 2)


def worker(name, *ranks):
    return Beat("worker", name, 0, True, {"ranks": ranks})


def test_silence_is_counted_in_ones_own_beats_and_a_pause_condemns_nobody(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr("eew.service.peers.time", SimpleNamespace(monotonic=lambda: now[0]))
    ours, theirs = Bus(), Bus()
    theirs.subscribe("beat", lambda message: ours.receive("beat", message.encode()))
    peers = Peers(ours, lease_s=1.5)

    def names_after(beats, apart_s=0.25):
        for _ in range(beats):
            now[0] += apart_s
            peers.announce([worker("own")])
        return sorted(beat.name for beat in peers.of("worker").values())

    Peers(theirs, lease_s=1.5).announce([worker("other")])
    assert names_after(BEATS_PER_LEASE) == names_after(1, apart_s=60) == ["other", "own"]
    assert not peers.has_listened
    assert names_after(BEATS_PER_LEASE + 1) == ["own"]
    assert peers.has_listened


RANKS = st.sampled_from([Rank.NEWCOMER, Rank.RESERVE, Rank.SETTLED])


@given(st.dictionaries(st.sampled_from("abcd"), st.tuples(RANKS, RANKS), min_size=1))
def test_workers_that_hear_the_same_beats_give_each_slot_to_exactly_one(ranks):
    workers = {name: worker(name, *own) for name, own in ranks.items()}
    shares = [share_of(name, workers) for name in workers]
    assert (sum(shares), sum(share.bit_count() for share in shares)) == (BULK | URGENT, (BULK | URGENT).bit_count())


def test_a_newcomer_takes_nothing_and_a_settled_worker_moves_only_its_own_slots():
    two = {name: worker(name, Rank.SETTLED, Rank.SETTLED) for name in "ab"}
    assert all(100 < share_of(name, two).bit_count() < 156 for name in two)
    assert share_of("c", two | {"c": worker("c", Rank.NEWCOMER, Rank.NEWCOMER)}) == 0
    three = two | {"c": worker("c", Rank.SETTLED, Rank.SETTLED)}
    assert all(share_of(name, three) & ~share_of(name, two) == 0 for name in two)

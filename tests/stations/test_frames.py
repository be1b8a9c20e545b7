import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.stations.miniseed import encode
from eew.stations.sharing.ring import Entry
from eew.stations.sharing.wire import data_frame, info_frames
from eew.stations.sources.frames import Frames
from tests.support.streams import packet

NAMES = ("XX.A.00.HHZ", "XX.LONGER..HHZ", "XX.A.00.HHN")
RECORDS = [(number, encode(packet(name, 1.8e9))[0]) for number, name in enumerate(NAMES)]


def records(cut):
    return [(n, cut.data[first:end].tobytes()) for n, (first, end) in zip(cut.numbers.tolist(), cut.spans, strict=True)]


def stream(version):
    """Records of both miniSEED versions, with answers to keepalives between them."""
    info = info_frames("ID", version, "test", {}, range(1), 1.8e9)
    return info.join(data_frame(Entry(number, NAMES[number], 0, 0, "", record), version) for number, record in RECORDS)


@pytest.mark.parametrize("version", [3, 4])
@given(size=st.integers(1, 3000))
def test_records_do_not_depend_on_how_the_stream_is_cut(version, size):
    frames, data = Frames(version == 4), stream(version)
    assert [one for at in range(0, len(data), size) for one in records(frames.feed(data[at : at + size]))] == RECORDS


@pytest.mark.parametrize("version", [3, 4])
@given(at=st.integers(0, 1200), damage=st.binary(min_size=1, max_size=8))
def test_damage_is_refused_or_passed_on_for_the_decoder(version, at, damage):
    data = stream(version)
    data = data[:at] + damage + data[at + len(damage) :]
    cut = Frames(version == 4).feed(data)
    bounds = [0, *cut.spans.ravel(), len(data)]
    assert bounds == sorted(bounds)


@pytest.mark.parametrize(
    ("version", "ending", "words"),
    [
        (3, b"END", "ended the stream"),
        (3, b"<html>", "not SeedLink"),
        (4, b"ERROR LIMIT too slow\r\n", "says 'ERROR LIMIT too slow'"),
        (4, info_frames("NOTHING", 4, "test", {}, range(1), 0), "says 'no such INFO item here'"),
        (4, b"SE2D" + b"\xff" * 13, "over the limit"),
    ],
)
def test_what_came_before_a_fault_is_kept(version, ending, words):
    cut = Frames(version == 4).feed(stream(version) + ending)
    assert words in str(cut.fault)
    assert records(cut) == RECORDS


def test_a_sequence_number_may_use_all_64_bits():
    frame = data_frame(Entry(2**64 - 2, NAMES[0], 0, 0, "", RECORDS[0][1]), 4)
    assert records(Frames(True).feed(frame)) == [(2**64 - 2, RECORDS[0][1])]

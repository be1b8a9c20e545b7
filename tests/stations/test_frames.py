from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from seedlink_client import SeedLinkError

from eew.stations.miniseed import encode
from eew.stations.sharing.ring import Entry
from eew.stations.sharing.wire import data_frame, info_frames
from eew.stations.sources.frames import Frames
from tests.support.streams import packet

NAMES = ("XX.A.00.HHZ", "XX.LONGER..HHZ", "XX.A.00.HHN")
RECORDS = [(number, encode(packet(name, 1.8e9))[0]) for number, name in enumerate(NAMES)]


def stream(version):
    """Records of both miniSEED versions, with answers to keepalives between them."""
    info = info_frames("ID", version, "test", {}, range(1), 1.8e9)
    return info.join(data_frame(Entry(number, NAMES[number], 0, 0, "", record), version) for number, record in RECORDS)


@pytest.mark.parametrize("version", [3, 4])
@given(size=st.integers(1, 3000))
def test_records_do_not_depend_on_how_the_stream_is_cut(version, size):
    frames, data = Frames(version == 4), stream(version)
    assert [one for at in range(0, len(data), size) for one in frames.feed(data[at : at + size])] == RECORDS


@pytest.mark.parametrize("version", [3, 4])
@given(at=st.integers(0, 1200), damage=st.binary(min_size=1, max_size=8))
def test_damage_is_refused_or_passed_on_for_the_decoder(version, at, damage):
    data = stream(version)
    data = data[:at] + damage + data[at + len(damage) :]
    with suppress(SeedLinkError):
        assert all(record in data for _, record in Frames(version == 4).feed(data))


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
    kept = []
    with pytest.raises(SeedLinkError, match=words):
        kept.extend(Frames(version == 4).feed(stream(version) + ending))
    assert kept == RECORDS

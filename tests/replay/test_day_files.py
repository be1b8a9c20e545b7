"""Synthetic day files, cut with ``--from`` and ``--until`` or streamed whole."""

import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.errors import UserError
from eew.replay import recordings
from eew.replay.packets import batches
from eew.replay.record import open_record
from eew.replay.spool import Spool
from eew.stations.formats.mseed import format_mseed
from eew.times import iso, parse_time
from tests.support.files import lay_out, trace
from tests.support.replays import invoke

MIDNIGHT = parse_time("2020-09-13T00:00:00Z")
STATIONS = "network,station,channel,latitude,longitude,sensitivity,units\nXX,A,HHZ,38,23,1e9,m/s\n"


@pytest.fixture(scope="module")
def day():
    return trace(start=MIDNIGHT, count=8_640_000)


@pytest.fixture(scope="module")
def archive(tmp_path_factory, day):
    files = {"2020/XX/A/HHZ.D/XX.A..HHZ.D.2020.257": format_mseed([day]), "stations.csv": STATIONS}
    return lay_out(tmp_path_factory.mktemp("sds"), files | {"2020/XX/A/HHZ.D/XX.A..HHZ.D.2020.100": b""})


def test_a_cut_decodes_only_its_own_part_and_opens_no_other_day(archive, day, monkeypatch, caplog):
    decoded, parse = [], recordings.parse_mseed
    monkeypatch.setattr(recordings, "parse_mseed", lambda data, file: decoded.append(len(data)) or parse(data, file))
    (cut,) = open_record(archive, start=MIDNIGHT + 40_000, end=MIDNIGHT + 40_300).traces
    assert cut.start == pytest.approx(MIDNIGHT + 40_000, abs=1e-5, rel=0)
    assert np.array_equal(cut.samples, day.samples[4_000_000:4_030_000])
    assert 1 <= len(decoded) <= 2
    assert not caplog.text


def test_a_whole_day_streams_in_a_fraction_of_its_size(archive, day):
    tracemalloc.start()
    try:
        sent = 0
        for _, packets in batches(open_record(archive, streamed=True), packet_s=60):
            for packet in packets:
                assert np.array_equal(packet.samples, day.samples[sent : sent + len(packet.samples)])
                sent += len(packet.samples)
        most_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sent == len(day.samples)
    assert most_bytes < day.samples.nbytes / 3


@given(st.lists(st.tuples(st.integers(0, 21_000), st.integers(0, 21_000)), max_size=8))
def test_spooled_samples_slice_as_an_array_does(slices):
    whole = trace(rate=10.0, count=20_000)
    spooled = Spool().keep(whole).samples
    assert not isinstance(spooled, np.ndarray)
    for first, stop in slices:
        assert np.array_equal(spooled[first:stop], whole.samples[first:stop])
    assert np.array_equal(np.asarray(spooled), whole.samples)


def test_a_time_outside_the_data_says_where_they_are(archive):
    with pytest.raises(UserError, match=r"no data in the time that was asked for.* to 2020-09-14T00:00:00"):
        invoke("replay", str(archive), "--from", "2021-01-01")
    with pytest.raises(UserError, match="must be later than --from"):
        invoke("replay", str(archive), "--from", "2020-09-13T12:00", "--until", "2020-09-13T11:00")


def test_from_starts_a_replay_after_the_earthquake_or_before_it():
    def first_origins(since):
        events = json.loads(invoke("replay", "--json", "--from", iso(since), "--until", iso(since + 25)).stdout)[
            "events"
        ]
        return [parse_time(event["solutions"][-1]["origin_time"]) for event in events]

    origin = parse_time("2019-07-06T03:19:53Z")
    assert any(abs(time - origin) < 3 for time in first_origins(origin - 16))
    assert all(time > origin + 30 for time in first_origins(origin + 60))

"""``eew fetch`` against a stand-in data centre on loopback."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from typer.testing import CliRunner

from eew.cli.main import build_app
from eew.errors import UserError
from eew.replay.record import open_record
from eew.stations.formats.mseed import format_mseed
from eew.times import iso, parse_time
from tests.support.files import START, channel_xml, inventory_xml, station_xml, trace

QUAKEML = f"""<quakeml><eventParameters><event><origin><time><value>{iso(START)}</value></time>
<latitude><value>38</value></latitude><longitude><value>23</value></longitude></origin>
<magnitude><mag><value>5.5</value></mag></magnitude></event></eventParameters></quakeml>""".encode()


def stations(**response):
    channels = [channel_xml("HHZ", **response), channel_xml("BHZ", rate=40), channel_xml("HNZ", units="m/s**2")]
    place = "<Latitude>{}</Latitude><Longitude>23</Longitude>"
    return inventory_xml(
        *(station_xml(*channels, code=c, place=place.format(38 + i / 10)) for i, c in enumerate("ABC"))
    )


class Centre(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(QUAKEML if "/event/" in self.path else stations())

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if self.server.moved and not self.path.endswith(self.server.new_place):
            self.send_response(self.server.moved)
            self.send_header("Location", "query?moved")
            return self.end_headers()
        if "/station/" in self.path:
            return self.answer(stations(poles=(-4.443 + 4.443j, -4.443 - 4.443j), zeros=2))
        lines = [line.split() for line in body.splitlines()]
        windows = [
            (f"{n}.{s}..{c}", parse_time(a), parse_time(b)) for n, s, _, c, a, b in lines if s not in self.server.silent
        ]
        if sum(end - start for _, start, end in windows) > self.server.most_s:
            return self.answer(b"", 413)
        return self.answer(format_mseed(trace(name, a, count=round((b - a) * 100)) for name, a, b in windows))

    def answer(self, data, status=200):
        if forced := self.server.statuses.get(self.path.split("/")[2]):
            data, status = b"", forced.pop(0)
        self.send_response(204 if status == 200 and not data else status)
        self.send_header("Retry-After", "0")
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@pytest.fixture
def centre():
    with ThreadingHTTPServer(("127.0.0.1", 0), Centre) as server:
        server.statuses, server.silent, server.most_s = {}, "", 1e9
        server.moved, server.new_place = None, "?moved"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def fetch(centre, tmp_path):
    def fetch(*arguments, port=centre.server_port):
        options = ["--service", f"http://127.0.0.1:{port}", "--out", str(tmp_path / "record")]
        result = CliRunner().invoke(build_app(), ["fetch", *arguments, *options], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return open_record(tmp_path / "record"), result.stderr

    return fetch


@pytest.mark.parametrize("arguments", [["ev1"], ["--time", iso(START + 9), "--latitude", "38.1", "--longitude", "23"]])
def test_an_event_becomes_a_record(fetch, arguments):
    record, _ = fetch(*arguments)
    assert list(record.inventory.channels) == [f"XX.{s}..{c}" for s in "ABC" for c in ("HHZ", "HNZ")]
    assert (record.event.magnitude, record.start, record.end) == (5.5, START - 30, START + 150)
    assert record.inventory.channels["XX.A..HHZ"].corner_hz == pytest.approx(1, rel=1e-3)
    assert "Athens" in [target.name for target in record.targets]


def test_a_time_and_place_need_no_catalogue(fetch, centre):
    centre.statuses["event"] = [500]
    record, _ = fetch("--time", iso(START), "--latitude", "38", "--longitude", "23")
    assert (record.event, len(record.traces)) == (None, 6)


def test_a_station_without_data_is_named_and_the_next_taken(fetch, centre):
    centre.silent = "A"
    record, log = fetch("ev1", "--max-stations", "1")
    assert list(record.inventory.stations) == ["XX.B"]
    assert "no waveforms from XX.A" in log


def test_too_large_a_request_is_split_and_a_busy_service_asked_again(fetch, centre):
    centre.most_s, centre.statuses = 100, {"event": [429], "dataselect": [429, 503]}
    record, _ = fetch("ev1")
    assert [len(t.samples) for t in record.traces] == [18_000] * 6


@pytest.mark.parametrize(
    ("statuses", "message"),
    [
        ({"event": [204]}, "has no event 'ev1'"),
        ({"station": [204]}, "no stations within 150 km"),
        ({"station": [413]}, "smaller --radius-km"),
        ({"dataselect": [204]}, "no waveforms .* any of 3 stations"),
        ({"dataselect": [413] * 99}, "too large"),
        ({"dataselect": [429] * 99}, r"busy \(HTTP 429\)"),
        ({"dataselect": [403]}, "HTTP 403"),
    ],
)
def test_a_failure_is_explained_and_leaves_nothing(fetch, centre, tmp_path, statuses, message):
    centre.statuses = statuses
    with pytest.raises(UserError, match=message):
        fetch("ev1")
    assert not list(tmp_path.iterdir())


def test_a_service_that_is_down(fetch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(UserError, match="cannot be reached"):
            fetch("ev1", port=deaf.getsockname()[1])


def test_an_incomplete_request_is_refused(fetch):
    with pytest.raises(UserError, match="either an event id, or all of"):
        fetch("--time", "2020-01-01")


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_bulk_request_is_repeated_where_the_service_has_moved(centre, fetch, status):
    centre.moved = status
    record, _ = fetch("77")
    assert len(record.traces) == 6
    assert record.inventory.channels["XX.A..HHZ"].corner_hz == pytest.approx(1.0, abs=0.01)


def test_endless_redirects_are_refused(centre, fetch):
    centre.moved, centre.new_place = 302, "nowhere"
    with pytest.raises(UserError, match="redirects more than 5 times"):
        fetch("77")

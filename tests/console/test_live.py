"""The stream, the live field, traces, the atlas and the console's files."""

import io
import json
import re
import string

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file

from eew.console import letters
from eew.console.traces import envelopes
from eew.errors import UserError
from eew.replay.record import open_record
from eew.service.recent import Recent
from eew.stations.types import Packet
from eew.web.assets import STATIC
from tests.support.console import detect, listening, synthetic
from tests.support.service import OPERATOR, RIDGECREST, quake, running, until


@pytest.fixture
async def rig(tmp_path):
    async with running(tmp_path, RIDGECREST | OPERATOR) as served:
        yield served


async def test_a_newcomer_is_told_what_is_under_way_and_then_each_change(rig):
    sent = (await rig.post("/api/events", quake())).json()
    async with listening(rig) as hear:
        assert (await hear("hello"))["state"] == "blind"
        assert [station["id"] for station in (await hear("network"))["stations"]] == ["CI.CCC", "CI.CLC", "CI.TOW2"]
        told = await hear("quake")
        assert told["forecasts"]["mmi"] == [forecast["mmi"] for forecast in sent["forecasts"]]
        front_s = np.interp(told["forecasts"]["distance_km"], told["fronts"]["distance_km"], told["fronts"]["s_s"])
        assert front_s == pytest.approx(np.array(told["forecasts"]["s_arrival"]) - told["origin_time"], abs=0.5)
        assert (await hear("second"))["pga_gal"] == [None] * 3

        for revision in (1, 2):
            detect(rig, synthetic("other", rig.service.setup.targets[0], revision))
        revised = await hear("quake")
        assert (revised["id"], revised["revision"]) == ("other", 2)
        await rig.post(f"/api/events/{sent['id']}/cancel")
        assert (await hear("quake"))["state"] == "cancelled"
    await until(lambda: not rig.service.live._subscriptions)


async def test_the_live_field_and_traces_show_the_shaking(rig):
    record = open_record(None)
    await rig.play(record, until=record.event.time + 10)
    async with listening(rig, "/api/live/traces?station=CI.CLC") as hear:
        runs = await hear("traces")
    (vertical,) = {run["channel"] for run in runs}
    assert rig.service.setup.inventory.channels[vertical].vertical
    assert max(runs[-1]["high"]) > 100 * np.ptp(runs[0]["high"][:50])
    await until(lambda: not rig.service.live._subscriptions)
    assert (await rig.http.get("/api/live/traces?station=XX.NONE")).status_code == 404

    now = rig.service.clock.now()
    rig.service.clock.now = lambda: now  # so that the data stays live while a worker starts
    await until(lambda: np.nanmin(rig.service.network.data_until, initial=np.inf) == pytest.approx(now, abs=1))
    mmi = np.array((await rig.get("/api/live/field.json"))["mmi"], dtype=float)
    assert np.nanmax(mmi) > 5
    assert np.isnan(mmi[0, 0])
    with netcdf_file(io.BytesIO((await rig.http.get("/api/live/field.nc")).content)) as grid:
        assert grid.variables["mmi"].shape == mmi.shape
    picture = await rig.http.get("/api/live/field.png")
    south, west, north, east = map(float, picture.headers["X-Bounds"].split(","))
    assert picture.content.startswith(b"\x89PNG")
    assert south < 35.8 < north
    assert west < -117.6 < east


@given(st.sampled_from([5.0, 31.25, 100.0]), st.lists(st.integers(-(2**31), 2**31 - 1), min_size=1, max_size=200))
def test_an_envelope_keeps_the_extremes_and_the_length(rate, samples):
    recent = Recent()
    recent.add([Packet("XX.A..HHZ", 1000.03, rate, np.array(samples))], 1001)
    (run,) = envelopes(recent.window(0), ["XX.A..HHZ"])
    assert (run["first"], min(run["low"]), max(run["high"])) == (10000, min(samples), max(samples))
    assert len(run["low"]) == pytest.approx(10 * (len(samples) - 1) / rate + 1, abs=1)


async def test_the_atlas_and_the_page_need_nothing_but_the_service(rig):
    assert "Los Angeles" in [place["name"] for place in (await rig.get("/api/atlas/7/22/44"))["places"]]
    assert (await rig.get("/api/places", q="Αθήνα"))["places"][0]["name"] == "Athens"
    near = (await rig.post("/api/places/describe", {"positions": [[35.77, -117.6], [-50, -130]]})).json()["near"]
    assert (near[0]["town"]["name"], near[1]) == ("Ridgecrest", None)
    assert (await rig.http.get("/api/atlas/3/8/0")).status_code == 422

    page = await rig.http.get("/")
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert not re.search("unsafe|http", page.headers["content-security-policy"])
    assert (await rig.http.get("/", headers={"If-None-Match": page.headers["etag"]})).status_code == 304
    for missing in ("/static/%2e%2e/app.py", "/static/index.html", "/api/replays/%2e%2e", "/api/replays/scenarios"):
        assert (await rig.http.get(missing)).status_code == 404


@pytest.mark.parametrize(
    ("settings", "named"),
    [({"console": {"place": "Atlantis"}}, "Atlantis"), ({"maps": {"faults": "no.csv"}}, "no.csv")],
)
async def test_a_mistaken_setting_stops_the_start(tmp_path, settings, named):
    with pytest.raises(UserError, match=named):
        await running(tmp_path, RIDGECREST | settings).__aenter__()


def blanks(texts):
    return {key: {part[1] for part in string.Formatter().parse(text)} - {None} for key, text in texts.items()}


@pytest.mark.parametrize("language", ["ar", "el", "ko"])
def test_each_translation_is_whole_and_marked(language):
    english, other = (json.loads((STATIC / "lang" / f"{code}.json").read_bytes()) for code in ("en", language))
    assert blanks(other) == blanks(english)
    assert "model-translated" in other["about"]
    assert blanks(letters._TEXTS[language]) == blanks(letters._TEXTS["en"])


def test_scripts_use_known_texts_and_parse_no_html():
    code = "".join(path.read_text("utf-8") for path in STATIC.rglob("*.js"))
    assert set(re.findall(r'\bt\("([^"]+)"', code)) <= set(json.loads((STATIC / "lang" / "en.json").read_bytes()))
    assert not re.search(r"innerHTML|outerHTML|insertAdjacentHTML|bind(Tooltip|Popup)\((?!h\(|\(\) => h\()", code)

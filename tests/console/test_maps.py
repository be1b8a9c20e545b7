"""Shake maps through the API."""

import asyncio
import json
import os
import time

import pytest

from eew.console import map_files
from eew.geo import distance_km
from eew.replay.record import open_record
from eew.shaking.maps.exports.formats import FORMATS
from eew.shaking.maps.shakemap import make_map
from eew.shaking.maps.types import Quake
from eew.shaking.predict import Predictor
from eew.shaking.rupture import Rupture
from eew.shaking.settings import ShakingSettings
from eew.web.routes.maps import MEDIA_TYPES
from tests.support.console import PUBLIC_URL, SCENARIO, detect, subscribed, synthetic, text_of, with_mail
from tests.support.mailbox import Mailbox
from tests.support.service import OPERATOR, RIDGECREST, running, until
from tests.support.updates import update


def maps_to(mailbox, address):
    return [mail for mail in mailbox.to(address) if list(mail.iter_attachments())]


async def test_an_earthquake_is_mapped_from_its_peaks_and_emailed_to_those_it_shook(tmp_path):
    async with Mailbox() as box, running(tmp_path, with_mail(box, maps={"email": ["duty@example.org"]})) as rig:
        key = await subscribed(rig, box, "near@example.org", "Ridgecrest", min_mmi=6, language="el")
        await subscribed(rig, box, "far@example.org", "Las Vegas", min_mmi=7)
        await rig.play(open_record(None))
        await rig.ingest.end_of_record()
        main = max(await rig.events(), key=lambda event: event["magnitude"] or 0)

        mail = (await until(lambda: maps_to(box, "near@example.org"), 300))[0]
        assert mail["Subject"].startswith(f"Χάρτης έντασης: M{main['magnitude']:.1f}")
        assert f"{PUBLIC_URL}/#/event/{main['id']}" in text_of(mail)
        assert key in text_of(mail)
        assert next(mail.iter_attachments()).get_content().startswith(b"\x89PNG")
        await until(lambda: maps_to(box, "duty@example.org"))
        assert maps_to(box, "far@example.org") == []

        about = await rig.get(f"/api/maps/{main['id']}")
        assert (about["kind"], about["preliminary"], about["stations_used"]) == ("actual", False, 3)
        station = about["stations"][0]
        there = await rig.get(f"/api/maps/{main['id']}/point", at=f"{station['latitude']},{station['longitude']}")
        assert there["pga_g"] == pytest.approx(station["pga_g"], rel=0.2)

        foreshock = min(await rig.events(), key=lambda event: event["origin_time"])
        assert (await rig.get(f"/api/maps/{foreshock['id']}"))["stations"] == []


async def test_an_exercise_is_mapped_but_never_emailed_and_a_cancelled_map_is_removed(tmp_path):
    async with Mailbox() as box, running(tmp_path, with_mail(box, maps={"email": ["duty@example.org"]})) as rig:
        drill = (await rig.post("/api/drills", SCENARIO)).json()["id"]
        about = await rig.get(f"/api/maps/{drill}")
        assert (about["kind"], about["preliminary"]) == ("exercise", True)

        folder = tmp_path / "data" / "maps" / drill
        rig.service.events.tick(time.time() + 3600)
        await until(lambda: (recipe := map_files.read_recipe(folder)) and not recipe.preliminary)
        await rig.post(f"/api/events/{drill}/cancel")
        await until(lambda: not folder.exists())
        assert box.mails == []

        detect(rig, synthetic("unsized", rig.service.setup.targets[0], magnitude=None, mmi=None))
        for name, why in ((drill, "cancelled"), ("unsized", "unknown"), ("none", "no event"), ("%2e%2e", "no map")):
            reply = await rig.http.get(f"/api/maps/{name}/grid.csv")
            assert (reply.status_code, why in reply.json()["detail"]) == (404, True)


async def test_anyone_gets_a_scenario_in_every_format_within_a_limit(tmp_path):
    async with running(tmp_path, RIDGECREST | OPERATOR) as rig:
        asked = SCENARIO | {"model": "bssa2014", "vs30": 300}
        crowd = await asyncio.gather(*(rig.http.post("/api/scenarios", json=asked) for _ in range(10)))
        (path,) = {reply.headers["Location"] for reply in crowd}
        assert path == f"/api/maps/{crowd[0].json()['id']}"

        own = make_map(Quake(**SCENARIO), Predictor(ShakingSettings(model="bssa2014", vs30=300)), size=20)
        point = await rig.get(f"{path}/point", at="35.5, -117.5")
        assert (point["kind"], point["pga_g"]) == ("scenario", pytest.approx(own.at(35.5, -117.5).pga_g))
        assert (await rig.get(f"{path}/point", at="tower 2"))["name"] == "Tower 2"
        assert (await rig.http.get(f"{path}/point", params={"at": "95,0"})).status_code == 422

        assert {name: MEDIA_TYPES[name] for name in FORMATS} == {name: f.media_type for name, f in FORMATS.items()}
        for name in crowd[0].json()["files"]:
            reply = await rig.http.get(f"{path}/{name}")
            assert (reply.status_code, reply.headers["content-type"]) == (200, MEDIA_TYPES[name])
            assert ("sandbox" in reply.headers.get("content-security-policy", "")) == name.endswith(".html")
        assert (await rig.http.get(f"{path}/recipe.json")).status_code == 404

        for bad in ({"magnitude": 11}, {"model": "none"}, {"sites": "vs30.csv"}):
            assert (await rig.http.post("/api/scenarios", json=SCENARIO | bad)).status_code == 422
        flood = [rig.http.post("/api/scenarios", json=SCENARIO | {"magnitude": 4 + n / 10}) for n in range(9)]
        assert {reply.status_code for reply in await asyncio.gather(*flood)} == {200, 429}
        assert await rig.events() == []


async def test_no_map_is_drawn_on_a_full_disk_or_when_turned_off(tmp_path):
    for settings, code in (({"archive": {"min_free_mb": 1e12}}, 503), ({"maps": {"scenarios": False}}, 403)):
        async with running(tmp_path, RIDGECREST | settings) as rig:
            assert (await rig.http.post("/api/scenarios", json=SCENARIO)).status_code == code


def test_scenarios_go_first_and_never_push_out_an_earthquake(tmp_path):
    def kept(most_bytes, keep):
        map_files.prune(tmp_path, most_bytes, keep)
        return sorted(path.name for path in tmp_path.iterdir())

    for age, name in enumerate(["2020", "2021", "exercise-1", "scenario-a", "scenario-b"]):
        (tmp_path / name).mkdir()
        (tmp_path / name / "recipe.json").write_text(json.dumps("x" * 98))
        os.utime(tmp_path / name / "recipe.json", (age, age))
    assert kept(400, "scenario-b") == ["2020", "2021", "scenario-a", "scenario-b"]
    assert kept(100, "scenario-b") == ["2020", "2021", "scenario-b"]
    assert kept(100, "2021") == ["2021"]
    assert map_files.read_recipe(tmp_path / "2021") is None


async def test_an_earthquake_and_its_map_have_the_rupture_that_the_engine_fitted(tmp_path):
    rupture = Rupture(38.1, 22.6, 90.0, 10.0, 40.0)
    async with running(tmp_path, RIDGECREST | OPERATOR) as rig:
        detect(rig, update(source={"event_id": "long", "magnitude": 7.0, "rupture": rupture}, sigma=0.7))
        await until(rig.events)
        event, about = await rig.get("/api/events/long"), await rig.get("/api/maps/long")
    west, east = event["rupture"]["ends"]
    assert distance_km(38.1, 22.6, 38.1, [west["longitude"], east["longitude"]]) == pytest.approx([10, 40], abs=0.1)
    assert [(one["rupture"]["length_km"], one["rupture"]["strike_deg"]) for one in (event, about)] == [(50, 90)] * 2
    assert about["rupture"]["trace"][-1] == [east["longitude"], east["latitude"]]
    assert event["forecasts"][0]["mmi_low"] < event["forecasts"][0]["mmi_high"]

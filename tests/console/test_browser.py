"""The console in Chromium, against a whole service."""

import asyncio
import io
import re
import time
from dataclasses import replace

import pytest
import pytest_asyncio
from aiohttp import web
from PIL import Image
from playwright.async_api import expect

from eew.eta.types import Target
from eew.shaking.rupture import Rupture
from tests.support.browser import PHONE, chromium, visiting
from tests.support.console import PROFILE, detect, key_sent_to, synthetic, with_mail
from tests.support.mailbox import Mailbox
from tests.support.service import AS_OPERATOR, RIDGECREST, TOKEN, quake, running, until
from tests.support.webhooks import Receiver

pytestmark = pytest.mark.asyncio(loop_scope="module")
fixture = pytest_asyncio.fixture(loop_scope="module")

HOSTILE = "<img src=x onerror=window.hacked=1><b>Bold</b>"
LOS_ANGELES = Target("Los Angeles", 34.0522, -118.2437)
TARGETS = f"""name,latitude,longitude,population
Los Angeles,34.0522,-118.2437,3900000
Barstow,34.8958,-117.0173,25000
{HOSTILE},35.4,-117.2,
"""
A_SLOW_CLOCK = "const now = Date.now; Date.now = () => now() - 3_600_000;"
COUNT_TONES = """
window.tones = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (...at) { window.tones++; return start.apply(this, at); };
"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as launched:
        yield launched


@fixture
async def mailbox():
    async with Mailbox() as server:
        yield server


@fixture
async def hooks():
    async with Receiver() as receiver:
        yield receiver


@fixture
async def rig(tmp_path, mailbox, hooks):
    (tmp_path / "targets.csv").write_text(TARGETS)
    (tmp_path / "faults.csv").write_text(
        f"name,start_latitude,start_longitude,end_latitude,end_longitude\n{HOSTILE},35.2,-118.2,35.6,-116.9\n"
    )
    more = {
        "targets": "targets.csv",
        "maps": {"faults": "faults.csv"},
        "recipient": [hooks.recipient("hook") | {"name": HOSTILE}],
    }
    async with running(tmp_path, with_mail(mailbox, **more)) as served:
        yield served


async def go(page, route):
    await page.evaluate("route => { location.hash = route }", route)


async def test_the_countdown_follows_the_servers_clock_on_a_page_opened_mid_event(browser, rig):
    warned = synthetic("main", LOS_ANGELES, mmi=6.2, lead_s=900)
    detect(rig, warned)
    async with visiting(browser, rig.url, before=A_SLOW_CLOCK + COUNT_TONES) as page:
        card, count, arrives = page.locator(".card"), page.locator(".count"), warned.forecasts[0].s_arrival
        await expect(card).to_contain_text(re.compile("Earthquake warning.*Los Angeles.*VI.*Strong.*Drop.*Hold on"))
        shown = int(await count.text_content())
        assert arrives - time.time() - 2 <= shown <= 900
        await until(lambda: _is_below(count, shown))
        await expect(page.get_by_role("alert")).to_contain_text("Drop, cover, hold on!")

        front = page.locator(".ring.s")
        await expect(front).not_to_have_attribute("d", await front.get_attribute("d"))
        await page.keyboard.press("Tab")  # any touch lets a page make a sound
        await until(lambda: page.evaluate("window.tones > 2"))
        for label in ("Sound on", "Turn sound on"):
            await page.get_by_role("button", name=label, exact=True).click()
        await expect(page.locator(".sound")).to_have_text("Sound on")

        detect(rig, synthetic("main", LOS_ANGELES, 2, mmi=8, lead_s=0.5, lasts_s=900))
        await expect(card).to_contain_text(re.compile("Shaking now.*Stay under cover.*VIII"))
        await rig.post("/api/events/main/cancel", {"reason": HOSTILE})
        await expect(card).to_contain_text(re.compile("Warning cancelled.*If you feel shaking.*<img src=x"))
        await expect(page.locator(".ring")).to_have_count(0)


async def test_the_card_warns_on_the_chance_and_gives_the_range_and_the_rupture_grows(browser, rig):
    def revise(revision, ahead_km):
        # The median is under the threshold of a red card, and the cautious estimate is over it.
        news = synthetic("long", LOS_ANGELES, revision, mmi=4.2, pga_g=0.037, sigma=0.7, lead_s=900)
        rupture = ahead_km and Rupture(35.77, -117.6, 140, 5, ahead_km)
        detect(rig, replace(news, solution=replace(news.solution, latitude=35.77, longitude=-117.6, rupture=rupture)))

    async def drawn_height():
        return ((await page.locator("path.rupture").bounding_box()) or {"height": 0})["height"]

    async def is_taller_than(height):
        return await drawn_height() > height

    revise(1, None)
    async with visiting(browser, rig.url) as page:
        await expect(page.locator(".card.strong")).to_contain_text(re.compile("IV.*could be IV to VI"))
        await expect(page.locator("#legend")).not_to_contain_text("Rupture")
        revise(2, 20)
        await expect(page.locator("#legend")).to_contain_text("Rupture")
        await until(lambda: is_taller_than(10))
        short = await drawn_height()
        revise(3, 90)
        await until(lambda: is_taller_than(2 * short))


async def _is_below(count, number):
    return int(await count.text_content()) < number


async def test_the_earthquake_that_matters_to_the_viewer_leads(browser, rig):
    async with visiting(browser, rig.url) as page:
        card = page.locator(".card")
        await expect(card).to_contain_text("Cannot detect earthquakes")
        await expect(page.locator(".banner")).to_contain_text(re.compile("detected"))

        await rig.post("/api/drills", {"latitude": 34.1, "longitude": -118.2, "depth_km": 8, "magnitude": 8})
        await expect(card).to_contain_text("EXERCISE")
        await expect(page.locator(".banner.exercise")).to_be_visible()

        await go(page, "#/history")
        detect(rig, synthetic("unsized", LOS_ANGELES, magnitude=None, mmi=None, lead_s=900))
        await expect(card).to_contain_text(re.compile("It may be strong.*Size unknown"))
        await expect(page.locator(".banner.exercise, .card .mark")).to_have_count(0)

        detect(rig, synthetic("near", LOS_ANGELES, magnitude=7.0, mmi=8, lead_s=-1, lasts_s=900))
        detect(rig, synthetic("tiny", LOS_ANGELES, magnitude=2.0, mmi=1, lead_s=900))
        await expect(page.get_by_text(re.compile(r"^M2\.0"))).to_be_visible()
        await expect(card).to_contain_text(re.compile("Too near the epicentre.*M7.0"))


async def test_a_covered_aftershock_raises_no_alarm_unless_its_mainshock_is_cancelled(browser, rig):
    detect(rig, synthetic("main", LOS_ANGELES, mmi=7, lead_s=-30, lasts_s=10))
    lesser = synthetic("after", LOS_ANGELES, magnitude=4.5, mmi=4, lead_s=900)
    detect(rig, replace(lesser, forecasts=(replace(lesser.forecasts[0], covered_by="main"),)))
    async with visiting(browser, rig.url) as page:
        await expect(page.get_by_text(re.compile(r"^M6\.4"))).to_be_visible()
        await expect(page.locator(".count")).to_have_count(0)
        await rig.post("/api/events/main/cancel")
        await expect(page.locator(".card.coming.light")).to_contain_text("M4.5")


async def test_a_point_is_queried_in_every_way_and_names_stay_text(browser, rig):
    event_id = (await rig.post("/api/events", quake(magnitude=6.4))).json()["id"]
    here = {"geolocation": {"latitude": 34.9, "longitude": -117.1}, "permissions": ["geolocation"]}
    async with visiting(browser, rig.url, **here) as page:
        await page.get_by_label("Your place").select_option(HOSTILE)
        await expect(page.locator(".card .place")).to_have_text(HOSTILE)
        await expect(page.locator(".town.chosen bdi")).to_have_text(HOSTILE)
        await page.get_by_role("button", name="Use my position").click()
        await expect(page.locator(".card .place")).to_have_text("Barstow")

        await go(page, f"#/event/{event_id}")
        point, search = page.locator(".point"), page.locator("input[name=at]")
        await expect(point).to_contain_text("Barstow")
        for typed, named in (("35.5,-117.5", "35.50, -117.50"), ("bakersfield", "Bakersfield, CA")):
            await search.fill(typed)
            await search.press("Enter")
            await expect(point).to_contain_text(named)
            expected = await rig.get(f"/api/maps/{event_id}/point", at=typed)
            for part in (f"{expected['pga_gal']:.3g} gal", f"{expected['distance_km']:.0f} km", expected["intensity"]):
                await expect(point).to_contain_text(part)
        await page.get_by_role("button", name="Use my position").click()
        await expect(point).to_contain_text("34.90, -117.10")
        await page.locator("#map").click(position={"x": 120, "y": 120})
        await expect(point).to_contain_text(re.compile(r"3[67]\.\d\d, -11\d\.\d\d"))
        await page.locator("button.row", has_text="Bold").click()
        await expect(point).to_contain_text(HOSTILE)
        await search.fill("Qqqqzzz")
        await search.press("Enter")
        await expect(page.locator(".failure")).to_contain_text("no town is called")

        for label, lines in (("Contours", "path.contour"), ("Faults", "path.fault")):
            assert await page.locator(lines).count() > 0
            await page.get_by_label(label).uncheck()
            await expect(page.locator(lines)).to_have_count(0)
        await page.get_by_label("Opacity").fill("0.3")
        await expect(page.locator("img.shaking")).to_have_css("opacity", "0.3")
        assert event_id in await page.get_by_role("link", name="WhatsApp").get_attribute("href")
        async with page.expect_download() as download:
            await page.get_by_role("link", name="GeoJSON").click()
        assert (await download.value).suggested_filename == f"{event_id}-contours.geojson"
        assert await page.evaluate("[window.hacked, document.querySelector('img[src=x]')]") == [None, None]


async def test_an_operator_previews_confirms_broadcasts_and_cancels(browser, rig, hooks):
    async with visiting(browser, f"{rig.url}/#/operator") as page:
        await page.wait_for_selector(".town.target")
        for token in ("a-token-that-is-wrong", TOKEN):
            await page.get_by_label("Operator's token").fill(token)
            await page.keyboard.press("Enter")
            await page.wait_for_selector(".tabs" if token == TOKEN else ".failure")
        assert await page.context.cookies() == []

        await page.locator("#map").click()
        await expect(page.get_by_label("Latitude")).to_have_value(re.compile(r"^34\."))
        await page.get_by_label("Magnitude").fill("7")
        await page.get_by_label("Kind").select_option("actual")
        preview, send = (page.get_by_role("button", name=name) for name in ("Preview", "Send the real warning"))
        await preview.click()
        await expect(page.locator(".review")).to_contain_text(HOSTILE)
        await page.get_by_label("Magnitude").fill("7.2")
        await expect(send).to_have_count(0)
        await preview.click()
        await send.click()  # without the tick, which it needs
        assert await rig.events() == []
        await page.get_by_label("This earthquake is real").check()
        await send.click()

        await expect(page.locator("li", has_text="Bold")).to_contain_text("Told")
        (event,) = await rig.events()
        assert (event["magnitude"], event["status"]) == (7.2, "actual")
        await page.get_by_label("Tell everyone").check()
        await page.get_by_role("button", name="Cancel the warning").click()
        await expect(page.locator("li", has_text="Bold")).to_contain_text("cancellation sent")

        await page.get_by_role("link", name="Recipients").click()
        await page.locator("summary").click()
        await page.get_by_label("Name").fill("duty/<i>")
        await page.get_by_label("Address").fill("duty@example.org")
        await page.get_by_role("button", name="Add a recipient").click()
        page.once("dialog", lambda dialog: dialog.accept())
        await page.locator("li", has_text="duty/<i>").get_by_role("button", name="Remove").click()
        await expect(page.get_by_text("Recipients: 1")).to_be_visible()

        await rig.http.post("/api/boreholes?latitude=34&longitude=-118", content=PROFILE, headers=AS_OPERATOR)
        await page.get_by_role("link", name="Boreholes").click()
        await page.get_by_role("button", name="Approve").click()
        await expect(page.locator(".borehole")).to_contain_text("Approved")
        assert len(rig.console.boreholes.points) == 1


async def test_the_public_subscribes_uploads_a_borehole_and_leaves(browser, rig, mailbox):
    async with visiting(browser, rig.url) as page:
        await page.wait_for_selector(".town.target")
        await page.get_by_role("link", name="Subscribe").click()
        await page.get_by_label("Email").fill("ana@example.org")
        await page.get_by_role("button", name="Subscribe").click()
        await go(page, f"#/subscription/{await key_sent_to(mailbox, 'ana@example.org')}")
        await expect(page.locator("h1")).to_have_text("Confirm your subscription")
        assert len(rig.service.notifier.recipients()) == 1
        await page.get_by_role("button", name="Confirm").click()
        await page.locator("summary").click()
        assert len(rig.service.notifier.recipients()) == 2

        await page.get_by_label("File").set_input_files({"name": "b.csv", "mimeType": "text/csv", "buffer": PROFILE})
        await page.locator("#map").click()
        await page.get_by_role("button", name="Upload").click()
        await expect(page.locator(".success")).to_contain_text("Vs30 is 183 m/s, class D")
        await page.get_by_role("button", name="Unsubscribe").click()
        await expect(page.locator("h1")).to_have_text("You are unsubscribed")


async def test_arabic_runs_right_to_left_and_is_remembered(browser, rig):
    detect(rig, synthetic("main", LOS_ANGELES, lead_s=900))
    async with visiting(browser, rig.url, locale="el-GR") as page:
        await expect(page.locator(".card h1")).to_have_text("Προειδοποίηση σεισμού")
        await page.locator("select.language").select_option("ar")
        await expect(page.locator(".card h1")).to_have_text("إنذار زلزال")
        await page.reload()
        await expect(page.locator(".card")).to_contain_text("انخفض")
        await expect(page.locator("html")).to_have_attribute("dir", "rtl")
        panel, chart = [await page.locator(name).bounding_box() for name in ("#panel", "#chart")]
        assert panel["x"] >= chart["x"] + chart["width"] - 1


@pytest.mark.parametrize("language", ["ar", "el"])
async def test_at_a_phones_width_the_warning_is_in_sight_and_nothing_spills(browser, rig, language):
    detect(rig, synthetic("main", LOS_ANGELES, lead_s=900))
    spill = "Math.max(...[document.documentElement, document.querySelector('main')].map(e => e.scrollWidth))"
    async with visiting(browser, f"{rig.url}/?lang={language}", viewport=PHONE, has_touch=True) as page:
        for part in (".count", ".strength", ".actions", "#top nav", "select.language"):
            await expect(page.locator(part)).to_be_in_viewport(ratio=1)
        assert await page.evaluate(spill) <= PHONE["width"]
        for view, part in (("stations", ".station"), ("scenario", "form"), ("subscribe", "form"), ("operator", "form")):
            await page.locator(f"#top a[href='#/{view}']").tap()
            await page.wait_for_selector(f"[data-view={view}] {part}")
            await expect(page.locator(".strip")).to_be_in_viewport()
            assert await page.evaluate(spill) <= PHONE["width"], view


async def test_a_replay_is_marked_and_gives_way_to_a_real_warning(browser, rig):
    async with visiting(browser, f"{rig.url}/#/history") as page:
        await page.get_by_role("link", name="ridgecrest-2019").click()
        await page.get_by_role("button", name="Pause").click()
        await page.get_by_label("Time").fill("45")
        await expect(page.locator(".card")).to_contain_text(re.compile("REPLAY.*Los Angeles.*M[67]"))
        await expect(page.locator(".banner.replay")).to_be_visible()
        await page.get_by_label("Time").fill("10")
        await expect(page.locator(".card")).to_contain_text("No earthquake")
        assert await rig.events() == []

        detect(rig, synthetic("real", LOS_ANGELES, lead_s=900))
        await expect(page.locator(".card")).to_contain_text("M6.4")
        await expect(page.locator(".banner.replay, .mark, .player")).to_have_count(0)


async def test_the_demonstration_unfolds_and_an_installed_console_says_when_it_is_cut_off(browser, tmp_path):
    served = running(tmp_path, {"source": [{"kind": "replay", "speed": 4}], "console": {"place": "Los Angeles"}})
    demo = await served.__aenter__()
    async with visiting(browser, demo.url, service_workers="allow") as page:
        try:
            await expect(page.locator(".card")).to_contain_text(re.compile("EXERCISE.*Los Angeles.*M[67]"))
            await page.get_by_role("link", name="Stations").click()
            inked = "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(Boolean)"
            await until(lambda: page.locator(".trace").first.evaluate(inked))
            await page.get_by_role("link", name="Live").click()
            await page.evaluate("navigator.serviceWorker.ready.then(() => true)")
            session = await page.context.new_cdp_session(page)
            assert (await session.send("Page.getAppManifest"))["errors"] == []
        finally:
            await served.__aexit__(None, None, None)
        await expect(page.locator(".banner.lost")).to_contain_text("CONNECTION LOST")
        await page.reload()
        await expect(page.locator(".card")).to_contain_text("No connection")


async def test_a_page_that_was_cut_off_learns_of_a_cancellation(browser, rig):
    detect(rig, synthetic("main", LOS_ANGELES, lead_s=900))
    async with visiting(browser, rig.url) as page:
        await expect(page.locator(".count")).to_be_visible()
        await page.route("**/api/live", lambda route: route.abort())
        for subscription in list(rig.service.live._subscriptions):
            subscription.close()
        await expect(page.locator(".banner.lost")).to_be_visible()
        await expect(page.locator(".count")).to_be_visible()
        await rig.post("/api/events/main/cancel")
        await page.unroute("**/api/live")
        await expect(page.locator(".card")).to_contain_text("Warning cancelled")
        await expect(page.locator(".banner.lost")).to_have_count(0)


async def test_tiles_are_fetched_only_once_a_viewer_asks(browser, tmp_path):
    asked, tile = [], io.BytesIO()
    Image.new("RGB", (256, 256), "green").save(tile, "PNG")

    async def answer(request):
        asked.append(request.path)
        return web.Response(body=tile.getvalue(), content_type="image/png")

    async with await asyncio.get_running_loop().create_server(web.Server(answer), "127.0.0.1", 0) as stand_in:
        console = {"tiles": f"http://127.0.0.1:{stand_in.sockets[0].getsockname()[1]}/{{z}}/{{x}}/{{y}}.png"}
        async with (
            running(tmp_path, RIDGECREST | {"console": console | {"tiles_credit": HOSTILE}}) as served,
            visiting(browser, served.url) as page,
        ):
            await page.wait_for_selector(".town.target")
            await expect(page.locator(".credit")).to_contain_text(f"GeoNames (CC BY 4.0) · {HOSTILE}")
            assert not asked
            await page.get_by_label("Detailed map").check()
            await page.wait_for_selector(".leaflet-tile-loaded")
            assert re.fullmatch(r"/\d+/\d+/\d+\.png", asked[0])

"""The review, the terminal and the page, over a hand-made result whose right answers are known."""

import base64
import math
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import travel_times
from eew.eta.types import Target
from eew.replay import terminal, wording
from eew.replay.report import render, write_report
from eew.replay.review import review, seismograph_of
from eew.replay.simulate import Source, simulate
from eew.replay.watch import Pacer
from eew.shaking.rupture import Rupture
from tests.support.places import program
from tests.support.replays import LATITUDE, LONGITUDE, ORIGIN, network, position, recorded, result_of, update, with_odds

ETA = EtaSettings(velocity_model="constant")  # 6 and 4 km/s
ODD_NAME = "<script>[bold]$x^$"
INSIDE, TOWN, FAR = Target(ODD_NAME, *position(6)), Target("Αθήνα", *position(0, 60)), Target("Far", *position(300))
MAIN = (
    update("main", 5, [(INSIDE, 6.0), (TOWN, 2.5), (FAR, 1)], magnitude=5.0, east_km=0),
    update("main", 7, [(INSIDE, 8.0), (TOWN, 5.0), (FAR, 2)], magnitude=6.3, revision=2),
    update("main", 60, [(INSIDE, 8.0), (TOWN, 5.0), (FAR, 2)], magnitude=6.3, revision=3, state="ended"),
)
FORESHOCK = update("small", -8, [(INSIDE, 2), (TOWN, 1), (FAR, 1)], origin_s=-12, magnitude=2.5)


@pytest.fixture(scope="module")
def record():
    return simulate([Source(ORIGIN, LATITUDE, LONGITUDE, 10, 6.5)], network("RS4D", (0, 60.3), (20, 0)), eta=ETA)


def reviewed(record, *updates):
    return review(record, result_of(*updates), travel_times(ETA))


def printed(capsys, monkeypatch, report):
    monkeypatch.setenv("COLUMNS", "80")
    terminal.show(report)
    return capsys.readouterr().out


def test_leads_count_from_each_targets_own_warning(record):
    inside, town, far = reviewed(record, FORESHOCK, *MAIN).main.targets
    assert [(row.warned, row.told_at - ORIGIN) for row in (inside, town, far)] == [(True, 5), (True, 7), (False, 5)]
    assert (inside.s_lead_s, town.p_lead_s, town.s_lead_s, far.s_lead_s) == pytest.approx((-3, 3, 13, 95), abs=1e-3)
    assert town.measured_p_lead_s == pytest.approx(math.hypot(60.3, 10) / 6 - 7, abs=0.25)
    assert inside.observed is None


GROWING = tuple(
    update("main", issued_s, [(TOWN, mmi)], revision=revision)
    for revision, (issued_s, mmi) in enumerate([(4, 3.1), (9, 4.2), (18, 5.5), (28.7, 6.8)], start=1)
)
"""S reaches the town at 20 s."""


def test_each_threshold_has_its_own_lead_and_no_line_pairs_a_late_intensity_with_an_early_lead(
    record, capsys, monkeypatch
):
    report = reviewed(record, *GROWING)
    text = printed(capsys, monkeypatch, report)
    assert re.search(r"Αθήνα +60 +\+4\.0 s +3\.1 \(3\.1–3\.1\) +6\.0 s +16\.0 s", text)
    assert re.search(r"Αθήνα +11\.0 s +2\.0 s +-8\.7 s", text)
    assert "1 of 1 for IV, 1 of 1 for V and 0 of 1 for VI" in " ".join(text.split())
    rows = [re.sub("<.*?>", " ", row) for row in re.findall("<tr.*?</tr>", render(report), re.S)]
    assert re.search(r"Αθήνα +6\.8 very strong +6\.8–6\.8", text)
    assert [line for line in (*text.splitlines(), *rows) if "very strong" in line and re.search(r"\d s\b", line)] == []
    assert any(re.search(r"11\.0 s +4\.2 .*2\.0 s +5\.5 .*-8\.7 s +6\.8", row, re.S) for row in rows)


def test_a_lower_chance_warns_sooner_and_json_says_what_each_warning_gave():
    def leads(min_chance):
        (event,) = result_of(*map(with_odds, GROWING), min_chance=min_chance).to_json()["events"]
        assert event["min_chance"] == min_chance
        return event["leads"]

    assert [(lead["min_mmi"], lead["s_lead_s"]) for lead in leads(0.5)] == [(4, 11), (5, 2), (6, -8.7)]
    assert [lead["s_lead_s"] for lead in leads(0.2)] == [11, 11, 2]
    assert [(lead["min_mmi"], lead["s_lead_s"]) for lead in leads(0.85)] == [(4, 2), (5, -8.7)]
    cautious = leads(0.2)[2]
    assert cautious["chance"] == pytest.approx(0.33, abs=0.01)  # Half an intensity is 0.31 in ln PGA.
    assert cautious["mmi_low"] < cautious["mmi"] == 5.5 < 6 < cautious["mmi_high"]


def test_a_lead_ends_at_the_last_solutions_s_wave_and_not_at_the_one_promised():
    misplaced = update("main", 5, [(INSIDE, 4.5)], east_km=36)
    (lead,) = result_of(misplaced, update("main", 9, [(INSIDE, 4.5)], revision=2)).to_json()["events"][0]["leads"]
    assert (lead["stated_s_lead_s"], lead["s_lead_s"]) == (5, -3)


def test_the_seismograph_tells_a_lead_from_a_miss_and_a_needless_warning(record):
    (row,) = reviewed(record, *GROWING[:2]).main.targets

    def said(*rises):
        shaken = replace(row, observed=replace(row.observed, pga=recorded(*rises)))
        return [wording.measured_lead(shaken, min_mmi) for min_mmi in (4, 5, 6)]

    assert said((21, 0.04), (22, 0.08)) == [("12.0 s", False), ("missed", True), ("–", False)]
    assert (said((8, 0.04))[0], said((21, 0.01))[0]) == (("-1.0 s", True), ("needless", False))


def test_the_rupture_is_told_and_drawn(record, capsys, monkeypatch):
    fault = Rupture(LATITUDE, LONGITUDE, 318, behind_km=45, ahead_km=17)
    broken = replace(MAIN[1], solution=replace(MAIN[1].solution, rupture=fault))
    report = reviewed(record, MAIN[0], broken)
    told = "Rupture 62 km long, strike 138°: 45 km south-east and 17 km north-west of the epicentre."
    told += " It was first fitted 7.0 s after the origin."
    page = render(report)
    assert told in " ".join(printed(capsys, monkeypatch, report).split())
    assert told in page
    warning_map = base64.b64decode(re.search('base64,(.*?)"', page)[1].replace("&#43;", "+"))
    assert "rupture, 62 km long, strike 138°" in ElementTree.fromstring(warning_map).itertext()
    assert "Rupture" not in printed(capsys, monkeypatch, reviewed(record, *MAIN))


def test_the_last_solution_says_who_was_warned_in_time(record, capsys, monkeypatch):
    shaken = [(INSIDE, 8.0), (Target("East", *position(36)), 8.0)]
    misplaced = update("main", 5, shaken, east_km=30)  # It gives the first 3 s, and says that the second is shaking.
    report = reviewed(record, misplaced, update("main", 9, shaken, revision=2))
    assert f"2 targets warned, 1 ahead of the S wave. Too late for {ODD_NAME}." in wording.outcome(report.main)
    assert "held 1 target, and in all 4 towns" in wording.outcome(report.main)
    text = " ".join(printed(capsys, monkeypatch, report).split())
    assert f"the S lead was -3.0 s at {ODD_NAME} and 7.0 s at East." in text
    assert "7.0 s at East" in render(report)
    assert wording.hindsight(reviewed(record, *MAIN).main) == ""


def test_the_blind_zone_is_how_far_s_had_come_at_the_first_warning(record):
    assert reviewed(record, *MAIN).main.blind_zone_km == pytest.approx(math.sqrt(20**2 - 10**2), abs=0.1)
    assert reviewed(record, update("deep", 2, [(INSIDE, 6)])).main.blind_zone_km == 0


def test_the_main_event_is_the_catalogues_or_else_the_largest(record):
    larger = update("later", 95, [(TOWN, 6)], origin_s=90, magnitude=7)
    assert reviewed(record, FORESHOCK, *MAIN, larger).main.event.id == "main"
    assert reviewed(replace(record, event=None), FORESHOCK, *MAIN, larger).main.event.id == "later"
    assert "was not found" in wording.missed(reviewed(record, larger))


def test_a_closing_update_is_a_state_not_a_solution():
    events = result_of(*MAIN, FORESHOCK, update("small", -5, revision=2, state="cancelled")).to_json()["events"]
    assert [(e["id"], e["state"], e["reason"], len(e["solutions"])) for e in events] == [
        ("main", "ended", "", 2),
        ("small", "cancelled", "no station confirmed it", 1),
    ]


def test_an_aftershock_inside_the_mainshocks_warning_is_told_apart_from_a_harmless_one():
    after = update("after", 40, [(TOWN, 4)], origin_s=35)
    after = replace(after, forecasts=(replace(after.forecasts[0], covered_by="main"),))
    fates = [wording.fate(event) for event in result_of(FORESHOCK, *MAIN, after).events]
    assert fates == ["no warning", "2 targets warned", "within an earlier warning"]


def test_a_named_station_comes_before_a_near_one_and_a_missing_one_is_reported(record, caplog):
    assert seismograph_of(TOWN, record.inventory).id == "XX.S0"
    assert seismograph_of(replace(TOWN, station="S1"), record.inventory).id == "XX.S1"
    assert seismograph_of(replace(TOWN, station="XX.GONE"), record.inventory) is None
    assert "XX.GONE" in caplog.text


def test_a_long_history_is_thinned_but_keeps_its_alert_and_its_end():
    history = [update("e", 3 + n, [(TOWN, 2.95 + n / 10)], revision=n + 1, magnitude=5 + n % 2) for n in range(40)]
    labels = [moment.label for moment in wording.timeline(result_of(*history).events[0])]
    assert labels == ["Origin", "Declared", "Alert", *["Revision"] * 6, "Last"]


def test_the_terminal_keeps_names_as_text_and_fits_80_columns(record, capsys, monkeypatch):
    text = printed(capsys, monkeypatch, reviewed(record, FORESHOCK, *MAIN))
    assert f"warns {ODD_NAME}" in text
    assert re.search(r"Αθήνα +60 +\+7\.0 s +5\.0 \(5\.0–5\.0\) +3\.0 s +13\.0 s +3\.\d s", text)
    assert re.search(r"last +-0\.2 +0\.0 km", text)
    assert "Synthetic data" in text
    assert text.index("M6.3 earthquake") < text.index("M2.5")
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize(
    ("updates", "said"),
    [
        ((), "No earthquake was declared"),
        ((update("e", 5, [(TOWN, None)], magnitude=None),), "Earthquake of unknown size"),
        ((MAIN[0], update("main", 9, [(INSIDE, 6)], revision=2, state="cancelled")), "no station confirmed it"),
    ],
)
def test_other_outcomes_are_told_in_both_forms(record, capsys, monkeypatch, updates, said):
    report = reviewed(record, *updates)
    assert said in printed(capsys, monkeypatch, report)
    assert said in render(report)


def test_the_page_stands_alone_in_a_browser(record, tmp_path):
    path, requested = tmp_path / "report.html", []
    write_report(reviewed(record, FORESHOCK, *MAIN), path)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()
        page.set_viewport_size({"width": 390, "height": 800})
        page.on("request", lambda request: requested.append(request.url))
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
        assert page.evaluate("[document.scripts.length, document.documentElement.scrollWidth]") == [0, 390]
        assert page.locator("tbody th").first.inner_text() == ODD_NAME
        assert "synthetic" in page.locator(".tag").inner_text().lower()
        warning_map = base64.b64decode(page.locator("img").first.get_attribute("src").partition(",")[2])
    assert [url for url in requested if not url.startswith("data:")] == [path.as_uri()]
    assert "Αθήνα · 13 s" in ElementTree.fromstring(warning_map).itertext()


def test_pacing_makes_up_lost_time_and_skips_silence():
    clock, naps = [100.0], []

    def sleep(seconds):
        naps.append(seconds)
        clock[0] += seconds

    pacer = Pacer(2, lambda: clock[0], sleep)
    for now, work_s in [(0, 0), (1, 0.125), (2, 0.75), (3, 0), (5000, 0), (5001, 0)]:
        clock[0] += work_s
        pacer.wait_for(now)
    assert naps == [0, 0.375, 0, 0.25, 0, 0.5]

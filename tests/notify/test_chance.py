"""Acting on the chance of a threshold: who is told, what they read, and what a subscriber makes of it."""

import json
import math
from dataclasses import replace
from statistics import NormalDist

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st

from eew.engine.alerts import AlertLedger, make_alert
from eew.errors import InputError, UserError
from eew.notify import plan, segments
from eew.notify.bulletin import Bulletin
from eew.notify.cap import CapWriter
from eew.notify.checks import check_channels
from eew.notify.messages import digest, encode
from eew.notify.preview import preview
from eew.notify.recipients import listed_members, parse_recipient
from eew.notify.screening import Screen, environment, stated_chance
from eew.notify.settings import AlertSettings, CapSettings, NotifySettings
from eew.notify.signing import sign
from eew.notify.wording import Wording
from eew.shaking.intensity import mmi_from_pga, pga_from_mmi
from tests.support.messages import LANGUAGES, T0, Follower, draft
from tests.support.updates import TARGETS, update

SIGMA = 0.7
KEY = Ed25519PrivateKey.generate()


def odds(chance, of_mmi=6.0):
    """Keywords of a forecast that gives an intensity this chance."""
    pga_g = float(pga_from_mmi(of_mmi)) * math.exp(SIGMA * NormalDist().inv_cdf(chance))
    return {"mmi": float(mmi_from_pga(pga_g)), "pga_g": pga_g, "sigma": SIGMA}


def alert_of(**shaking):
    revised = update(now=T0, **shaking)
    return make_alert("warning", "actual", revised.solution, revised.forecasts[0]).to_json()


@pytest.mark.parametrize("channel", ["sms", "webhook", "mqtt"])
@pytest.mark.parametrize("threshold", [{"min_mmi": 6}, {"min_pga_g": float(pga_from_mmi(6))}])
@pytest.mark.parametrize(("own", "at"), [({}, 0.2), ({"min_chance": 0.05}, 0.05), ({"min_chance": 0.8}, 0.8)])
def test_each_is_told_from_its_own_chance_on(channel, threshold, own, at):
    follower = Follower(channel, **threshold, **own)
    assert follower.revise(0, **odds(at - 0.001)) is None
    assert follower.revise(1, **odds(at + 0.001)) in ("warning", "shutdown")


@pytest.mark.parametrize(("channel", "then"), [("sms", "update"), ("webhook", "update"), ("mqtt", None)])
def test_a_chance_that_falls_again_cancels_nothing(channel, then):
    follower = Follower(channel, min_mmi=6)
    follower.revise(0, **odds(0.25))
    assert [follower.revise(6, **odds(0.01)), follower.revise(7, state="cancelled")] == [then, "cancel"]


def test_a_trigger_says_the_chance_of_its_likelier_threshold():
    valve = Follower("mqtt", min_mmi=6, min_pga_g=0.5, min_chance=0.1)
    valve.revise(0, **odds(0.25))
    terms = {"recipient": "r", "chance": 0.25, "min_chance": 0.1, "min_mmi": 6, "min_pga_g": 0.5}
    assert plan.trigger_terms(valve.member, valve.message).items() >= terms.items()
    blind = Follower("mqtt", unknown_size=True)
    blind.revise(0, mmi=None, sigma=SIGMA)
    assert plan.trigger_terms(blind.member, blind.message)["chance"] is None


def test_another_chance_gives_another_id_and_the_default_keeps_that_of_the_last_release():
    followers = [Follower("webhook", min_mmi=6, **own) for own in ({}, {"min_chance": 0.5}, {"min_chance": 0.1})]
    assert [follower.revise(0, **odds(0.9)) for follower in followers] == ["warning"] * 3
    assert len({follower.message.id for follower in followers}) == 3
    assert followers[0].message.id == "quake-warning-" + digest("Athens", "6.0", *["0.0"] * 5)


@pytest.mark.parametrize(("settings", "targets"), [({}, ["Athens"]), ({"min_chance": 0.5}, [])])
def test_the_public_topics_and_their_preview_have_a_chance_of_their_own(settings, targets):
    alerts, bulletin = AlertSettings(**settings), Bulletin(update(now=T0, **odds(0.25, 3)), "actual")
    assert preview(plan.public_members(alerts), bulletin, Wording(alerts), T0)["targets"] == targets


def test_the_ledger_warns_on_the_chance_and_updates_on_the_median():
    ledger, chances = AlertLedger(), (0.19, 0.21, 0.49, 0.51, 0.6, 0.1)
    said = [ledger.alerts(update(n, now=T0, **odds(chance, 3))) for n, chance in enumerate(chances, 1)]
    assert [[alert.kind for alert in due] for due in said] == [[], ["warning"], [], ["update"], [], ["update"]]


def test_an_alert_gives_the_median_its_range_and_the_odds():
    alert = alert_of(**odds(0.25))
    assert [alert[key] for key in ("mmi_low", "mmi", "mmi_high", "sigma_ln_pga")] == [4.0, 5.2, 6.6, SIGMA]
    assert alert["mmi_chances"]["6"] == 0.25
    assert json.loads(environment(alert)["EEW_MMI_CHANCES"]) == alert["mmi_chances"]
    unknown = alert_of(mmi=None, sigma=SIGMA)
    assert {unknown[key] for key in ("mmi_low", "mmi_high", "mmi_chances", "sigma_ln_pga")} == {None}


def test_cap_is_as_severe_as_the_median_and_states_the_range():
    bulletin = Bulletin(update(now=T0, **odds(0.25)), "actual")
    message = bulletin.message("warning", frozenset(bulletin.forecasts))
    document = CapWriter(CapSettings(), Wording(AlertSettings())).document(message).decode()
    assert "<severity>Moderate</severity>" in document
    assert "<valueName>mmi_high</valueName><value>6.6</value>" in document


def test_a_text_gives_the_median_and_what_is_possible():
    assert "Athens: moderate (V), maybe very strong (VII) at 14:03:20-24." in draft(**odds(0.25)).sms()
    assert "one in ten" in draft(**odds(0.25)).letter().text
    assert "Athens: weak (II-III) at" in draft(**odds(0.21, 2.8)).sms()
    assert "Athens: est. moderate (V)," in draft("summary", **odds(0.25)).sms()


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("status", ["actual", "exercise"])
@pytest.mark.parametrize("kind", ["warning", "update"])
def test_a_text_that_is_cut_to_one_segment_never_loses_what_is_possible(language, status, kind):
    for lead_s in (12, -1):
        words = draft(kind, language, status, lead_s=lead_s, **odds(0.25))
        assert segments.count(words.sms()) == 1
        assert "VII" in words.sms() or segments.compact(words.say("very_strong")).upper() in words.sms().upper()


@given(st.floats(0.02, 0.98), st.floats(2, 9))
def test_a_subscriber_can_work_out_the_chance_of_any_intensity(chance, mmi):
    worked_out = stated_chance(alert_of(**odds(chance, mmi)), mmi)
    # The scale bends at 4.2. There the interpolation errs, towards acting.
    assert chance - 0.02 <= worked_out <= chance + (0.09 if 4 < mmi < 5 else 0.04)


@pytest.mark.parametrize("min_mmi", [6, 5.5, 4.5])
@pytest.mark.parametrize("min_chance", [0.05, 0.2, 0.5])
def test_a_listener_with_the_threshold_of_its_trigger_does_not_drop_it(min_mmi, min_chance):
    valve = Follower("mqtt", min_mmi=min_mmi, min_chance=min_chance)
    valve.revise(0, **odds(min_chance + 1e-6, min_mmi))
    payload = sign(KEY, encode(valve.message.to_json() | plan.trigger_terms(valve.member, valve.message)))
    rules = Screen([KEY.public_key()], "r", min_mmi=min_mmi)
    assert replace(rules, min_chance=0.7).judge("eew/shutdown/r", payload, False, T0).reason == "below the threshold"
    assert rules.judge("eew/shutdown/r", payload, False, T0).action == "trigger"
    trigger = json.loads(payload)  # The listener of commit 9cffcf5 tests `mmi` alone.
    assert trigger["mmi_median"] <= trigger["mmi"] == min_mmi


@pytest.mark.parametrize(("chance", "action"), [(0.19, "drop"), (0.21, "trigger")])
def test_a_listener_on_a_public_topic_acts_at_the_default_chance(chance, action):
    rules, payload = Screen([KEY.public_key()], target="Athens", min_mmi=6), sign(KEY, encode(alert_of(**odds(chance))))
    assert rules.judge("eew/alert/Athens", payload, False, T0).action == action


@pytest.mark.parametrize("value", [0, 1, 20, -0.1, "100%", "often", math.nan, True, None, [0.2]])
def test_what_is_no_chance_is_refused(value):
    with pytest.raises(UserError, match=r"min_chance: .* such as 0\.2"):
        parse_recipient({"name": "gas", "channel": "mqtt", "min_chance": value})


def test_a_file_may_write_a_chance_as_spreadsheets_do(tmp_path):
    path, rows = tmp_path / "r.csv", "name;channel;min_chance\na;mqtt;0,35\nb;mqtt;35%\nc;mqtt;35,0 %\nd;mqtt;\n"
    path.write_text(rows)
    members = listed_members(NotifySettings(recipients=path), ())
    assert [member.interest.min_chance for member in members.values()] == [0.35, 0.35, 0.35, 0.2]
    path.write_text(rows + "e;mqtt;35\n")
    with pytest.raises(InputError, match=r"line 6.*min_chance"):
        listed_members(NotifySettings(recipients=path), ())


async def test_a_check_states_each_triggers_rule_and_questions_one_that_waits_for_certainty():
    valves = [{"name": "gas", "min_pga_g": 0.1}, {"name": "lift", "min_chance": 0.9}]
    settings = NotifySettings.model_validate({"recipient": [valve | {"channel": "mqtt"} for valve in valves]})
    said = [f"{finding.level} {finding.message}" for finding in await check_channels(settings, TARGETS)]
    assert any(line.startswith("ok gas fires when 0.1 g is at least 20% likely") for line in said)
    assert any(line.startswith("warning lift has min_chance = 0.9") for line in said)

"""Who is owed what, with no sockets and no clock."""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.engine.alerts import make_alert
from eew.notify import plan
from eew.notify.bulletin import Bulletin
from eew.notify.told import NOTHING, rebuild
from tests.support.messages import ADDRESSES, T0, Follower
from tests.support.updates import ATHENS, PATRAS, forecast, update


def test_machine_gets_every_revision_as_the_public_alert():
    machine = Follower("webhook", min_mmi=4)
    assert [machine.revise(n, mmi=mmi) for n, mmi in enumerate([3.99, 4, 4, 2])] == [
        None,
        "warning",
        "update",
        "update",
    ]
    given = machine.bulletin.update
    assert machine.message.to_json() == make_alert("update", "actual", given.solution, given.forecasts[0]).to_json()
    assert [machine.ask(4), machine.revise(5, state="ended"), machine.ask(100)] == [None] * 3


def test_person_gets_a_warning_material_changes_and_one_summary():
    person = Follower("sms")
    steps = [(0, 4.5), (1, 5.6), (6, 5.4), (7, 5.6), (8, 7.7), (20, 7.0)]
    assert [person.revise(at, mmi=mmi) for at, mmi in steps] == ["warning", None, None, "update", "update", None]
    assert [person.revise(30, state="ended", mmi=7), person.ask(59), person.ask(60), person.ask(61)] == [
        *(None, None, "summary", None)
    ]


def test_update_that_was_held_back_follows_after_the_spacing():
    person = Follower("sms")
    assert [person.revise(0, mmi=4), person.revise(1, mmi=5.2), person.ask(5)] == ["warning", None, "update"]


def test_moved_arrival_and_a_size_that_becomes_known_are_material():
    person = Follower("sms", unknown_size=True)
    kinds = [person.revise(0, mmi=None), person.revise(6), person.revise(12, lead_s=25), person.revise(18, lead_s=5)]
    assert kinds == ["warning", "update", None, "update"]
    assert Follower("sms", min_mmi=0).revise(0, mmi=None) is None


def test_summary_comes_even_if_the_earthquake_is_never_ended():
    person = Follower("sms")
    assert [person.revise(10), person.ask(65), person.ask(70)] == ["warning", None, "summary"]


@pytest.mark.parametrize(
    ("channel", "fields", "expected"),
    [("sms", {}, "missed"), ("webhook", {"summary": True}, "missed"), ("webhook", {}, None), ("mqtt", {}, None)],
)
def test_expired_warning_is_never_sent(channel, fields, expected):
    late = Follower(channel, **fields)
    assert late.revise(0, "retrying")
    assert late.ask(4000) is None
    assert late.ask(60) == expected
    if expected:
        assert (late.message.to_json()["kind"], late.message.to_json()["s_lead_s"]) == ("summary", -20)
    assert late.ask(200) is None


@pytest.mark.parametrize("channel", ADDRESSES)
@pytest.mark.parametrize(("outcome", "expected"), [("sent", "cancel"), ("unanswered", "cancel"), ("retrying", None)])
def test_cancellation_goes_to_whoever_may_have_been_warned(channel, outcome, expected):
    follower = Follower(channel)
    follower.revise(0, outcome)
    assert follower.revise(100, state="cancelled", mmi=1) == expected
    assert follower.ask(101) is None


@pytest.mark.parametrize(
    ("fields", "given", "fires"),
    [
        ({}, {"mmi": 5.9}, False),
        ({"min_pga_g": 0.2}, {"mmi": 9, "pga_g": 0.19}, False),
        ({"min_pga_g": 0.2, "min_mmi": 8}, {"mmi": 7, "pga_g": 0.2}, True),
        ({"min_confidence": 0.8}, {"source": {"confidence": 0.79}}, False),
        ({"min_stations": 5}, {}, False),
        ({"min_stations": 5}, {"source": {"stations": 0, "method": "manual"}}, True),
        ({"targets": ["Patras"]}, {}, False),
        ({}, {"mmi": None}, False),
        ({}, {"lead_s": -3}, True),
    ],
)
def test_trigger_thresholds(fields, given, fires):
    assert Follower("mqtt", **fields).revise(0, **given) == ("shutdown" if fires else None)


def test_trigger_has_one_id_whatever_the_revision_and_fires_once():
    valve = Follower("mqtt")
    assert [valve.revise(0, "unanswered"), valve.revise(1), valve.revise(2, mmi=9)] == ["shutdown", "shutdown", None]
    assert len({attempt.message_id for attempt in valve.attempts}) == 1


def test_a_machines_warning_has_one_id_whatever_the_revision_and_what_it_may_have_dropped_follows():
    machine = Follower("webhook")
    kinds = [machine.revise(0, "unanswered"), machine.revise(1, mmi=7), machine.ask(1), machine.ask(1)]
    assert kinds == ["warning", "warning", "update", None]
    first, second, update_id = (attempt.message_id for attempt in machine.attempts)
    given = machine.bulletin.update
    assert first == second == make_alert("warning", "actual", given.solution, given.forecasts[0]).id != update_id


def test_a_repeat_of_the_same_revision_needs_no_update():
    machine = Follower("webhook")
    assert [machine.revise(0, "unanswered"), machine.ask(1), machine.ask(2)] == ["warning", "warning", None]


def test_warnings_at_different_thresholds_have_different_ids():
    followers = [Follower("webhook", **own) for own in ({}, {"min_mmi": 6}, {"min_pga_g": 0.1}, {"min_stations": 3})]
    assert [follower.revise(0) for follower in followers] == ["warning"] * 4
    assert len({follower.message.id for follower in followers}) == 4


@pytest.mark.parametrize("channel", ADDRESSES)
def test_exercise_needs_consent_and_has_ids_of_its_own(channel):
    assert Follower(channel, "exercise").revise(0) is None
    drill, real = Follower(channel, "exercise", exercises=True), Follower(channel)
    assert drill.revise(0) == real.revise(0)
    for key in ("id", "event_id", "status"):
        assert drill.message.to_json()[key] != real.message.to_json()[key]
    with pytest.raises(ValueError, match="is an exercise"):
        Bulletin(drill.bulletin.update, "actual")


@pytest.mark.parametrize(("channel", "expected"), [("sms", None), ("webhook", None), ("mqtt", "shutdown")])
def test_target_just_warned_of_a_stronger_earthquake_gets_only_its_trigger(channel, expected):
    follower = Follower(channel)
    assert [follower.revise(0, covered_by="main"), follower.ask(200)] == [expected, None]


@pytest.mark.parametrize("channel", ["sms", "webhook"])
def test_cover_neither_outlasts_itself_nor_silences_a_warning_already_given(channel):
    follower = Follower(channel)
    kinds = [follower.revise(0, covered_by="main"), follower.revise(1), follower.revise(9, mmi=5, covered_by="main")]
    assert kinds == [None, "warning", "update"]


def test_broken_forecast_does_not_stop_the_others():
    sound = update(now=T0)
    broken = replace(sound, forecasts=(forecast(PATRAS, T0, mmi=math.nan), *sound.forecasts))
    message = plan.due(Follower("sms").member, "", Bulletin(broken, "actual"), NOTHING, T0)
    assert [f.target for f in message.forecasts] == [ATHENS]


@given(
    st.sampled_from(list(ADDRESSES)),
    st.lists(
        st.tuples(st.floats(0.1, 15), st.floats(4.5, 6.4), st.sampled_from(["sent", "sent", "retrying", "unanswered"])),
        max_size=40,
    ),
)
def test_nothing_is_stale_nobody_is_flooded_and_the_record_can_be_rebuilt(channel, steps):
    follower, at_s = Follower(channel), 0
    for wait_s, mmi, outcome in steps:
        at_s += wait_s
        if follower.revise(at_s, outcome, mmi=mmi) in ("warning", "update", "shutdown"):
            assert at_s < 60
    sent = [attempt.kind for attempt in follower.attempts if attempt.outcome == "sent"]
    assert sent.count("warning") + sent.count("shutdown") + sent.count("missed") <= 1
    assert len(sent) <= {"sms": 1 + plan.MAX_UPDATES, "mqtt": 1, "webhook": len(steps)}[channel]
    assert rebuild(follower.attempts).get(("r", follower.target), NOTHING) == follower.told

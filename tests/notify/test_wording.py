"""Texts in the four languages."""

import pytest

from eew.errors import InputError
from eew.eta.types import Target
from eew.notify import segments
from eew.notify.settings import AlertSettings
from eew.notify.wording import SHIPPED, Wording, load_texts
from tests.support.messages import LANGUAGES, draft
from tests.support.updates import ATHENS, PATRAS


def test_warning_leads_with_the_action_and_gives_a_range_of_local_time():
    assert draft().sms() == "DROP, COVER, HOLD ON! Earthquake. Athens: strong (VI) at 14:03:20-24. M6.4"
    assert "21:03:58-21:04:02" in draft(zone="Asia/Seoul", lead_s=50).sms()
    assert "12:03:20-24 UTC" in draft(places={Target("Sea", 0, 0): {"lead_s": 12}}).sms()
    assert draft().letter().text.startswith("Drop, cover and hold on.")
    assert "14:03:20-24 EET" in draft().letter().text


@pytest.mark.parametrize("given", [{"lead_s": -1}, {"late_s": 13}])
def test_blind_zone_or_a_late_text_says_that_shaking_has_begun(given):
    assert "Athens: strong (VI), shaking has begun." in draft(**given).sms()


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("kind", ["warning", "update", "cancel", "summary", "missed"])
def test_one_target_fits_one_segment_and_an_exercise_is_marked(language, kind):
    for given in ({}, {"mmi": 7.2}, {"lead_s": -1}, {"mmi": None, "source": {"magnitude": None}}):
        real, drill = draft(kind, language, **given), draft(kind, language, "exercise", **given)
        assert segments.count(real.sms()) == segments.count(drill.sms()) == 1
        assert "athens" in real.sms().lower()
        mark = real.say("exercise")
        assert drill.sms().startswith(segments.compact(mark))
        assert all(part.startswith(mark) for part in (drill.letter().subject, drill.letter().text))
        assert mark not in real.letter().text


def test_many_targets_fit_one_segment_with_the_hardest_hit_named_and_all_are_in_the_letter():
    places = {Target(f"Town {n}", 0, 0, timezone="Europe/Athens"): {"mmi": 3 + n / 5} for n in range(30)}
    words = draft(places=places)
    assert segments.count(words.sms()) == 1
    assert "Town 29:" in words.sms()
    assert f"+{30 - words.sms().count('Town')} more" in words.sms()
    assert all(f"{target.name}:" in words.letter().text for target in places)
    assert all(name in draft(language="ar", places={ATHENS: {}, PATRAS: {}}).sms() for name in ("Athens", "Patras"))


@pytest.mark.parametrize(
    ("text", "count"), [("a" * 160, 1), ("a" * 161, 2), ("€" * 81, 2), ("ز" * 70, 1), ("ز" * 135, 3), ("😀" * 36, 2)]
)
def test_segments(text, count):
    assert segments.count(text) == count


def test_accents_are_dropped_only_where_that_saves_the_alphabet():
    assert [segments.compact(text) for text in ("Σεισμός", "Pazarcık", "Zürich", "지진 Ávila")] == [
        *("ΣEIΣMOΣ", "Pazarcik", "Zürich", "지진 Ávila")
    ]


@pytest.mark.parametrize("language", LANGUAGES[1:])
def test_translations_are_complete_and_marked(language):
    assert load_texts(language, None).keys() == load_texts("en", None).keys()
    assert "model-translated" in (SHIPPED / f"{language}.toml").read_text()


def test_own_texts_replace_the_shipped_ones(tmp_path):
    (tmp_path / "en.toml").write_text('warning_lead = "Duck!"')
    words = draft(settings=AlertSettings(texts=tmp_path), places={Target("{time}", 0, 0): {}})
    assert words.sms().startswith("Duck! {time}: strong")


@pytest.mark.parametrize(
    "line", ['warnig = "x"', 'more = "{count.real}"', 'more = "{"', 'exercise = ""', "more = 1", "="]
)
def test_faulty_text_is_refused_on_loading(tmp_path, line):
    (tmp_path / "el.toml").write_text(line)
    with pytest.raises(InputError, match=r"el\.toml"):
        Wording(AlertSettings(texts=tmp_path))


@pytest.mark.parametrize("language", LANGUAGES)
def test_cancellation_says_which_earthquake_and_what_to_do_if_it_shakes(language):
    for status in ("actual", "exercise"):
        words = draft("cancel", language, status)
        assert "14:03:05" in words.sms()
        assert "14:03:05" in words.letter().subject
        assert words.sms()[-8:].upper() == segments.compact(words.say("cancel_advice"))[-8:].upper()


@pytest.mark.parametrize("kind", ["cancel", "summary", "missed"])
def test_no_text_gives_an_all_clear_since_another_earthquake_may_be_under_way(kind):
    words = draft(kind, status="exercise")
    said = f"{words.sms()} {words.letter().text}".lower()
    assert not any(claim in said for claim in ("no action", "earthquake over", "has passed", "there is no real"))
    assert "drop, cover and hold on" in said


def test_crowded_text_keeps_the_word_for_the_shaking_rather_than_the_numeral():
    names = ("Ridgecrest", "Barstow", "Bakersfield", "Los Angeles", "Las Vegas")
    places = {Target(name, 0, 0, timezone="Europe/Athens"): {"mmi": 8 - n} for n, name in enumerate(names)}
    text = draft(places=places).sms()
    assert segments.count(text) == 1
    assert all(
        f"{name}: {word}" in text for name, word in zip(names, ("severe", "very strong", "strong"), strict=False)
    )

"""The places that a replay names, and the reasons that it gives."""

import json
import re

import pytest

from eew.atlas.places import find_places
from eew.errors import UserError
from eew.replay.nearby import affected_targets
from eew.shaking.predict import Predictor
from tests.support.replays import invoke

UNTIL = ("--until", "2019-07-06T03:20:00Z")


def test_the_samos_replay_names_the_island_and_counts_the_blind_zone(shared):
    text = " ".join(invoke("replay", str(shared / "records/greece-samos-2020")).stdout.split())
    assert re.search("Karlov|Vath|Samos ", text.partition("First warnings")[2])
    assert "İzmir" in text
    assert not re.search("Sofia|Ankara", text)
    assert re.search(
        r"blind zone, where no warning could arrive in time, held \d+ targets?, and in all \d+ towns", text
    )


@pytest.mark.parametrize(("town", "magnitude"), [("Amatrice", 6.2), ("Ridgecrest", 7.1), ("Pazarcik", 7.8)])
def test_a_small_town_at_the_epicentre_is_named_beside_the_cities(town, magnitude):
    place = find_places(town)[0]
    targets = affected_targets(place.latitude, place.longitude, 10, magnitude, Predictor())
    assert place.name in [target.name for target in targets]
    assert max(target.population for target in targets) > 10 * place.population


def test_an_earthquake_far_out_at_sea_affects_no_town():
    assert affected_targets(-40, -130, 10, 6, Predictor()) == ()


def notes(*arguments):
    return json.loads(invoke("replay", "--json", *UNTIL, *arguments).stdout)["notes"]


def test_the_reasons_can_be_narrowed_to_a_station_or_an_event():
    everything, station, event = notes("--explain"), notes("--station", "clc"), notes("--explain", "--event", "main")
    assert station == [note for note in everything if "CI.CLC" in note["subject"] + note["reason"]]
    assert 0 < len(station) < len(everything)
    assert len([note for note in event if note["verdict"] == "declared"]) == 1
    assert {note["subject"][:6] for note in event if note["subject"].startswith("CI.")} >= {"CI.CLC", "CI.TOW"}
    assert all(note in everything and note["time"] > "2019-07-06T03:19:53" for note in event)


def test_an_unknown_station_or_event_is_answered_with_the_known_ones():
    with pytest.raises(UserError, match=r"no station 'X'; it has CI\.CCC, CI\.CLC, CI\.TOW2"):
        notes("--station", "X")
    with pytest.raises(UserError, match="no event 'x'; choose main or one of"):
        notes("--event", "x")

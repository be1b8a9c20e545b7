"""The database: its versions, its limits, and what goes in and out."""

import io
import json
import os
import sqlite3
import zlib
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.engine.alerts import AlertLedger
from eew.errors import InputError
from eew.origin.types import Arrival
from eew.shaking.rupture import Rupture
from eew.store import audit, codec, database, events, export, recipients, retention
from eew.store.database import Store, connect
from eew.store.schema import MIGRATIONS, migrate
from eew.store.settings import StoreSettings
from eew.trigger.types import Pick
from tests.support.updates import update

T0 = 1_700_000_000.0
ARRIVALS = (Arrival("HL.ATH..HHZ", "P", T0 - 2, 0.1, 22.0, 6.3),)


@pytest.fixture
def db(tmp_path):
    with closing(connect(tmp_path / "db")) as connection:
        yield connection


def save(db, event_id="quake", revision=1, status="actual", now=T0, source=None, **given):
    saved = update(revision, now=now, source={"event_id": event_id, "arrivals": ARRIVALS} | (source or {}), **given)
    events.save_update(db, saved, status, now + 3600, AlertLedger(status=status).alerts(saved))
    return saved


@pytest.mark.parametrize("reason", ["Αθήνα", "half a pair: \ud83d"])
def test_any_text_and_numpy_scalars_survive_packing(reason):
    given = update(state="cancelled", reason=reason, source={"stations": np.int64(3), "magnitude": np.float32(6.5)})
    assert codec.unpack(codec.pack(given)) == given


def test_older_file_is_migrated_with_its_data_and_a_failed_step_leaves_no_trace(db):
    save(db)
    db.commit()
    with pytest.raises(sqlite3.OperationalError):
        migrate(db, "db", (*MIGRATIONS, "CREATE TABLE later (name TEXT); NONSENSE"))
    migrate(db, "db", (*MIGRATIONS, "CREATE TABLE later (name TEXT)"))
    assert db.execute("PRAGMA user_version").fetchone()[0] == len(MIGRATIONS) + 1
    assert events.summary(db, "quake")["magnitude"] == 6.4


@pytest.mark.parametrize("cause", ["newer eew", "another program", "not a database"])
async def test_file_that_is_not_ours_to_use_is_refused_untouched(tmp_path, cause):
    path = tmp_path / "db"
    with closing(connect(path) if cause == "newer eew" else sqlite3.connect(path)) as other:
        other.executescript("CREATE TABLE theirs (x); PRAGMA user_version = 99")
    if cause == "not a database":
        path.write_text("name,latitude\n" * 50)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        await Store(path).__aenter__()
    assert path.read_bytes() == before


async def test_faulty_write_is_undone_alone_and_the_rest_survive_a_restart(tmp_path):
    def faulty(db):
        audit.record(db, T0, "b", "half done")
        db.execute("NONSENSE")

    async with Store(tmp_path / "db") as store:
        store.submit(audit.record, T0, "a", "broadcast", {"reason": "'); DROP TABLE audit; --"})
        store.submit(faulty)
        store.submit(audit.record, T0, "c", "cancel")
    async with Store(tmp_path / "db") as store:
        entries = await store.read(audit.recent)
    assert [entry["actor"] for entry in entries] == ["c", "a"]
    assert entries[1]["detail"] == {"reason": "'); DROP TABLE audit; --"}
    assert (tmp_path / "db").stat().st_mode & 0o077 == 0


async def test_waiting_writes_are_bounded(monkeypatch):
    monkeypatch.setattr(database, "MAX_WAITING", 3)
    async with Store() as store:
        for actor in "abcde":
            store.submit(audit.record, T0, actor, "drill")
        assert [entry["actor"] for entry in await store.read(audit.recent)] == ["e", "d", "c"]
        assert store.state()["dropped"] == 2


def test_events_keep_their_revisions_alerts_and_picks(db):
    saved = [save(db), save(db, revision=2, now=T0 + 1, mmi=1, source={"magnitude": np.float32(6.5)})]
    save(db)
    save(db, "exercise-1", status="exercise", now=T0 + 100)
    pick = Pick("HL.ATH..HHZ", T0, T0 + 0.1, 12.0, 0.05)
    events.save_picks(db, [pick, pick])
    assert (events.updates(db, "quake"), events.picks(db, T0 - 1, T0 + 1)) == (saved, [pick])
    assert [event["id"] for event in events.recent(db)] == ["exercise-1", "quake"]
    assert events.recent(db, status="actual") == events.recent(db, before=T0) == [events.summary(db, "quake")]
    detail = events.detail(db, "quake")
    assert (detail["revision"], detail["magnitude"], detail["forecasts"][0]["mmi"]) == (2, 6.5, 1)
    assert [len(detail[key]) for key in ("solutions", "alerts", "picks")] == [2, 1, 1]
    assert events.detail(db, "no such") is None


@given(st.text(), st.floats(allow_nan=False), st.binary(max_size=30))
def test_codec_loses_nothing_and_refuses_junk(reason, depth_km, junk):
    sent = update(now=T0, reason=reason, source={"arrivals": ARRIVALS})
    sent = replace(sent, solution=replace(sent.solution, depth_km=depth_km))
    assert codec.unpack(codec.pack(sent)) == sent
    with pytest.raises(ValueError, match="update"):
        codec.unpack(b"\x01" + junk)


def test_codec_keeps_the_rupture_and_the_odds_and_ignores_fields_of_a_later_release():
    source = {"arrivals": ARRIVALS, "rupture": Rupture(38.1, 22.6, 105.0, 4.0, 31.5)}
    sent = update(now=T0, source=source, sigma=0.71, scale="table", intensity_from="pgv")
    assert codec.unpack(codec.pack(sent)) == sent
    later = json.loads(zlib.decompress(codec.pack(sent)[1:]), object_hook=lambda part: part | {"not_yet_known": [1]})
    assert codec.unpack(b"\x01" + zlib.compress(json.dumps(later).encode())) == sent


def test_size_is_bounded_by_removing_the_least_valuable_history(db, tmp_path):
    recipients.add(db, "school", {"name": "school"}, T0)
    events.save_picks(db, [Pick("HL.ATH..HHZ", T0, T0, 5, 0.1)])
    for n in range(40):
        status = "exercise" if n > 34 else "actual"
        save(db, f"e{n}", status=status, now=T0 + n * 10_000, reason=os.urandom(30_000).hex())
    now, settings = T0 + 39 * 10_000, StoreSettings(max_mb=1)
    while retention.prune(db, settings, now):
        pass
    db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    assert (tmp_path / "db").stat().st_size <= 1e6
    kept = [event["id"] for event in events.recent(db)]
    assert kept[:3] == ["e39", "e34", "e33"]  # The exercise that is still open, then the newest real earthquakes.
    assert (events.picks(db, 0, now), recipients.added(db)) == ([], [{"name": "school"}])


def test_exports_are_read_by_others_and_leave_out_exercises(db):
    from obspy import read_events
    from obspy.io.quakeml.core import _validate

    save(db)
    save(db, "false", now=T0 + 50, state="cancelled", reason="a <blast>", source={"magnitude": None})
    save(db, "exercise-1", status="exercise")
    assert _validate(io.BytesIO(export.quakeml(db)), verbose=True)
    false, real = read_events(io.BytesIO(export.quakeml(db)), "QUAKEML")
    origin = real.preferred_origin()
    assert (origin.time.timestamp, origin.latitude, origin.depth, real.preferred_magnitude().mag) == (
        T0 - 5,
        38.1,
        1e4,
        6.4,
    )
    assert origin.arrivals[0].pick_id.get_referred_object().waveform_id.id == "HL.ATH..HHZ"
    assert (false.event_type, false.magnitudes, false.comments[0].text) == ("not existing", [], "a <blast>")
    _, feature = export.geojson(db)["features"]
    assert (feature["geometry"]["coordinates"], feature["properties"]["time"]) == ([22.6, 38.1, 10], (T0 - 5) * 1000)
    assert export.geojson(db, ["exercise-1"])["features"][0]["properties"]["type"] == "not existing"

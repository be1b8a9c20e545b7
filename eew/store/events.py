"""Earthquakes, with their revisions, alerts and picks. The revisions are also the outbox."""

import json
import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any

from eew.engine.alerts import Alert, Status, make_alert, stated_mmi
from eew.engine.types import Update
from eew.store.codec import pack, plain, unpack
from eew.times import iso
from eew.trigger.types import Pick

Json = dict[str, Any]

_SAVE_EVENT = """
INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (event_id) DO UPDATE SET
    state = excluded.state, reason = excluded.reason, revision = excluded.revision, origin_time = excluded.origin_time,
    open_until = excluded.open_until, max_mmi = excluded.max_mmi, solution = excluded.solution
WHERE excluded.revision > revision
"""
_SHAKING_KEYS = ("mmi", "pga_g", "mmi_low", "mmi_high", "mmi_chances", "sigma_ln_pga", "basis")
_FORECAST_KEYS = ("target", *_SHAKING_KEYS, "distance_km", "p_arrival", "s_arrival", "expires_at")


def save_update(
    db: sqlite3.Connection, update: Update, status: Status, open_until: float, alerts: Iterable[Alert] = ()
) -> None:
    """Keep a revision, once for all recipients. A restart before ``open_until`` resumes its delivery."""
    s = update.solution
    public = json.dumps(s.to_json(), default=plain)
    max_mmi = max((stated_mmi(f.mmi) for f in update.forecasts if f.mmi is not None), default=None)
    row = s.event_id, status, update.state, update.reason, s.revision, s.origin_time, s.issued_at, open_until, max_mmi
    db.execute(_SAVE_EVENT, (*row, public))
    db.execute("INSERT OR IGNORE INTO solutions VALUES (?, ?, ?, ?)", (s.event_id, s.revision, public, pack(update)))
    rows = [(alert.id, s.event_id, json.dumps(alert.to_json(), default=plain)) for alert in alerts]
    db.executemany("INSERT OR IGNORE INTO alerts VALUES (?, ?, ?)", rows)


def save_picks(db: sqlite3.Connection, picks: Iterable[Pick]) -> None:
    """Keep picks, whether or not an earthquake explains them."""
    rows = [(float(p.time), p.channel_id, float(p.detected_at), float(p.snr), float(p.uncertainty_s)) for p in picks]
    db.executemany("INSERT OR IGNORE INTO picks VALUES (?, ?, ?, ?, ?)", rows)


def picks(db: sqlite3.Connection, start: float, end: float, limit: int = 100_000) -> list[Pick]:
    """The picks between two times, in order."""
    query = "SELECT * FROM picks WHERE time BETWEEN ? AND ? ORDER BY time LIMIT ?"
    return [Pick(**row) for row in db.execute(query, (start, end, limit))]


def _summary(row: sqlite3.Row) -> Json:
    head = {"id": row["event_id"], "status": row["status"], "state": row["state"], "reason": row["reason"]}
    return {
        **head,
        "first_issued_at": iso(row["first_issued_at"]),
        "max_mmi": row["max_mmi"],
        **json.loads(row["solution"]),
    }


def recent(
    db: sqlite3.Connection,
    limit: int = 100,
    status: Status | None = None,
    since: float | None = None,
    before: float | None = None,
    offset: int = 0,
) -> list[Json]:
    """Earthquakes by origin time, newest first: ``id``, ``status``, ``state``, ``max_mmi`` and the latest solution."""
    query = """SELECT * FROM events WHERE (:status IS NULL OR status = :status)
        AND (:since IS NULL OR origin_time >= :since) AND (:before IS NULL OR origin_time < :before)
        ORDER BY origin_time DESC, rowid DESC LIMIT :limit OFFSET :offset"""
    choice = {"status": status, "since": since, "before": before, "limit": limit, "offset": offset}
    return [_summary(row) for row in db.execute(query, choice)]


def summary(db: sqlite3.Connection, event_id: str) -> Json | None:
    """One entry of :func:`recent`."""
    row = db.execute("SELECT * FROM events WHERE event_id = ?", [event_id]).fetchone()
    return _summary(row) if row else None


def solutions(db: sqlite3.Connection, event_id: str) -> list[Json]:
    """Every revision's public form, oldest first."""
    query = "SELECT solution FROM solutions WHERE event_id = ? ORDER BY revision"
    return [json.loads(text) for (text,) in db.execute(query, [event_id])]


def alerts(db: sqlite3.Connection, event_id: str) -> list[Json]:
    """The alerts that a replay would list: each target's warning, changes of whole intensity and cancellation."""
    query = "SELECT alert FROM alerts WHERE event_id = ? ORDER BY rowid"
    return [json.loads(text) for (text,) in db.execute(query, [event_id])]


def detail(db: sqlite3.Connection, event_id: str) -> Json | None:
    """An entry of :func:`recent` with its ``solutions`` and ``alerts``, and the latest ``forecasts`` and ``picks``."""
    event, update = summary(db, event_id), latest_update(db, event_id)
    if event is None or update is None:
        return None
    stated = (make_alert("update", event["status"], update.solution, f).to_json() for f in update.forecasts)
    return event | {
        "solutions": solutions(db, event_id),
        "alerts": alerts(db, event_id),
        "forecasts": [{key: forecast[key] for key in _FORECAST_KEYS} for forecast in stated],
        "picks": [
            {"channel": a.channel_id, "phase": a.phase, "time": iso(a.time), "residual_s": round(a.residual_s, 2)}
            for a in update.solution.arrivals
        ],
    }


def updates(db: sqlite3.Connection, event_id: str) -> list[Update]:
    """Every revision as the engine gave it, oldest first."""
    query = "SELECT packed_update FROM solutions WHERE event_id = ? ORDER BY revision"
    return [unpack(packed) for (packed,) in db.execute(query, [event_id])]


def latest_update(db: sqlite3.Connection, event_id: str) -> Update | None:
    """The newest revision as the engine gave it."""
    query = "SELECT packed_update FROM solutions WHERE event_id = ? ORDER BY revision DESC LIMIT 1"
    row = db.execute(query, [event_id]).fetchone()
    return unpack(row[0]) if row else None


def still_open(db: sqlite3.Connection, now: float, limit: int) -> Sequence[str]:
    """The ids of earthquakes about which something may still be owed, actual and newest first."""
    query = "SELECT event_id FROM events WHERE open_until > ? ORDER BY status, first_issued_at DESC LIMIT ?"
    return [event_id for (event_id,) in db.execute(query, (now, limit))]

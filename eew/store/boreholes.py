"""Borehole profiles, and what operators decided about them."""

import json
import sqlite3
from collections.abc import Mapping
from typing import Any, Literal

from eew.errors import UserError
from eew.times import iso

State = Literal["pending", "approved", "rejected"]
Json = dict[str, Any]

MOST_PENDING, MOST_PENDING_EACH, MOST_REJECTED = 200, 20, 100
LISTED_LAYERS = 60
"""All are kept, but a page of profiles with thousands each would hold up the service."""


def _json(row: sqlite3.Row) -> Json:
    times = {"uploaded_at": iso(row["uploaded_at"]), "decided_at": row["decided_at"] and iso(row["decided_at"])}
    fields = {**row, **times}
    profile = json.loads(fields.pop("profile"))
    return {**fields, **profile, "layers": profile["layers"][:LISTED_LAYERS], "layer_count": len(profile["layers"])}


def add(
    db: sqlite3.Connection,
    name: str,
    uploader: str,
    latitude: float,
    longitude: float,
    vs30: float,
    profile: Mapping[str, object],
    at: float,
) -> Json:
    """Keep a profile as pending. Raises ``UserError`` if too many are."""
    query = "SELECT count(*), total(uploader = ?) FROM boreholes WHERE state = 'pending'"
    pending, theirs = db.execute(query, [uploader]).fetchone()
    if pending >= MOST_PENDING or theirs >= MOST_PENDING_EACH:
        raise UserError(
            f"too many profiles wait for an operator: the limit is {MOST_PENDING_EACH} each and {MOST_PENDING} in all"
        )
    row = name, uploader, at, latitude, longitude, vs30, json.dumps(dict(profile))
    number = db.execute(
        "INSERT INTO boreholes VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 'pending', NULL, NULL)", row
    ).lastrowid
    return _json(db.execute("SELECT * FROM boreholes WHERE id = ?", [number]).fetchone())


def decide(db: sqlite3.Connection, number: int, state: State, operator: str, at: float) -> Json | None:
    """``None`` if there is no such profile. Only the latest rejections are kept."""
    db.execute(
        "UPDATE boreholes SET state = ?, decided_by = ?, decided_at = ? WHERE id = ?", (state, operator, at, number)
    )
    stale = "SELECT id FROM boreholes WHERE state = 'rejected' ORDER BY decided_at DESC LIMIT -1 OFFSET ?"
    db.execute(f"DELETE FROM boreholes WHERE id IN ({stale})", [MOST_REJECTED])
    row = db.execute("SELECT * FROM boreholes WHERE id = ?", [number]).fetchone()
    return _json(row) if row else None


def listed(db: sqlite3.Connection, limit: int, offset: int) -> list[Json]:
    """Those pending first, and then the newest."""
    query = "SELECT * FROM boreholes ORDER BY state != 'pending', id DESC LIMIT ? OFFSET ?"
    return [_json(row) for row in db.execute(query, (limit, offset))]


def approved(db: sqlite3.Connection) -> list[tuple[float, float, float]]:
    """Latitude, longitude and Vs30 of each."""
    query = "SELECT latitude, longitude, vs30 FROM boreholes WHERE state = 'approved' ORDER BY id"
    return [tuple(row) for row in db.execute(query)]

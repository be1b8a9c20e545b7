"""Who did what."""

import json
import sqlite3
from collections.abc import Mapping
from typing import Any

from eew.times import iso


def record(
    db: sqlite3.Connection, at: float, actor: str, action: str, detail: Mapping[str, object] | None = None
) -> None:
    """Add an entry. ``detail`` is kept as JSON, and must hold no secret."""
    row = at, actor, action, json.dumps(dict(detail or {}), default=str)
    db.execute("INSERT INTO audit (at, actor, action, detail) VALUES (?, ?, ?, ?)", row)


def recent(db: sqlite3.Connection, limit: int = 100, before_id: int | None = None) -> list[dict[str, Any]]:
    """Entries, newest first: ``id``, ``at``, ``actor``, ``action`` and ``detail``."""
    query = "SELECT * FROM audit WHERE :before IS NULL OR id < :before ORDER BY id DESC LIMIT :limit"
    rows = db.execute(query, {"before": before_id, "limit": limit})
    return [{**row, "at": iso(row["at"]), "detail": json.loads(row["detail"])} for row in rows]

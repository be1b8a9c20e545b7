"""Recipients added through the API, and addresses that must not be sent to."""

import json
import sqlite3
from collections.abc import Mapping
from typing import Any


def add(db: sqlite3.Connection, name: str, fields: Mapping[str, object], at: float) -> None:
    """Keep a recipient's settings."""
    db.execute("INSERT OR REPLACE INTO recipients VALUES (?, ?, ?)", (name, at, json.dumps(dict(fields))))


def remove(db: sqlite3.Connection, name: str) -> bool:
    """Whether there was such a recipient."""
    return bool(db.execute("DELETE FROM recipients WHERE name = ?", [name]).rowcount)


def added(db: sqlite3.Connection) -> list[dict[str, Any]]:
    """Everyone's settings, in the order of adding."""
    return [json.loads(fields) for (fields,) in db.execute("SELECT fields FROM recipients ORDER BY rowid")]


def times_added(db: sqlite3.Connection) -> dict[str, float]:
    """When each was added, by name."""
    return dict(map(tuple, db.execute("SELECT name, added_at FROM recipients")))


def block(db: sqlite3.Connection, channel: str, address: str, reason: str, at: float) -> None:
    """Note an opt-out or a retired endpoint. It holds for the address, under whatever name that is listed."""
    db.execute("INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?)", (channel, address, reason, at))


def unblock(db: sqlite3.Connection, channel: str, address: str) -> None:
    """Undo :func:`block`."""
    db.execute("DELETE FROM blocks WHERE channel = ? AND address = ?", (channel, address))


def blocks(db: sqlite3.Connection) -> dict[tuple[str, str], str]:
    """The reason for each blocked channel and address."""
    return {(row["channel"], row["address"]): row["reason"] for row in db.execute("SELECT * FROM blocks")}

"""The CAP documents of the public feed."""

import sqlite3
from typing import NamedTuple


class Entry(NamedTuple):
    """A document, as the feed lists it."""

    identifier: str
    event_id: str
    status: str
    sent: float
    headline: str


def save(db: sqlite3.Connection, entry: Entry, xml: bytes) -> None:
    """Keep a document. One that was published never changes."""
    db.execute("INSERT OR IGNORE INTO cap_documents VALUES (?, ?, ?, ?, ?, ?)", (*entry, xml))


def document(db: sqlite3.Connection, identifier: str) -> bytes | None:
    """The XML of one document."""
    row = db.execute("SELECT xml FROM cap_documents WHERE identifier = ?", [identifier]).fetchone()
    return bytes(row[0]) if row else None


def recent(db: sqlite3.Connection, status: str, limit: int = 100) -> list[Entry]:
    """Actual alerts or exercises, newest first."""
    query = f"SELECT {', '.join(Entry._fields)} FROM cap_documents WHERE status = ? ORDER BY rowid DESC LIMIT ?"
    return [Entry(*row) for row in db.execute(query, (status, limit))]

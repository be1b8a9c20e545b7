"""The tables, as a list of migrations. A file's ``user_version`` is the number of migrations it has had.

To add a table, append a script to ``MIGRATIONS`` (never edit one that was released) and write a module of plain
functions that take the connection first, as :mod:`eew.store.audit` does. Rows that belong to an earthquake have an
``event_id`` column, and their table is listed in ``EVENT_TABLES`` so that they are removed with it.
"""

import sqlite3
from collections.abc import Sequence

from eew.errors import InputError

APPLICATION_ID = 0x45455731  # "EEW1"
EVENT_TABLES = ("batches", "deliveries", "cap_documents", "alerts", "solutions", "events")

_FIRST = """
CREATE TABLE events (
    event_id TEXT PRIMARY KEY, status TEXT NOT NULL, state TEXT NOT NULL, reason TEXT NOT NULL,
    revision INTEGER NOT NULL, origin_time REAL NOT NULL, first_issued_at REAL NOT NULL,
    open_until REAL NOT NULL, max_mmi REAL, solution TEXT NOT NULL
);
CREATE INDEX events_by_time ON events (origin_time);
CREATE TABLE solutions (
    event_id TEXT NOT NULL, revision INTEGER NOT NULL, solution TEXT NOT NULL, packed_update BLOB NOT NULL,
    PRIMARY KEY (event_id, revision)
);
CREATE TABLE alerts (id TEXT PRIMARY KEY, event_id TEXT NOT NULL, alert TEXT NOT NULL);
CREATE INDEX alerts_by_event ON alerts (event_id);
CREATE TABLE picks (
    time REAL NOT NULL, channel_id TEXT NOT NULL, detected_at REAL NOT NULL, snr REAL, uncertainty_s REAL,
    PRIMARY KEY (time, channel_id)
) WITHOUT ROWID;
CREATE TABLE deliveries (
    event_id TEXT NOT NULL, recipient TEXT NOT NULL, target TEXT NOT NULL, channel TEXT NOT NULL,
    message_id TEXT NOT NULL, kind TEXT NOT NULL, revision INTEGER NOT NULL, issued_at REAL NOT NULL,
    places TEXT NOT NULL, outcome TEXT NOT NULL, at REAL NOT NULL, seconds_left REAL, error TEXT, provider_id TEXT
);
CREATE INDEX deliveries_by_event ON deliveries (event_id);
CREATE TABLE receipts (provider_id TEXT PRIMARY KEY, outcome TEXT NOT NULL, error TEXT, at REAL NOT NULL);
CREATE TABLE cap_documents (
    identifier TEXT PRIMARY KEY, event_id TEXT NOT NULL, status TEXT NOT NULL, sent REAL NOT NULL,
    headline TEXT NOT NULL, xml BLOB NOT NULL
);
CREATE TABLE recipients (name TEXT PRIMARY KEY, added_at REAL NOT NULL, fields TEXT NOT NULL);
CREATE TABLE blocks (
    channel TEXT NOT NULL, address TEXT NOT NULL, reason TEXT NOT NULL, at REAL NOT NULL, PRIMARY KEY (channel, address)
);
CREATE TABLE audit (
    id INTEGER PRIMARY KEY AUTOINCREMENT, at REAL NOT NULL, actor TEXT NOT NULL, action TEXT NOT NULL,
    detail TEXT NOT NULL
);
"""

_PUBLIC = """
CREATE TABLE subscribers (
    id TEXT PRIMARY KEY, key TEXT NOT NULL UNIQUE, address TEXT NOT NULL, target TEXT, min_mmi REAL NOT NULL,
    language TEXT NOT NULL, requested_at REAL NOT NULL, confirmed_at REAL
);
CREATE TABLE boreholes (
    id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, uploader TEXT NOT NULL, uploaded_at REAL NOT NULL,
    latitude REAL NOT NULL, longitude REAL NOT NULL, vs30 REAL NOT NULL, profile TEXT NOT NULL,
    state TEXT NOT NULL, decided_by TEXT, decided_at REAL
);
"""

_CLUSTER = "CREATE TABLE batches (id TEXT PRIMARY KEY, event_id TEXT NOT NULL) WITHOUT ROWID"

MIGRATIONS = (_FIRST, _PUBLIC, _CLUSTER)


def migrate(db: sqlite3.Connection, name: str, migrations: Sequence[str] = MIGRATIONS) -> None:
    """Bring a file up to date, a transaction per step. A newer or foreign file is refused untouched."""
    version = db.execute("PRAGMA user_version").fetchone()[0]
    ours = db.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    if not ours and db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        raise InputError(name, "this is another program's database; move it away or choose another data_dir")
    if version > len(migrations):
        raise InputError(
            name,
            f"written by a newer eew (schema {version}; this one knows up to {len(migrations)}); "
            "upgrade eew or choose another data_dir",
        )
    if not ours:
        db.execute("PRAGMA auto_vacuum = INCREMENTAL")
    for number, script in enumerate(migrations[version:], version + 1):
        stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number};"
        try:
            db.executescript(f"BEGIN IMMEDIATE; {script}; {stamp} COMMIT;")
        finally:
            db.rollback()

"""Keeps the database within its limits."""

import errno
import sqlite3

from eew.store.schema import EVENT_TABLES
from eew.store.settings import StoreSettings

DAY_S = 86_400
STEPS = 20


def is_out_of_space(error: Exception) -> bool:
    """Whether an error from the system means a full disk or quota."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def used_bytes(db: sqlite3.Connection) -> int:
    """The size of the pages that hold data."""
    pages, free, size = (db.execute(f"PRAGMA {n}").fetchone()[0] for n in ("page_count", "freelist_count", "page_size"))
    return int((pages - free) * size)


def prune(db: sqlite3.Connection, settings: StoreSettings, now: float) -> bool:
    """Remove a little of the oldest history, so that alerts never queue long behind it. True if more must go."""
    db.execute("DELETE FROM picks WHERE time < ?", [now - settings.keep_picks_days * DAY_S])
    # Notices to operators belong to no earthquake, and so would never go with one.
    db.execute("DELETE FROM deliveries WHERE event_id = '' AND at < ?", [now - 30 * DAY_S])
    unfinished = all(used_bytes(db) > settings.max_mb * 1e6 and _remove_oldest(db, now) for _ in range(STEPS))
    db.commit()
    db.executescript("PRAGMA incremental_vacuum(5000)")
    return unfinished


def _remove_oldest(db: sqlite3.Connection, now: float) -> bool:
    oldest_picks = "SELECT time FROM picks WHERE time < ? ORDER BY time LIMIT 5000"
    if db.execute(f"DELETE FROM picks WHERE time IN ({oldest_picks})", [now - 3600]).rowcount:
        return True
    closed = "SELECT event_id FROM events WHERE open_until < ? ORDER BY status = 'actual', first_issued_at LIMIT 1"
    if row := db.execute(closed, [now]).fetchone():
        sent = "SELECT provider_id FROM deliveries WHERE event_id = ?"
        db.execute(f"DELETE FROM receipts WHERE provider_id IN ({sent})", row)
        for table in EVENT_TABLES:
            db.execute(f"DELETE FROM {table} WHERE event_id = ?", row)
        return True
    oldest_acts = "SELECT id FROM audit WHERE at < ? ORDER BY id LIMIT 1000"
    return bool(db.execute(f"DELETE FROM audit WHERE id IN ({oldest_acts})", [now - DAY_S]).rowcount)

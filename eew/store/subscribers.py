"""The public's subscriptions. One that is confirmed, and has a place, is also a recipient."""

import sqlite3
from typing import NamedTuple

_PREFIX = "subscriber-"
_IN_FORCE = f"(target IS NULL OR '{_PREFIX}' || id IN (SELECT name FROM recipients))"
"""An operator ends a subscription by removing its recipient."""


class Subscriber(NamedTuple):
    """One address, for one place."""

    id: str
    key: str
    """A secret, which only the address has been sent."""
    address: str
    target: str | None
    """``None`` for one who only has their address verified."""
    min_mmi: float
    language: str
    requested_at: float
    confirmed_at: float | None

    @property
    def recipient(self) -> str:
        """Its name among the recipients, and in the audit log."""
        return _PREFIX + self.id


def _select(db: sqlite3.Connection, condition: str, *values: object) -> list[Subscriber]:
    return [Subscriber(*row) for row in db.execute(f"SELECT * FROM subscribers WHERE {condition}", values)]


def add(db: sqlite3.Connection, new: Subscriber, lapsed_before: float, most_unconfirmed: int) -> bool:
    """Keep a request, and forget those that lapsed or were ended. False if its mailbox has too many waiting."""
    db.execute(
        f"DELETE FROM subscribers WHERE iif(confirmed_at IS NULL, requested_at < ?, NOT {_IN_FORCE})", [lapsed_before]
    )
    waiting = _select(db, "confirmed_at IS NULL")
    if sum(_mailbox(other.address) == _mailbox(new.address) for other in waiting) >= most_unconfirmed:
        return False
    db.execute("INSERT INTO subscribers VALUES (?, ?, ?, ?, ?, ?, ?, ?)", new)
    return True


def _mailbox(address: str) -> tuple[str, str]:
    """Most providers ignore case, dots and what follows a plus."""
    local, _, domain = address.lower().partition("@")
    return local.partition("+")[0].replace(".", ""), domain


def by_key(db: sqlite3.Connection, key: str, lapsed_before: float) -> Subscriber | None:
    """Unless it lapsed unconfirmed, or was ended."""
    found = _select(db, f"key = ? AND iif(confirmed_at IS NULL, requested_at >= ?, {_IN_FORCE})", key, lapsed_before)
    return found[0] if found else None


def confirmed_for(db: sqlite3.Connection, address: str) -> list[Subscriber]:
    """The subscriptions of one address."""
    return _select(db, f"address = ? AND confirmed_at IS NOT NULL AND {_IN_FORCE}", address)


def reachable(db: sqlite3.Connection) -> list[Subscriber]:
    """Those who follow a place, and whose address is not blocked."""
    unblocked = "address NOT IN (SELECT address FROM blocks WHERE channel = 'email')"
    return _select(db, f"confirmed_at IS NOT NULL AND target IS NOT NULL AND {_IN_FORCE} AND {unblocked}")


def count(db: sqlite3.Connection) -> int:
    """Of those confirmed."""
    return int(db.execute(f"SELECT count(*) FROM subscribers WHERE confirmed_at AND {_IN_FORCE}").fetchone()[0])


def confirm(db: sqlite3.Connection, subscriber_id: str, at: float) -> None:
    """Note that the address has answered."""
    db.execute("UPDATE subscribers SET confirmed_at = ? WHERE id = ?", (at, subscriber_id))


def remove(db: sqlite3.Connection, subscriber_id: str) -> None:
    """Forget a subscription."""
    db.execute("DELETE FROM subscribers WHERE id = ?", [subscriber_id])

"""The outcome of every attempt to tell someone, and the report made from them."""

import json
import sqlite3
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from eew.store import events
from eew.times import iso

Outcome = Literal["sent", "retrying", "unanswered", "failed", "expired", "withdrawn"]
"""``unanswered`` is retried too, but may have arrived. ``withdrawn`` was no longer due when its turn came."""


class Attempt(NamedTuple):
    """One try at one message for one recipient."""

    event_id: str
    recipient: str
    target: str
    """Empty where one message covers all of the recipient's targets."""
    channel: str
    message_id: str
    kind: str
    revision: int
    issued_at: float
    places: str
    """JSON: the name, intensity and S arrival of each target, as the message gave them."""
    outcome: Outcome
    at: float
    seconds_left: float | None
    error: str | None = None
    provider_id: str | None = None


# One statement for the whole list: executemany would take the GIL back from the event loop once for every row.
_COLUMNS = ", ".join(f"json_extract(value, '$[{index}]')" for index in range(len(Attempt._fields)))


def as_text(attempts: Sequence[Attempt]) -> str:
    """The form in which they go into the database."""
    return json.dumps(attempts, ensure_ascii=False).encode(errors="replace").decode()


def from_text(text: str) -> list[Attempt]:
    """The reverse of :func:`as_text`."""
    return [Attempt(*row) for row in json.loads(text)]


def save_text(db: sqlite3.Connection, text: str) -> None:
    """Append attempts that :func:`as_text` has written."""
    db.execute(f"INSERT INTO deliveries SELECT {_COLUMNS} FROM json_each(?)", [text])


def save(db: sqlite3.Connection, attempts: Sequence[Attempt]) -> None:
    """Append attempts."""
    save_text(db, as_text(attempts))


def claim_batch(db: sqlite3.Connection, batch_id: str, event_id: str) -> bool:
    """True the first time that a batch of attempts is named, so that one which comes twice is saved once."""
    return bool(db.execute("INSERT OR IGNORE INTO batches VALUES (?, ?)", (batch_id, event_id)).rowcount)


def attempts(db: sqlite3.Connection, event_id: str) -> list[Attempt]:
    """All attempts about an earthquake, in order."""
    return [
        Attempt(*row) for row in db.execute("SELECT * FROM deliveries WHERE event_id = ? ORDER BY rowid", [event_id])
    ]


def save_receipt(db: sqlite3.Connection, provider_id: str, outcome: str, error: str | None, at: float) -> None:
    """Keep a carrier's last word on a message, ``delivered`` or ``undelivered``. It may precede the attempt's row."""
    db.execute("INSERT OR IGNORE INTO receipts VALUES (?, ?, ?, ?)", (provider_id, outcome, error, at))


_REPORT = """
SELECT d.*, r.outcome AS receipt, r.error AS receipt_error, r.at AS receipt_at
FROM deliveries d LEFT JOIN receipts r USING (provider_id) WHERE event_id = ? ORDER BY d.rowid
"""


def report(db: sqlite3.Connection, event_id: str) -> dict[str, Any] | None:
    """Who was told, when, and with how many seconds left before the S wave.

    ``recipients`` has a line for each: ``outcome``, ``told_at`` and ``seconds_left`` are those of the first warning
    that got through, or else the outcome is that of the last try. ``public`` has the same for the topics and feed.
    ``cancellation`` is the outcome of the last try at that, which shows who still believes the warning.
    """
    event = events.summary(db, event_id)
    if event is None:
        return None
    lines: dict[str, dict[str, Any]] = {}
    for row in db.execute(_REPORT, [event_id]):
        if row["recipient"] not in lines:
            lines[row["recipient"]] = _blank_line(row)
        _add(lines[row["recipient"]], row)
    listed = [line for name, line in lines.items() if not name.startswith("eew/")]
    return {
        "event_id": event_id,
        "status": event["status"],
        "outcomes": dict(Counter(line["outcome"] for line in listed)),
        "told_in_time": sum((line["seconds_left"] or 0) > 0 for line in listed),
        "recipients": listed,
        "public": [line for name, line in lines.items() if name.startswith("eew/")],
    }


def _blank_line(row: sqlite3.Row) -> dict[str, Any]:
    unknown = dict.fromkeys(
        ("outcome", "message_id", "told_at", "delivered_at", "seconds_left", "error", "cancellation")
    )
    return {"recipient": row["recipient"], "channel": row["channel"], **unknown, "attempts": 0, "sent": {}}


def _add(line: dict[str, Any], row: sqlite3.Row) -> None:
    outcome, error = row["receipt"] or row["outcome"], row["receipt_error"] or row["error"]
    through = outcome in ("sent", "delivered")
    line["attempts"] += outcome not in ("expired", "withdrawn")
    line["error"] = error or line["error"]
    if through:
        line["sent"][row["kind"]] = line["sent"].get(row["kind"], 0) + 1
    if row["kind"] == "cancel":
        line["cancellation"] = outcome
    if line["told_at"]:
        return
    if row["kind"] not in ("warning", "update", "shutdown"):
        line["outcome"] = "told afterwards" if through and row["kind"] != "cancel" else line["outcome"] or outcome
        return
    line |= {"outcome": outcome, "message_id": row["message_id"]}
    if through:
        late_s = row["receipt_at"] - row["at"] if row["receipt"] else 0
        line["told_at"] = iso(row["at"])
        line["delivered_at"] = iso(row["receipt_at"]) if row["receipt"] else None
        line["seconds_left"] = round(row["seconds_left"] - late_s, 2)

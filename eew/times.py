"""Times are seconds since the Unix epoch inside eew, and ISO 8601 UTC outside it."""

from datetime import UTC, datetime
from functools import lru_cache


@lru_cache(maxsize=256)  # The messages of one revision share most of their times.
def iso(time: float) -> str:
    """``2019-07-06T03:19:53.040Z``, to the millisecond."""
    moment = datetime.fromtimestamp(round(time, 3), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_time(text: str) -> float:
    """Read an ISO 8601 time; one without a zone is UTC. Raises ``ValueError``."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"{text!r} is not an ISO 8601 time such as 2019-07-06T03:19:53Z") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()

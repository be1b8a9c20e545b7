"""The options ``--from`` and ``--until``."""

from eew.errors import UserError
from eew.times import parse_time


def read_window(since: str | None, until: str | None) -> tuple[float | None, float | None]:
    """The two times, in seconds since the epoch. Raises ``UserError``."""
    start, stop = _time("--from", since), _time("--until", until)
    if start is not None and stop is not None and stop <= start:
        raise UserError(f"--until is {until}, but must be later than --from, {since}")
    return start, stop


def _time(option: str, text: str | None) -> float | None:
    try:
        return None if text is None else parse_time(text)
    except (ValueError, OverflowError) as error:
        raise UserError(f"{option}: {error}") from None

"""Recipients from the configuration, a CSV file or a request, checked against the targets and channels there are."""

import difflib
import logging
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from pydantic import ValidationError

from eew.errors import UserError
from eew.notify.plan import Member, member_of
from eew.notify.settings import NotifySettings, Recipient
from eew.tables import Row, read_table

log = logging.getLogger(__name__)

_THRESHOLDS = ("min_mmi", "min_pga_g")
_NUMBERS = {"min_mmi": 12, "min_pga_g": 5, "min_confidence": 1, "min_stations": 1000}
_FLAGS = ("unknown_size", "exercises", "summary", "operator", "alerts")
_WORDS = ("channel", "language", "format")
_ALIASES = {"targets": ("target",), "exercises": ("exercise",), "timezone": ("tz",), "language": ("lang",)}
_SECTIONS = {"email": "smtp", "sms": "twilio"}


def parse_recipient(fields: Mapping[str, object]) -> Recipient:
    """Raises ``UserError``. ``env:`` is refused: it would let whoever wrote the fields send off our environment."""
    secret = fields.get("secret")
    if any(str(each).startswith("env:") for each in (secret if isinstance(secret, list | tuple) else [secret])):
        raise UserError("secret: env: can only be used in the configuration and the recipients file")
    return _validate(fields)


def _validate(fields: Mapping[str, object]) -> Recipient:
    try:
        return Recipient.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = "is not a known key" if fault["type"] == "extra_forbidden" else fault["msg"]
        where = f"{fault['loc'][0]}: " if fault["loc"] else ""
        raise UserError(where + cause.removeprefix("Value error, ")) from None


def check_recipient(recipient: Recipient, settings: NotifySettings, targets: Collection[str]) -> None:
    """Refuse a recipient who could never be told. Raises ``UserError``."""
    section = _SECTIONS.get(recipient.channel)
    if section and getattr(settings, section) is None:
        raise UserError(f"{recipient.name} is reached by {recipient.channel}, which needs a [{section}] section")
    for name in recipient.targets:
        if name not in targets:
            folded = {known.casefold(): known for known in targets}
            close = difflib.get_close_matches(name.casefold(), folded, 1)
            hint = f"; did you mean {folded[close[0]]!r}?" if close else ""
            raise UserError(f"{recipient.name} follows {name!r}, which is not among the targets{hint}")


def listed_members(settings: NotifySettings, targets: Collection[str]) -> dict[str, Member]:
    """Those of the configuration and its file, by name. Any fault refuses the list: nobody is left out unnoticed."""
    members: dict[str, Member] = {}

    def add(member: Member) -> None:
        check_recipient(member.recipient, settings, targets)
        if members.setdefault(member.recipient.name, member) is not member:
            raise UserError(f"there are two recipients named {member.recipient.name!r}")

    for recipient in settings.recipient:
        try:
            add(member_of(recipient))
        except UserError as error:
            raise UserError(f"[[recipient]]: {error}") from None
    for row in _rows(settings.recipients) if settings.recipients else ():
        fields = _fields(row, targets)
        try:
            add(member_of(_validate(fields), "file"))
        except UserError as error:
            raise row.error(str(error)) from None
    return members


def _rows(path: Path) -> tuple[Row, ...]:
    required = ("name", "channel")
    optional = [name for name in Recipient.model_fields if name not in required]
    return read_table(path, required, optional, aliases=_ALIASES).rows


def _fields(row: Row, targets: Collection[str]) -> dict[str, object]:
    fields: dict[str, object] = {"name": row.text("name"), "channel": row.text("channel")}
    for column in Recipient.model_fields:
        text = row.optional_text(column)
        if text is None:
            continue
        if column in _NUMBERS:
            if (number := row.optional_number(column, 0, _NUMBERS[column])) is not None:
                fields[column] = number
        elif column == "min_chance":  # A spreadsheet may write it as 20%, which the setting reads for itself.
            if "%" in text or row.optional_number(column) is not None:
                fields[column] = text
        elif column in _FLAGS:
            fields[column] = row.flag(column)
        elif column == "targets":
            fields[column] = _split_targets(text, targets)
        elif column == "name":
            fields[column] = " ".join(text.split())
        elif column == "secret":
            fields[column] = text.split()
        else:
            fields[column] = text.lower().replace("-", "") if column in _WORDS else text
    _check_unread(row, fields)
    return fields


def _check_unread(row: Row, fields: Mapping[str, object]) -> None:
    """A cell such as ``n/a`` gives no number. As a row's only threshold, it would warn of the faintest shaking."""
    for column in (*_NUMBERS, "min_chance"):
        if column in fields or not (text := row.optional_text(column)):
            continue
        if column in _THRESHOLDS and text.strip("-–—") and not any(name in fields for name in _THRESHOLDS):
            raise row.error(
                f"{column} {text!r} is not a number; write the threshold, or empty the cell for the default"
            )
        log.warning("%s", row.error(f"{column} {text!r} is not a number, and is read as an empty cell"))


def _split_targets(text: str, known: Collection[str]) -> list[str]:
    """Names are separated by ``;``, ``|``, line breaks or commas, except for a comma within a known name."""
    if text in known:
        return [text]
    parts = [part.strip() for part in re.split(r"[;|\n]", text)]
    names = [name.strip() for part in parts for name in ([part] if part in known else part.split(","))]
    return [name for name in names if name] or [text]

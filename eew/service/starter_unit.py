"""The systemd unit that ``eew init`` writes, for this installation, this user and one folder."""

import grp
import os
import pwd
import shlex
import sys
from pathlib import Path

from jinja2 import Environment

from eew.errors import InputError

UNIT_FILE, DATA_FOLDER = "eew.service", "data"
SYSTEM_USER = "eew"
"""Who runs the service when root wrote its configuration. It never runs as root."""
_SERIAL_GROUPS = ("dialout", "uucp")


def unit_text(folder: Path) -> str:
    """The unit for the ``eew.toml`` in a folder. Raises ``InputError`` for a name that a unit cannot hold."""
    folder = Path(os.path.realpath(folder))
    if any(c < " " or "\ud800" <= c <= "\udfff" for c in str(folder)):
        raise InputError(ascii(str(folder)), "systemd cannot use a folder with such a name; choose another")
    groups = {group.gr_name for group in grp.getgrall()}
    template = Path(__file__).with_name("starter.service.j2").read_text(encoding="utf-8")
    return (
        Environment(trim_blocks=True, keep_trailing_newline=True)
        .from_string(template)
        .render(
            user=_user(),
            serial_group=next((name for name in _SERIAL_GROUPS if name in groups), None),
            python=_quoted(sys.executable),
            config=_quoted(folder / "eew.toml").replace("$", "$$"),
            secrets=str(folder / "secrets").replace("%", "%%"),
            data_dir=_quoted(folder / DATA_FOLDER),
        )
    )


def enabling_commands(folder: Path) -> list[str]:
    """What the user types to have the service start with the machine."""
    unit, data = (shlex.quote(str(folder / name)) for name in (UNIT_FILE, DATA_FOLDER))
    commands = [f"cp {unit} /etc/systemd/system/", "systemctl enable --now eew"]
    if os.geteuid() == 0:
        commands.insert(0, f"chown -R {SYSTEM_USER} {data}")
        if SYSTEM_USER not in {user.pw_name for user in pwd.getpwall()}:
            commands.insert(0, f"useradd --system {SYSTEM_USER}")
    return commands if os.geteuid() == 0 and "SUDO_USER" not in os.environ else [f"sudo {one}" for one in commands]


def _user() -> str:
    if (number := os.geteuid()) == 0:
        return SYSTEM_USER
    try:
        return pwd.getpwuid(number).pw_name
    except KeyError:
        return str(number)


def _quoted(path: Path | str) -> str:
    """One word of a unit file, in which ``%`` would otherwise begin a specifier."""
    return '"' + str(path).replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'

"""The processes that a service has started, as Linux shows them."""

import contextlib
import os
from pathlib import Path


def _read(path):
    with contextlib.suppress(OSError):
        return Path(path).read_text(errors="replace")
    return ""


def _stat(pid):
    """Its state, its parent, and the rest."""
    return _read(f"/proc/{pid}/stat").rpartition(") ")[2].split() or ["Z", "0"]


def children_of(pid):
    others = sorted(int(path.name) for path in Path("/proc").glob("[0-9]*"))
    return [other for other in others if _stat(other)[1] == str(pid)]


def family_of(pid):
    """It and all that descend from it."""
    return [pid, *(member for child in children_of(pid) for member in family_of(child))]


def child_named(pid, word):
    """The descendant with a word in its command line, such as ``web``, ``bulk`` or ``nats-server``; the youngest."""
    named = [member for member in family_of(pid)[1:] if any(word in part[-20:] for part in command_of(member))]
    return named[-1] if named else None


def command_of(pid):
    return _read(f"/proc/{pid}/cmdline").split("\0")


def is_running(pid):
    return _stat(pid)[0] != "Z"


def processor_s(pid):
    """The processor time that it has used."""
    return sum(map(int, _stat(pid)[11:13])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid):
    """Resident, and with each shared page divided among the processes that share it."""
    sizes = dict(line.split()[:2] for line in _read(f"/proc/{pid}/smaps_rollup").splitlines()[1:])
    return int(sizes["Rss:"]) * 1024 / 1e6, int(sizes["Pss:"]) * 1024 / 1e6

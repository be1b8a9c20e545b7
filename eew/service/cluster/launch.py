"""Makes a role from the configuration that all the machines share."""

import re
import socket
from collections.abc import Callable, Sequence

from eew.config import Config
from eew.errors import UserError
from eew.service.cluster.decider import DeciderRole
from eew.service.cluster.node import Node
from eew.service.cluster.picker import Part, PickerRole
from eew.service.cluster.role import Role
from eew.service.cluster.web import WebRole
from eew.service.cluster.worker import WorkerRole
from eew.stations.settings import ReplaySettings, is_exercise


def make_role(
    read: Callable[[], Config], role: str, name: str | None = None, part: str = "1/1", only: Sequence[str] = ()
) -> Role | WebRole:
    """``only`` names the sources that a picker runs, if not all. Call it on the event loop. Raises ``UserError``."""
    own_name, own_part = _checked_name(name, role), Part.parse(part)

    def reread() -> Config:
        return _for_role(read(), role, own_name, only)

    config = reread()
    assert config.cluster is not None
    node = Node(config.cluster, role, own_name, is_exercise(config.source))
    if role == "picker":
        return PickerRole(node, config, reread, own_part)
    if role == "web":
        return WebRole(node, config, reread)
    return (DeciderRole if role == "decider" else WorkerRole)(node, config, reread)


def _checked_name(name: str | None, role: str) -> str:
    if name is None:
        return re.sub(r"[^\w.-]", "-", f"{role}-{socket.gethostname()}")[:64]
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise UserError(f"--name is {name!r}; it must be up to 64 letters, digits, dots and dashes, such as {role}-1")
    return name


def _for_role(config: Config, role: str, name: str, only: Sequence[str]) -> Config:
    if config.cluster is None:
        raise UserError("a role needs a [cluster] section in the configuration, with servers and password")
    if any(isinstance(source, ReplaySettings) for source in config.source):
        raise UserError("a cluster cannot play a replay source: rehearse with eew feed and a source with drill = true")
    if role in ("worker", "web") and config.signing_key is None:
        raise UserError('all workers must sign with one key: set signing_key = "signing.key", run eew key, and copy it')
    changes: dict[str, object] = {"data_dir": config.data_dir / name}
    if role == "web":
        changes["share"] = None
    if role != ("web" if config.cluster.waveforms else "picker"):
        changes["archive"] = config.archive.model_copy(update={"enabled": False})
    if role == "picker":
        labels = [source.label for source in config.source]
        if not labels:
            raise UserError("a picker needs a [[source]]")
        for unknown in (label for label in only if label not in labels):
            raise UserError(f"--source is {unknown!r}, but the sources are named {', '.join(map(repr, labels))}")
        changes["source"] = tuple(source for source in config.source if source.label in (only or labels))
    return config.model_copy(update=changes)

"""One role of a cluster, from the configuration that all the machines share."""

import asyncio
import contextlib
import re
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from typing import TYPE_CHECKING

from eew.bus.nats import NatsBus
from eew.config import Config
from eew.errors import UserError
from eew.service import datadir
from eew.service.deliver import check_broker
from eew.service.node import Node
from eew.service.parts import Part
from eew.service.setup import read_setup
from eew.stations.settings import ReplaySettings
from eew.wiring.roles import add_deliver, add_web, open_store

if TYPE_CHECKING:
    from eew.service.web import Web


class ClusterProcess:
    """``only`` names the sources that a picker runs, if not all. Making it raises ``UserError``."""

    def __init__(
        self,
        read: Callable[[], Config],
        role: str,
        name: str | None = None,
        part: str = "1/1",
        only: Sequence[str] = (),
    ) -> None:
        self.role, self.name = role, _checked_name(name, role)
        self._read, self._part, self._only = read, Part.parse(part), only
        self.config = self._own_config()
        self.web: Web | None = None
        """Once it runs, if that is its role."""

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[Node]:
        """Raises ``UserError`` if it cannot start."""
        config = self.config
        assert config.cluster is not None
        async with contextlib.AsyncExitStack() as stack:
            if self.role != "decider":  # which keeps nothing
                stack.enter_context(datadir.claimed(config.data_dir))
            setup = await asyncio.to_thread(read_setup, config)
            store = await stack.enter_async_context(open_store(config)) if self.role in ("worker", "web") else None
            node = Node(self.name, NatsBus(config.cluster, self.name), setup, self._own_config)
            await stack.enter_async_context(node)
            if store is not None:
                await asyncio.to_thread(check_broker, setup)
                key, _ = await asyncio.to_thread(datadir.signing_key, config, config.data_dir)
                if self.role == "web":
                    self.web = await add_web(node, store, key)
                else:
                    await add_deliver(node, store, key, "cluster")
            else:
                await self._add_engine_role(node)
            await node.join()
            yield node

    async def _add_engine_role(self, node: Node) -> None:
        # Imported here, so that a worker starts without the engine's libraries.
        from eew.service.detect import Detector
        from eew.service.events import Events
        from eew.service.ingest import Ingest
        from eew.service.recorder import Recorder

        await node.add(Detector(node) if self.role == "decider" else Ingest(node, self._part))
        if self.role == "picker" and node.config.cluster and not node.config.cluster.waveforms:
            await node.add(Recorder(node, Events(node)))

    def _own_config(self) -> Config:
        config, role = self._read(), self.role
        if config.cluster is None:
            raise UserError("a role needs a [cluster] section in the configuration, with servers and password")
        if any(isinstance(source, ReplaySettings) for source in config.source):
            raise UserError(
                "a cluster cannot play a replay source: rehearse with eew feed and a source with drill = true"
            )
        if role in ("worker", "web") and config.signing_key is None:
            raise UserError(
                'all workers must sign with one key: set signing_key = "signing.key", run eew key, and copy it'
            )
        changes: dict[str, object] = {"data_dir": config.data_dir / self.name}
        if role == "web" and not config.cluster.waveforms:
            changes["archive"] = config.archive.model_copy(update={"enabled": False})
        if role == "picker":
            labels = [source.label for source in config.source]
            if not labels:
                raise UserError("a picker needs a [[source]]")
            for unknown in (label for label in self._only if label not in labels):
                raise UserError(f"--source is {unknown!r}, but the sources are named {', '.join(map(repr, labels))}")
            changes["source"] = tuple(source for source in config.source if source.label in (self._only or labels))
        return config.model_copy(update=changes)


def _checked_name(name: str | None, role: str) -> str:
    if name is None:
        return re.sub(r"[^\w.-]", "-", f"{role}-{socket.gethostname()}")[:64]
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise UserError(f"--name is {name!r}; it must be up to 64 letters, digits, dots and dashes, such as {role}-1")
    return name

"""The service on one machine. Its main process picks, detects and triggers, and never answers HTTP."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from eew.bus.sockets import MainBus
from eew.config import Config
from eew.errors import UserError
from eew.notify.recipients import listed_members
from eew.notify.settings import MqttSettings
from eew.service import datadir, ports
from eew.service.broker import Broker
from eew.service.deliver import Deliver
from eew.service.detect import Detector
from eew.service.ingest import Ingest
from eew.service.node import Node
from eew.service.parts import Part
from eew.service.setup import Setup, read_setup
from eew.store import recipients
from eew.store.database import Store, StoreError
from eew.wiring.roles import add_deliver, open_store


@dataclass
class Machine:
    """The parts of the main process."""

    node: Node
    bus: MainBus
    store: Store
    key: Ed25519PrivateKey
    broker: Broker | None
    deliver: Deliver
    detector: Detector = None  # type: ignore[assignment]
    ingest: Ingest = None  # type: ignore[assignment]

    async def watch(self) -> None:
        """Start the engine, and then the sources."""
        self.detector = await self.node.add(Detector(self.node))
        self.ingest = await self.node.add(Ingest(self.node, Part(), self._until_triggers_have_left))
        self.node.beat()

    async def _until_triggers_have_left(self) -> None:
        await self.detector.settled()
        await self.deliver.notifier.fanout.triggers_first.passed()


@contextlib.asynccontextmanager
async def main_process(config: Config, reread: Callable[[], Config]) -> AsyncIterator[Machine]:
    """Delivers once entered, and detects after :meth:`Machine.watch`. Claim the data folder first.

    ``reread`` gives the configuration afresh for a reload. Raises ``UserError``.
    """
    async with contextlib.AsyncExitStack() as stack:
        setup = await asyncio.to_thread(read_setup, config)
        store = await stack.enter_async_context(open_store(config))
        key, is_kept = await asyncio.to_thread(datadir.signing_key, config, config.data_dir)
        broker = None if config.mqtt else await stack.enter_async_context(_embedded_broker(setup, store))

        def more_facts() -> dict[str, Any]:
            state = broker and {"state": "ok" if broker.running else "down", "port": broker.port}
            down = ["the broker"] * (broker is not None and not broker.running) + ["the key file"] * (not is_kept)
            return {"broker": state, "down": down}

        bus = MainBus()
        node = await stack.enter_async_context(Node("eew", bus, setup, reread))
        if broker is not None:
            node.supervisor.start("broker", broker.run)
        deliver = await add_deliver(node, store, key, "main", _login(broker) if broker else None, more_facts)
        await node.join()
        yield Machine(node, bus, store, key, broker, deliver)


@contextlib.asynccontextmanager
async def _embedded_broker(setup: Setup, store: Store) -> AsyncIterator[Broker]:
    settings = setup.config.broker
    broker = Broker(settings.host, settings.port)
    try:
        await broker.start()
    except UserError:
        # Controllers are set to one port, so it may not move under them. A school's service need not care.
        if "port" in settings.model_fields_set or await _has_machines(setup, store):
            raise
        await broker.start(or_any_port=True)
    try:
        yield broker
    finally:
        await broker.stop()


def _login(broker: Broker) -> MqttSettings:
    address = {"host": ports.reachable(broker.host), "port": broker.port}
    return MqttSettings.model_validate(address | {"username": broker.username, "password": broker.password})


async def _has_machines(setup: Setup, store: Store) -> bool:
    listed = await asyncio.to_thread(listed_members, setup.config, {target.name for target in setup.targets})
    channels = {member.recipient.channel for member in listed.values()}
    with contextlib.suppress(StoreError):
        channels |= {fields["channel"] for fields in await store.read(recipients.added)}
    return "mqtt" in channels

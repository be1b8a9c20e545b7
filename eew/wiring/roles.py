"""Builds the roles that need a database and a notifier."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from eew.config import Config
from eew.notify.notifier import Notifier
from eew.notify.settings import MqttSettings
from eew.service.deliver import Deliver, Duty
from eew.service.node import Node
from eew.store.database import FILE_NAME, Store

if TYPE_CHECKING:
    from eew.service.web import Web


def open_store(config: Config) -> Store:
    """The database. One that is damaged or cannot be written stops no warning."""
    return Store(config.data_dir / FILE_NAME, config.store, optional=True)


async def add_deliver(
    node: Node,
    store: Store,
    key: Ed25519PrivateKey,
    duty: Duty,
    broker: MqttSettings | None = None,
    more_facts: Callable[[], dict[str, Any]] = dict,
) -> Deliver:
    """Start a deliver role. ``broker`` is the embedded one."""
    # Of a cluster's workers none leaves a last will, since another carries on.
    options = {"broker": broker, "by_mqtt": duty != "bulk", "heartbeat": duty == "main", "rehearsal": node.exercise}
    return await node.add(Deliver(node, await _notifier(node, store, key, **options), store, duty, more_facts))


async def add_web(node: Node, store: Store, key: Ed25519PrivateKey) -> "Web":
    """Start a web role."""
    from eew.service.web import Web  # A bulk worker is spared the engine's libraries.

    return await node.add(Web(node, await _notifier(node, store, key, by_mqtt=False), store))


async def _notifier(node: Node, store: Store, key: Ed25519PrivateKey, **options: Any) -> Notifier:
    """On a thread, since it reads the list of recipients. Its role drains it."""
    return await asyncio.to_thread(
        partial(Notifier, node.config, node.setup.targets, store, key=key, drain_s=None, **options)
    )

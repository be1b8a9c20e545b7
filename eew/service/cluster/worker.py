"""The worker role: delivers to its share of the recipients, and to that of a worker that falls silent."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Mapping
from typing import Any

from eew.config import Config
from eew.errors import UserError
from eew.notify.recipients import listed_members
from eew.notify.signing import service_key
from eew.service import datadir
from eew.service.cluster import overview
from eew.service.cluster.delivery import WorkerNotifier
from eew.service.cluster.lease import SLOTS
from eew.service.cluster.role import Role
from eew.service.core import DATABASE
from eew.service.setup import Setup
from eew.store.database import Store

log = logging.getLogger(__name__)

_DRAIN_S = 5.0
_BROKER_S = 2.0
"""Longer than the workers take, one after another, to find a broker that has restarted."""


class WorkerRole(Role):
    """Its database holds its own deliveries and a copy of the roster, to start from while JetStream is down."""

    _slots = 0
    _able_at = -math.inf
    _leaderless_since: float | None = None
    _told_leaderless = False

    async def _start(self, stack: contextlib.AsyncExitStack) -> None:
        config, targets = self.setup.config, self.setup.targets
        stack.enter_context(datadir.claimed(config.data_dir))
        await asyncio.to_thread(_check_broker, self.setup)
        self._store = await stack.enter_async_context(Store(config.data_dir / DATABASE, config.store))
        key = await asyncio.to_thread(service_key, config, config.data_dir)
        notifier = await asyncio.to_thread(
            WorkerNotifier, config, targets, self._store, key=key, heartbeat=False, rehearsal=self.exercise
        )
        notifier.attach(self.node)
        self.notifier = await stack.enter_async_context(notifier)
        notifier.take_turns_to_beat()
        self.node.able = self._is_able
        self.supervisor.start("takeover", notifier.keep_taking_over)

    def _is_able(self) -> bool:
        """One that cannot reach the MQTT broker gives way to one that can, lest its share of the triggers wait."""
        now, others = time.monotonic(), self.node.peers("worker")
        if _has_broker(self.notifier.state()) or not any(_has_broker(b.facts.get("channels", {})) for b in others):
            self._able_at = now
        return now - self._able_at < _BROKER_S

    async def _adopt(self, setup: Setup) -> None:
        await asyncio.to_thread(_check_broker, setup)
        await self.notifier.reload(setup.config, setup.targets)

    async def _tick(self, now: float) -> None:
        leader = overview.leader(self.node)
        self.notifier.set_detection(leader.facts.get("detection", "blind") if leader else "blind")
        self._tell_of_decider(now, self.setup.config, present=leader is not None)
        self.notifier.forget(now)
        if (slots := self.node.lease.held.bit_count()) != self._slots:
            self._slots = slots
            log.info("delivering to %d of the %d slots of recipients", slots, SLOTS)

    def _tell_of_decider(self, now: float, config: Config, *, present: bool) -> None:
        """The active decider tells operators of all else, but cannot of its own absence."""
        self._leaderless_since = None if present else self._leaderless_since or now
        starting = now - self.node.started < config.health.grace_s
        lasting = not starting and now - (self._leaderless_since or now) > config.health.worsen_s
        if lasting != self._told_leaderless:
            self._told_leaderless = lasting
            subject = "eew is BLIND: it cannot detect earthquakes" if lasting else "eew has a decider again"
            text = f"{self.node.name} hears {'no' if lasting else 'an'} active decider"
            log.warning("%s: %s", subject, text)
            self.notifier.notice("EXERCISE: " * self.exercise + subject, text, key="decider")

    def _facts(self) -> dict[str, Any]:
        # A mail server's refusal can name a recipient, and anyone may read the status.
        channels = {name: channel | {"last_error": None} for name, channel in self.notifier.state().items()}
        down = [f"the {name} channel" for name, channel in channels.items() if channel["state"] == "down"]
        down += ["the database"] * (self._store.state()["state"] != "ok") + self._failing_tasks()
        return {
            "channels": channels,
            "down": down,
            "key": self.notifier.public_key,
            "recipients": self.notifier.listed(),
        }

    async def _wind_up(self) -> None:
        await self.notifier.drain(_DRAIN_S, retries=False)


def _has_broker(channels: Mapping[str, Mapping[str, object]]) -> bool:
    return "trigger" in channels and channels["trigger"]["state"] != "down"


def _check_broker(setup: Setup) -> None:
    if setup.config.mqtt is None:
        for name, member in listed_members(setup.config, {target.name for target in setup.targets}).items():
            if member.role == "trigger":
                raise UserError(
                    f"{name} is reached by MQTT, and a cluster has no embedded broker: name one under [mqtt]"
                )

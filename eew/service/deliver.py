"""The deliver role (``--role worker``): tells its share of the recipients, shutdown triggers first."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable
from typing import Any, Literal

from eew.bus.core import Message
from eew.errors import UserError
from eew.notify.notifier import Notifier
from eew.notify.recipients import listed_members
from eew.notify.shares import BULK, BULK_SLOTS, URGENT
from eew.service import health
from eew.service.catalog import REMEMBERED_S, EventNews
from eew.service.events import EventLog, Events
from eew.service.kept import share_roster
from eew.service.node import Node, Role
from eew.service.outcomes import Outcomes, publish_outcomes
from eew.service.setup import Setup
from eew.service.sharing import Rank, has_triggers, share_of
from eew.service.takeover import Takeover
from eew.stations.health import Announcer, Change, NetworkHealth
from eew.store import deliveries
from eew.store.database import Store

log = logging.getLogger(__name__)

Duty = Literal["main", "bulk", "cluster"]
"""``main`` is beside the engine on one machine. It tells everyone, but leaves all except the triggers and the MQTT
topics to a ``bulk`` worker, if one is running. Those of a ``cluster`` share everything."""

DRAIN_S = 5.0
HISTORY_WAIT_S = 3.0
"""Chosen. A worker that starts holds its warnings no longer than this to learn what has been sent already."""
_BROKER_S = 2.0
"""Longer than the workers take, one after another, to find a broker that has restarted."""
_SUBJECTS: dict[NetworkHealth, str] = {
    "ok": "eew has recovered",
    "degraded": "eew is degraded",
    "blind": "eew is BLIND: it cannot detect earthquakes",
}


class Deliver(Role):
    """It enters the notifier that it is handed. ``more_facts`` joins what the process knows to its beat."""

    name = "worker"

    def __init__(
        self, node: Node, notifier: Notifier, store: Store, duty: Duty, more_facts: Callable[[], dict[str, Any]] = dict
    ) -> None:
        self._node, self.notifier, self._store, self._duty, self._more_facts = node, notifier, store, duty, more_facts
        self.events = Events(node)
        self.takeover = Takeover(notifier, URGENT | BULK if duty == "main" else 0)
        self.ready = self._settled = duty == "main"
        self._broker_seen_at = -math.inf
        self._announcer = Announcer(node.clock.now())
        self._has_heard_detector, self._told_of_shedding = node.in_cluster, False
        self._recalls: set[asyncio.Task[None]] = set()
        self.events.listeners += [self._deliver] if duty == "bulk" else [self._deliver, EventLog()]
        notifier.outbox.save_attempts, notifier.fanout.fence = self._report, node.peers.until_sure
        share_roster(node.bus, notifier.roster)
        node.bus.subscribe("told", self._hear_outcomes)
        node.bus.history_since, node.bus.history_wait_s = time.time() - REMEMBERED_S, HISTORY_WAIT_S

    async def start(self, stack: contextlib.AsyncExitStack) -> None:
        """Open the channels, and resume whatever the outbox shows to be owed."""
        node = self._node
        await self.events.restore(self._store)
        await stack.enter_async_context(self.notifier)
        if mqtt := self.notifier.dispatcher.mqtt:
            # One that is cut off cannot know whether the others can warn, so it says nothing.
            mqtt.beats = lambda: has_triggers(self.takeover.share) and not node.peers.cut_off
        node.supervisor.start("takeover", self.takeover.run)
        node.peers.listeners.append(self._share_out)

    def _deliver(self, news: EventNews) -> None:
        if news.update.state == "cancelled" and news.event_id not in self.notifier.fanout.events:
            task = asyncio.create_task(self._deliver_old(news))
            self._recalls.add(task)
            task.add_done_callback(self._recalls.discard)
        else:
            self.takeover.note_revision(news)
            self.notifier.publish(news.update, news.status)

    async def _deliver_old(self, news: EventNews) -> None:
        await self.notifier.recall(news.event_id)
        self.takeover.note_revision(news)
        self.notifier.publish(news.update, news.status)

    def _report(self, attempts: list[deliveries.Attempt]) -> None:
        if notices := [attempt for attempt in attempts if not attempt.event_id]:
            self._store.submit(deliveries.save, notices)
        alerts = (attempt for attempt in attempts if attempt.event_id)
        for outcomes in publish_outcomes(self._node.bus, alerts, self.notifier.roster.slot_of):
            self._store.submit(outcomes.save, outcomes.event_id)

    def _hear_outcomes(self, message: Message) -> None:
        outcomes = Outcomes.of(message)
        known = self.events.catalog.latest(outcomes.event_id)
        event_id = known.event_id if known else outcomes.event_id
        self.takeover.note_outcomes(event_id, outcomes, own=message.sender == self._node.bus.id)

    def _ranks(self) -> list[int]:
        if not self.ready:
            return [Rank.NEVER, Rank.NEVER]
        if self._duty == "main":
            return [Rank.SETTLED, Rank.RESERVE]
        rank = Rank.SETTLED if self._settled else Rank.NEWCOMER
        has_broker = time.monotonic() - self._broker_seen_at < _BROKER_S
        return [Rank.NEVER if self._duty == "bulk" else rank + Rank.WITH_BROKER * has_broker, rank]

    def _share_out(self) -> None:
        """After each beat, take the share that falls to this worker among those that are alive."""
        node, peers, mqtt = self._node, self._node.peers, self.notifier.dispatcher.mqtt
        if (own := peers.of(self.name).get(node.bus.id)) is None or own.leaving:
            return
        if mqtt and not mqtt.down:
            self._broker_seen_at = time.monotonic()
        self.ready |= node.bus.caught_up and peers.has_listened
        self._settled = self.ready and peers.has_listened and (self._settled or not self.notifier.is_busy())
        if self._ranks() != own.facts["ranks"]:
            node.beat()
        if (share := share_of(node.bus.id, peers.of(self.name))) != self.takeover.share:
            self.takeover.set_share(share)
            triggers = " and the triggers" * has_triggers(share)
            log.info("%s tells %d of the %d slots of recipients%s", node.name, _bulk(share), BULK_SLOTS, triggers)

    def tick(self, now: float) -> None:
        """Put the service's health in the MQTT heartbeat, and tell this worker's operators of lasting changes."""
        node = self._node
        self.events.tick(now)
        self.takeover.forget()
        verdict, shedding = health.assess(node), bool(health.shedding(node))
        self._has_heard_detector |= bool(node.peers.of("decider"))
        if self._has_heard_detector:
            self.notifier.set_detection(verdict.state)
        if not self.takeover.serving:
            return
        if change := self._announcer.update(now, *verdict, node.config.health):
            self._tell_operators(_subject(change), change.reason, "health")
        if shedding != self._told_of_shedding:
            self._told_of_shedding = shedding
            subject = "eew is over capacity" if shedding else "eew is within capacity again"
            self._tell_operators(subject, verdict.reason, "load")

    def _tell_operators(self, subject: str, reason: str, key: str) -> None:
        if self._duty != "bulk":
            log.log(logging.INFO if subject == _SUBJECTS["ok"] else logging.WARNING, "%s: %s", subject, reason)
        self.notifier.notice("EXERCISE: " * self._node.exercise + subject, reason, key)

    def facts(self) -> dict[str, Any]:
        """Its ranks, its share and its channels."""
        # A mail server's refusal can name a recipient, and anyone may read the status.
        channels = {name: channel | {"last_error": None} for name, channel in self.notifier.state().items()}
        store, more = self._store.state(), self._more_facts()
        down = [f"the {name} channel" for name, channel in channels.items() if channel["state"] == "down"]
        return more | {
            "ranks": self._ranks(),
            "slots": _bulk(self.takeover.serving),
            "triggers": has_triggers(self.takeover.serving),
            "channels": channels,
            "store": store,
            "down": down + ["the database"] * (store["state"] != "ok") + more.get("down", []),
            "key": self.notifier.public_key,
            "recipients": self.notifier.roster.listed,
        }

    async def adopt(self, setup: Setup) -> None:
        """Raises ``UserError`` for a faulty list of recipients."""
        await asyncio.to_thread(check_broker, setup)
        await self.notifier.reload(setup.config, setup.targets)

    async def stop(self) -> None:
        """Give what is queued some time to leave. Another worker, or the next start, sends the rest."""
        if not await self.notifier.drain(DRAIN_S, retries=False):
            log.warning("stopping with deliveries still queued; a restart resumes them")
        self.takeover.set_share(0)
        self._node.peers.listeners.remove(self._share_out)


def _bulk(share: int) -> int:
    return (share & BULK).bit_count()


def _subject(change: Change) -> str:
    can_see_again = change.previous == "blind" and change.state == "degraded"
    return "eew can detect again, but is degraded" if can_see_again else _SUBJECTS[change.state]


def check_broker(setup: Setup) -> None:
    """Raises ``UserError`` if a cluster has shutdown triggers and no broker for them."""
    if setup.config.cluster is not None and setup.config.mqtt is None:
        for name, member in listed_members(setup.config, {target.name for target in setup.targets}).items():
            if member.role == "trigger":
                raise UserError(
                    f"{name} is reached by MQTT, and a cluster has no embedded broker: name one under [mqtt]"
                )

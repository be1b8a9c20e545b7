"""The web role: the whole service, with the bus in place of its sources and of its deliveries."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import Any

from eew.config import Config
from eew.engine.alerts import Status
from eew.engine.core import Engine
from eew.engine.types import Update
from eew.errors import UserError
from eew.notify.notifier import Notifier
from eew.notify.signing import service_key
from eew.service.cluster import overview, wire
from eew.service.cluster.delivery import SharedNotifier
from eew.service.cluster.inflow import FedEngine, Inflow
from eew.service.cluster.lease import FEED_SLOT, slot_of
from eew.service.cluster.node import Node
from eew.service.cluster.revisions import Revisions
from eew.service.cluster.waves import Waves
from eew.service.console.worker import Unavailable
from eew.service.core import DATABASE, Reloaded, Service
from eew.service.events import MAX_AGE_S, Events
from eew.service.live import EventNews, Second
from eew.service.monitor import Monitor
from eew.service.setup import Setup
from eew.shaking.sites import SitePoint
from eew.stations.intake import Intake
from eew.store import deliveries
from eew.store.database import Store


class _Relay(SharedNotifier):
    """Keeps the record and the CAP feed, and hands operators' earthquakes to the workers."""

    def attach(self, node: Node, revisions: Revisions) -> None:
        self._node, self._revisions = node, revisions
        self._broker = None
        self._roster.keep_to(slot_of, 1 << FEED_SLOT)
        self.share_roster(node)

    def publish(self, update: Update, status: Status) -> str:
        self._revisions.publish(update, status)
        return super().publish(update, status)

    def state(self) -> dict[str, dict[str, object]]:
        return overview.channels(self._node)

    async def add_recipient(self, fields: Mapping[str, object]) -> dict[str, Any]:
        if fields.get("channel") == "mqtt" and self._settings.mqtt is None:
            raise UserError("a cluster has no embedded broker: name one under [mqtt]")
        return await super().add_recipient(fields)


class _HeardEvents(Events):
    """Detected earthquakes are the deciders' to revise and end. Only those entered by hand end here."""

    def __init__(self, notifier: Notifier, store: Store, node: Node) -> None:
        super().__init__(notifier, store, "exercise" if node.exercise else "actual")
        self._node = node

    def hear(self, news: EventNews) -> None:
        """Record and show another process's revision. The log repeats those from before a restart."""
        Notifier.publish(self._notifier, news.update, news.status)
        solution, known = news.update.solution, self.open.get(news.event_id)
        if news.event_id in self._closed:
            is_news = news.update.state == "cancelled" and solution.issued_at > self._node.started
        else:
            is_news = not known or known.update.solution.revision < solution.revision or news.update.state != "active"
        if is_news:
            self._spread(news)

    def broadcast(self, update: Update, status: Status) -> tuple[EventNews, bool]:
        self._need_workers()
        return super().broadcast(update, status)

    async def cancel(self, event_id: str, reason: str) -> bool:
        self._need_workers()
        return await super().cancel(event_id, reason)

    def orphan_all(self) -> None:
        """Its own engine follows none of them."""

    def tick(self, now: float) -> None:
        if self._node.history.caught_up and self._node.in_touch:
            for event_id, news in self.open.items():
                if news.update.solution.method == "manual" or now - news.update.solution.issued_at > MAX_AGE_S:
                    self._unattended.add(event_id)
            super().tick(now)

    def _need_workers(self) -> None:
        if self._node.cut_off or not self._node.peers("worker"):
            raise Unavailable("no worker can be reached, so nothing was sent")


class _ClusterMonitor(Monitor):
    """Working stations are not enough: someone must decide, and someone must deliver."""

    node: Node

    def judge(self, now: float, down: Sequence[str]) -> Second:
        second = super().judge(now, down)
        cause, leader = overview.fatal(self.node), overview.leader(self.node)
        if not cause and leader and leader.facts.get("detection") == "blind" and self.state != "blind":
            cause = f"{leader.name} hears too few stations"
        if cause:
            self.state, self.reason = "blind", f"{cause}; {self.reason}"
        return replace(second, state=self.state, reason=self.reason)


class WebRole(Service):
    """No detected earthquake's warning passes through it."""

    events: _HeardEvents
    notifier: _Relay
    intake: Inflow

    def __init__(self, node: Node, config: Config, reread: Callable[[], Config]) -> None:
        super().__init__(config, reread)
        self.node, self.http = node, config.http
        self._revisions = Revisions(node, lambda news: self.events.hear(news))
        self._waves = Waves()
        self._sites: tuple[SitePoint, ...] = ()

    async def reload(self, actor: str) -> Reloaded:
        """Once its own files have proved sound, every other process reads its own."""
        done = await super().reload(actor)
        await asyncio.to_thread(self.node.use, self.setup)
        self.node.bus.send("reload", {})
        return done

    def more_status(self) -> dict[str, object]:
        """The cluster, and the sources as the pickers report them."""
        pickers = self.node.peers("picker")
        sources = [s | {"name": f"{s['name']} of {p.name}"} for p in pickers for s in p.facts.get("sources", ())]
        unknown = sorted({name for picker in pickers for name in picker.facts.get("unknown", ())})
        return {"cluster": overview.describe(self.node), "sources": sources, "unknown_channels": unknown}

    def tick(self) -> None:
        """Also tell the deciders of approved boreholes."""
        super().tick()
        if (sites := self.desk.boreholes.points) != self._sites:
            self._sites = sites
            self.node.keep("sites", (), sites, time.time())

    async def _start_delivery(self, stack: AsyncExitStack) -> None:
        config = self.config
        self.store = await stack.enter_async_context(Store(config.data_dir / DATABASE, config.store))
        key = await asyncio.to_thread(service_key, config, config.data_dir)
        relay = await asyncio.to_thread(_Relay, config, self.setup.targets, self.store, key=key)
        relay.attach(self.node, self._revisions)
        self.notifier = await stack.enter_async_context(relay)

    async def _start_watch(self, stack: AsyncExitStack) -> None:
        node = self.node
        await asyncio.to_thread(node.use, self.setup)
        await super()._start_watch(stack)
        self.monitor = _ClusterMonitor(self.health, self.watch, self.notifier, self.exercise)
        self.monitor.node = node
        node.facts = lambda: {
            "reload_refused": self.reload_error is not None,
            "key": self.notifier.public_key,
            "recipients": self.notifier.listed(),
        }
        node.follow({"update": self._revisions.handlers, "told": (self._hear_told, self._hear_told)}, None)
        node.bus.on("waves", self._hear_waves)
        await stack.enter_async_context(node.joined())

    def _make_intake(self) -> Intake:
        return Inflow(self.node, self.setup.inventory, self.config)

    def _make_events(self) -> Events:
        return _HeardEvents(self.notifier, self.store, self.node)

    def _build_engine(self) -> Engine:
        engine = FedEngine(self.setup, self.intake, decides=False)
        engine.use_sites(self._sites)
        return engine

    async def _follow_sources(self, setup: Setup) -> None:
        """They are the pickers'."""

    def _down(self, now: float) -> list[str]:
        down = [f"the {task.name}" for task in self.supervisor.states.values() if task.failing]
        return down + ["the database"] * (self.store.state()["state"] != "ok") + overview.down(self.node)

    def _hear_waves(self, message: wire.Message) -> None:
        if message.head["exercise"] is self.exercise:
            self.recent.add(self._waves.take(message, self.setup.inventory), time.time())

    def _hear_told(self, message: wire.Message) -> None:
        event_id, body = message.head["event"], message.body
        self.store.submit(lambda db: deliveries.save_once(db, message.id, event_id, wire.unpack_attempts(body)))

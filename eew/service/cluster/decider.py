"""The decider role. Every decider follows every pick; the one that holds the lease publishes."""

import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

from eew.config import Config
from eew.engine.alerts import Status
from eew.engine.core import Engine
from eew.engine.types import Step, Update
from eew.service.clock import Clock
from eew.service.cluster import overview
from eew.service.cluster.inflow import FedEngine, Inflow
from eew.service.cluster.node import Node
from eew.service.cluster.revisions import RECENT_S, Revisions
from eew.service.cluster.role import Role
from eew.service.cluster.succession import Succession
from eew.service.core import health_settings
from eew.service.live import EventNews
from eew.service.monitor import Monitor
from eew.service.setup import Setup
from eew.service.watch import Watch
from eew.shaking.sites import SitePoint
from eew.stations.health import Health

log = logging.getLogger(__name__)

_STUCK_LEASES = 3
"""An engine that has completed no step for this many leases gives way to a standby."""
_BEHIND_S = 1.0


class DeciderRole(Role):
    """It keeps nothing on disk. The active one also judges the network's health for the operators and the heartbeat."""

    def __init__(self, node: Node, config: Config, reread: Callable[[], Config]) -> None:
        super().__init__(node, config, reread)
        assert config.cluster is not None
        self._stuck_s = _STUCK_LEASES * config.cluster.lease_s
        self._status: Status = "exercise" if self.exercise else "actual"
        self._revisions = Revisions(node, self._hear)
        self._succession = Succession(self._status, self._revisions.latest, self._revisions.withdrawn)
        self._sites: tuple[SitePoint, ...] = ()
        self._sites_in_use: tuple[SitePoint, ...] = ()
        self._stepped_at = time.monotonic()
        self._behind = False
        """Whether its engine knows something that it has not published."""

    def vitals(self) -> str | None:
        """A line on how it fares; ``None`` if it is stuck."""
        state = "active" if self.node.lease.held else "standby"
        return None if self._watch.stalled else f"{state}; {self._monitor.state}: {self._monitor.reason}"

    def set_detection(self, state: str) -> None:
        """Its beat carries that."""

    def notice(self, subject: str, text: str, key: str = "health") -> None:
        """Have the workers tell the operators."""
        if self.node.lease.held:
            self.node.bus.send("notice", {"subject": subject, "text": text, "key": key})

    async def _start(self, stack: contextlib.AsyncExitStack) -> None:
        node = self.node
        self._inflow = Inflow(node, self.setup.inventory, self.setup.config)
        self._watch = Watch(self._build_engine, self._inflow, Clock(), self._take, self._succession.forget)
        stack.callback(self._watch.close)
        await self._watch.start()
        self._monitor = Monitor(Health(self._inflow, time.time()), self._watch, self, self.exercise)
        node.able, node.on_held = self._is_able, self._change_over
        node.follow({"update": self._revisions.handlers}, RECENT_S)
        node.follow_kept(self._hear_kept)
        self.supervisor.start("watch", self._watch.run)

    def _is_stuck(self) -> bool:
        return time.monotonic() - self._stepped_at > self._stuck_s

    def _is_able(self) -> bool:
        """One that was left set up for a drill would hold the lease and ignore every picker."""
        kinds = {picker.facts.get("exercise") for picker in self.node.peers("picker")}
        return not self._is_stuck() and (not kinds or self.exercise in kinds)

    def _build_engine(self) -> Engine:
        engine = FedEngine(self.setup, self._inflow, decides=True)
        engine.use_sites(self._sites)
        return engine

    def _hear_kept(self, what: str, key: tuple[str, ...], value: Any, at: float) -> None:
        if what == "sites":
            self._sites = tuple(SitePoint(**point) for point in value)

    def _hear(self, news: EventNews) -> None:
        """A revision that arrives after the takeover may have used the number of one of its own."""
        if self.node.lease.held and news.update.solution.method != "manual":
            self._behind = True

    def _change_over(self, before: int, after: int) -> None:
        log.info("now %s", f"the active decider, in term {self.node.lease.term}" if after else "a standby decider")
        self._behind = True
        self._publish(())

    def _take(self, step: Step) -> None:
        self._stepped_at = time.monotonic()
        for update in step.updates:
            self._succession.note(update)
        self._publish(step.updates)

    def _publish(self, updates: tuple[Update, ...]) -> None:
        if not (self.node.lease.held and self.node.in_touch):
            self._behind = True
            return
        if self._behind:
            updates, self._behind = tuple(self._succession.take_over()), False
        for update in updates:
            try:
                self._continue(update)
            except Exception:
                log.exception("revision %d of %s was not published", update.solution.revision, update.solution.event_id)

    def _continue(self, own: Update) -> None:
        if update := self._succession.continued(own, time.time()):
            self._revisions.publish(update, self._status, self.node.lease.term)
            solution = update.solution
            level = logging.INFO if solution.revision == 1 or update.state != "active" else logging.DEBUG
            log.log(level, "%s is %s, with %d stations", solution.event_id, update.state, solution.stations)

    async def _adopt(self, setup: Setup) -> None:
        self._inflow.reconfigure(setup.inventory, health_settings(setup.config))
        await self._watch.call(lambda engine: engine.reconfigure(setup.inventory, setup.targets))

    async def _tick(self, now: float) -> None:
        node = self.node
        self._monitor.judge(now, overview.down(node) + self._failing_tasks())
        if node.lease.held and node.in_touch and not self._behind:
            for news in self._succession.abandoned(now):
                self._revisions.publish(news.update, news.status, node.lease.term)
        if (sites := self._sites) != self._sites_in_use:
            await self._watch.call(lambda engine: engine.use_sites(sites))
            self._sites_in_use = sites

    def _facts(self) -> dict[str, Any]:
        down = ["the engine"] * self._is_stuck() + ["timely work"] * (self._watch.load.lag_s > _BEHIND_S)
        return {"detection": self._monitor.state, "down": down}

    async def _wind_up(self) -> None:
        await self._watch.settled(timeout_s=2)
        await self.supervisor.stop("watch")

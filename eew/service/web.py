"""The web role: the record, the status and the operators' acts. No detected earthquake's warning passes through it.

The API (:mod:`eew.web`) and the console (:mod:`eew.console`) are built on it.
"""

import asyncio
import contextlib
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from typing import Any

from eew.bus.core import Message
from eew.bus.observations import picks_in
from eew.bus.stations import unpack_network
from eew.config import Config
from eew.engine.alerts import Status
from eew.engine.decider import Decider
from eew.engine.types import Update
from eew.errors import Unavailable
from eew.notify.bulletin import cancelled, public_id
from eew.notify.notifier import Conflict, Notifier
from eew.notify.shares import FEED_ONLY
from eew.service import health
from eew.service.catalog import EventNews
from eew.service.events import EventLog, Events, publish_update
from eew.service.kept import Kept, share_roster
from eew.service.live import Live, Second
from eew.service.manual import ManualSource
from eew.service.node import Node, Reloaded, Role
from eew.service.outcomes import Outcomes
from eew.service.recorder import Recorder
from eew.service.setup import Setup
from eew.service.station_health import StationHealth
from eew.shaking.sites import SitePoint
from eew.stations.health import Announcer
from eew.store import audit
from eew.store import events as stored
from eew.store.database import Store

log = logging.getLogger(__name__)

_OVERLAP_S = 600.0
"""The bus's history is read from this long before the newest revision in the database."""


class Web(Role):
    """It enters the notifier that it is handed, which keeps the recipients and the CAP feed, but warns nobody."""

    name = "web"

    def __init__(self, node: Node, notifier: Notifier, store: Store) -> None:
        self.node, self.notifier, self.store = node, notifier, store
        self.clock, self.exercise = node.clock, node.exercise
        self.events, self.live = Events(node), Live()
        self.recorder = Recorder(node, self.events)
        self.stations = StationHealth(node)
        self.network = unpack_network(None, node.setup.inventory)
        """As of the last second."""
        self.announcer = Announcer(node.clock.now())
        self._sites: tuple[SitePoint, ...] = ()
        self._thread = ThreadPoolExecutor(1, "eew-forecasts")
        self._kept = Kept(node.bus, lambda *_: None)
        self.events.listeners += [self._record, self.live.publish, *[EventLog()] * node.in_cluster]
        notifier.roster.keep_to(FEED_ONLY)
        share_roster(node.bus, notifier.roster)
        node.bus.subscribe("told", self._hear_outcomes)
        node.bus.subscribe("network", self._hear_network)
        node.on_reload = self._audit_reload

    @property
    def setup(self) -> Setup:
        """The stations and targets in force."""
        return self.node.setup

    @property
    def config(self) -> Config:
        """The settings in force."""
        return self.node.config

    async def start(self, stack: contextlib.AsyncExitStack) -> None:
        """Read the record, and build the engine that forecasts an operator's earthquakes."""
        self.node.bus.history_since = max(await self.events.restore(self.store) - _OVERLAP_S, 0)
        await stack.enter_async_context(self.notifier)
        await self.recorder.start(stack)
        stack.callback(self._thread.shutdown, wait=False, cancel_futures=True)
        setup = self.setup
        self._decider = await asyncio.to_thread(Decider, setup.inventory, setup.targets, setup.config)

    async def forecast(self, source: ManualSource) -> Update:
        """What an operator's earthquake would mean for each target. Raises ``UserError`` for a time that is not now."""
        solution = source.solution(time.time())
        return Update(solution, await asyncio.wrap_future(self._thread.submit(self._decider.forecast, solution)))

    def broadcast(self, update: Update, status: Status) -> tuple[EventNews, bool]:
        """Publish an operator's earthquake, and say whether it is new. It ends by itself when its shaking has."""
        if self.exercise and status == "actual":
            raise Conflict("this service runs on a replay or a drill, so it sends only exercises; nothing was sent")
        self._need_a_worker()
        event_id = public_id(update.solution.event_id, status)
        if known := self.events.catalog.latest(event_id):
            if known.update.state != "active":
                raise Conflict("this very earthquake was broadcast already, and has ended or been cancelled")
            return known, False
        update = replace(update, solution=replace(update.solution, event_id=event_id))
        publish_update(self.node.bus, update, status)
        return EventNews(event_id, status, update), True

    async def cancel(self, event_id: str, reason: str) -> bool:
        """Withdraw an earthquake for good, whatever the detectors go on to say. False if there is none of that id."""
        self._need_a_worker()
        if (known := self.events.catalog.latest(event_id)) is None:
            event = await self.store.read(stored.summary, event_id)
            update = await self.store.read(stored.latest_update, event_id)
            if event is None or update is None:
                return False
            known = EventNews(event_id, event["status"], update)
        if known.update.state != "cancelled":
            await self.notifier.recall(known.event_id)
            publish_update(self.node.bus, cancelled(known.update, reason), known.status)
        return True

    async def use_sites(self, points: tuple[SitePoint, ...]) -> None:
        """Have every forecast know the ground at these points, in place of those given before."""
        if points != self._sites:
            self._sites = points
            self._kept.keep("sites", (), [asdict(point) for point in points], time.time())
            await asyncio.wrap_future(self._thread.submit(self._decider.use_sites, points))

    def audit(self, actor: str, action: str, **detail: object) -> None:
        """Record an act in the audit log, and in the log too, since the disk may be full."""
        log.info("%s by %s%s", action, actor, "".join(f", {key} {value!r}" for key, value in detail.items()))
        self.store.submit(audit.record, time.time(), actor, action, detail)

    def tick(self, now: float) -> None:
        """Save what is due, and give the console its second."""
        self.recorder.tick(now)
        verdict, detector = health.assess(self.node), health.best_detector(self.node)
        if detector is None or detector[1].facts["down"]:
            self._judge_stations(None)  # What an engine that is stuck or gone last said of them no longer holds.
        self.announcer.update(now, *verdict, self.config.health)
        self.live.publish(Second(now, *verdict, self.stations.health.states, self.network))

    def facts(self) -> dict[str, Any]:
        """What must agree with the workers."""
        down = ["the database"] * (self.store.state()["state"] != "ok")
        return {"down": down, "key": self.notifier.public_key, "recipients": self.notifier.roster.listed}

    async def adopt(self, setup: Setup) -> None:
        """Raises ``UserError`` for a faulty list of recipients."""
        await self.notifier.reload(setup.config, setup.targets)
        await self.recorder.adopt(setup)
        await asyncio.wrap_future(self._thread.submit(self._decider.reconfigure, setup.inventory, setup.targets))
        self.stations.adopt(setup)
        if self.network.station_ids != tuple(setup.inventory.stations):
            self.network = unpack_network(None, setup.inventory)

    async def stop(self) -> None:
        """Save the waveforms of the earthquakes under way."""
        self.live.close()
        await self.recorder.stop()

    def _record(self, news: EventNews) -> None:
        self.notifier.publish(news.update, news.status)

    def _hear_outcomes(self, message: Message) -> None:
        outcomes = Outcomes.of(message)
        known = self.events.catalog.latest(outcomes.event_id)
        self.store.submit(outcomes.save, known.event_id if known else outcomes.event_id)

    def _hear_network(self, message: Message) -> None:
        detector = health.best_detector(self.node)
        if detector is None or detector[0] != message.sender:
            return
        if self.exercise and not self.node.in_cluster:  # A replay may be played faster than real time.
            self.clock.run_ahead(message.head["at"])
        self.clock.compare(message.head["at"])
        self._judge_stations(message)
        if not self.exercise and (picks := picks_in(message)):  # They carry no mark, so a drill's would pass for real.
            self.store.submit(stored.save_picks, picks)

    def _judge_stations(self, message: Message | None) -> None:
        self.network = unpack_network(message, self.setup.inventory)
        self.stations.health.update(self.clock.now(), self.network)

    def _need_a_worker(self) -> None:
        if self.node.peers.cut_off or not self.node.peers.of("worker"):
            raise Unavailable("no worker can be reached, so nothing was sent")

    def _audit_reload(self, actor: str, outcome: Reloaded | str) -> None:
        if isinstance(outcome, str):
            self.store.submit(audit.record, time.time(), actor, "reload refused", {"error": outcome})
            return
        self.audit(actor, "reload", stations=outcome.stations, targets=outcome.targets, sources=outcome.sources)
        if outcome.needs_restart:
            log.warning("changes to %s take effect only after a restart", ", ".join(outcome.needs_restart))

"""The service: every part, joined, started in order and stopped in reverse."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Self

from eew.config import Config
from eew.engine.core import Engine
from eew.engine.settings import EngineSettings
from eew.engine.types import Update
from eew.errors import UserError
from eew.notify.notifier import Notifier
from eew.notify.recipients import listed_members
from eew.notify.settings import MqttSettings
from eew.service import datadir, ports
from eew.service.archive import Archive
from eew.service.broker import Broker
from eew.service.clock import Clock
from eew.service.console.desk import Desk
from eew.service.courier.employer import Employer
from eew.service.events import Events, ManualSource
from eew.service.live import Live
from eew.service.monitor import Monitor
from eew.service.recent import Recent
from eew.service.setup import Setup, read_setup
from eew.service.sources import Sources
from eew.service.supervisor import Supervisor
from eew.service.watch import Watch
from eew.stations.health import Health
from eew.stations.intake import Data, Intake
from eew.stations.settings import HealthSettings, is_exercise
from eew.stations.sharing.server import ShareServer
from eew.store import audit, recipients
from eew.store.database import FILE_NAME, Store, StoreError

log = logging.getLogger(__name__)

DATABASE = FILE_NAME
FIXED_AT_START = (*EngineSettings.model_fields, "data_dir", "http", "broker", "mqtt", "signing_key", "store", "cluster")
"""Settings that a reload cannot change."""
_ARCHIVE_FLUSH_S = 10.0


@dataclass(frozen=True, slots=True)
class Reloaded:
    """What a service runs on after a reload."""

    stations: int
    targets: int
    sources: int
    needs_restart: tuple[str, ...]
    """Settings that were changed in the file, but keep their old values."""


class Service:
    """An async context manager: watching once entered, drained once left. Entering raises ``UserError``.

    ``reread`` gives the configuration afresh for a reload; without it, only the files that it names are read again.
    """

    setup: Setup
    store: Store
    notifier: Notifier
    intake: Intake
    watch: Watch
    health: Health
    monitor: Monitor
    events: Events
    recent: Recent
    archive: Archive
    sources: Sources
    desk: Desk

    def __init__(self, config: Config, reread: Callable[[], Config] | None = None) -> None:
        self.exercise = is_exercise(config.source)
        """Whether all that it detects is an exercise. No reload changes this."""
        self.clock = Clock()
        self.live = Live()
        self.supervisor = Supervisor()
        self.broker: Broker | None = None
        self.share: ShareServer | None = None
        self.started_at = time.time()
        self.reload_error: str | None = None
        """Why the latest reload was refused; ``None`` if it was not."""
        self._first, self._claimed = config, False
        self._reread = reread or (lambda: config)
        self._reloading = asyncio.Lock()

    @property
    def config(self) -> Config:
        """The settings in force."""
        return self.setup.config

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Hold the data folder. Entering the service does this, unless the caller has."""
        with datadir.claimed(self._first.data_dir):
            self._claimed = True
            yield

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            if not self._claimed:
                stack.enter_context(self.claim())
            self.setup = await asyncio.to_thread(read_setup, self._first)
            stack.push_async_callback(self.supervisor.stop)
            await self._start_delivery(stack)
            await self._start_watch(stack)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def forecast(self, source: ManualSource) -> Update:
        """What an operator's earthquake would mean for each target. Raises ``UserError`` for a time that is not now."""
        solution = source.solution(time.time())
        return Update(solution, await self.watch.call(lambda engine: engine.forecast(solution)))

    def audit(self, actor: str, action: str, **detail: object) -> None:
        """Record an act in the audit log, and in the log too, since the disk may be full."""
        log.info("%s by %s%s", action, actor, "".join(f", {key} {value!r}" for key, value in detail.items()))
        self.store.submit(audit.record, time.time(), actor, action, detail)

    async def reload(self, actor: str) -> Reloaded:
        """Take new stations, targets, recipients and sources with no gap. ``UserError`` leaves all as it was."""
        async with self._reloading:
            try:
                setup, needs_restart = await asyncio.to_thread(lambda: read_again(self.config, self._reread()))
                await self.notifier.reload(setup.config, setup.targets)
            except UserError as error:
                self.reload_error = str(error)
                log.error("not reloaded; the old settings stay in force: %s", error)
                self.store.submit(audit.record, time.time(), actor, "reload refused", {"error": str(error)})
                raise
            await self._adopt(setup)
            done = Reloaded(len(setup.inventory.stations), len(setup.targets), len(setup.config.source), needs_restart)
            self.audit(actor, "reload", stations=done.stations, targets=done.targets, sources=done.sources)
            if needs_restart:
                log.warning("changes to %s take effect only after a restart", ", ".join(needs_restart))
            return done

    def vitals(self) -> str | None:
        """A line on how it fares; ``None`` if it is stuck."""
        return None if self.watch.stalled else f"{self.monitor.state}: {self.monitor.reason}"

    def more_status(self) -> dict[str, object]:
        """What a role adds to the status page, or knows better."""
        return {}

    def tick(self) -> None:
        """The work of each second."""
        now = self.clock.now()
        self.live.publish(self.monitor.judge(now, self._down(now)))
        self.archive.tick(now)
        self.events.tick(time.time())

    async def _start_delivery(self, stack: AsyncExitStack) -> None:
        config = self.config
        self.store = await stack.enter_async_context(Store(config.data_dir / DATABASE, config.store, optional=True))
        key, _ = await asyncio.to_thread(datadir.signing_key, config, config.data_dir)
        broker = None if config.mqtt else await self._start_broker(stack)
        notifier = await asyncio.to_thread(
            Employer, config, self.setup.targets, self.store, key=key, broker=broker, rehearsal=self.exercise
        )
        self.notifier = await stack.enter_async_context(notifier)
        notifier.employ(self.supervisor)

    async def _start_broker(self, stack: AsyncExitStack) -> MqttSettings:
        settings = self.config.broker
        self.broker = broker = Broker(settings.host, settings.port)
        try:
            await broker.start()
        except UserError:
            # Controllers are set to one port, so it may not move under them. A school's service need not care.
            if "port" in settings.model_fields_set or await self._has_machines():
                raise
            await broker.start(or_any_port=True)
        stack.push_async_callback(broker.stop)
        stack.push_async_callback(self.supervisor.stop, "broker")
        self.supervisor.start("broker", broker.run)
        login = {"username": broker.username, "password": broker.password}
        return MqttSettings.model_validate({"host": ports.reachable(broker.host), "port": broker.port, **login})

    async def _start_watch(self, stack: AsyncExitStack) -> None:
        config = self.config
        self.intake, self.events = self._make_intake(), self._make_events()
        if config.share is not None:
            self.share = await stack.enter_async_context(ShareServer(config.share, exercise=self.exercise))
            self.intake.tap = self._share
        self.watch = Watch(
            self._build_engine,
            self.intake,
            self.clock,
            self.events.take,
            self.events.orphan_all,
            self.notifier.standing_by,
        )
        self.recent = self.watch.recent
        self.archive = Archive(config.data_dir / "archive", self.recent, lambda: self.setup)
        self.events.listeners += [self.live.publish, self.archive.note]
        stack.callback(self.watch.close)
        await self.events.recover()
        log.info("starting the engine; the first start after installing compiles it, which takes a while")
        await self.watch.start()
        self.desk = await stack.enter_async_context(Desk(self))
        self.health = Health(self.intake, self.clock.now())
        self.monitor = Monitor(self.health, self.watch, self.notifier, self.exercise)
        self.sources = Sources(self.supervisor, self.intake, self.clock, self.watch)
        for name, job in (("watch", self.watch.run), ("archive", self.archive.run), ("monitor", self._keep_ticking)):
            self.supervisor.start(name, job)
        stack.push_async_callback(self._stop_watch)
        await self._follow_sources(self.setup)

    async def _follow_sources(self, setup: Setup) -> None:
        await self.sources.follow(setup)

    def _make_intake(self) -> Intake:
        trigger = self.config.trigger
        return Intake(self.setup.inventory, health_settings(self.config), trigger.max_latency_s, trigger.max_future_s)

    def _make_events(self) -> Events:
        return Events(self.notifier, self.store, "exercise" if self.exercise else "actual")

    async def _stop_watch(self) -> None:
        """Open earthquakes stay open in the store: the next start carries on with their delivery."""
        await self.supervisor.stop("monitor")
        await self.sources.stop()
        await self.watch.settled(timeout_s=2)
        await self.supervisor.stop("watch")
        self.live.close()
        await self.archive.flush(_ARCHIVE_FLUSH_S)

    async def _keep_ticking(self) -> None:
        while True:
            self.tick()
            await asyncio.sleep(1 - time.time() % 1)

    def _build_engine(self) -> Engine:
        engine = Engine(self.setup.inventory, self.setup.targets, self.config)
        if hasattr(self, "desk"):  # it replaces one that failed, which knew the approved boreholes
            engine.use_sites(self.desk.boreholes.points)
        return engine

    async def _has_machines(self) -> bool:
        listed = await asyncio.to_thread(listed_members, self.config, {target.name for target in self.setup.targets})
        channels = {member.recipient.channel for member in listed.values()}
        with suppress(StoreError):
            channels |= {fields["channel"] for fields in await self.store.read(recipients.added)}
        return "mqtt" in channels

    def _share(self, data: Data, source: str) -> None:
        if self.share is not None and self.watch.load.keeps_copies:
            self.share.publish(data, source)

    def _down(self, now: float) -> list[str]:
        down = [source.name for source in self.sources.statuses(now) if source.state == "down"]
        down += [f"the {task.name}" for task in self.supervisor.states.values() if task.failing]
        down += ["the database"] if self.store.state()["state"] != "ok" else []
        return down + [f"the {name} channel" for name, one in self.notifier.state().items() if one["state"] == "down"]

    async def _adopt(self, setup: Setup) -> None:
        self.setup, self.reload_error = setup, None
        self.intake.reconfigure(setup.inventory, health_settings(setup.config))
        if self.share is not None and setup.config.share is not None:
            self.share.reconfigure(setup.config.share)
        await self._follow_sources(setup)
        await self.watch.call(lambda engine: engine.reconfigure(setup.inventory, setup.targets))


def health_settings(config: Config) -> HealthSettings:
    """Fewer stations than the engine needs are blind, whatever ``[health]`` says."""
    needed = max(config.health.min_stations, config.trigger.min_stations)
    return config.health.model_copy(update={"min_stations": needed})


def read_again(old: Config, new: Config) -> tuple[Setup, tuple[str, ...]]:
    """What a reload would run on, and the changed settings that must wait for a restart. Raises ``UserError``."""
    if is_exercise(new.source) != is_exercise(old.source):
        raise UserError("a reload cannot switch between real sources and drills or replays: restart the service")
    fixed = [key for key in FIXED_AT_START if getattr(new, key) != getattr(old, key)]
    listeners = [share and (share.host, share.port, share.ring_records) for share in (old.share, new.share)]
    fixed += ["share"] if listeners[0] != listeners[1] else []
    config = new.model_copy(update={key: getattr(old, key) for key in fixed})
    # Strict, since a row that has just been mistyped would otherwise drop a city without anyone looking.
    return read_setup(config, strict=True), tuple(fixed)

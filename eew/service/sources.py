"""The running sources, kept in step with the configuration."""

import asyncio
from collections.abc import Callable
from functools import partial

from eew.replay.record import Record
from eew.service.setup import Setup
from eew.service.supervisor import Supervisor
from eew.stations.intake import Intake
from eew.stations.settings import LiveSourceSettings, ReplaySettings
from eew.stations.sources.base import Source, SourceStatus
from eew.stations.sources.factory import make_source


class Sources:
    """Runs each source as a supervised task."""

    def __init__(
        self, supervisor: Supervisor, intake: Intake, make_player: Callable[[ReplaySettings, Record], Source]
    ) -> None:
        self.running: dict[str, Source] = {}
        """By name."""
        self._settings: dict[str, LiveSourceSettings | ReplaySettings] = {}
        self._supervisor, self._intake, self._make_player = supervisor, intake, make_player

    async def follow(self, setup: Setup) -> None:
        """Start and stop sources to match. One whose settings have not changed keeps its connection."""
        wanted = {settings.label: settings for settings in setup.config.source}
        await self._stop([name for name, settings in self._settings.items() if wanted.get(name) != settings])
        for name, settings in wanted.items():
            if name in self.running:
                continue
            if isinstance(settings, ReplaySettings):
                source = self._make_player(settings, setup.records[name])
            else:
                source = await asyncio.to_thread(make_source, settings)  # which imports, and may compile
            self.running[name], self._settings[name] = source, settings
            self._supervisor.start(f"source {name}", partial(source.run, self._intake))

    async def stop(self) -> None:
        """Stop them all."""
        await self._stop(list(self.running))

    def statuses(self, now: float) -> list[SourceStatus]:
        """Each source's state and counters."""
        return [source.status(now) for source in self.running.values()]

    async def _stop(self, names: list[str]) -> None:
        for name in names:
            del self.running[name], self._settings[name]
        if names:
            await self._supervisor.stop(*(f"source {name}" for name in names))

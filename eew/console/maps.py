"""Shake maps in the service: of earthquakes and scenarios, made by the workers and kept on disk."""

import asyncio
import contextlib
import logging
import shutil
from collections import deque
from collections.abc import Callable, Coroutine
from dataclasses import replace
from hashlib import blake2s
from pathlib import Path
from typing import Any

import numpy as np

from eew.console import map_files
from eew.console.recipe import SCENARIO_PREFIX, Recipe
from eew.console.worker import Worker
from eew.engine.alerts import Status
from eew.errors import Unavailable, UserError
from eew.geo import distance_km
from eew.origin.types import Solution
from eew.service.catalog import EventNews
from eew.service.recent import Window
from eew.service.web import Web
from eew.shaking.maps.types import Observation, Quake
from eew.shaking.settings import ShakingSettings
from eew.shaking.sites import SitePoint
from eew.store import events as stored

log = logging.getLogger(__name__)

DRAWING = "eew.console.drawing"
REDRAW_S = 20.0
"""An earthquake that is under way is mapped again, if asked for, no more often than this."""
_LEAD_IN_S = 30.0
_MOST_TOWNS, _TOWNS_WITHIN_KM = 200, 1000.0
_MASKED_S, _MASKED_BY = 180.0, 0.5
"""Within this time of an earthquake that is larger by this much, the recorded peaks may be that one's."""


class NoMap(Exception):
    """There is no such map, and none can be made."""


class Maps:
    """``heavy`` draws and exports; ``light`` answers point queries, which so never wait behind a drawing."""

    def __init__(
        self, service: Web, heavy: Worker, light: Worker, boreholes: Callable[[], tuple[SitePoint, ...]]
    ) -> None:
        self._service, self._heavy, self._light, self._boreholes = service, heavy, light, boreholes
        self._root = service.config.data_dir / "maps"
        self._making: dict[str, asyncio.Task[None]] = {}
        self._drawn_at: dict[str, float] = {}
        self._lately: deque[EventNews] = deque(maxlen=32)

    def note(self, news: EventNews) -> None:
        """Remember the newest revision of recent earthquakes."""
        self._lately = deque([*(n for n in self._lately if n.event_id != news.event_id), news], self._lately.maxlen)

    def waveforms(self, solution: Solution) -> Window | None:
        """The data that the service holds of an earthquake, unless it no longer has the start."""
        window = self._service.recorder.recent.window(solution.origin_time - _LEAD_IN_S)
        return window if window.has_data and window.chunks[0].arrived <= solution.origin_time else None

    async def folder(self, map_id: str) -> Path:
        """Where a map is. An earthquake's is made now if it is missing or out of date. Raises ``NoMap``."""
        if not map_files.is_name(map_id):
            raise NoMap("there is no map with that id")
        recipe = await asyncio.to_thread(map_files.read_recipe, self._root / map_id)
        if map_id.startswith(SCENARIO_PREFIX):
            if recipe is None:
                raise NoMap("this scenario is no longer kept; ask for it again")
            return self._root / map_id
        event = await self._service.store.read(stored.summary, map_id)
        if event is None or event["state"] == "cancelled" or event["magnitude"] is None:
            raise NoMap(_why_not(event))
        fresh = self._service.clock.now() - self._drawn_at.get(map_id, 0) < REDRAW_S and event["state"] == "active"
        if recipe is None or (recipe.preliminary and not fresh):
            await self._once(map_id, lambda: self._draw_stored(map_id, event["status"]))
        return self._root / map_id

    async def draw_event(self, news: EventNews, window: Window | None) -> Path:
        """Map a revision, ahead of whatever the public has asked for."""
        while task := self._making.get(news.event_id):
            await asyncio.wait([task])
        await self._once(news.event_id, lambda: self._draw_event(news, window, urgent=True))
        return self._root / news.event_id

    async def discard(self, event_id: str) -> None:
        """Remove the map of an earthquake that did not happen."""
        self._drawn_at.pop(event_id, None)
        if map_files.is_name(event_id):
            await asyncio.to_thread(shutil.rmtree, self._root / event_id, ignore_errors=True)

    async def scenario(
        self, quake: Quake, shaking: ShakingSettings, strike_deg: float | None, sigmas: float, pay: Callable[[], None]
    ) -> str:
        """The id of a scenario, which follows from its recipe. ``pay`` is called only if it has to be drawn."""
        recipe = self._recipe(quake).model_copy(update={"shaking": shaking, "strike_deg": strike_deg, "sigmas": sigmas})
        map_id = SCENARIO_PREFIX + blake2s(recipe.model_dump_json().encode(), digest_size=8).hexdigest()
        if await asyncio.to_thread(map_files.read_recipe, self._root / map_id) is None:
            if map_id not in self._making:
                pay()
            named = recipe.model_copy(update={"quake": replace(quake, id=map_id)})
            await self._once(map_id, lambda: self._draw(map_id, named, urgent=False))
        return map_id

    async def file(self, map_id: str, name: str, pay: Callable[[], None] = lambda: None) -> bytes:
        """A file of a map. ``pay`` is called only if it has to be rendered."""
        folder = await self.folder(map_id)
        if (data := await asyncio.to_thread(map_files.read_file, folder / name)) is not None:
            return data
        pay()
        await self._once(f"{map_id}/{name}", lambda: self._export(folder, name))
        if (data := await asyncio.to_thread(map_files.read_file, folder / name)) is None:
            raise Unavailable("the map was replaced just now; try again")
        return data

    async def point(self, map_id: str, place: str) -> dict[str, Any]:
        """The shaking at a target, a town or coordinates."""
        target = next((t for t in self._service.setup.targets if t.name.casefold() == place.strip().casefold()), None)
        found: dict[str, Any] = await self._light.run(f"{DRAWING}:point", await self.folder(map_id), target or place)
        return found

    async def close(self) -> None:
        """Give up what is being made."""
        for task in (tasks := list(self._making.values())):
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _once(self, key: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """A crowd that asks for the same thing shares one job, which goes on if they leave."""

        def finished(task: asyncio.Task[None]) -> None:
            del self._making[key]
            if not task.cancelled():
                task.exception()  # whoever still waits is given it

        if key not in self._making:
            self._making[key] = asyncio.create_task(work(), name=f"map {key}")
            self._making[key].add_done_callback(finished)
        await asyncio.shield(self._making[key])

    def _recipe(self, quake: Quake) -> Recipe:
        config, targets = self._service.config, self._service.setup.targets
        away_km = distance_km(
            quake.latitude, quake.longitude, *np.array([(t.latitude, t.longitude) for t in targets]).T
        )
        near = [targets[i] for i in np.argsort(away_km)[:_MOST_TOWNS] if away_km[i] < _TOWNS_WITHIN_KM]
        faults = None if config.maps.faults is None else str(config.maps.faults.absolute())
        return Recipe(
            quake=quake, shaking=config.shaking, boreholes=self._boreholes(), targets=tuple(near), faults=faults
        )

    async def _draw_stored(self, event_id: str, status: Status) -> None:
        update = await self._service.store.read(stored.latest_update, event_id)
        if update is None:
            raise NoMap(_why_not(None))
        await self._draw_event(EventNews(event_id, status, update), self.waveforms(update.solution), urgent=False)

    async def _draw_event(self, news: EventNews, window: Window | None, *, urgent: bool) -> None:
        s, preliminary = news.update.solution, news.update.state == "active"
        assert s.magnitude is not None
        size = min(max(s.magnitude, 0), 10)
        quake = Quake(s.latitude, s.longitude, s.depth_km, size, news.status, news.event_id, s.origin_time)
        observations = await self._peaks(news, quake, window, urgent) if self._has_own_peaks(news) else ()
        known = {"observations": observations, "rupture": s.rupture, "preliminary": preliminary}
        recipe = self._recipe(quake).model_copy(update=known)
        await self._draw(news.event_id, recipe, urgent=urgent)
        self._drawn_at.pop(news.event_id, None)
        if preliminary:
            self._drawn_at[news.event_id] = self._service.clock.now()

    def _has_own_peaks(self, news: EventNews) -> bool:
        ours = news.update.solution
        if ours.method == "manual":  # the stations knew nothing of a drill, nor real ones of a replay
            return news.status == "actual" and not self._service.exercise
        others = (n.update.solution for n in self._lately if n.update.state != "cancelled")
        return not any(
            other.method != "manual"
            and abs(other.origin_time - ours.origin_time) < _MASKED_S
            and (other.magnitude or 0) > (ours.magnitude or 0) + _MASKED_BY
            for other in others
        )

    async def _peaks(
        self, news: EventNews, quake: Quake, window: Window | None, urgent: bool
    ) -> tuple[Observation, ...]:
        """From memory, else from the archive, else those that an earlier map of this earthquake had."""
        record = self._service.recorder.archive.folder / news.event_id
        source = window or (record if await asyncio.to_thread(record.is_dir) else None)
        if source is not None:
            inventory = self._service.setup.inventory
            try:
                return tuple(await self._heavy.run(f"{DRAWING}:measure", quake, source, inventory, urgent=urgent))
            except (UserError, Unavailable) as error:
                if isinstance(error, Unavailable) and not urgent:
                    raise  # a queue that is full for now must not fix a poorer map for good
                log.warning("the peaks of %s could not be measured: %s", news.event_id, error)
        earlier = await asyncio.to_thread(map_files.read_recipe, self._root / news.event_id)
        return earlier.observations if earlier else ()

    async def _draw(self, map_id: str, recipe: Recipe, *, urgent: bool) -> None:
        await self._check_room()
        await self._heavy.run(f"{DRAWING}:draw", self._root / map_id, recipe, urgent=urgent)
        await self._prune(map_id)

    async def _export(self, folder: Path, name: str) -> None:
        await self._check_room()
        try:
            await self._heavy.run(f"{DRAWING}:export", folder, name)
        except UserError as error:  # the disk's fault, and its path is not the public's to see
            log.error("%s of %s was not made: %s", name, folder.name, error)
            raise Unavailable("the file could not be saved") from None
        await self._prune(folder.name)

    async def _check_room(self) -> None:
        with contextlib.suppress(OSError):
            if (
                await asyncio.to_thread(map_files.free_bytes, self._root)
                > self._service.config.archive.min_free_mb * 1e6
            ):
                return
        raise Unavailable("the disk is too full for maps")

    async def _prune(self, keep: str) -> None:
        await asyncio.to_thread(map_files.prune, self._root, self._service.config.maps.max_mb * 1e6, keep)


def _why_not(event: dict[str, Any] | None) -> str:
    if event is None:
        return "there is no event with that id; /api/events lists them"
    return "this event was cancelled" if event["state"] == "cancelled" else "the size of this event is unknown"

"""Joins the parts behind the console, and gives them their two workers."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from eew.console.automatic_maps import AutomaticMaps
from eew.console.boreholes import Boreholes
from eew.console.mapmail import mail_map
from eew.console.maps import Maps
from eew.console.stream import Stream, is_live
from eew.console.subscriptions import Subscriptions
from eew.console.worker import Worker
from eew.engine.settings import EngineSettings
from eew.replay.record import shipped_folder, shipped_records
from eew.service.web import Web

_LOOKUPS = "eew.console.lookups"
_MOST_RECORDS = 200


class _Shared:
    """The latest few answers of a worker. A crowd that asks the same shares one job."""

    def __init__(self, worker: Worker, job: str, most: int) -> None:
        self._worker, self._job, self._most = worker, job, most
        self._tasks: OrderedDict[Hashable, asyncio.Task[Any]] = OrderedDict()

    async def get(self, key: Hashable, *arguments: object, pay: Callable[[], None] = lambda: None) -> Any:
        if key not in self._tasks:
            pay()
            self._tasks[key] = asyncio.create_task(self._worker.run(self._job, *arguments))
            self._tasks[key].add_done_callback(partial(self._forget_failure, key))
            if len(self._tasks) > self._most:
                self._tasks.popitem(last=False)
        self._tasks.move_to_end(key)
        return await asyncio.shield(self._tasks[key])

    def _forget_failure(self, key: Hashable, task: "asyncio.Task[Any]") -> None:
        if (task.cancelled() or task.exception()) and self._tasks.get(key) is task:
            del self._tasks[key]


class Console:
    """An async context manager, entered once the web role has started."""

    def __init__(self, service: Web) -> None:
        self._service = service
        self._heavy = Worker("maps and replays", most_waiting=8, timeout_s=300)
        self._light = Worker("look-ups", most_waiting=64, timeout_s=120)
        self.stream = Stream(service)
        self.boreholes = Boreholes(service, self._light)
        self.subscriptions = Subscriptions(service)
        self.maps = Maps(service, self._heavy, self._light, lambda: self.boreholes.points)
        self._automatic = AutomaticMaps(service, self.maps, partial(mail_map, service, self._heavy))
        self._sheets = _Shared(self._light, f"{_LOOKUPS}:sheet", 32)
        self._fields = _Shared(self._light, f"{_LOOKUPS}:field", 6)
        self._names = _Shared(self._light, f"{_LOOKUPS}:name_places", 16)
        self._replays = _Shared(self._heavy, "eew.console.replays:replay_json", 4)

    async def __aenter__(self) -> Self:
        service = self._service
        await self.boreholes.load()
        service.events.listeners += [self.stream.note, self.maps.note, self._automatic.note]
        service.node.supervisor.start("mapper", self._automatic.draw)
        service.node.supervisor.start("map mailer", self._automatic.send)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._service.node.supervisor.stop("mapper", "map mailer")
        await self.maps.close()
        self._heavy.close()
        self._light.close()

    async def sheet(self, level: int, column: int, row: int, pay: Callable[[], None]) -> bytes:
        """A sheet of the atlas, as JSON."""
        return bytes(await self._sheets.get((level, column, row), level, column, row, pay=pay))

    async def search(self, text: str) -> list[dict[str, object]]:
        """Towns by the start of their name, those near the targets first."""
        home = self._service.setup.targets[0]
        return list(await self._light.run(f"{_LOOKUPS}:search", text, (home.latitude, home.longitude)))

    async def name_places(self, positions: list[tuple[float, float]], pay: Callable[[], None]) -> list[object]:
        """Each position by the town that it is near."""
        return list(await self._names.get(tuple(positions), positions, pay=pay))

    async def field(self, form: str) -> tuple[bytes, str]:
        """The live field of this second as ``png``, ``json`` or ``nc``, and its bounds."""
        service = self._service
        network, known, config = service.network, service.setup.inventory.stations, service.config
        rows = [
            (
                known[name].latitude,
                known[name].longitude,
                pga_g if is_live(service.stations.health.states.get(name, "")) else np.nan,
            )
            for name, pga_g in zip(network.station_ids, network.pga_g.tolist(), strict=True)
            if name in known
        ]
        now, columns = int(service.clock.now()), np.array(rows).reshape(-1, 3).T
        how = config.maps.live_radius_km, config.shaking.scale, form
        data, bounds = await self._fields.get((now, form), now, *columns, *how)
        return data, bounds

    async def records(self) -> dict[str, Path]:
        """What can be replayed: the shipped records, and the newest of the archive."""
        return await asyncio.to_thread(_records, self._service.recorder.archive.folder)

    async def replay(self, folder: Path, pay: Callable[[], None]) -> bytes:
        """A record as the live stream would have told it, in gzipped JSON."""
        config = self._service.config
        settings = EngineSettings.model_construct(**{key: getattr(config, key) for key in EngineSettings.model_fields})
        return bytes(await self._replays.get(folder, folder, self._service.setup.targets, settings, pay=pay))


def _records(archive: Path) -> dict[str, Path]:
    saved = sorted(
        (path.parent for path in archive.glob("[!.]*/record.json")), key=lambda path: path.name, reverse=True
    )
    saved.sort(key=lambda path: not path.name[0].isdigit())  # detected earthquakes before exercises
    return {name: shipped_folder() / name for name in shipped_records()} | {p.name: p for p in saved[:_MOST_RECORDS]}

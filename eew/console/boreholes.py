"""Borehole profiles that users upload. One changes nothing until an operator approves it."""

import asyncio
import contextlib
import time
from dataclasses import asdict
from typing import Any

from eew.console.worker import Worker
from eew.errors import UserError
from eew.service.web import Web
from eew.shaking.borehole import Borehole
from eew.shaking.sites import SitePoint
from eew.store import boreholes as stored
from eew.store.database import StoreError

_DISAGREE_DEGREES = 0.01


class Boreholes:
    """``points`` are those approved, for the engine and for maps."""

    def __init__(self, service: Web, worker: Worker) -> None:
        self.points: tuple[SitePoint, ...] = ()
        self._service, self._worker = service, worker
        self._deciding = asyncio.Lock()

    async def load(self) -> None:
        """Read the approved ones. A service that cannot must still start."""
        with contextlib.suppress(StoreError):
            await self._use_approved()

    async def upload(self, data: bytes, name: str, position: tuple[float, float] | None, user: str) -> dict[str, Any]:
        """Check and keep a profile. ``position`` is needed if the table has none. Raises ``UserError``."""
        hole: Borehole = await self._worker.run("eew.shaking.borehole:parse_borehole", data, name)
        if (where := position or hole.position) is None:
            raise UserError(f"{name}: give the borehole's latitude and longitude, beside the file or in its first row")
        notes = list(hole.notes)
        if hole.position and max(abs(a - b) for a, b in zip(where, hole.position, strict=True)) > _DISAGREE_DEGREES:
            notes.append("the file gives another position: {:g}, {:g}".format(*hole.position))
        profile = {"site_class": hole.site_class, "notes": notes, "layers": [asdict(layer) for layer in hole.layers]}
        kept = await self._service.store.write(stored.add, name, user, *where, hole.vs30, profile, time.time())
        self._service.audit(user, "upload borehole", id=kept["id"], vs30=hole.vs30)
        return kept

    async def decide(self, number: int, state: stored.State, operator: str) -> dict[str, Any] | None:
        """Approve, or reject, which also withdraws an approval. ``None`` if there is no such borehole."""
        async with self._deciding:
            if hole := await self._service.store.write(stored.decide, number, state, operator, time.time()):
                self._service.audit(operator, f"borehole {state}", id=number, vs30=hole["vs30"])
                await self._use_approved()
            return hole

    async def _use_approved(self) -> None:
        self.points = tuple(SitePoint(*row) for row in await self._service.store.read(stored.approved))
        await self._service.use_sites(self.points)

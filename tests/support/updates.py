"""Synthetic engine updates, for tests of what comes after the engine."""

import asyncio
import time

from eew.engine.types import Forecast, Update
from eew.eta.types import Target
from eew.origin.types import Solution

ATHENS = Target("Athens", 37.98, 23.73, timezone="Europe/Athens")
PATRAS = Target("Patras", 38.25, 21.73, timezone="Europe/Athens")
NEA_SMYRNI = Target("Nea Smyrni", 37.95, 23.71, timezone="Europe/Athens")
TARGETS = (ATHENS, PATRAS, NEA_SMYRNI)


def forecast(target, now, mmi=6.2, lead_s=120.0, lasts_s=20.0, pga_g=0.1, **fields):
    s_arrival, pga_g = now + lead_s, None if mmi is None else pga_g
    times = s_arrival - 8, s_arrival, s_arrival - 2, s_arrival + 2, s_arrival + lasts_s
    return Forecast(target, 100.0, mmi, pga_g, None if mmi is None else 10.0, *times, **fields)


def update(revision=1, *, now=None, places=None, state="active", reason="", source=None, **shaking):
    """``places`` maps targets to keywords of :func:`forecast`; without it, ``shaking`` is the forecast for Athens."""
    now = time.time() if now is None else now
    fields = {"event_id": "quake", "origin_time": now - 5, "magnitude": 6.4, "stations": 4} | (source or {})
    solution = Solution(revision=revision, issued_at=now, latitude=38.1, longitude=22.6, depth_km=10.0, **fields)
    forecasts = tuple(forecast(target, now, **given) for target, given in (places or {ATHENS: shaking}).items())
    return Update(solution, forecasts, state, reason)


async def until(condition, timeout_s=60):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.01)
    return value

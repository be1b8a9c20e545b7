"""What every source is to the service, and the life cycle that the live ones share."""

import asyncio
import logging
import math
import random
import time
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Literal, Protocol

from eew.stations.faults import SampleRanges, silence_limit_s
from eew.stations.intake import Data, Intake
from eew.stations.settings import LiveSourceSettings
from eew.stations.sources.diagnosis import Finding, examine_data
from eew.stations.sources.latency import LatencyMeter
from eew.stations.sources.matching import Matcher
from eew.stations.types import Inventory
from eew.times import iso

log = logging.getLogger(__name__)

SourceState = Literal["starting", "waiting", "receiving", "silent", "down", "stopped"]
"""``waiting``: open, with no data yet. ``silent``: open, with none for a while. ``down``: failed, and trying again."""

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.2, 5.0
_STEADY_S = 2.0
_CHECK_SAMPLE_S = 1.0


class SourceDown(Exception):
    """A source cannot go on. The text says what to mend."""


@dataclass(frozen=True, slots=True)
class SourceStatus:
    """One source at one moment. ``dataclasses.asdict`` makes it ready for JSON."""

    name: str
    kind: str
    state: SourceState
    exercise: bool
    problem: str | None
    """Why it is down or silent, and what to mend."""
    heard_at: str | None
    counters: dict[str, int]
    """``packets``, ``junk``, ``refused`` (by sender, or as a calibration), ``drill_refused`` and ``failures``."""


class Source(Protocol):
    """Something that delivers data to an :class:`Intake`."""

    @property
    def name(self) -> str:
        """Unique in a service."""

    @property
    def exercise(self) -> bool:
        """If true, the data may be a drill's, and nothing detected in it may go out as real."""

    async def run(self, intake: Intake) -> None:
        """Deliver until cancelled. Failures show in the status and are retried, never raised."""

    def status(self, now: float) -> SourceStatus:
        """State and counters."""

    async def check(self, inventory: Inventory, timeout_s: float = 10.0, *limits_s: float) -> list[Finding]:
        """In place of ``run``: listen until its stations are heard or the time is up, and say what to mend.

        ``limits_s`` are the intake's ``max_latency_s`` and ``max_future_s``.
        """


class LiveSource(ABC):
    """A :class:`Source` that retries :meth:`_session` for ever, and guards against drills."""

    _recovers_on_opening = True
    """False where a peer may accept and never send: it would seem to recover at each try."""

    def __init__(self, settings: LiveSourceSettings) -> None:
        self.name = settings.label
        self.exercise = settings.exercise
        self._kind = settings.kind
        self._silence_s = settings.silence_s
        self._counters = Counter(dict.fromkeys(("packets", "junk", "refused", "drill_refused", "failures"), 0))
        self._state: SourceState = "starting"
        self._last_failure = ""
        self._complaints: dict[str, str] = {}
        self._opened_at = self._heard_at = -math.inf
        self._intake = Intake(Inventory(()))
        self._last_matcher = Matcher(self._intake.inventory)

    @abstractmethod
    async def _session(self) -> None:
        """Open, call :meth:`_opened`, and deliver until something fails. Returning asks for a new session at once."""

    @abstractmethod
    def _silence_advice(self) -> str:
        """What to look at when the source is open and nothing comes."""

    def _expected(self, inventory: Inventory) -> list[str]:
        """The stations that the settings promise."""
        return []

    async def run(self, intake: Intake) -> None:
        """Deliver until cancelled, with quick, jittered retries."""
        self._intake, retry_s = intake, _FIRST_RETRY_S
        try:
            while True:
                began = time.time()
                try:
                    await self._session()
                    continue
                except Exception as error:
                    self._failed(error)
                if self._heard_at > began + _STEADY_S:
                    retry_s = _FIRST_RETRY_S
                await asyncio.sleep(retry_s * random.uniform(0.5, 1))
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
        finally:
            self._state = "stopped"

    def status(self, now: float) -> SourceStatus:
        """State and counters."""
        state, problem = self._state, self._last_failure if self._state == "down" else None
        if state in ("waiting", "receiving") and self._is_silent(now):
            state, problem = "silent", next(reversed(self._complaints.values()), None) or self._silence_advice()
        heard_at = iso(self._heard_at) if self._counters["packets"] else None
        return SourceStatus(self.name, self._kind, state, self.exercise, problem, heard_at, dict(self._counters))

    async def check(self, inventory: Inventory, timeout_s: float = 10.0, *limits_s: float) -> list[Finding]:
        """Listen until the source's stations are heard or the time is up, and say what to mend."""
        intake, meter = Intake(inventory, None, *limits_s), LatencyMeter(inventory)
        intake.tap = meter.note
        expected = list(map(Matcher(inventory).named, self._expected(inventory)))
        ranges = SampleRanges(inventory)
        channels = await self._sample(intake, expected, ranges, timeout_s)
        findings = [Finding("warning", self.name, text) for text in (*self._complaints.values(), *ranges.messages())]
        if not self._counters["packets"]:
            refused = self._counters["refused"] or self._counters["drill_refused"]
            advice = "all that came was refused, as follows" if refused else self._silence_advice()
            cause = self._last_failure or f"no data in {timeout_s:g} s: {advice}"
            findings.insert(0, Finding("error", self.name, cause))
        elif self._counters["failures"]:
            findings.append(Finding("warning", self.name, self._last_failure))
        return findings + examine_data(self.name, intake, expected, channels) + meter.findings(self.name, self._kind)

    async def _sample(self, intake: Intake, expected: list[str], ranges: SampleRanges, timeout_s: float) -> set[str]:
        stations = intake.inventory.stations
        wanted = {channel.id for name in expected if name in stations for channel in stations[name].channels}
        heard: set[str] = set()
        task, began = asyncio.create_task(self.run(intake)), time.monotonic()
        try:
            while (waited_s := time.monotonic() - began) < timeout_s and not self._given_up():
                await asyncio.sleep(0.05)
                ranges.add(arrived := intake.drain(time.time()))
                heard.update(data.channel_id for data in arrived)
                if wanted and heard >= wanted and waited_s > _CHECK_SAMPLE_S:
                    break
        finally:
            task.cancel()
            await asyncio.wait([task])
        return heard

    def _is_silent(self, now: float) -> bool:
        """Whether nothing has come for longer than the settings allow, and than its streams need to fill a record."""
        quiet_s = now - max(self._heard_at, self._opened_at)
        if quiet_s <= self._silence_s:
            return False
        lengths_s = (tally.record_s for tally in self._intake.tallies.values() if tally.source == self.name)
        return quiet_s > silence_limit_s(self._silence_s, min(lengths_s, default=0.0))

    def _given_up(self) -> bool:
        """Whether a check has seen every way of connecting fail."""
        return self._counters["failures"] > 0

    @property
    def _matcher(self) -> Matcher:
        if self._last_matcher.inventory is not self._intake.inventory:
            self._last_matcher = Matcher(self._intake.inventory)
        return self._last_matcher

    def _opened(self) -> None:
        self._opened_at = time.time()
        if self._state != "down" or self._recovers_on_opening:
            self._state = "waiting"

    def _failed(self, error: Exception) -> None:
        known = isinstance(error, SourceDown)
        failure = str(error) if known else f"{type(error).__name__}: {error}"
        if self._state != "down":
            log.warning("%s: %s", self.name, failure, exc_info=not known)
        self._counters["failures"] += 1
        self._state, self._last_failure = "down", failure

    def _deliver(self, data: Data, now: float, marked: bool = False) -> None:
        if marked and not self.exercise:
            self._complain("drill_refused", "refused the data of a drill; only a source with drill = true takes it")
            return
        self._heard(1, now)
        self._intake.put(data, now, self.name)

    def _heard(self, packets: int, now: float) -> None:
        if self._state != "receiving":
            log.info("%s: receiving", self.name)
            self._state = "receiving"
        self._counters["packets"] += packets
        self._heard_at = now

    def _junk(self, cause: object, station_id: str | None = None) -> None:
        self._complain("junk", f"ignored an unreadable message: {cause}")
        if station_id:
            self._intake.junk(self._matcher.named(station_id))

    def _complain(self, counter: str, text: str) -> None:
        """Count every time, but log only the first, so that a flood cannot fill the disk."""
        if not self._counters[counter]:
            log.warning("%s: %s (more are only counted)", self.name, text)
        self._counters[counter] += 1
        self._complaints[counter] = text

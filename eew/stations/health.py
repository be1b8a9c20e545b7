"""Whether each station works, and whether the network as a whole can detect an earthquake."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from eew.geo import Floats
from eew.stations import faults
from eew.stations.intake import FAULTS, Tally
from eew.stations.settings import HealthSettings
from eew.stations.types import Inventory, SensorFault
from eew.times import iso

NetworkHealth = Literal["ok", "degraded", "blind"]
StationState = Literal["ok", "warming", "late", "future", "silent", "waiting", "flat", "railed", "no_vertical"]

SEVERITY: dict[NetworkHealth, int] = {"ok": 0, "degraded": 1, "blind": 2}
_CLOCK_WINDOW_S = 60.0
_AHEAD_S = 0.5
_SET_BACK_S = 2.0
_CLIPPING_S = 60.0
_TROUBLE: dict[StationState, str] = {
    "waiting": "never heard",
    "silent": "silent",
    "late": "late",
    "future": "stamped in the future",
    "warming": "warming up",
    "flat": "flat",
    "railed": "railed",
    "no_vertical": "with no vertical",
}


class EngineColumns(Protocol):
    """What the engine knows of each station, a column per fact. Its ``NetworkState`` fits as it is."""

    @property
    def station_ids(self) -> Sequence[str]: ...
    @property
    def ready(self) -> NDArray[np.bool_]: ...
    @property
    def noise(self) -> Floats: ...
    @property
    def clipped_at(self) -> Floats: ...
    @property
    def clock_offset_s(self) -> Floats: ...
    @property
    def faults(self) -> Sequence[SensorFault]: ...


@dataclass(frozen=True, slots=True)
class Change:
    """A lasting change in the network's health, which operators should be told of."""

    state: NetworkHealth
    previous: NetworkHealth
    reason: str
    at: float


class Counts(Protocol):
    """What has been counted of each station. An ``Intake`` fits as it is."""

    inventory: Inventory
    settings: HealthSettings
    max_latency_s: float

    @property
    def tallies(self) -> Mapping[str, Tally]: ...


class Announcer:
    """Says when operators should be told of a change: not in the start-up grace, and only once a state has lasted."""

    def __init__(self, started: float) -> None:
        self.starting = True
        """True until the service is first ok, or the grace ends."""
        self._started = started
        self._announced: NetworkHealth = "ok"
        self._since: dict[tuple[NetworkHealth, bool], float] = {}

    def update(self, now: float, state: NetworkHealth, reason: str, settings: HealthSettings) -> Change | None:
        """Call it about once a second."""
        severity = SEVERITY[state]
        # Timing "at least this bad" and "at least this good" lets a network that wavers between two states be reported.
        holding = [(other, True) for other, rank in SEVERITY.items() if severity >= rank]
        holding += [(other, False) for other, rank in SEVERITY.items() if severity <= rank]
        self._since = {key: min(now, self._since.get(key, now)) for key in holding}
        self.starting = self.starting and state != "ok" and now - self._started < settings.grace_s
        if self.starting or state == self._announced:
            return None
        worse = severity > SEVERITY[self._announced]
        if now - self._since[state, worse] < (settings.worsen_s if worse else settings.recover_s):
            return None
        change = Change(state, self._announced, reason, now)
        self._announced = state
        return change


class Health:
    """Call :meth:`update` about once a second.

    ``state``, ``reason`` and ``working`` are the truth at the last update, so a service is blind until its stations
    have warmed up.
    """

    def __init__(self, intake: Counts, started: float) -> None:
        self.state: NetworkHealth = "blind"
        self.reason = "starting"
        self.working = 0
        self.states: dict[str, StationState] = {}
        self._intake = intake
        self._window_began = started
        self._columns: EngineColumns | None = None
        self._rows: dict[str, int] = {}
        self._always_late: set[str] = set()
        self._faults = faults.StationFaults()

    def update(self, now: float, columns: EngineColumns) -> None:
        """Judge the network."""
        if self._columns is None or columns.station_ids is not self._columns.station_ids:
            self._rows = {name: row for row, name in enumerate(columns.station_ids)}
        self._columns = columns
        ready = {name for name, is_ready in zip(columns.station_ids, columns.ready.tolist(), strict=True) if is_ready}
        self.states = {name: self._state(tally, name in ready, now) for name, tally in self._intake.tallies.items()}
        self._faults.update(self._intake.inventory, columns.faults)
        for name, state in self._faults.states.items():
            if self.states.get(name) in ("ok", "warming"):
                self.states[name] = state
        self._watch_clocks(now)
        self._judge()

    def status(self, now: float) -> dict[str, Any]:
        """The network and every station, ready for JSON."""
        return {
            "state": self.state,
            "reason": self.reason,
            "working": self.working,
            "stations": [self._station(name, tally, now) for name, tally in self._intake.tallies.items()],
        }

    def _state(self, tally: Tally, ready: bool, now: float) -> StationState:
        recent = now - faults.silence_limit_s(self._intake.settings.silence_s, tally.record_s)
        # What was heard at a time that is still to come was heard before the clock was set back.
        if recent <= tally.live_at <= now + _SET_BACK_S:
            return "ok" if ready else "warming"
        if tally.future_at >= recent:
            return "future"
        if recent <= tally.heard_at <= now + _SET_BACK_S:
            return "late"
        return "silent" if tally.packets or tally.future else "waiting"

    def _watch_clocks(self, now: float) -> None:
        """A backlog catches up; data that is late for a whole window points to a slow clock."""
        if 0 <= now - self._window_began < _CLOCK_WINDOW_S:
            return
        self._window_began, self._always_late = now, set()
        for name, tally in self._intake.tallies.items():
            if self._intake.max_latency_s < tally.least_latency_s < math.inf:
                self._always_late.add(name)
            tally.least_latency_s = math.inf

    def _judge(self) -> None:
        settings, counts, total = self._intake.settings, Counter(self.states.values()), len(self.states)
        self.working = counts["ok"]
        parts = [f"{self.working} of {total} stations working"]
        parts += [f"{counts[state]} {words}" for state, words in _TROUBLE.items() if counts[state]]
        parts += self._faults.remarks()
        tallies = self._intake.tallies
        heard = (tallies[name] for name, state in self.states.items() if state not in ("silent", "waiting"))
        offset_s = faults.host_clock_offset_s([tally.latency_s for tally in heard])
        if offset_s is not None:
            parts.append(faults.host_clock_message(offset_s))
        elif max(counts["future"], counts["late"]) > max(1, total / 2):
            parts.append("check this machine's clock")
        if self.working < settings.min_stations:
            self.state = "blind"
            parts.append(f"detection needs {settings.min_stations}")
        else:
            self.state = "degraded" if self.working < settings.degraded_below * total else "ok"
            if abs(offset_s or 0) > faults.CLOCK_OFF_S:  # Every countdown would be wrong by as much.
                self.state = "degraded"
            if not self._can_size():
                self.state = "degraded" if settings.needs_magnitude else self.state
                parts.append("no working station is calibrated, so earthquakes get no magnitude")
        self.reason = "; ".join(parts)

    def _can_size(self) -> bool:
        working = (channel for channel in self._intake.inventory if self.states.get(channel.station_id) == "ok")
        return any(channel.sensitivity is not None for channel in working)

    def _column(self, name: str, station_id: str) -> float | None:
        row = self._rows.get(station_id)
        return None if row is None else _known(float(getattr(self._columns, name)[row]))

    def _clock_suspicion(self, station_id: str, tally: Tally, now: float) -> str | None:
        if tally.latency_s < -_AHEAD_S:
            return f"its data is stamped {-tally.latency_s:.1f} s ahead of this machine's clock"
        if now - tally.future_at < _CLOCK_WINDOW_S:
            return "some of its data is stamped in the future"
        if offset_s := self._column("clock_offset_s", station_id):
            return f"an earthquake's waves reached it {abs(offset_s):.1f} s too {'late' if offset_s > 0 else 'early'}"
        if station_id in self._always_late and tally.latency_s > self._intake.max_latency_s:
            return f"its data stays {tally.latency_s:.0f} s old: a slow clock or a slow link"
        return None

    def _station(self, station_id: str, tally: Tally, now: float) -> dict[str, Any]:
        clipped_at = self._column("clipped_at", station_id)
        suspicion = self._clock_suspicion(station_id, tally, now)
        return {
            "id": station_id,
            "state": self.states.get(station_id, "waiting"),
            "source": tally.source or None,
            "heard_at": iso(tally.heard_at) if tally.packets else None,
            "latency_s": _known(round(tally.latency_s, 3)),
            "noise": self._column("noise", station_id),
            "clipping": clipped_at is not None and now - clipped_at < _CLIPPING_S,
            "clipped_at": None if clipped_at is None else iso(clipped_at),
            "clock_suspect": suspicion is not None,
            "clock_note": suspicion,
            "faults": self._faults.messages(station_id),
            "packets": tally.packets,
            "gap_s": round(tally.gap_s, 3),
            **{fault: getattr(tally, fault) for fault in FAULTS},
        }


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None

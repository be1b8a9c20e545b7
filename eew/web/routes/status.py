"""Health, status and metrics."""

import asyncio
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from eew.service import health, metrics
from eew.service.status import snapshot
from eew.stations.health import NetworkHealth, StationState
from eew.stations.sources.base import SourceState
from eew.web.access import TheService
from eew.web.models import Reply, Stamp

router = APIRouter(tags=["status"])

_FRESH = {"Cache-Control": "no-store"}


class Liveness(Reply):
    """Whether the service is running, and what it can see."""

    status: Literal["ok", "stalled"]
    """Whether the engine is being stepped."""
    state: NetworkHealth
    reason: str


class StationStatus(Reply):
    """One station. It also has a counter for each kind of fault in its data."""

    id: str
    state: StationState
    source: str | None
    heard_at: Stamp | None
    latency_s: float | None
    noise: float | None
    """In m/s² or, if it is uncalibrated, in counts."""
    clipping: bool
    clipped_at: Stamp | None
    clock_suspect: bool
    clock_note: str | None
    faults: list[str]
    """What is wrong with its sensors, and what to do: flat, railed, a wrong gain, or no vertical."""
    packets: int
    gaps: int
    gap_s: float


class SourceStatus(Reply):
    """One source."""

    name: str
    kind: str
    state: SourceState
    exercise: bool
    problem: str | None
    heard_at: Stamp | None
    counters: dict[str, int]


class EngineStatus(Reply):
    """The engine, and whether it keeps up."""

    state: Literal["ok", "failing", "stalled"]
    steps: int
    errors: int
    picks: int
    updates: int
    lag_s: float
    shedding: list[str]
    """The work that is given up for lack of capacity."""
    shed_packets: int


class ChannelStatus(Reply):
    """One way of delivering."""

    state: Literal["ok", "failing", "down"]
    queued: int
    sent: int
    retried: int
    failed: int
    expired: int


class BrokerStatus(Reply):
    """The embedded MQTT broker."""

    state: Literal["ok", "down"]
    port: int


class StoreStatus(Reply):
    """The database."""

    state: Literal["ok", "failing"]
    error: str | None
    waiting: int
    dropped: int


class ArchiveStatus(Reply):
    """The waveform archive."""

    state: Literal["ok", "failing", "off"]
    error: str | None
    saved: int
    lost: int
    waiting: int
    buffer_mb: float


class ShareStatus(Reply):
    """The SeedLink server, with its counters."""

    port: int
    clients: list[dict[str, str | int]]


class TaskStatus(Reply):
    """One supervised task."""

    name: str
    state: Literal["ok", "failing"]
    restarts: int


class Status(Reply):
    """Every part of the service."""

    state: NetworkHealth
    """Whether it can detect an earthquake."""
    reason: str
    exercise: bool
    """Whether its sources are drills or replays."""
    starting: bool
    version: str
    time: Stamp
    started_at: Stamp
    working: int
    """Stations that can pick."""
    targets: int
    open_events: list[str]
    sources: list[SourceStatus]
    engine: EngineStatus
    channels: dict[str, ChannelStatus]
    broker: BrokerStatus | None
    public_key: str
    """Verifies its MQTT messages."""
    store: StoreStatus
    archive: ArchiveStatus
    share: ShareStatus | None
    tasks: list[TaskStatus]
    reload_refused: bool
    """Whether the latest reload failed, which leaves the old settings in force."""
    unknown_channels: list[str]
    """Channels that send data but are not in the inventory."""
    unknown_packets: int
    overflowed_packets: int
    stations: list[StationStatus]


@router.get("/healthz", responses={503: {"model": Liveness, "description": "Stalled or, with `strict`, blind"}})
async def healthz(
    service: TheService,
    response: Response,
    strict: Annotated[bool, Query(description="Also fail while the service is blind.")] = False,
) -> Liveness:
    """Fails only when a restart would help. Silent stations are no reason for one."""
    stalled, verdict = health.is_stalled(service.node), health.assess(service.node)
    response.status_code = 503 if stalled or (strict and verdict.state == "blind") else 200
    response.headers.update(_FRESH)
    return Liveness(status="stalled" if stalled else "ok", state=verdict.state, reason=verdict.reason)


@router.get("/status", response_model=Status)
async def status(service: TheService, request: Request) -> Response:
    """Each station, source and channel, and whether the service can detect at all."""
    async with request.app.state.reporting:
        facts = await snapshot(service)
        text = await asyncio.to_thread(lambda: Status.model_validate(facts).model_dump_json())
    return Response(text, headers=_FRESH, media_type="application/json")


@router.get("/metrics", response_class=PlainTextResponse)
async def prometheus_metrics(service: TheService, request: Request) -> Response:
    """The same for Prometheus."""
    async with request.app.state.reporting:
        detector = health.best_detector(service.node)
        text = await asyncio.to_thread(metrics.render, await snapshot(service), detector[1].facts if detector else {})
    return Response(text, headers=_FRESH, media_type=CONTENT_TYPE_LATEST)

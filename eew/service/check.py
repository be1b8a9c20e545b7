"""Tries a configuration's every part without alerting anyone, and says what to mend."""

import asyncio
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack

import numpy as np
from scipy.spatial import KDTree

from eew.config import TOKEN_VARIABLE, Config
from eew.engine.core import Engine
from eew.errors import UserError
from eew.forecast.corrections import read_corrections
from eew.geo import to_space
from eew.notify.checks import check_channels
from eew.notify.signing import key_path, read_key
from eew.service import datadir, ports
from eew.service.check_cluster import check_cluster
from eew.service.player import describe_replay
from eew.service.setup import Setup, read_setup
from eew.shaking.advice import review
from eew.stations.faults import no_vertical_message
from eew.stations.settings import (
    DssSettings,
    LiveSourceSettings,
    OpenEEWSettings,
    ReplaySettings,
    SeedLinkSettings,
    SerialSettings,
    ShakeSettings,
)
from eew.stations.sources.diagnosis import Finding, examine_clock
from eew.stations.sources.factory import make_source
from eew.stations.sources.matching import compile_patterns
from eew.store.database import FILE_NAME, Store
from eew.tables.swaps import some

_FAR_TARGET_KM = 1000.0


async def check(config: Config, timeout_s: float) -> list[Finding]:
    """Raises ``UserError`` if the stations or targets cannot be read at all, since nothing else can then be tried."""
    findings: list[Finding] = []
    try:
        setup = await asyncio.to_thread(read_setup, config, strict=True)
    except UserError as error:
        setup = await asyncio.to_thread(read_setup, config)
        findings.append(Finding("error", "files", f"{error}; the service would leave that row out"))
    busy = datadir.is_claimed(config.data_dir)
    findings += [*_check_network(setup), await asyncio.to_thread(_check_engine, setup), *_check_disk(config)]
    places = [*setup.inventory.stations.values()] or setup.targets
    findings += [Finding(level, "shaking", message) for level, message in review(config.shaking, places)]
    findings += [] if busy or config.cluster else _check_ports(config)
    if not config.source:
        findings.append(Finding("error", "sources", "there are none, so nothing is detected; add a [[source]]"))
    elif unfed := _without_source(setup):
        advice = "no [[source]] brings their data, so they count as not working; add one, or remove them"
        findings.append(Finding("warning", "stations", f"{some(unfed)}: {advice}"))
    trials = [_check_source(source, setup, timeout_s, busy) for source in config.source]
    for found in await asyncio.gather(*trials, _check_delivery(setup), check_cluster(config)):
        findings += found
    findings += examine_clock(findings)
    if not (config.operator or os.environ.get(TOKEN_VARIABLE)):
        advice = f"nobody can cancel a false alarm; set {TOKEN_VARIABLE}, or add an [[operator]]"
        findings.append(Finding("warning", "operators", advice))
    return findings


def _check_network(setup: Setup) -> Iterator[Finding]:
    trigger, stations = setup.config.trigger, list(setup.inventory.stations.values())
    if len(stations) < trigger.min_stations:
        yield Finding("error", "stations", f"{len(stations)} listed, and an earthquake needs {trigger.min_stations}")
        return
    yield Finding("ok", "stations", f"{len(stations)} stations with {len(setup.inventory)} channels")
    tree = KDTree(to_space([s.latitude for s in stations], [s.longitude for s in stations]))
    within = [
        tree.query_ball_point(tree.data, km, return_length=True) for km in (trigger.same_site_km, trigger.max_pair_km)
    ]
    if alone := [s.id for s, partners in zip(stations, within[1] - within[0], strict=True) if not partners]:
        reach = f"no other station from {trigger.same_site_km:g} to {trigger.max_pair_km:g} km away to agree with"
        advice = f"{some(alone)}: {reach}; check the coordinates, or spread the stations out"
        yield Finding("error" if len(alone) == len(stations) else "warning", "stations", advice)
    if all(channel.sensitivity is None for channel in setup.inventory):
        advice = "give a model or sensitivity, or set unknown_size = true on recipients, or nobody is warned"
        yield Finding("warning", "stations", f"none is calibrated, so earthquakes get no magnitude; {advice}")
    if message := no_vertical_message(setup.inventory):
        yield Finding("warning" if setup.inventory.vertical.any() else "error", "stations", message)
    if unknown := trigger.station.keys() - setup.inventory.stations.keys():
        yield Finding("warning", "stations", f"[trigger.station] names {some(sorted(unknown))}, not in the inventory")
    for doubt in read_corrections(setup.config.forecast.corrections).doubts(setup.inventory):
        yield Finding("warning", "corrections", doubt)
    yield Finding("ok", "targets", some([target.name for target in setup.targets]))
    away_km = np.asarray(
        tree.query(to_space(*zip(*((t.latitude, t.longitude) for t in setup.targets), strict=True)))[0]
    )
    if far := [target.name for target, km in zip(setup.targets, away_km, strict=True) if km > _FAR_TARGET_KM]:
        yield Finding(
            "warning", "targets", f"{some(far)}: over {_FAR_TARGET_KM:g} km from any station; check the place"
        )


def _without_source(setup: Setup) -> list[str]:
    patterns: list[str] = []
    for source in setup.config.source:
        if isinstance(source, SeedLinkSettings):
            patterns += source.stations
        elif isinstance(source, ShakeSettings) and not source.drill:
            patterns += [source.station] if source.station else source.senders.values()
        elif isinstance(source, SerialSettings):
            patterns.append(source.station)
        else:
            return []  # Its data names the stations, so it may bring any.
    fed = compile_patterns(map(str.upper, patterns))
    return [name for name in setup.inventory.stations if not fed.match(name.upper())]


def _check_engine(setup: Setup) -> Finding:
    """This also compiles its kernels, so that the service's first start is a quick one."""
    try:
        Engine(setup.inventory, setup.targets, setup.config).step([], time.time())
    except UserError as error:
        return Finding("error", "engine", str(error))
    return Finding("ok", "engine", "starts with these settings")


def _check_disk(config: Config) -> Iterator[Finding]:
    folder = config.data_dir
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        yield Finding("error", "data_dir", f"{existing} is not a folder that this user can write in")
        return
    free_mb = shutil.disk_usage(existing).free / 1e6
    if free_mb < config.archive.min_free_mb:
        yield Finding("warning", "data_dir", f"only {free_mb:.0f} MB are free, so no waveforms would be saved")
    else:
        yield Finding("ok", "data_dir", f"{folder}, with {free_mb / 1000:.1f} GB free")
    try:
        if config.signing_key or key_path(config, folder).exists():
            read_key(key_path(config, folder))
    except UserError as error:
        yield Finding("error", "signing key", str(error))


def _check_ports(config: Config) -> Iterator[Finding]:
    listeners = [("the API", "http", config.http.host, config.http.port)]
    if config.mqtt is None:
        listeners.append(("the embedded MQTT broker", "broker", config.broker.host, config.broker.port))
    if config.share is not None:
        listeners.append(("the SeedLink server", "share", config.share.host, config.share.port))
    for purpose, section, host, port in listeners:
        try:
            ports.listen(host, port, purpose, section).close()
        except UserError as error:
            may_move = section == "broker" and "port" not in config.broker.model_fields_set
            yield Finding("warning" if may_move else "error", section, str(error))
        else:
            yield Finding("ok", section, f"{purpose} can listen on {ports.address(host, port)}")


async def _check_source(
    settings: LiveSourceSettings | ReplaySettings, setup: Setup, timeout_s: float, busy: bool
) -> list[Finding]:
    if isinstance(settings, ReplaySettings):
        return [describe_replay(settings, setup.records[settings.label])]
    if busy and isinstance(settings, ShakeSettings | DssSettings | SerialSettings):
        # Opening it a second time would fail or, on a serial port, take samples from the service.
        return [Finding("warning", settings.label, "not tried, as the running service has it open; see its /status")]
    trigger = setup.config.trigger
    source = await asyncio.to_thread(make_source, settings)
    findings = await source.check(setup.inventory, timeout_s, trigger.max_latency_s, trigger.max_future_s)
    if isinstance(settings, OpenEEWSettings) and not settings.only_listed:
        advice = "any device on its broker can speak for any station; list yours in devices, and set only_listed = true"
        findings.append(Finding("warning", settings.label, advice))
    if settings.drill:
        findings.append(Finding("warning", settings.label, "drill = true, so real earthquakes go out as exercises"))
    return findings


async def _check_delivery(setup: Setup) -> list[Finding]:
    config, path = setup.config, setup.config.data_dir / FILE_NAME
    try:
        async with AsyncExitStack() as stack:
            known = await asyncio.to_thread(os.path.exists, path)
            store = await stack.enter_async_context(Store(path, config.store)) if known else None
            found = await check_channels(config, setup.targets, store)
    except UserError as error:
        return [Finding("error", "database", str(error))]
    return [Finding(one.level, one.subject, one.message) for one in found]

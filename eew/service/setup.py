"""A configuration together with the files that it names, read whole before any of it is used."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

from eew.config import Config
from eew.engine.settings import EngineSettings
from eew.errors import UserError
from eew.eta.targets import read_targets
from eew.eta.types import Target
from eew.forecast.corrections import read_corrections
from eew.replay.record import Record, check_targets, open_record
from eew.shaking.maps.inputs import read_faults
from eew.stations.inventory import read_inventory
from eew.stations.settings import HealthSettings, ReplaySettings, is_exercise
from eew.stations.types import Inventory

log = logging.getLogger(__name__)

FIXED_AT_START = (*EngineSettings.model_fields, "data_dir", "http", "broker", "mqtt", "signing_key", "store", "cluster")
"""Settings that a reload cannot change."""


@dataclass(frozen=True)
class Setup:
    """What a service watches, and for whom."""

    config: Config
    inventory: Inventory
    targets: tuple[Target, ...]
    records: Mapping[str, Record]
    """What each replay source plays, by the source's name."""


def read_setup(config: Config, *, strict: bool = False) -> Setup:
    """Read the stations, targets and records. A bad row is logged and left out or, if ``strict``, raises."""
    replays = [source for source in config.source if isinstance(source, ReplaySettings)]
    if config.inventory is None and len(config.source) > len(replays):
        raise UserError('the sources need their stations: set inventory = "stations.csv" at the top of the file')
    records = {replay.label: open_record(replay.record, with_targets=config.targets is None) for replay in replays}
    channels = [channel for record in records.values() for channel in record.inventory]
    if config.inventory is not None:
        channels += read_inventory(config.inventory, strict=strict)
    inventory = Inventory(channels)
    if config.inventory is not None and all(channel.sensitivity is None for channel in inventory):
        advice = "give each a model or a sensitivity; until then only recipients with unknown_size = true are warned"
        log.warning("%s: no channel is calibrated, so earthquakes get no magnitude; %s", config.inventory, advice)
    if config.targets is None:
        targets = tuple({target.name: target for record in records.values() for target in record.targets}.values())
    else:
        targets = read_targets(config.targets, strict=strict)
        check_targets(targets, inventory, config.targets)
    if not targets:
        raise UserError(
            'there is no place to warn: set targets = "targets.csv" at the top of the file, or run eew init'
        )
    _check_console(config, targets)
    read_corrections(config.forecast.corrections, strict=strict)
    return Setup(config, inventory, targets, records)


def _check_console(config: Config, targets: tuple[Target, ...]) -> None:
    place = config.console.place
    if place is not None and all(target.name != place for target in targets):
        raise UserError(f"place under [console] is {place!r}, which is not among the targets")
    if config.maps.faults is not None:
        read_faults(config.maps.faults)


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

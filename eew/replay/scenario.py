"""Scenario files: the sources, stations and seed of a synthetic record, in TOML."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError

from eew.errors import InputError, UserError
from eew.eta.settings import EtaSettings
from eew.eta.targets import read_targets
from eew.replay.record import Record, cut_record, open_record, shipped_folder, shipped_records
from eew.replay.simulate import Source, simulate
from eew.replay.stochastic import USUAL_STRESS_DROP_MPA
from eew.settings import ConfigPath, Settings
from eew.stations.formats.traces import EARLIEST, LATEST
from eew.stations.inventory import read_inventory
from eew.times import iso, parse_time
from eew.tomlfile import read_toml

MAX_SOURCES = 1000
DEFAULT_TIME = "2025-01-01T12:00:00Z"


def _epoch(value: object) -> float:
    if isinstance(value, datetime):
        time = (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    else:
        time = parse_time(str(value))
    if not EARLIEST < time < LATEST:
        raise ValueError("must be between the years 1900 and 2200")
    return time


class ScenarioSource(Settings):
    """A ``[[source]]`` table."""

    time: Annotated[float, BeforeValidator(_epoch)] = parse_time(DEFAULT_TIME)
    """Origin time; UTC unless it names a zone."""
    latitude: float = Field(ge=-90, le=90)
    """Of the epicentre."""
    longitude: float = Field(ge=-180, le=360)
    """Of the epicentre."""
    depth_km: float = Field(10.0, ge=0, le=700)
    """Of the hypocentre."""
    magnitude: float = Field(ge=0, le=9.5)
    """Moment magnitude."""
    stress_drop_mpa: float = Field(USUAL_STRESS_DROP_MPA, ge=0.1, le=100)
    """A higher one gives more high-frequency shaking for the same magnitude."""


class Scenario(Settings):
    """A whole file."""

    version: Literal[1] = 1
    """Of the file's format."""
    name: str = Field("Synthetic record", min_length=1, max_length=200)
    """Shown above a replay."""
    stations: ConfigPath
    """Any station list that eew reads."""
    targets: ConfigPath | None = None
    """Places to warn."""
    source: tuple[ScenarioSource, ...] = Field(min_length=1, max_length=MAX_SOURCES)
    """The earthquakes."""
    seed: int = Field(0, ge=0)
    """The same seed gives the same record."""
    duration_s: float | None = Field(None, ge=1)
    """From 20 s before the first source; by default until the waves have passed every station."""
    noise: float = Field(1.0, ge=0, le=1e6)
    """Multiplies each instrument's usual background."""
    site_scatter: float = Field(0.15, ge=0, le=1)
    """Standard deviation of log10 amplitude between stations."""
    bumps_per_hour: float = Field(0.0, ge=0, le=3600)
    """Knocks and footsteps at each station."""
    eta: EtaSettings = EtaSettings()
    """The velocity model that times the waves."""

    def record(self) -> Record:
        """Run the simulation."""
        sources = [Source(**source.model_dump()) for source in self.source]
        return simulate(
            sources,
            read_inventory(self.stations, at=sources[0].time),
            targets=read_targets(self.targets) if self.targets else (),
            name=self.name,
            duration_s=self.duration_s,
            eta=self.eta,
            noise=self.noise,
            site_scatter=self.site_scatter,
            bumps_per_hour=self.bumps_per_hour,
            seed=self.seed,
        )


def shipped_scenarios() -> dict[str, Path]:
    """By name."""
    return {path.stem: path for path in sorted((shipped_folder() / "scenarios").glob("*.toml"))}


def find_scenario(name: str) -> Path | None:
    """A ``.toml`` file, or a shipped scenario whose name no file or folder here has taken."""
    if name.lower().endswith(".toml"):
        return Path(name)
    shipped = shipped_scenarios().get(name.lower())
    return shipped if shipped and not Path(name).exists() else None


def open_record_or_scenario(
    name: str | None,
    *,
    with_targets: bool = True,
    start: float | None = None,
    end: float | None = None,
    streamed: bool = False,
) -> Record:
    """As :func:`open_record`, but a scenario is simulated on the spot."""
    if name and (path := find_scenario(name)):
        return cut_record(read_scenario(path).record(), start, end)
    try:
        return open_record(name, with_targets=with_targets, start=start, end=end, streamed=streamed)
    except InputError:
        raise
    except UserError as error:
        if name is None or name in shipped_records() or Path(name).exists():
            raise
        raise UserError(f"{error}, and the synthetic {', '.join(shipped_scenarios())}") from None


def read_scenario(path: Path) -> Scenario:
    """Raises ``InputError``."""
    return read_toml(path, Scenario)


def with_flags(scenario: Scenario | None, flags: Mapping[str, Any], source: Mapping[str, Any]) -> Scenario:
    """A scenario changed, or made, by command-line flags. Those in ``source`` go to its one source."""
    sources = [dict(one) | {"time": iso(one.time)} for one in scenario.source] if scenario else [{}]
    if source and len(sources) > 1:
        raise UserError(f"the scenario has {len(sources)} sources, so flags cannot change one; edit its file")
    try:
        return Scenario.model_validate(
            {**dict(scenario or {}), **flags, "source": [{**one, **source} for one in sources]}
        )
    except ValidationError as error:
        fault = error.errors()[0]
    flag = "--" + str(fault["loc"][-1]).replace("_", "-")
    if fault["type"] == "missing":
        raise UserError(f"{flag} is needed, unless a scenario is named")
    if fault["type"] == "value_error":
        raise UserError(f"{flag}: {fault['msg'].removeprefix('Value error, ')}")
    raise UserError(f"{flag} {fault['msg'].replace('Input should', 'must')}, not {fault['input']}")

"""A first configuration, with its stations, its targets, an operator's token and a systemd unit."""

import json
import os
import re
import secrets
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from jinja2 import Environment

from eew.atlas.box import Box
from eew.atlas.places import Place, describe_location, find_places, landmark
from eew.atlas.target_lists import target_list, target_list_names
from eew.errors import InputError, UserError
from eew.eta.targets import read_targets, write_targets
from eew.eta.types import Target
from eew.geo import from_plane
from eew.replay.nearby import nearby_targets
from eew.replay.record import DEFAULT_RECORD, shipped_folder
from eew.service.starter_unit import DATA_FOLDER, UNIT_FILE, unit_text
from eew.shaking.advice import model_to_write, regions_of
from eew.shaking.regions import Region
from eew.shaking.settings import ModelChoice
from eew.stations.instruments import find_instrument, nominal_channels
from eew.stations.inventory import read_inventory, write_stations_csv
from eew.stations.settings import SEEDLINK_PORT, split_address
from eew.stations.types import Channel, Inventory, Station
from eew.tables import Row, write_table
from eew.tables.swaps import warn_if_swapped
from eew.tokens import TOKEN_FILE, digest, read_token, write_token

FILES = ("eew.toml", "stations.csv", "targets.csv")
KEPT_FILES = (TOKEN_FILE, UNIT_FILE)
"""Written unless they are there already."""
FIRST_SHAKE_PORT = 8888
_COORDINATES = re.compile(r"[^a-df-mo-rt-vx-z]*\d[^a-df-mo-rt-vx-z]*", re.IGNORECASE)
"""Digits, and no letters but those of the hemispheres."""
_SHAKE = re.compile(r"(?:([A-Za-z0-9]{1,8})\.)?([A-Za-z0-9]{1,8})\s*,\s*([\w -]+?)\s*,\s*([^,]+),([^,]+)", re.ASCII)
_EXAMPLE_OFFSETS_KM = ((0, 10), (9, -5), (-9, -5))


@dataclass(frozen=True)
class Feed:
    """A SeedLink server, and the stations to ask it for. With none, it is asked for the whole inventory."""

    host: str
    port: int
    stations: tuple[str, ...] = ()


@dataclass(frozen=True)
class Starter:
    """What will be written."""

    inventory: Inventory
    targets: tuple[Target, ...]
    places: tuple[Place, ...]
    """What the names of cities were taken to mean."""
    shakes: tuple[tuple[str, int], ...]
    """Each Shake's station and UDP port."""
    feeds: tuple[Feed, ...]
    rehearsal: bool
    """Nothing was given, so it replays the shipped earthquake."""

    @property
    def regions(self) -> list[Region]:
        """Where the network lies, the main region first."""
        return regions_of([*self.inventory.stations.values(), *self.targets])

    @property
    def model(self) -> ModelChoice:
        """The ground-motion model to write. A rehearsal's stations will be replaced, so it names none."""
        return "auto" if self.rehearsal else model_to_write(self.regions)


def files_to_write(folder: Path, inventory_file: Path | None = None) -> tuple[str, ...]:
    """Nothing is ever overwritten. If the inventory given is the folder's own ``stations.csv``, it is used in place."""
    in_place = inventory_file is not None and os.path.realpath(inventory_file) == os.path.realpath(folder / FILES[1])
    names = tuple(name for name in FILES if not (in_place and name == FILES[1]))
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(folder / name, "already exists, so nothing was written; name another folder or move it")
    return names


def plan_starter(
    cities: Sequence[str] = (),
    regions: Sequence[str] = (),
    shakes: Sequence[str] = (),
    seedlink: str | None = None,
    inventory_file: Path | None = None,
    near: Target | None = None,
) -> Starter:
    """Work it all out before anything is written. Raises ``UserError``.

    With ``near``, that place is the first target, and :func:`with_public_stations` completes the plan.
    """
    if seedlink and not inventory_file:
        raise UserError(
            "--seedlink needs --inventory FILE (StationXML, FDSN text or CSV) to place its stations, or --near PLACE"
        )
    units = [_shake(text) for text in shakes]
    names = [unit[0].station_id for unit in units]
    if len(set(names)) < len(names):
        raise UserError(f"--shake: {max(names, key=names.count)} is given twice")
    channels = [channel for unit in units for channel in unit]
    inventory = Inventory([*channels, *(read_inventory(inventory_file) if inventory_file else ())])
    places = _places(cities, inventory, near)
    targets = _named(cities, places) + tuple(target for region in regions for target in _region(region))
    targets = tuple({target.name: target for target in targets}.values())
    targets = (near, *(target for target in targets if target.name != near.name)) if near else targets
    stations = {station.id: (station.latitude, station.longitude) for station in inventory.stations.values()}
    warn_if_swapped(inventory_file or "--shake", stations, [(t.latitude, t.longitude) for t in targets], "the targets")
    rehearsal = not (inventory or targets)
    if rehearsal:
        shipped = shipped_folder() / DEFAULT_RECORD
        inventory, targets = read_inventory(shipped / "stations.csv"), read_targets(shipped / "targets.csv")
    ports = tuple((name, FIRST_SHAKE_PORT + number) for number, name in enumerate(names))
    inventory = inventory if inventory or near else _examples(targets[0])
    feeds = (Feed(*server),) if (server := parse_server(seedlink)) else ()
    return Starter(inventory, targets or nearby_targets(inventory), places, ports, feeds, rehearsal)


def find_near(text: str) -> tuple[Target, str]:
    """The target that ``--near`` means, and a label for it. Coordinates take the name and time zone of their town."""
    if not _COORDINATES.fullmatch(text):
        place = _place("--near", text, None)
        return _named([text], [place])[0], place.label
    parts = re.split(r"\s*[,;]\s*", text.strip()) if re.search("[,;]", text) else text.split()
    if len(parts) != 2:
        raise UserError(f"--near {text!r}: write a town, or LATITUDE,LONGITUDE with decimal points, as in 38.25,21.73")
    latitude, longitude = _position(f"--near {text!r}", *parts)
    town = landmark(latitude, longitude)
    name, timezone = (town.name, town.timezone) if town else ("Site", None)
    return Target(name, latitude, longitude, timezone=timezone), describe_location(latitude, longitude)


def with_public_stations(starter: Starter, stations: Mapping[tuple[str, int], Sequence[Station]]) -> Starter:
    """Add stations, given by the SeedLink server that has them."""
    channels = [channel for group in stations.values() for station in group for channel in station.channels]
    feeds = tuple(Feed(*server, tuple(sorted(s.id for s in group))) for server, group in stations.items())
    return replace(starter, inventory=Inventory([*starter.inventory, *channels]), feeds=feeds)


def write_starter(folder: Path, starter: Starter, names: Sequence[str]) -> list[str]:
    """Write the files that :func:`files_to_write` named, and the ``KEPT_FILES`` that are missing. Gives their names."""
    if starter.shakes and "stations.csv" not in names:
        raise UserError("--shake cannot add to the stations.csv that is here: name another folder to write in")
    missing = [name for name in KEPT_FILES if not os.path.lexists(folder / name)]
    unit, token = unit_text(folder), None if TOKEN_FILE in missing else read_token(folder / TOKEN_FILE)
    try:
        # systemd lets the service write only in a folder that is already there.
        (folder / DATA_FOLDER).mkdir(parents=True, exist_ok=True)
        token = token or write_token(folder / TOKEN_FILE)
        if UNIT_FILE in missing:
            (folder / UNIT_FILE).write_text(unit, encoding="utf-8")
        if "stations.csv" in names:
            _write_stations(starter.inventory, folder / "stations.csv")
        write_targets(starter.targets, folder / "targets.csv")
        (folder / "eew.toml").write_text(_configuration(starter, token), encoding="utf-8")
    except OSError as error:
        raise InputError(folder, f"cannot be written ({error.strerror})") from None
    return [*names, *missing]


def _configuration(starter: Starter, token: str) -> str:
    template = Path(__file__).with_name("starter.toml.j2").read_text(encoding="utf-8")
    return (
        Environment(trim_blocks=True, keep_trailing_newline=True)
        .from_string(template)
        .render(
            vars(starter),
            region=starter.regions[0],
            model=starter.model,
            topic=f"eew-{secrets.token_hex(10)}",
            first_target=json.dumps(starter.targets[0].name, ensure_ascii=False),
            token_digest=digest(token),
        )
    )


def _position(option: str, latitude_text: str, longitude_text: str) -> tuple[float, float]:
    try:
        row = Row("", 0, {"latitude": latitude_text.strip(), "longitude": longitude_text.strip()})
        latitude, longitude = row.position()
    except InputError as error:
        raise UserError(f"{option}: {error.cause}") from None
    if latitude == longitude == 0:
        raise UserError(f"{option}: 0, 0 is in the ocean; give the place where it stands")
    return latitude, longitude


def _shake(text: str) -> tuple[Channel, ...]:
    found = _SHAKE.fullmatch(text.strip())
    if not found:
        raise UserError(f"--shake {text!r}: write STATION,MODEL,LATITUDE,LONGITUDE, such as R1234,RS4D,38.25,21.73")
    latitude, longitude = _position(f"--shake {text!r}", found[4], found[5])
    instrument = find_instrument(found[3])
    if instrument is None or not instrument.name.startswith("RS"):
        raise UserError(f"--shake {text!r}: the model must be RS1D, RS3D, RS4D or RSBOOM")
    return nominal_channels(instrument.name, f"{found[1] or 'AM'}.{found[2]}".upper(), latitude, longitude)


def parse_server(text: str | None) -> tuple[str, int] | None:
    """The host and port that ``--seedlink`` gives."""
    try:
        return split_address(text, SEEDLINK_PORT) if text else None
    except ValueError as error:
        raise UserError(f"--seedlink: {error}") from None


def _places(cities: Sequence[str], inventory: Inventory, first: Target | None) -> tuple[Place, ...]:
    """Of namesakes, the one near the stations or, with none, near the first target."""
    stations = inventory.stations.values()
    near = Box.holding([s.latitude for s in stations], [s.longitude for s in stations]).centre if stations else None
    near = near or ((first.latitude, first.longitude) if first else None)
    places = []
    for city in cities:
        places.append(place := _place("--city", city, near))
        near = near or (place.latitude, place.longitude)
    return tuple(places)


def _place(option: str, text: str, near: tuple[float, float] | None) -> Place:
    if found := find_places(text, 1, near):
        return found[0]
    hints = "; ".join(place.label for place in find_places(text[:4], 3, near))
    advice = f"did you mean {hints}?" if hints else "try its English name."
    other_way = (
        "You can also give LATITUDE,LONGITUDE" if option == "--near" else "Any place can go in targets.csv later"
    )
    raise UserError(f"{option}: the atlas has no {text!r}; {advice} {other_way}")


def _named(cities: Sequence[str], places: Sequence[Place]) -> tuple[Target, ...]:
    """Named as typed, since that is what recipients and topics will say, unless that was only the name's start."""
    typed = {place: " ".join(city.split(",")[0].split()) for city, place in zip(cities, places, strict=True)}
    names = {p: p.name if p.name.casefold().startswith(name.casefold()) else name for p, name in typed.items()}
    taken = Counter(names.values())
    return tuple(
        Target(name if taken[name] == 1 else place.label, place.latitude, place.longitude, timezone=place.timezone)
        for place, name in names.items()
    )


def _region(name: str) -> tuple[Target, ...]:
    if (path := target_list(name)) is None:
        raise UserError(f"--region: there is no list {name!r}; the lists are {', '.join(target_list_names())}")
    return read_targets(path)


def _examples(target: Target) -> Inventory:
    """Rows to be replaced. No source is written for them, so no data is ever placed by their coordinates."""
    spots = (from_plane(target.latitude, target.longitude, *offset) for offset in _EXAMPLE_OFFSETS_KM)
    return Inventory(
        channel
        for number, (latitude, longitude) in enumerate(spots, 1)
        for channel in nominal_channels(
            "RS1D", f"AM.EXAMPLE{number}", round(float(latitude), 3), round(float(longitude), 3)
        )
    )


def _is_nominal(channel: Channel) -> bool:
    instrument = find_instrument(channel.model or "")
    where = channel.station_id, channel.latitude, channel.longitude
    return instrument is not None and channel in nominal_channels(instrument.name, *where)


def _write_stations(inventory: Inventory, path: Path) -> None:
    """Where a model says it all, only the columns that someone would edit."""
    if not all(map(_is_nominal, inventory)):
        write_stations_csv(inventory, path)
        return
    rows = [(c.network, c.station, c.location, c.code, c.latitude, c.longitude, c.model) for c in inventory]
    write_table(path, ("network", "station", "location", "channel", "latitude", "longitude", "model"), rows)

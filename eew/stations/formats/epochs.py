"""Channels over time, as every station format gives them."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from eew.errors import InputError
from eew.stations.formats.response import Response, calibrate, parse_units
from eew.stations.instruments import SHAKE_CLIP_COUNTS
from eew.stations.types import MIN_RATE_HZ, Channel
from eew.tables.swaps import some

log = logging.getLogger(__name__)

CODE = re.compile(r"[\w-]{0,32}")
"""What a network, station, location or channel code may be: a dot would change the meaning of an id."""

# SEED's instrument letters for tilt, pressure, weather, mass position, logs and the like, and its slow bands.
_NOT_GROUND_MOTION = "ABCDEFIJKMOQRSTUVW"
_SLOW_BANDS = "LVURPTQ"
_VERTICAL_WITHIN_DEG = 20.0


@dataclass(frozen=True, slots=True)
class Epoch:
    """A channel, and when it was so."""

    channel: Channel
    start: float = -math.inf
    end: float = math.inf

    def seconds_from(self, time: float) -> float:
        """Zero while the epoch lasts."""
        return max(self.start - time, time - self.end, 0.0)


def nearest_epoch(epochs: Iterable[Epoch], time: float) -> Epoch:
    """The epoch in force at a time (the newer, if two overlap), or else the closest."""
    return min(epochs, key=lambda epoch: (epoch.seconds_from(time), -epoch.start))


def by_channel(epochs: Iterable[Epoch]) -> dict[str, list[Epoch]]:
    """Epochs by channel id."""
    grouped = defaultdict(list)
    for epoch in epochs:
        grouped[epoch.channel.id].append(epoch)
    return dict(grouped)


def is_seismic(code: str, sample_rate: float | None = None) -> bool:
    """Whether a channel is ground motion, sampled fast enough to pick on."""
    if len(code) == 3 and code[1] in _NOT_GROUND_MOTION:
        return False
    return sample_rate >= MIN_RATE_HZ if sample_rate else not (len(code) == 3 and code[0] in _SLOW_BANDS)


def is_vertical(code: str, dip_deg: float | None = None) -> bool:
    """By the dip, except that a ``Z`` with a dip of zero is taken as a dip that was never filled in."""
    return abs(abs(dip_deg) - 90) <= _VERTICAL_WITHIN_DEG if dip_deg else code.endswith("Z")


def position_fault(latitude: float, longitude: float) -> str | None:
    """Why a station cannot be placed."""
    if math.isnan(latitude) or math.isnan(longitude) or latitude == longitude == 0:
        return "no coordinates"
    if 90 < abs(latitude) <= 180 and abs(longitude) <= 90:
        return "latitude and longitude look swapped"
    return None if abs(latitude) <= 90 and abs(longitude) <= 180 else "coordinates out of range"


def is_placed(channel: Channel) -> bool:
    """Whether its coordinates can be used."""
    return not position_fault(channel.latitude, channel.longitude)


class EpochList:
    """Gathers the channels of one station file, and reports those at fault once for each cause."""

    def __init__(self, file: Path | str, *, need_places: bool = True) -> None:
        self._file, self._need_places = file, need_places
        self._epochs: list[Epoch] = []
        self._left_out: dict[str, list[str]] = defaultdict(list)
        self._uncalibrated: dict[str, list[str]] = defaultdict(list)
        self._not_seismic: list[str] = []

    def leave_out(self, name: str, cause: str) -> None:
        """Note a channel that cannot be used."""
        self._left_out[cause].append(name)

    def extend(self, epochs: Iterable[Epoch]) -> None:
        """Add channels that are complete."""
        self._epochs.extend(epochs)

    def add(self, site: Channel, response: Response, start: float = -math.inf, end: float = math.inf) -> None:
        """Add a channel that lacks only its calibration."""
        units_differ = response.units and not parse_units(response.units) and site.code[1:2] not in "HLNGP"
        if units_differ or not is_seismic(site.code, site.sample_rate):
            self._not_seismic.append(site.code)
        elif self._need_places and (fault := position_fault(site.latitude, site.longitude)):
            self.leave_out(site.station_id, fault)
        elif not (site.station and site.code and all(map(CODE.fullmatch, site.id.split(".", 3)))):
            self.leave_out(repr(site.id[:40]), "a code is empty, or is not letters and digits")
        else:
            self._epochs.append(Epoch(self._calibrated(site, response), start, end))

    def _calibrated(self, site: Channel, response: Response) -> Channel:
        found = calibrate(site.code, response)
        if found.doubt:
            self._uncalibrated[found.doubt].append(site.id)
        is_shake = site.network == "AM" or "raspberry" in response.description.casefold()
        if is_shake and found.corner_hz is None:
            found = calibrate(site.code, replace(response, description="Raspberry Shake"))
        return replace(
            site,
            motion=found.motion,
            sensitivity=found.sensitivity,
            corner_hz=found.corner_hz,
            clip_counts=SHAKE_CLIP_COUNTS if is_shake else None,
        )

    def finish(self) -> list[Epoch]:
        """The usable epochs; raises if there are none."""
        faults = [f"{some(sorted(set(names)))}: {cause}" for cause, names in self._left_out.items()]
        if not self._epochs:
            raise InputError(self._file, "; ".join(faults) or self._why_empty())
        for fault in faults:
            log.warning("%s: %s; left out", self._file, fault)
        for cause, names in self._uncalibrated.items():
            log.warning("%s: %s: %s; used for times, not magnitudes", self._file, some(sorted(set(names))), cause)
        return self._epochs

    def _why_empty(self) -> str:
        if not self._not_seismic:
            return "lists no channels; ask the data centre for level=channel or level=response"
        codes = some(sorted(set(self._not_seismic)))
        return f"has no ground-motion channel of {MIN_RATE_HZ:g} Hz or more (such as HHZ, EHZ or HNZ), only {codes}"

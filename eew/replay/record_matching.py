"""Finds the place and the gain of each recording, among the station files, the responses and its own header."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eew.replay.recordings import Recording
from eew.stations.formats.detect import Format
from eew.stations.formats.epochs import Epoch, by_channel, is_placed, nearest_epoch
from eew.stations.formats.response import STANDARD_GRAVITY
from eew.stations.types import Channel, Packet, station_of

_SAME_GAIN = 0.05
_SAME_RATE = 0.01
_EXPLICIT_UNITS = (Format.ESM, Format.KNET)
"""Their headers spell out the units. SAC's rest on a convention that many programs break."""


class Description(NamedTuple):
    """A channel as a station file or a response file has it."""

    channel: Channel
    file: Path
    in_force: bool


@dataclass(slots=True, eq=False)
class Matched:
    """A recording with the channel that it is replayed as."""

    recording: Recording
    channel: Channel
    gain_file: Path | None
    """Where the gain is from. It is the recording's own file for a header."""
    listed_id: str | None = None
    doubts: list[str] = field(default_factory=list)
    """Each completes a sentence that begins with the channel's name."""

    def drop_gain(self, why: str) -> None:
        """A wrong gain is a wrong magnitude, so one in doubt is not used."""
        self.channel, self.gain_file = replace(self.channel, sensitivity=None), None
        self.doubts.append(f"{why}; used for times, not magnitudes")


def _loose(station: str) -> str:
    """Spreadsheets drop the zeros in front of a station code such as 0208."""
    return station.upper().lstrip("0")


def _same_location(recorded: str, listed: str) -> bool:
    """A blank on either side stands for any; two different locations are two different sensors."""
    return not recorded or not listed or recorded.lstrip("0") == listed.lstrip("0")


def _same_code(recorded: str, listed: str) -> bool:
    """A code of one or two letters, such as ``Z`` or SEISAN's ``SZ``, gives little more than the component."""
    recorded, listed = recorded.upper(), listed.upper()
    return recorded == listed or (len(recorded) in (1, 2) and len(listed) == 3 and recorded[-1] == listed[-1])


class Listing:
    """The channels of some files, by id or by what is nearly their id. Of two descriptions, the first counts."""

    def __init__(self, files: Iterable[tuple[Path, Sequence[Epoch]]], *, pooled: bool = False) -> None:
        """With ``pooled``, a channel's epochs may come from several files."""
        self.epochs: dict[str, list[Epoch]] = {}
        self._files: dict[int, Path] = {}
        for file, epochs in files:
            for name, found in by_channel(epochs).items():
                if pooled or name not in self.epochs:
                    self.epochs.setdefault(name, []).extend(found)
                    self._files |= dict.fromkeys(map(id, found), file)
        self._claims: dict[str, str | None] = {}
        self._free: dict[str, list[Channel]] = defaultdict(list)
        self._only_station: str | None = None

    def expect(self, recorded: Collection[str]) -> None:
        """Keep the listed channels with these very ids from being given to any other."""
        for name in sorted(self.epochs.keys() - recorded):
            channel = self.epochs[name][0].channel
            self._free[_loose(channel.station)].append(channel)
        listed = set(map(station_of, self.epochs))
        if len(listed) == len(set(map(station_of, recorded))) == 1:
            self._only_station = listed.pop().partition(".")[2]

    def find(self, recording: Recording) -> Description | None:
        """The listed channel for a recording, as it was at the time."""
        recorded = recording.channel_id
        if recorded not in self._claims:
            self._claims[recorded] = recorded if recorded in self.epochs else self._claim(recording)
        name = self._claims[recorded]
        return self.describe(name, recording.dated) if name else None

    def describe(self, name: str, time: float) -> Description:
        """A listed channel at a time."""
        epoch = nearest_epoch(self.epochs[name], time)
        return Description(epoch.channel, self._files[id(epoch)], not epoch.seconds_from(time))

    def _claim(self, recording: Recording) -> str | None:
        """Each listed channel is given out once, and only if no other fits as well."""
        network, station, location, code = recording.channel_id.split(".", 3)
        if self._only_station and recording.about.named_by_file:
            station = self._only_station  # A dump of datagrams has only its file's name to go by.
        free = self._free.get(_loose(station), [])
        alike = [
            channel
            for channel in free
            if _same_code(code, channel.code)
            and (not network or channel.network.upper() in ("", network.upper()))
            and _same_location(location, channel.location)
        ]
        if alike[1:] and len(code) < 3 and recording.traces:
            rate = recording.traces[0].sample_rate
            alike = [c for c in alike if self.describe(c.id, recording.dated).in_force]
            alike = [c for c in alike if not c.sample_rate or abs(c.sample_rate / rate - 1) < _SAME_RATE]
        if len(alike) != 1:
            return None
        free.remove(alike[0])
        return alike[0].id


def match(recording: Recording, stations: Listing, responses: Listing) -> Matched | None:
    """``None`` if nothing gives its coordinates."""
    listed, response, header = stations.find(recording), responses.find(recording), recording.header
    sites = (listed and listed.channel, header, response and response.channel)
    site = next((site for site in sites if site and (is_placed(site) or (listed and site is listed.channel))), None)
    if site is None:
        return None
    matched = Matched(recording, _named(site, recording.channel_id), None, listed.channel.id if listed else None)
    outside = next((found for found in (listed, response) if found and found.channel.sensitivity), None)
    if outside and _outranks_header(outside, recording):
        _take_gain(matched, outside.channel, outside.file)
    elif header and header.sensitivity:
        _take_gain(matched, header, recording.file.name)
    elif recording.about.in_units:
        matched.drop_gain("too small to be in nanometres, as SAC prescribes; give the units in stations.csv")
    elif not listed:
        matched.drop_gain("no sensitivity; add a station file or a response")
    if outside and header and header.sensitivity and not _same_gain(outside.channel, header):
        used = outside.file.name if matched.gain_file == outside.file else "the header, as the samples are not counts"
        matched.doubts.append(f"the header and {outside.file.name} give different gains; the one used is from {used}")
    if any(found and not found.in_force for found in (listed, outside)):
        matched.doubts.append("no epoch covers the recording; the nearest is used")
    return matched


def _outranks_header(outside: Description, recording: Recording) -> bool:
    """What the user typed always does. A data centre's file describes counts, which the samples may no longer be."""
    if outside.file.suffix.lower() == ".csv":
        return True
    if recording.file.kind in _EXPLICIT_UNITS:
        return False
    if not recording.about.in_units or _is_a_unit(outside.channel.sensitivity or 1.0):
        return True
    return all(map(_is_in_whole_numbers, recording.traces))


def _is_a_unit(sensitivity: float) -> bool:
    """A power of ten, or one over g, is no digitiser's gain: it names the unit of samples that are ground motion."""
    exponents = (math.log10(sensitivity), math.log10(sensitivity * STANDARD_GRAVITY))
    return any(abs(exponent - round(exponent)) < 1e-3 for exponent in exponents)


def _is_in_whole_numbers(trace: Packet) -> bool:
    samples = trace.samples[:10_000]
    return np.array_equal(samples, np.round(samples))


def _same_gain(one: Channel, other: Channel) -> bool:
    return one.motion == other.motion and math.isclose(one.sensitivity or 0, other.sensitivity or 0, rel_tol=_SAME_GAIN)


def _take_gain(matched: Matched, source: Channel, file: Path) -> None:
    matched.gain_file = file
    matched.channel = replace(
        matched.channel,
        motion=source.motion,
        sensitivity=source.sensitivity,
        corner_hz=source.corner_hz,
        clip_counts=source.clip_counts,
    )


def _named(channel: Channel, recorded_id: str) -> Channel:
    """The data's own codes are the true ones, unless they lack a network or a whole channel code."""
    network, station, location, code = recorded_id.split(".", 3)
    if channel.id == recorded_id or not network or len(code) < len(channel.code):
        return channel
    return replace(channel, network=network, station=station, location=location, code=code)

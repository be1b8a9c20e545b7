"""Finds the channel that each trace of a record belongs to."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eew.errors import InputError
from eew.stations.formats.epochs import Epoch, by_channel, nearest_epoch
from eew.stations.formats.traces import Waveforms
from eew.stations.types import Channel, station_of
from eew.tables.swaps import some

log = logging.getLogger(__name__)


def _loose(station: str, code: str) -> tuple[str, str]:
    """Spreadsheets drop the zeros in front of a station code such as 0208."""
    return station.upper().lstrip("0"), code.upper()


def _same_location(recorded: str, listed: str) -> bool:
    """A blank on either side stands for any; two different locations are two different sensors."""
    return not recorded or not listed or recorded.lstrip("0") == listed.lstrip("0")


class _Listing:
    """The channels of the station files, by id or by what is nearly their id."""

    def __init__(self, epochs: Iterable[Epoch], recorded: Collection[str]) -> None:
        self.epochs = by_channel(epochs)
        self.unclaimed = self.epochs.keys() - recorded
        self._alike: dict[tuple[str, str], list[Channel]] = defaultdict(list)
        for name in sorted(self.unclaimed):
            channel = self.epochs[name][0].channel
            self._alike[_loose(channel.station, channel.code)].append(channel)
        listed = set(map(station_of, self.epochs))
        alone = len(listed) == len(set(map(station_of, recorded))) == 1
        self._only_station = listed.pop().partition(".")[2] if alone else None

    def claim(self, channel_id: str, *, guessed: bool) -> str | None:
        """The listed id for a recorded one. Each is given out once."""
        if channel_id in self.epochs:
            return channel_id
        network, station, location, code = channel_id.split(".", 3)
        if self._only_station and guessed:
            station = self._only_station  # A dump of datagrams has only its file's name to go by.
        alike = [
            channel.id
            for channel in self._alike.get(_loose(station, code), ())
            if channel.id in self.unclaimed
            and (not network or channel.network.upper() in ("", network.upper()))
            and _same_location(location, channel.location)
        ]
        if len(alike) != 1:
            return None
        self.unclaimed.remove(alike[0])
        return alike[0]


def match_channels(
    where: Path, starts: Mapping[str, float], epochs: Sequence[Epoch], files: Sequence[Waveforms]
) -> tuple[dict[str, Channel], list[Channel]]:
    """The channel for each recorded id, and the listed channels that recorded nothing.

    ``starts`` says when each id's data begin; ``files`` may describe channels in their own headers.
    """
    listing = _Listing(epochs, starts)
    headers = {channel.id: channel for file in files for channel in file.channels}
    guessed = {trace.channel_id for file in files if file.named_by_file for trace in file.traces}
    channels: dict[str, Channel] = {}
    out_of_date = []
    for channel_id, start in starts.items():
        header = headers.get(channel_id)
        listed = listing.claim(channel_id, guessed=channel_id in guessed)
        # Samples that a header gives units for are no longer the counts that a station file describes.
        if header and (header.sensitivity or not listed):
            channels[channel_id] = header
        elif listed:
            epoch = nearest_epoch(listing.epochs[listed], start)
            channels[channel_id] = _named(epoch.channel, channel_id)
            out_of_date += [channel_id] if epoch.seconds_from(start) else []
    unknown = [channel_id.removeprefix(".") for channel_id in starts if channel_id not in channels]
    if not channels:
        advice = "the station file does not list them" if epochs else "add stations.xml or stations.csv beside them"
        raise InputError(where, f"no coordinates for the waveforms of {some(unknown)}: {advice}")
    if unknown:
        log.warning("%s: no coordinates for %s in a station file; left out", where, some(unknown))
    if out_of_date:
        log.warning("%s: no epoch of %s covers the recording; the nearest is used", where, some(out_of_date))
    if bare := [name for name, channel in channels.items() if channel is headers.get(name) and not channel.sensitivity]:
        log.warning("%s: no sensitivity for %s; add a station file to get magnitudes", where, some(bare))
    first = min(starts.values())
    silent = (nearest_epoch(listing.epochs[name], first) for name in listing.unclaimed)
    return channels, [epoch.channel for epoch in silent if not epoch.seconds_from(first)]


def _named(channel: Channel, recorded_id: str) -> Channel:
    """The data's own codes are the true ones, unless they lack a network."""
    network, station, location, code = recorded_id.split(".", 3)
    if channel.id == recorded_id or not network:
        return channel
    return replace(channel, network=network, station=station, location=location, code=code)

"""Finds the channel that each trace of a record belongs to."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eew.errors import InputError
from eew.stations.formats.epochs import Epoch, by_channel, nearest_epoch
from eew.stations.types import Channel, Inventory
from eew.tables.swaps import some

log = logging.getLogger(__name__)


def _loose(station: str, code: str) -> tuple[str, str]:
    """Spreadsheets drop the zeros in front of a station code such as 0208."""
    return station.upper().lstrip("0"), code.upper()


class _Listing:
    """The channels of the station files, by id or by what is nearly their id."""

    def __init__(self, epochs: Iterable[Epoch], recorded: Iterable[str]) -> None:
        self.epochs = by_channel(epochs)
        self._unclaimed: dict[tuple[str, str], list[Channel]] = defaultdict(list)
        for name in sorted(self.epochs.keys() - set(recorded)):
            channel = self.epochs[name][0].channel
            self._unclaimed[_loose(channel.station, channel.code)].append(channel)

    def find(self, channel_id: str) -> str | None:
        if channel_id in self.epochs:
            return channel_id
        network, station, location, code = channel_id.split(".", 3)
        # A code left blank on either side matches; two different locations are two different sensors.
        alike = [
            channel.id
            for channel in self._unclaimed.get(_loose(station, code), ())
            if (not network or channel.network.upper() in ("", network.upper()))
            and (not location.strip("0") or channel.location.lstrip("0") in ("", location.lstrip("0")))
            and (bool(location.strip("0")) or not channel.location.strip("0"))
        ]
        return alike[0] if len(alike) == 1 else None


def match_channels(
    where: Path, starts: Mapping[str, float], epochs: Sequence[Epoch], own: Iterable[Channel]
) -> Inventory:
    """The inventory of a record whose channels begin at ``starts``; ``own`` are those described by their headers."""
    listing, headers = _Listing(epochs, starts), {channel.id: channel for channel in own}
    channels, claimed, unknown, out_of_date = [], set(), [], []
    for channel_id, start in starts.items():
        header, listed = headers.get(channel_id), listing.find(channel_id)
        claimed.add(listed)
        # Samples that a header gives units for are no longer the counts that a station file describes.
        if header and (header.sensitivity or not listed):
            channels.append(header)
        elif listed:
            epoch = nearest_epoch(listing.epochs[listed], start)
            channels.append(_renamed(epoch.channel, channel_id))
            out_of_date += [channel_id] if epoch.seconds_from(start) else []
        else:
            unknown.append(channel_id)
    if not channels:
        advice = "the station file does not list them" if epochs else "add stations.xml or stations.csv beside them"
        raise InputError(where, f"no coordinates for the waveforms of {some(unknown)}: {advice}")
    if unknown:
        log.warning("%s: no coordinates for %s in a station file; left out", where, some(unknown))
    if out_of_date:
        log.warning("%s: no epoch of %s covers the recording; the nearest is used", where, some(out_of_date))
    if bare := [c.id for c in channels if c is headers.get(c.id) and not c.sensitivity]:
        log.warning("%s: no sensitivity for %s; add a station file to get magnitudes", where, some(bare))
    first = min(starts.values())
    silent = (nearest_epoch(found, first) for name, found in listing.epochs.items() if name not in claimed)
    return Inventory(channels + [epoch.channel for epoch in silent if not epoch.seconds_from(first)])


def _renamed(channel: Channel, channel_id: str) -> Channel:
    if channel.id == channel_id:
        return channel
    network, station, location, code = channel_id.split(".", 3)
    return replace(channel, network=network, station=station, location=location, code=code)

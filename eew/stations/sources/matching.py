"""Finds the inventory's name for a channel, whatever location code either side uses."""

import re
from collections.abc import Iterable
from fnmatch import translate
from functools import cached_property

from eew.stations.types import Channel, Inventory

_USUAL_LOCATIONS = ("00", "")


def compile_patterns(patterns: Iterable[str]) -> re.Pattern[str]:
    """One expression whose ``match`` accepts what any of the ``*`` and ``?`` patterns does."""
    return re.compile("|".join(map(translate, patterns)) or "(?!)")


class Matcher:
    """One source's view of an inventory. A channel that matches nothing keeps its name, for the intake to report."""

    def __init__(self, inventory: Inventory) -> None:
        self.inventory = inventory
        self._claimed_by: dict[str, str] = {}

    def by_code(self, station_id: str, code: str) -> str:
        """For data that carries no location code."""
        found = self._with_code(station_id, code)
        return min(found, key=lambda c: c.location not in _USUAL_LOCATIONS).id if found else f"{station_id}..{code}"

    def by_id(self, channel_id: str) -> str:
        """For data that carries one. A blank location, on either side, stands for any other.

        Two locations are two sensors, so only one may feed a channel: the exact one, or else the first heard.
        """
        if channel_id in self.inventory.channels:
            self._claimed_by[channel_id] = channel_id
            return channel_id
        station_id, location, code = channel_id.rsplit(".", 2)
        found = [c for c in self._with_code(station_id, code) if not (location and c.location)]
        if len(found) == 1 and self._claimed_by.setdefault(found[0].id, channel_id) == channel_id:
            return found[0].id
        return channel_id

    def named(self, station_id: str) -> str:
        """The inventory's spelling of a station that was typed in small letters."""
        stations = self.inventory.stations
        return station_id.upper() if station_id not in stations and station_id.upper() in stations else station_id

    def channels(self, station_id: str) -> tuple[Channel, ...]:
        """The station's channels; none if it is unknown."""
        station = self.inventory.stations.get(self.named(station_id))
        return station.channels if station else ()

    def station_called(self, code: str) -> str | None:
        """The station with this code, in whatever network and case."""
        return self._by_station_code.get(code.upper())

    @cached_property
    def _by_station_code(self) -> dict[str, str]:
        return {name.partition(".")[2].upper(): name for name in self.inventory.stations}

    def _with_code(self, station_id: str, code: str) -> list[Channel]:
        return [channel for channel in self.channels(station_id) if channel.code == code]

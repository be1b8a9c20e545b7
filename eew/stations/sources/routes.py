"""What a SeedLink connection has learned of its records' ids, so that it need not look at each record."""

from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from eew.stations.types import Inventory

UNKNOWN, UNWANTED = -1, -2
_MOST_UNWANTED = 200_000


class Routes:
    """Leads from a source id to a channel's number in one inventory, and from there to its request's number."""

    def __init__(self, inventory: Inventory) -> None:
        self.inventory = inventory
        self.requests = np.full(len(inventory) + 2, UNKNOWN, np.int64)
        """By channel; the last two stand for ``UNWANTED`` and ``UNKNOWN``."""
        self._channels: dict[bytes, int] = {}
        self._fed_by: dict[int, bytes] = {}

    def channels(self, source_ids: list[bytes]) -> NDArray[np.int64]:
        """Each id's channel, or ``UNKNOWN`` or ``UNWANTED``."""
        return np.fromiter(map(self._channels.get, source_ids, repeat(UNKNOWN)), np.int64, len(source_ids))

    def learn(self, source_id: bytes, channel_id: str, request: int) -> None:
        """One id feeds a channel at a time: it takes the place of any other."""
        if (channel := self.inventory.numbers.get(channel_id)) is not None:
            self._channels.pop(self._fed_by.get(channel, source_id), None)
            self._channels[source_id], self._fed_by[channel], self.requests[channel] = channel, source_id, request

    def pass_over(self, source_id: bytes) -> None:
        """For a station that came only because its whole network was asked for."""
        if len(self._channels) < len(self.inventory) + _MOST_UNWANTED:
            self._channels[source_id] = UNWANTED

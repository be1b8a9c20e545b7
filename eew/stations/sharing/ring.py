"""The newest records, numbered, for any number of readers who each keep their own place."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple


class Entry(NamedTuple):
    """One miniSEED record, with the times of the packet that it is part of."""

    number: int
    channel_id: str
    start: float
    end: float
    source: str
    record: bytes


class Ring:
    """A writer never waits: a reader that falls too far behind loses the oldest records."""

    def __init__(self, capacity: int, first_number: int = 0) -> None:
        self.next_number = self.first_number = first_number
        self._capacity = capacity
        self._entries: list[Entry] = []
        self._grew = asyncio.Event()

    @property
    def oldest_number(self) -> int:
        """The number of the oldest record still held."""
        return self.next_number - len(self._entries)

    def append(self, channel_id: str, start: float, end: float, source: str, record: bytes) -> None:
        """Add a record, in place of the oldest once the ring is full."""
        entry = Entry(self.next_number, channel_id, start, end, source, record)
        if len(self._entries) < self._capacity:
            self._entries.append(entry)
        else:
            self._entries[self._slot(entry.number)] = entry
        self.next_number += 1
        self._grew.set()

    def read(self, number: int, most: int) -> Sequence[Entry]:
        """Records from that number on, or from the oldest if it has gone."""
        first = max(number, self.oldest_number)
        return [self._entries[self._slot(n)] for n in range(first, min(first + most, self.next_number))]

    async def wait_for(self, number: int) -> None:
        """Return once the record of that number has been added."""
        while self.next_number <= number:
            self._grew.clear()
            await self._grew.wait()

    def _slot(self, number: int) -> int:
        return (number - self.first_number) % self._capacity

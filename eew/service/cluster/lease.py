"""Who is there, and who holds what: the right to decide, and the slots into which recipients fall.

Every process beats on the bus, and a beat renews the leases that it names. Silence is measured in one's own beats that
have come back through the bus, not on a clock: a process that was paused, overloaded or cut off cannot mistake its own
deafness for the death of another. Each taking has a higher term than any before it, and the higher term wins.

There is no input or output here; :mod:`~eew.service.cluster.node` carries the beats.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import blake2s
from typing import Any

from eew.notify.plan import FEED

SLOTS = 256
ALL_SLOTS = (1 << SLOTS) - 1
FEED_SLOT = SLOTS
"""No worker's: each web role writes the CAP feed that it serves."""
DECIDING = 1
BEATS_PER_LEASE = 6


def slot_of(name: str) -> int:
    """The slot of a recipient."""
    return FEED_SLOT if name == FEED else zlib.crc32(name.encode(errors="replace")) % SLOTS


@dataclass(frozen=True, slots=True)
class Beat:
    """What a process says of itself."""

    role: str
    name: str
    started: float
    ready: bool
    """Whether it could take over."""
    held: int
    """A bit for each slot; for a decider, ``DECIDING``."""
    term: int
    """Of its latest taking."""
    fence: int
    """The highest term of any decider that it knows of."""
    leaving: bool = False
    facts: dict[str, Any] = field(default_factory=dict)
    """For the status page."""


@lru_cache(maxsize=16)
def _portion(me: tuple[str, str], workers: tuple[tuple[str, str], ...]) -> int:
    """Rendezvous hashing of names, so that a worker that comes or goes moves only its own slots."""

    def winner(slot: int) -> tuple[str, str]:
        return max(workers, key=lambda worker: (blake2s(f"{worker[0]} {slot}".encode()).digest(), worker[1]))

    return sum(1 << slot for slot in range(SLOTS) if winner(slot) == me)


class Lease:
    """One process's view of the others, and what it holds."""

    def __init__(self, own_id: str, role: str, name: str, started: float) -> None:
        self.held = self.term = self.fence = 0
        self.peers: dict[str, Beat] = {}
        """The other live processes, by id."""
        self._id, self._role, self._name, self._started = own_id, role, name, started
        self._echoes = self._unbroken = self._highest = 0
        self._heard: dict[str, tuple[int, int]] = {}

    @property
    def has_listened(self) -> bool:
        """Whether it has heard the bus for a whole lease, and so knows who is there."""
        return self._unbroken > BEATS_PER_LEASE

    def beat(self, ready: bool, facts: dict[str, Any], *, leaving: bool = False) -> Beat:
        """What to say now."""
        return Beat(self._role, self._name, self._started, ready, self.held, self.term, self.fence, leaving, facts)

    def hear(self, sender: str, number: int, beat: Beat) -> None:
        """Take another's beat, and give up at once whatever it has taken over."""
        if number <= self._heard.get(sender, (0, 0))[0]:
            return
        self._heard[sender], self.peers[sender] = (number, self._echoes), beat
        self._highest = max(self._highest, beat.term)
        self.see_term(beat.fence)
        if beat.role == self._role and (beat.term, sender) > (self.term, self._id):
            self.held &= ~beat.held
        if beat.leaving:
            del self.peers[sender]

    def see_term(self, term: int) -> None:
        """Learn of a decider's term. An older leader is deposed by it."""
        self.fence = max(self.fence, term)
        if self._role == "decider" and self.term < self.fence:
            self.held = 0

    def echo(self, *, after_break: bool = False) -> None:
        """One of its own beats has come back. Those who were silent for a lease's worth of them are gone."""
        self._echoes += 1
        self._unbroken = 1 if after_break else self._unbroken + 1
        for sender, (number, echoes) in list(self._heard.items()):
            if after_break:  # The bus may have been down for them too.
                self._heard[sender] = number, self._echoes
            elif self._echoes - echoes > BEATS_PER_LEASE:
                del self._heard[sender]
                self.peers.pop(sender, None)

    def settle(self, now: float, *, ready: bool, idle: bool) -> None:
        """Take what is free and falls to this process. Only when ``idle`` is anything given to a newcomer."""
        if not self.has_listened or self._role not in ("decider", "worker"):
            return
        fellows = [(sender, beat) for sender, beat in self.peers.items() if beat.role == self._role]
        able = [(sender, beat) for sender, beat in fellows if beat.ready]
        if not ready:
            self.held = 0 if able else self.held
            return
        due = self._due(able)
        if idle:
            self.held &= due
        for _, beat in fellows:
            due &= ~beat.held
        if due & ~self.held:
            self.held |= due
            # The clock keeps terms rising when all have restarted; the last digits keep two takers apart.
            ticks = max(int(now * 1000), max(self._highest, self.fence, self.term) // 1000 + 1)
            self.term = ticks * 1000 + zlib.crc32(self._id.encode()) % 1000
            if self._role == "decider":
                self.fence = self.term

    def _due(self, able: Sequence[tuple[str, Beat]]) -> int:
        if self._role == "decider":  # The one that has run longest has seen most.
            return DECIDING * all((self._started, self._id) < (beat.started, sender) for sender, beat in able)
        me = self._name, self._id
        return _portion(me, tuple(sorted([me, *((beat.name, sender) for sender, beat in able)])))
